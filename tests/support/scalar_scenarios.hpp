/// @file
/// Two classic models of one state on which a linearisation helps little.
#pragma once

#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/simulate.hpp>

namespace scenarios {

inline constexpr pflow::Index length = 100;

struct Path {
  std::vector<double> states;
  std::vector<double> measurements;
};

/// x' = rho x + N(0, sigma^2), and z ~ N(0, exp(x)): the expected measurement has no gradient.
struct Volatility {
  static constexpr double rho = 0.97;
  static constexpr double sigma = 0.18;
  static constexpr double variance = sigma * sigma / (1 - rho * rho);

  template <class S = double>
  static auto model() {
    return pflow::StateSpaceModel{
        pflow::Gaussian<1, S>{0, S(variance)}, pflow::linear_transition(S(rho), S(sigma * sigma)),
        pflow::log_density_likelihood([](const auto& x, double z) {
          return -0.5 * (1.8378770664093453 + x[0] + z * z * pflow::exp(-x[0]));
        })};
  }

  static Path simulate(std::uint64_t seed, pflow::Index steps = length) {
    pflow::RandomStream<> random({seed});
    Path path;
    double x = std::sqrt(variance) * random.normal();
    for (pflow::Index k = 0; k < steps; ++k) {
      path.states.push_back(x = rho * x + sigma * random.normal());
      path.measurements.push_back(std::exp(x / 2) * random.normal());
    }
    return path;
  }

  template <class Filter>
  static double squared_error(Filter&& filter, const Path& path) {
    double sum = 0;
    for (pflow::Index k = 0; k < length; ++k) {
      filter.step(path.measurements[k]);
      sum += pflow::square(filter.mean()[0] - path.states[k]);
    }
    return sum / length;
  }
};

/// x' = x / 2 + b x / (1 + x^2) + 8 cos(1.2 t) + N(0, 10), and z = x^2 / 20 + N(0, 1).
struct Growth {
  double b = 25;

  auto model() const {
    const auto grow = [b = b](const auto& x, double t) {
      return x[0] / 2 + b * x[0] / (1 + x[0] * x[0]) + 8 * std::cos(1.2 * t);
    };
    return pflow::StateSpaceModel{
        pflow::Gaussian<1>{0, 5}, pflow::additive_transition(grow, 10.0, pflow::inputs<double>),
        pflow::gaussian_likelihood([](const auto& x) { return x[0] * x[0] / 20; }, 1.0)};
  }

  auto simulate(std::uint64_t seed) const {
    return pflow::simulate(model(), length, seed, [](pflow::Index k) { return std::tuple(k + 1); });
  }

  template <class Filter, class Trajectory>
  static double squared_error(Filter&& filter, const Trajectory& path) {
    double sum = 0;
    for (pflow::Index k = 0; k < length; ++k) {
      filter.step(path.measurements[k], k + 1);
      sum += (filter.mean() - path.states[k]).squaredNorm();
    }
    return sum / length;
  }
};

}  // namespace scenarios
