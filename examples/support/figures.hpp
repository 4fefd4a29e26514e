/// @file
/// Maps and line charts as SVG. A point with a NaN or infinite coordinate leaves a gap.
#pragma once

#include <string>
#include <vector>

namespace examples {

struct Point {
  double x = 0;
  double y = 0;
};

/// Fixed things on a map, such as sensors or landmarks.
struct PointSet {
  std::string name;
  std::vector<Point> points;
  bool dots = false;  ///< Small and beneath the tracks, for a set of thousands.
};

/// Tracks of one name share a colour: wide and pale when true, thin and dark when estimated.
struct Track {
  enum class Kind { truth, estimate };

  std::string name;
  Kind kind = Kind::estimate;
  std::vector<Point> points;
};

/// A map whose two axes have the same scale.
struct MapPanel {
  std::string title;
  std::string x_title = "x (m)";
  std::string y_title = "y (m)";
  std::vector<PointSet> point_sets;
  std::vector<Track> tracks;
};

struct Series {
  std::string name;
  std::vector<Point> points;
};

struct LineChart {
  std::string title;
  std::string x_title;
  std::string y_title;
  bool log_y = false;  ///< Values of zero or less then leave gaps.
  std::vector<Series> series;
};

/// Hands out colours by name, so that a name keeps its colour from figure to figure.
class Palette {
 public:
  /// The SVG attributes of a line. After seven names the colours return, with dashes.
  std::string stroke(const std::string& name);

 private:
  std::vector<std::string> names_;
};

/// Each gives an `<svg>` element, which is also a whole SVG file.
std::string to_svg(const MapPanel& map, Palette& palette);
std::string to_svg(const LineChart& chart, Palette& palette);
std::string to_svg(const MapPanel& map);

}  // namespace examples
