/// @file
/// Series of one state whose likelihoods a Kalman step cannot follow, with their exact
/// log-likelihoods from a filter on a grid. The prior is on the first measured state.
#pragma once

#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/model/state_space_model.hpp>
#include <vector>

namespace hard {

/// The log-density of a measurement y of the state x.
struct Density {
  enum class Kind { volatility, count, rounded, within } kind;
  /// A count's rate at x = 0, or the bound on |x|.
  double level = 0;

  template <class T>
  T operator()(const pflow::Vector<T, 1>& state, double y) const {
    const T& x = state[0];
    const T never(-std::numeric_limits<double>::infinity());
    if (kind == Kind::volatility)
      return -(pflow::detail::log_two_pi + x + y * y * pflow::exp(-x)) / 2;
    if (kind == Kind::count)
      return y * (x + std::log(level)) - level * pflow::exp(x) - pflow::log_gamma(y + 1);
    if (kind == Kind::rounded) return pflow::select(x >= y && x < y + 1, T(0), never);
    return pflow::select(pflow::abs(x) < level, T(0), never);
  }

  double sample(double x, pflow::RandomStream<double>& random) const {
    if (kind == Kind::volatility) return std::exp(x / 2) * random.normal();
    if (kind == Kind::count) return random.poisson(level * std::exp(x));
    return kind == Kind::rounded ? std::floor(x) : 0;
  }
};

/// x' = mean + memory (x - mean) + N(0, deviation^2), started stationary.
struct Autoregression {
  double mean;
  double memory;
  double deviation;

  double variance() const { return deviation * deviation / (1 - memory * memory); }

  template <class X>
  X operator()(X x) const {
    for (pflow::Index i = 0; i < x.size(); ++i) x[i] = mean + memory * (x[i] - mean);
    return x;
  }

  auto model(const Density& density) const {
    return pflow::StateSpaceModel{pflow::Gaussian<1>{mean, variance()},
                                  pflow::additive_transition(*this, deviation * deviation),
                                  pflow::log_density_likelihood(density)};
  }

  std::vector<double> simulate(const Density& density, int steps, std::uint64_t seed) const {
    pflow::RandomStream<double> random({seed, 0, pflow::Purpose::simulated_state});
    std::vector<double> data;
    double x = mean + std::sqrt(variance()) * random.normal();
    for (int k = 0; k < steps; ++k) {
      data.push_back(density.sample(x, random));
      x = mean + memory * (x - mean) + deviation * random.normal();
    }
    return data;
  }
};

/// A state that jumps between two sides, of which only the square is measured.
inline auto growth() {
  const auto grow = [](const auto& x) { return x[0] / 2 + 25 * x[0] / (1 + x[0] * x[0]); };
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0.5, 5}, pflow::additive_transition(grow, 10.0),
      pflow::gaussian_likelihood([](const auto& x) { return x[0] * x[0] / 20; }, 1.0)};
}

/// The log-likelihood by the midpoint rule, on cells of this width from -`reach` to `reach`.
template <class Model>
double grid_log_likelihood(const Model& model, const std::vector<double>& data, double reach,
                           double width) {
  using One = pflow::Vector<double, 1>;
  const auto cells = static_cast<pflow::Index>(std::lround(2 * reach / width));
  const auto at = [&](pflow::Index i) {
    return One((static_cast<double>(i) + 0.5) * width - reach);
  };
  Eigen::MatrixXd moves(cells, cells);
  Eigen::VectorXd mass(cells);
  for (pflow::Index j = 0; j < cells; ++j) {
    mass[j] =
        width * std::exp(model.prior().noise().log_density(One(at(j) - model.prior().mean())));
    const One centre = model.transition().centre(at(j), {});
    for (pflow::Index i = 0; i < cells; ++i) {
      // The floor keeps denormal numbers, which are slow, out of the products.
      moves(i, j) =
          width *
          std::exp(std::max(model.transition().noise().log_density(One(at(i) - centre)), -200.0));
    }
  }
  double total = 0;
  for (const double y : data) {
    const auto observation = model.likelihood().observe(y);
    for (pflow::Index i = 0; i < cells; ++i)
      mass[i] *= std::exp(std::max(observation.log_density(at(i)), -200.0));
    total += std::log(mass.sum());
    mass = moves * (mass / mass.sum());
  }
  return total;
}

template <class Filter, class Z>
double log_likelihood_of(Filter filter, const std::vector<Z>& data) {
  for (std::size_t k = 0; k < data.size(); ++k) {
    if (k > 0) filter.predict();
    if (!filter.update(data[k]).ok()) return -std::numeric_limits<double>::infinity();
  }
  return filter.log_likelihood();
}

}  // namespace hard
