/// @file
/// A cart on a line and a few scans of it: small enough that every history can be worked out.
#pragma once

#include <pflow/random/gaussian.hpp>
#include <vector>

namespace branches {

using Scan = std::vector<double>;

inline constexpr double variance = 0.04;
inline const pflow::Gaussian<2> prior{Eigen::Vector2d(0, 1), Eigen::Matrix2d{{2, 0.3}, {0.3, 0.5}}};
inline const std::vector<Scan> scans{{0.8, -1, 3}, {}, {2.5, 4.5, 40}, {5.2, 3.9}};

inline Eigen::Matrix2d coast(double dt) { return Eigen::Matrix2d{{1, dt}, {0, 1}}; }
inline Eigen::Matrix2d drift(double dt) {
  return 0.3 * Eigen::Matrix2d{{dt * dt * dt / 3, dt * dt / 2}, {dt * dt / 2, dt}};
}

}  // namespace branches
