/// @file
/// Poses in the plane: vectors (x, y, heading) of numbers, lanes or dual numbers. The heading is in
/// radians, anticlockwise from the x axis. A body's own x axis points ahead, and its y to the left.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/math/dual.hpp>

namespace pflow {

/// Where a `point` (x, y) in the frame of `pose` lies.
template <class Pose, class Point>
PFLOW_INLINE auto transform_point(const Pose& pose, const Point& point) {
  const auto c = pflow::cos(pose[2]);
  const auto s = pflow::sin(pose[2]);
  return vector(pose[0] + (c * point[0] - s * point[1]), pose[1] + (s * point[0] + c * point[1]));
}

/// The pose that a `step` in the frame of `pose` leads to.
template <class Pose, class Step>
PFLOW_INLINE auto compose_poses(const Pose& pose, const Step& step) {
  const auto place = transform_point(pose, step);
  return vector(place[0], place[1], wrap_angle(pose[2] + step[2]));
}

/// The step from `from` to `to`, in the frame of `from`. With `to` at zero, it inverts `from`.
template <class From, class To>
PFLOW_INLINE auto relative_pose(const From& from, const To& to) {
  const auto c = pflow::cos(from[2]);
  const auto s = pflow::sin(from[2]);
  const auto x = to[0] - from[0];
  const auto y = to[1] - from[1];
  return vector(c * x + s * y, c * y - s * x, wrap_angle(to[2] - from[2]));
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
