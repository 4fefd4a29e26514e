#include "support/figures.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

#include "support/axis.hpp"
#include "support/plot.hpp"

namespace examples {
namespace {

constexpr double frame_width = 400;
constexpr double chart_height = 250;

constexpr const char* start_shape = "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0z";
constexpr const char* grey_stroke = "stroke=\"#444\"";

/// Makes NaN of the points that the axes cannot show, and takes the rest into the extents.
std::vector<Point> showable(std::vector<Point> points, bool log_y, Extent& x, Extent& y) {
  for (Point& point : points) {
    if (Axis::can_show(point.x, false) && Axis::can_show(point.y, log_y)) {
      x.include(point.x);
      y.include(point.y);
    } else {
      point = {std::nan(""), std::nan("")};
    }
  }
  return points;
}

std::string track_style(Track::Kind kind, const std::string& stroke) {
  return stroke + (kind == Track::Kind::truth ? " stroke-width=\"5\" stroke-opacity=\"0.35\""
                                              : " stroke-width=\"1.4\"");
}

std::string start_style(Track::Kind kind, const std::string& stroke) {
  return track_style(kind, stroke) + " fill=\"#fff\"";
}

/// A frame about as tall as the data's shape asks, with one scale for both axes.
Plot equal_axes_plot(const Extent& x_extent, const Extent& y_extent) {
  Axis x_axis(x_extent, false);
  Axis y_axis(y_extent, false);
  const double height = frame_width * std::clamp(y_axis.span() / x_axis.span(), 0.5, 1.1);
  const double units_per_pixel = std::max(x_axis.span() / frame_width, y_axis.span() / height);
  x_axis.set_span(units_per_pixel * frame_width);
  y_axis.set_span(units_per_pixel * height);
  return {x_axis, y_axis, frame_width, height};
}

void draw_tracks(Plot& plot, const std::vector<Track>& tracks, Palette& palette) {
  bool kinds_share_a_name = false;
  for (const Track& track : tracks) {
    const bool paired = std::any_of(tracks.begin(), tracks.end(), [&](const Track& other) {
      return other.name == track.name && other.kind != track.kind;
    });
    kinds_share_a_name = kinds_share_a_name || paired;
    const std::string stroke = palette.stroke(track.name);
    plot.add_key(track.name, "",
                 paired ? stroke + " stroke-width=\"3\"" : track_style(track.kind, stroke));
  }
  for (const Track::Kind kind : {Track::Kind::truth, Track::Kind::estimate}) {
    for (const Track& track : tracks) {
      if (track.kind != kind) continue;
      const std::string stroke = palette.stroke(track.name);
      plot.add_line(track.points, track_style(kind, stroke));
      const auto start = std::find_if(track.points.begin(), track.points.end(),
                                      [](const Point& point) { return !std::isnan(point.x); });
      if (start == track.points.end()) continue;
      plot.add_marks({*start}, start_shape, start_style(kind, stroke));
    }
    if (!kinds_share_a_name) continue;
    plot.add_key(kind == Track::Kind::truth ? "true" : "estimated", "",
                 track_style(kind, grey_stroke));
  }
  if (tracks.empty()) return;
  plot.add_key("start", start_shape, start_style(Track::Kind::estimate, grey_stroke));
}

void draw_dots(Plot& plot, const std::vector<PointSet>& sets) {
  constexpr const char* style = "stroke=\"#777\" stroke-opacity=\"0.6\" stroke-width=\"2.2\"";
  for (const PointSet& set : sets) {
    if (!set.dots) continue;
    plot.add_marks(set.points, "h.1", style);
    plot.add_key(set.name, "h.1", style);
  }
}

void draw_point_sets(Plot& plot, const std::vector<PointSet>& sets) {
  constexpr const char* shapes[] = {"m0-4.5l4.5 8h-9z", "m-3.5-3.5h7v7h-7z", "m0-5l5 5l-5 5l-5-5z"};
  constexpr const char* styles[] = {"fill=\"#555\"", "fill=\"#fff\" stroke=\"#555\""};
  for (std::size_t i = 0; i < sets.size(); ++i) {
    if (sets[i].dots) continue;
    const char* shape = shapes[i % std::size(shapes)];
    const char* style = styles[i % std::size(styles)];
    plot.add_marks(sets[i].points, shape, style);
    plot.add_key(sets[i].name, shape, style);
  }
}

}  // namespace

std::string Palette::stroke(const std::string& name) {
  // Okabe and Ito's colours for colour-blind readers, without the yellow that fades on white.
  constexpr const char* colours[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                     "#e69f00", "#56b4e9", "#000000"};
  constexpr const char* dashes[] = {"", " stroke-dasharray=\"6 4\"", " stroke-dasharray=\"1 4\""};
  const auto index =
      static_cast<std::size_t>(std::find(names_.begin(), names_.end(), name) - names_.begin());
  if (index == names_.size()) names_.push_back(name);
  return std::string("stroke=\"") + colours[index % std::size(colours)] + '"' +
         dashes[index / std::size(colours) % std::size(dashes)];
}

std::string to_svg(const MapPanel& map, Palette& palette) {
  Extent x;
  Extent y;
  MapPanel shown = map;
  for (PointSet& set : shown.point_sets) set.points = showable(set.points, false, x, y);
  for (Track& track : shown.tracks) track.points = showable(track.points, false, x, y);

  Plot plot = equal_axes_plot(x, y);
  draw_dots(plot, shown.point_sets);
  draw_tracks(plot, shown.tracks, palette);
  draw_point_sets(plot, shown.point_sets);
  return plot.svg(map.title, map.x_title, map.y_title);
}

std::string to_svg(const MapPanel& map) {
  Palette palette;
  return to_svg(map, palette);
}

std::string to_svg(const LineChart& chart, Palette& palette) {
  Extent x;
  Extent y;
  std::vector<Series> shown = chart.series;
  for (Series& series : shown) series.points = showable(series.points, chart.log_y, x, y);

  Plot plot(Axis(x, false), Axis(y, chart.log_y), frame_width, chart_height);
  for (const Series& series : shown) {
    const std::string style = palette.stroke(series.name) + " stroke-width=\"1.6\"";
    plot.add_line(series.points, style);
    plot.add_key(series.name, "", style);
  }
  return plot.svg(chart.title, chart.x_title, chart.y_title);
}

}  // namespace examples
