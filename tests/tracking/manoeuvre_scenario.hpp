/// @file
/// An aircraft that flies straight or turns at 6 degrees a second, seen every 4 s from 36 km.
#pragma once

#include <pflow/model/transition/switching.hpp>

#include "tracking/track_score.hpp"

namespace manoeuvres {

inline constexpr double period = 4;
inline constexpr int steps = 50;
inline const Eigen::Vector2d deviations{10, 1e-3};
inline const Eigen::Vector4d start{30000, 20000, 0, 200};
inline const Eigen::Vector4d spread{50, 50, 10, 10};
inline const Eigen::Matrix3d chain{{0.9, 0.05, 0.05}, {0.05, 0.9, 0.05}, {0.05, 0.05, 0.9}};
/// What accelerations of 1 m/s^2 do to the state.
inline const pflow::Matrix<double, 4, 2> push{
    {period * period / 2, 0}, {0, period* period / 2}, {period, 0}, {0, period}};

/// The modes are straight, left and right.
inline Eigen::Matrix4d motion(int mode) {
  const double rate = (mode == 2 ? -1 : mode) * 6 * pflow::detail::pi / 180;
  const double s = std::sin(rate * period);
  const double c = std::cos(rate * period);
  const double along = mode == 0 ? period : s / rate;
  const double across = mode == 0 ? 0 : (1 - c) / rate;
  return Eigen::Matrix4d{
      {1, 0, along, -across}, {0, 1, across, along}, {0, 0, c, -s}, {0, 0, s, c}};
}

inline auto model() {
  const auto in_mode = [](int mode) {
    return pflow::linear_transition(motion(mode), Eigen::Matrix4d(push * push.transpose()));
  };
  return pflow::StateSpaceModel{
      pflow::Gaussian<4>{start, Eigen::Matrix4d(spread.cwiseAbs2().asDiagonal())},
      pflow::switching_transition(chain, Eigen::Vector3d(1, 0, 0), in_mode(0), in_mode(1),
                                  in_mode(2)),
      one_target::radar(deviations)};
}

using Run = one_target::Run<Eigen::Vector2d>;

/// The first step is straight.
inline Run simulate(int seed) {
  using one_target::normals;
  std::mt19937_64 random(seed);
  Eigen::Vector4d x = start + spread.cwiseProduct(normals<4>(random));
  Run run;
  for (int k = 0, mode = 0; k < steps; ++k) {
    x = run.states.emplace_back(motion(mode) * x + push * normals<2>(random));
    run.measurements.emplace_back(one_target::RangeAndBearing{}(x) +
                                  deviations.cwiseProduct(normals<2>(random)));
    mode =
        std::discrete_distribution<int>({chain(mode, 0), chain(mode, 1), chain(mode, 2)})(random);
  }
  return run;
}

/// `make(model, seed)` gives a filter. A run is lost if its RMSE passes 100 m.
template <class Make>
one_target::Score score(int runs, const Make& make) {
  one_target::Score result;
  for (int seed = 1; seed <= runs; ++seed) {
    auto filter = make(model(), seed);
    const one_target::Course course = one_target::follow(filter, simulate(seed));
    result.add(course, !(course.errors.square().mean() <= 100 * 100), steps);
  }
  return result;
}

}  // namespace manoeuvres
