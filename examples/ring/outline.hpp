/// @file
/// A circle as a line that a plot can draw.
#pragma once

#include <cmath>
#include <vector>

#include "support/figures.hpp"

namespace ring {

/// The last point closes it.
inline std::vector<examples::Point> circle(const examples::Point& centre, double radius) {
  constexpr int sides = 120;
  std::vector<examples::Point> points;
  for (int i = 0; i <= sides; ++i) {
    const double angle = 2 * std::acos(-1.0) * i / sides;
    points.push_back({centre.x + radius * std::cos(angle), centre.y + radius * std::sin(angle)});
  }
  return points;
}

}  // namespace ring
