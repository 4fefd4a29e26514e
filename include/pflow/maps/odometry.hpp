/// @file
/// The motion of a planar pose by a step that odometry has measured.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/maps/pose.hpp>
#include <pflow/model/transition/additive.hpp>

namespace pflow {

/// Standard deviations ahead, to the side and in heading, in the robot's frame. The variances add,
/// and the last two grow in proportion to the motion, however often the odometry is read.
struct OdometryNoise {
  /// Of every step, even one that stands still.
  std::array<double, 3> per_step{0.02, 0.02, 0.02};
  /// After one metre.
  std::array<double, 3> per_metre{0.07, 0.07, 0.07};
  /// After a turn of one radian.
  std::array<double, 3> per_radian{0.05, 0.05, 0.1};
};

namespace detail {

struct OdometryStep {
  template <class T, int N>
  PFLOW_INLINE Vector<T, 3> operator()(const Vector<T, N>& pose,
                                       const Eigen::Vector3d& step) const {
    static_assert(N == 3, "pflow: the odometry model's state is a pose (x, y, heading).");
    return compose_poses(pose, convert<ScalarOf<T>>(step));
  }
};

struct OdometryCovariance {
  OdometryNoise noise;

  template <class T, int N>
  PFLOW_INLINE Matrix<T, 3> operator()(const Vector<T, N>& pose,
                                       const Eigen::Vector3d& step) const {
    const double distance = std::sqrt(square(step[0]) + square(step[1]));
    const auto variance = [&](int i) {
      return static_cast<ScalarOf<T>>(square(noise.per_step[i]) +
                                      square(noise.per_metre[i]) * distance +
                                      square(noise.per_radian[i]) * std::abs(step[2]));
    };
    auto covariance = zeros<Matrix<T, 3>>(3, 3);
    const auto ahead = variance(0);
    const auto aside = variance(1);
    covariance(0, 0) = covariance(1, 1) = T(ahead);
    covariance(2, 2) = T(variance(2));
    if (ahead != aside) {
      const T c = cos(pose[2]);
      const T s = sin(pose[2]);
      covariance(0, 0) = ahead * c * c + aside * s * s;
      covariance(1, 1) = ahead * s * s + aside * c * c;
      covariance(0, 1) = covariance(1, 0) = (ahead - aside) * c * s;
    }
    return covariance;
  }
};

}  // namespace detail

/// A transition for the state (x, y, heading), whose model needs `angles<2>`. `predict` takes the
/// step in the robot's frame: `relative_pose(odometry_before, odometry_now)`.
inline auto odometry_transition(const OdometryNoise& noise = {}) {
  for (const auto& deviations : {noise.per_step, noise.per_metre, noise.per_radian}) {
    for (const double deviation : deviations) {
      detail::require(detail::is_finite(deviation) && deviation >= 0,
                      "a deviation of the odometry's noise", deviation,
                      "it must be finite and not negative");
    }
  }
  return additive_transition(detail::OdometryStep{}, detail::OdometryCovariance{noise},
                             inputs<Eigen::Vector3d>);
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
