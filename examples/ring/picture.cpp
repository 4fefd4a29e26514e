#include "ring/picture.hpp"

#include <fmt/format.h>

#include <cmath>

#include "ring/outline.hpp"
#include "support/plot.hpp"
#include "support/svg.hpp"

namespace ring {
namespace {

namespace svg = examples::svg;

constexpr double panel_width = 246;
constexpr double panel_height = 124;
constexpr double gap = 6;
constexpr Point first_corner{122, 28};
/// The metres in view, which leave room on the right for the error.
constexpr examples::Extent view_y{-62, 62};
constexpr examples::Extent view_x{-76,
                                  -76 + (view_y.high - view_y.low) * panel_width / panel_height};

constexpr const char* bold = "font-size=\"14\" font-weight=\"600\"";
constexpr const char* faint = "fill=\"#555\"";

struct Mark {
  const char* name;
  const char* shape;
  const char* style;
};

constexpr Mark beacon_mark{"beacon", "m0-4.5l4.5 8h-9z", "fill=\"#555\""};
constexpr Mark range_mark{"true range", "m-9 0h18", "stroke=\"#ccc\""};
constexpr Mark truth_mark{"truth", "m-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0z",
                          "fill=\"none\" stroke=\"#d55e00\" stroke-width=\"1.8\""};
constexpr Mark draw_mark{"posterior draws", "h.1", "stroke=\"#0072b2\" stroke-width=\"5\""};
constexpr Mark ellipse_mark{"95 % ellipse", "m-9 0h18", "stroke=\"#0072b2\" stroke-width=\"2\""};
constexpr Mark mean_mark{"mean", "m-4-4l8 8m0-8l-8 8", "stroke=\"#000\" stroke-width=\"1.1\""};

/// A plot does not clip, so what is out of view becomes a gap.
std::vector<Point> in_view(std::vector<Point> points) {
  for (Point& point : points) {
    if (point.x < view_x.low || point.x > view_x.high || point.y < view_y.low ||
        point.y > view_y.high) {
      point.x = std::nan("");
    }
  }
  return points;
}

examples::Axis axis_over(const examples::Extent& extent) {
  examples::Axis axis(extent, false);
  axis.set_span(extent.high - extent.low);
  return axis;
}

std::string metres(double length) {
  return fmt::format("{:.{}f} m", length, length < 0.01 ? 3 : length < 1 ? 2 : length < 10 ? 1 : 0);
}

/// The mean of a ring is far from the truth, and rightly so. Only an unclaimed error is a fault.
std::string verdict(const Belief& belief, const Point& top_right) {
  const auto line = [&](double down, const std::string& words, const std::string& style) {
    return svg::text({top_right.x, top_right.y + down}, words, style + " text-anchor=\"end\"");
  };
  const bool overconfident = belief.error > 5 * belief.claimed;
  return line(17, "error " + metres(belief.error), faint) +
         line(32, "claims " + metres(belief.claimed), faint) +
         (overconfident
              ? line(panel_height - 7, "overconfident", "font-weight=\"600\" fill=\"#b03000\"")
              : "");
}

std::string panel(const Belief& belief, std::size_t stage, const Point& truth,
                  const Point& corner) {
  examples::Plot plot(axis_over(view_x), axis_over(view_y), panel_width, panel_height);
  const auto add = [&](const std::vector<Point>& points, const Mark& mark) {
    plot.add_marks(in_view(points), mark.shape, mark.style);
  };
  for (std::size_t i = 0; i <= stage; ++i) {
    const double range = std::hypot(truth.x - beacons[i].x, truth.y - beacons[i].y);
    plot.add_line(in_view(circle(beacons[i], range)), range_mark.style);
  }
  add({beacons.begin(), beacons.begin() + stage + 1}, beacon_mark);
  plot.add_line(in_view(belief.ellipse), ellipse_mark.style);
  add(belief.draws, draw_mark);
  add({belief.mean}, mean_mark);
  add({truth}, truth_mark);

  return plot.inset(corner) + verdict(belief, {corner.x + panel_width - 6, corner.y});
}

std::string legend(double y) {
  std::string elements;
  double x = first_corner.x + 10;
  for (const Mark& mark :
       {truth_mark, beacon_mark, range_mark, draw_mark, ellipse_mark, mean_mark}) {
    elements += svg::path('M' + svg::position({x, y - 4}) + mark.shape, mark.style) +
                svg::text({x + 15, y}, mark.name);
    x += 50 + 7 * static_cast<double>(std::string(mark.name).size());
  }
  return elements;
}

}  // namespace

std::string picture(const Run& run) {
  constexpr std::array<const char*, beacons.size()> headings{
      "One beacon: a ring", "A second: two points", "A third: one point"};
  const auto left_of = [](std::size_t stage) {
    return first_corner.x + static_cast<double>(stage) * (panel_width + gap);
  };
  std::string elements;
  for (std::size_t stage = 0; stage < headings.size(); ++stage) {
    elements += svg::text({left_of(stage), first_corner.y - 9}, headings[stage], bold);
  }
  double y = first_corner.y;
  for (const Outcome& outcome : run.outcomes) {
    elements += svg::text({8, y + panel_height / 2 - 3}, outcome.title, bold) +
                svg::text({8, y + panel_height / 2 + 14}, outcome.size, faint);
    for (std::size_t stage = 0; stage < headings.size(); ++stage) {
      elements += panel(outcome.stages[stage], stage, run.truth, {left_of(stage), y});
    }
    y += panel_height + gap;
  }
  return svg::document(left_of(headings.size()) + 2, y + 22,
                       "Each filter's posterior after ranges to one, two and three beacons",
                       elements + legend(y + 13));
}

std::string caption() {
  return fmt::format(
      "A still target, known to {:g} m, gets {} ranges good to {:g} m from each of {} beacons in "
      "turn.\n"
      "Every filter has the same model and data. An error is that of the posterior's mean.",
      prior_deviation, ranges_per_beacon, range_deviation, beacons.size());
}

}  // namespace ring
