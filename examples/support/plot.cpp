#include "support/plot.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "support/svg.hpp"
#include "support/text.hpp"

namespace examples {
namespace {

using svg::path;
using svg::pixels;
using svg::position;
using svg::text;

constexpr double top = 32;
constexpr double right_margin = 20;
constexpr double tick_spacing = 36;
/// A generous mean for the 12-pixel font, since text cannot be measured here.
constexpr double character_width = 7.2;

bool is_gap(const Point& point) { return std::isnan(point.x) || std::isnan(point.y); }

double text_width(const std::string& content) {
  return character_width * static_cast<double>(character_count(printable(content)));
}

double widest_label(const std::vector<Tick>& ticks) {
  double width = 0;
  for (const Tick& tick : ticks) width = std::max(width, text_width(tick.label));
  return width;
}

/// Cuts a long line into stretches and keeps the four outermost points of each, so spikes survive.
/// A gap survives if it covers a whole stretch.
std::vector<Point> thin(const std::vector<Point>& points) {
  constexpr std::size_t stretches = 1000;
  if (points.size() <= 4 * stretches) return points;
  std::vector<Point> kept;
  for (std::size_t stretch = 0; stretch < stretches; ++stretch) {
    std::size_t first = stretch * points.size() / stretches;
    const std::size_t end = (stretch + 1) * points.size() / stretches;
    while (first + 1 < end && is_gap(points[first])) ++first;
    std::array<std::size_t, 4> outermost{first, first, first, first};
    for (std::size_t i = first; i < end; ++i) {
      if (points[i].x < points[outermost[0]].x) outermost[0] = i;
      if (points[i].x > points[outermost[1]].x) outermost[1] = i;
      if (points[i].y < points[outermost[2]].y) outermost[2] = i;
      if (points[i].y > points[outermost[3]].y) outermost[3] = i;
    }
    std::sort(outermost.begin(), outermost.end());
    for (std::size_t i = 0; i < outermost.size(); ++i) {
      if (i == 0 || outermost[i] != outermost[i - 1]) kept.push_back(points[outermost[i]]);
    }
  }
  return kept;
}

}  // namespace

Plot::Plot(const Axis& x_axis, const Axis& y_axis, double width, double height)
    : x_axis_(x_axis),
      y_axis_(y_axis),
      width_(width),
      height_(height),
      y_ticks_(y_axis.ticks(height / tick_spacing)),
      left_(std::max(64.0, 34 + widest_label(y_ticks_))) {}

void Plot::add_line(const std::vector<Point>& points, const std::string& style) {
  const std::vector<Point> kept = thin(points);
  std::string data;
  for (std::size_t i = 0; i < kept.size(); ++i) {
    if (is_gap(kept[i])) continue;
    const bool starts = i == 0 || is_gap(kept[i - 1]);
    const bool ends = i + 1 == kept.size() || is_gap(kept[i + 1]);
    data += (starts ? 'M' : 'L') + position(to_pixels(kept[i]));
    // A lone point would not be drawn at all.
    if (starts && ends) data += "m-1 0h2";
  }
  marks_ += path(data, "fill=\"none\" " + style);
}

void Plot::add_marks(const std::vector<Point>& points, const std::string& shape,
                     const std::string& style) {
  std::string data;
  for (const Point& point : points) {
    if (!is_gap(point)) data += 'M' + position(to_pixels(point)) + shape;
  }
  marks_ += path(data, style);
}

void Plot::add_key(const std::string& name, const std::string& shape, const std::string& style) {
  const auto has_name = [&](const Key& key) { return key.name == name; };
  if (name.empty() || std::any_of(keys_.begin(), keys_.end(), has_name)) return;
  keys_.push_back({name, shape.empty() ? "m-9 0h18" : shape, style});
}

std::string Plot::svg(const std::string& title, const std::string& x_title,
                      const std::string& y_title) const {
  const std::string centred = "text-anchor=\"middle\"";
  double bottom = top + height_ + 44;
  const std::string keys = legend(bottom);
  return svg::document(
      left_ + width_ + right_margin, bottom + 6, title,
      text({left_, 20}, title, "font-size=\"14\" font-weight=\"600\"") + grid() + marks_ +
          text({left_ + width_ / 2, top + height_ + 36}, x_title, centred) +
          text({-(top + height_ / 2), 16}, y_title, centred + " transform=\"rotate(-90)\"") + keys);
}

std::string Plot::inset(const Point& corner) const {
  return "<g transform=\"translate(" + position({corner.x - left_, corner.y - top}) + ")\">\n" +
         frame() + marks_ + "</g>\n";
}

Point Plot::to_pixels(const Point& point) const {
  return {left_ + width_ * x_axis_.fraction(point.x),
          top + height_ * (1 - y_axis_.fraction(point.y))};
}

std::string Plot::grid() const {
  std::vector<Tick> x_ticks = x_axis_.ticks(width_ / tick_spacing);
  const double label_room = widest_label(x_ticks) + 12;
  if (label_room > tick_spacing) x_ticks = x_axis_.ticks(width_ / label_room);

  std::string lines;
  std::string labels;
  for (const Tick& tick : x_ticks) {
    const double x = left_ + width_ * x_axis_.fraction(tick.value);
    lines += 'M' + position({x, top}) + 'v' + pixels(height_);
    labels += text({x, top + height_ + 17}, tick.label, "text-anchor=\"middle\"");
  }
  for (const Tick& tick : y_ticks_) {
    const double y = top + height_ * (1 - y_axis_.fraction(tick.value));
    lines += 'M' + position({left_, y}) + 'h' + pixels(width_);
    labels += text({left_ - 7, y + 4}, tick.label, "text-anchor=\"end\"");
  }
  return path(lines, "stroke=\"#e8e8e8\"") + frame() + labels;
}

std::string Plot::frame() const {
  return path('M' + position({left_, top}) + 'h' + pixels(width_) + 'v' + pixels(height_) + 'h' +
                  pixels(-width_) + 'z',
              "fill=\"none\" stroke=\"#999\"");
}

/// Lays the keys out in rows from `bottom` down, and moves `bottom` below them.
std::string Plot::legend(double& bottom) const {
  constexpr double row_height = 19;
  constexpr double sample_width = 26;
  std::string result;
  double x = left_;
  for (const Key& key : keys_) {
    const double width = sample_width + text_width(key.name);
    if (result.empty() || x + width > left_ + width_ + right_margin) {
      x = left_;
      bottom += row_height;
    }
    result += path('M' + position({x + 10, bottom - 8}) + key.shape, key.style) +
              text({x + sample_width, bottom - 4}, key.name);
    x += width + 10;
  }
  return result;
}

}  // namespace examples
