/// @file
/// Navigation with an unknown heading: a robot among beacons, and an inertial unit with GNSS.
#pragma once

#include <pflow/kalman/extended.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/model/state_space_model.hpp>
#include <vector>

#include "scores.hpp"

namespace hard {

using Eigen::Vector3d;

/// The state is (x, y, heading), and the input is the turn.
inline auto robot_motion() {
  const auto drive = [](const auto& x, const auto& w, double turn) {
    const auto length = 0.2 + 0.01 * w[0];
    return pflow::vector(x[0] + length * pflow::cos(x[2]), x[1] + length * pflow::sin(x[2]),
                         x[2] + turn + 0.003 * w[1]);
  };
  return pflow::noise_driven_transition<2>(drive, pflow::inputs<double>);
}

/// The range at step k: to one beacon at first, then to two in turn, then to three.
inline auto beacon_range() {
  return pflow::on_components<0, 1>([](const auto& p, int k) {
    constexpr std::array<std::array<double, 2>, 3> beacons{{{-25, -15}, {30, -10}, {0, 35}}};
    const auto& beacon = beacons[k / 5 % (k <= 50 ? 1 : k <= 100 ? 2 : 3)];
    return pflow::hypot(p[0] - beacon[0], p[1] - beacon[1]);
  });
}

inline auto robot(const Vector3d& spread) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<3>{Vector3d::Zero(), spread.cwiseAbs2().asDiagonal()}, robot_motion(),
      pflow::gaussian_likelihood(beacon_range(), 0.09), pflow::angles<2>};
}

/// Runs `make(model, seed)` for 200 steps, with a range at every fifth. Lost runs end 1 away.
template <class Model, class Make>
Score score_robot(const Model& model, int runs, const Make& make) {
  Score result;
  for (int seed = 1; seed <= runs; ++seed) {
    const auto at = static_cast<std::uint64_t>(seed);
    pflow::RandomStream<double> random({at, 1, pflow::Purpose::simulated_state});
    Vector3d x = model.prior().template sample<double>(model.space(),
                                                       {at, 0, pflow::Purpose::simulated_state}, 0);
    auto filter = make(model, seed);
    double error = 0;
    for (int k = 5; k <= 200; k += 5) {
      std::array<double, 5> turns{};
      for (int i = 0; i < 5; ++i) {
        turns[i] = 0.04 * std::sin((k - 4 + i) / 20.0);
        x = model.transition().advance(model.space(), x, random.normals<2>(), 1.0, {turns[i]});
      }
      const pflow::Reading range(model.likelihood().sample(x, random, k), k);
      const auto [mean, covariance] = result.time(filter, 5, [&] {
        for (const double turn : turns) filter.predict(turn);
        filter.update(range);
      });
      error = result.judge((mean - x).head(2), covariance.topLeftCorner(2, 2));
    }
    result.lost += error <= 1 ? 0 : 1;
  }
  return result;
}

/// The state is the position, the velocity, the attitude, and the biases of the accelerometer and
/// the gyroscope. The inputs are their readings, 100 times a second.
inline auto inertial(double heading_deviation) {
  const auto strapdown = [](const auto& x, const Vector3d& force, const Vector3d& rate) {
    constexpr double dt = 0.01;
    using T = typename std::decay_t<decltype(x)>::Scalar;
    const pflow::Vector<T, 4> q = pflow::vector(x[6], x[7], x[8], x[9]);
    const auto acceleration =
        pflow::rotated(q, pflow::vector(force[0] - x[10], force[1] - x[11], force[2] - x[12]));
    const auto turned = pflow::quaternion_product(
        q, pflow::quaternion_exp(pflow::vector(dt * (rate[0] - x[13]), dt * (rate[1] - x[14]),
                                               dt * (rate[2] - x[15]))));
    pflow::Vector<T, 16> next = x;
    for (int i = 0; i < 3; ++i) {
      next[i] += dt * x[3 + i];
      next[3 + i] += dt * (acceleration[i] - (i == 2 ? 9.81 : 0));
    }
    for (int i = 0; i < 4; ++i) next[6 + i] = turned[i];
    return next;
  };
  pflow::Vector<double, 16> start = pflow::Vector<double, 16>::Zero();
  start[3] = 10;
  start[9] = 1;
  const pflow::Vector<double, 15> spread{
      2, 2, 2, 0.5, 0.5, 0.5, 0.02, 0.02, heading_deviation, 0.05, 0.05, 0.05, 2e-3, 2e-3, 2e-3};
  const pflow::Vector<double, 15> noise{0,    0,    0,    1e-3, 1e-3, 1e-3, 5e-5, 5e-5,
                                        5e-5, 2e-5, 2e-5, 2e-5, 1e-6, 1e-6, 1e-6};
  const Eigen::Matrix3d unit = Eigen::Matrix3d::Identity();
  return pflow::StateSpaceModel{
      pflow::Gaussian<16, double, 15>{start, spread.cwiseAbs2().asDiagonal()},
      pflow::additive_transition(strapdown, noise.cwiseAbs2().asDiagonal(),
                                 pflow::inputs<Vector3d, Vector3d>),
      pflow::gaussian_likelihood(pflow::on_components<0, 1, 2>(pflow::linear(unit)), unit),
      pflow::QuaternionSpace<16, 6>{}};
}

/// Runs `make(model, seed)` for a minute, with a position each second, and scores the second half.
/// Lost runs end 5 m or 0.1 rad away.
template <class Model, class Make>
Score score_inertial(const Model& model, int runs, const Make& make) {
  Score result;
  for (int seed = 1; seed <= runs; ++seed) {
    const auto at = static_cast<std::uint64_t>(seed);
    pflow::RandomStream<double> random({at, 1, pflow::Purpose::simulated_state});
    auto x = model.prior().template sample<double>(model.space(),
                                                   {at, 0, pflow::Purpose::simulated_state}, 0);
    auto filter = make(model, seed);
    for (int second = 1; second <= 60; ++second) {
      std::array<std::tuple<Vector3d, Vector3d>, 100> readings;
      for (int i = 0; i < 100; ++i) {
        const double t = second - 1 + i / 100.0;
        const Vector3d turn(0, 0, 0.2 * std::sin(0.3 * t));
        const Vector3d force(-turn[2] * x[4], turn[2] * x[3], 9.81);
        readings[i] = {
            pflow::rotated(pflow::quaternion_inverse<double>(x.template segment<4>(6)), force) +
                Vector3d(std::sin(0.5 * t), 0, 0) + x.template segment<3>(10),
            turn + x.template tail<3>()};
        x = model.transition().advance(model.space(), x, random.normals<15>(), 1.0, readings[i]);
      }
      const Vector3d position = model.likelihood().sample(x, random);
      const auto [mean, covariance] = result.time(filter, 100, [&] {
        for (const auto& [force, rate] : readings) filter.predict(force, rate);
        filter.update(position);
      });
      if (second <= 30) continue;
      const pflow::Vector<double, 15> error = model.space().minus(x, mean);
      result.judge(error.head(3), covariance.topLeftCorner(3, 3));
      result.nees.push_back(distance(error, covariance));
      if (second == 60 && !(error.head<3>().norm() <= 5 && std::abs(error[8]) <= 0.1))
        ++result.lost;
    }
  }
  return result;
}

}  // namespace hard
