/// @file
/// The smartLoc drive at Potsdamer Platz: pseudoranges with multipath, and an unknown heading.
#pragma once

#include <fstream>
#include <map>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/state_space_model.hpp>
#include <sstream>

#include "scores.hpp"

namespace urban {

using Eigen::Vector3d;
/// The position in ECEF, the clock, its drift and the heading.
using State = pflow::Vector<double, 6>;

struct Epoch {
  double speed = 0;
  double turn_rate = 0;
  Vector3d truth;
  std::vector<pflow::Reading<double, Vector3d>> ranges;
  /// The receiver's own, which only the first fix uses.
  std::vector<double> variances;
};

/// By time.
using Drive = std::map<double, Epoch>;

inline Drive read_drive(const std::string& folder) {
  Drive drive;
  for (const char* part : {"Input", "GT"}) {
    std::ifstream file(folder + "/Berlin_Potsdamer_Platz_" + part + ".txt");
    for (std::string line, kind; std::getline(file, line);) {
      std::istringstream words(line);
      std::array<double, 7> v{};
      words >> kind;
      for (double& number : v) words >> number;
      Epoch& epoch = drive[v[0]];
      if (kind == "point3") epoch.truth << v[1], v[2], v[3];
      if (kind == "odom3") std::tie(epoch.speed, epoch.turn_rate) = std::pair{v[1], v[6]};
      if (kind != "pseudorange3") continue;
      epoch.ranges.emplace_back(v[1], Vector3d(v[3], v[4], v[5]));
      epoch.variances.push_back(v[2]);
    }
  }
  return drive;
}

/// With the earth's rotation during the signal's flight.
struct Pseudorange {
  template <class T>
  T operator()(const pflow::Vector<T, 4>& p, const Vector3d& s) const {
    using pflow::square;
    return pflow::sqrt(square(p[0] - s[0]) + square(p[1] - s[1]) + square(p[2] - s[2])) + p[3] +
           2.43239e-13 * (s[0] * p[1] - s[1] * p[0]);
  }
};

/// The weighted least-squares position and clock.
inline Eigen::Vector4d first_fix(const Epoch& epoch) {
  Eigen::Vector4d fix = Eigen::Vector4d::Zero();
  for (int step = 0; step < 10; ++step) {
    Eigen::Matrix4d normal = Eigen::Matrix4d::Zero();
    Eigen::Vector4d pull = Eigen::Vector4d::Zero();
    for (std::size_t i = 0; i < epoch.ranges.size(); ++i) {
      const auto& range = epoch.ranges[i];
      const Vector3d& satellite = std::get<0>(range.context);
      Eigen::Vector4d slope = Eigen::Vector4d::Ones();
      slope.head<3>() = (fix.head<3>() - satellite).normalized();
      normal += slope * slope.transpose() / epoch.variances[i];
      pull += slope * (range.value - Pseudorange{}(fix, satellite)) / epoch.variances[i];
    }
    fix += pflow::detail::Cholesky<double, 4>(normal).solve(pull);
  }
  return fix;
}

using RangeNoise = std::array<pflow::MixtureComponent<double, 1>, 3>;

/// It was chosen from the residuals against the true positions.
inline RangeNoise multipath() {
  return {pflow::mixture_component(0.45, 0.0, 25.0), pflow::mixture_component(0.35, 22.0, 300.0),
          pflow::mixture_component(0.2, 65.0, 1600.0)};
}

inline auto model(const Drive& drive, const RangeNoise& range_noise = multipath()) {
  State mean = State::Zero();
  mean.head<4>() = first_fix(drive.begin()->second);
  // The normal of the WGS 84 ellipsoid.
  const Vector3d up = Vector3d(mean[0], mean[1], mean[2] / (1 - 0.00669438)).normalized();
  const Vector3d east = Vector3d(-up[1], up[0], 0).normalized();
  const Vector3d north(-up[2] * east[1], up[2] * east[0], up[0] * east[1] - up[1] * east[0]);
  const auto move = [=](const auto& x, double speed, double rate, double dt) {
    auto next = x.eval();
    const auto eastward = speed * dt * pflow::cos(x[5] + rate * dt / 2);
    const auto northward = speed * dt * pflow::sin(x[5] + rate * dt / 2);
    for (int i = 0; i < 3; ++i) next[i] += east[i] * eastward + north[i] * northward;
    next[3] += dt * x[4];
    next[5] += dt * rate;
    return next;
  };
  const auto noise = [](const auto& /*x*/, double /*speed*/, double /*rate*/, double dt) {
    return State(dt * State{0.0025, 0.0025, 0.0025, 0.01, 0.001, 4e-6});
  };
  const auto one =
      pflow::mixture_likelihood(pflow::on_components<0, 1, 2, 3>(Pseudorange{}), range_noise);
  return pflow::StateSpaceModel{
      pflow::Gaussian<6>{mean, State{1e4, 1e4, 1e4, 1e4, 1e4, 9}.asDiagonal()},
      pflow::additive_transition(move, noise, pflow::inputs<double, double, double>),
      pflow::repeated_likelihood(one), pflow::angles<5>};
}

/// Of the position, with a step for each epoch.
template <class Filter>
hard::Score score(const Drive& drive, Filter& filter) {
  hard::Score result;
  const Drive::value_type* last = nullptr;
  for (const auto& now : drive) {
    const auto [mean, covariance] = result.time(filter, 1, [&] {
      if (last) filter.predict(now.second.speed, now.second.turn_rate, now.first - last->first);
      filter.update(now.second.ranges);
    });
    result.judge(mean.head(3) - now.second.truth, covariance.topLeftCorner(3, 3));
    last = &now;
  }
  return result;
}

}  // namespace urban
