/// @file
/// What maps and charts share: a titled frame with axes, marks inside it and a legend below.
#pragma once

#include <string>
#include <vector>

#include "support/axis.hpp"
#include "support/figures.hpp"

namespace examples {

/// A `style` is SVG attributes, and a `shape` is path data that starts from the marked point. Both
/// are ours and go out as they are. All other text is escaped.
class Plot {
 public:
  /// `width` and `height` are those of the frame, in pixels.
  Plot(const Axis& x_axis, const Axis& y_axis, double width, double height);

  /// Points that the axes cannot show must have been made NaN.
  void add_line(const std::vector<Point>& points, const std::string& style);
  void add_marks(const std::vector<Point>& points, const std::string& shape,
                 const std::string& style);

  /// An empty `shape` stands for a line. An empty or repeated name is left out.
  void add_key(const std::string& name, const std::string& shape, const std::string& style);

  std::string svg(const std::string& title, const std::string& x_title,
                  const std::string& y_title) const;

  /// Only the frame and the marks, for a figure of many panels. `corner` is the top left.
  std::string inset(const Point& corner) const;

 private:
  struct Key {
    std::string name;
    std::string shape;
    std::string style;
  };

  Point to_pixels(const Point& point) const;
  std::string grid() const;
  std::string frame() const;
  std::string legend(double& bottom) const;

  Axis x_axis_;
  Axis y_axis_;
  double width_;
  double height_;
  std::vector<Tick> y_ticks_;
  double left_;
  std::string marks_;
  std::vector<Key> keys_;
};

}  // namespace examples
