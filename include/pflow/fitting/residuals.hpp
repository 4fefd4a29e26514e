/// @file
/// Residuals that are uniform if the model is right, whatever the measurement's distribution:
/// randomised probability integral transforms (Smith 1985).
///
/// The residual is P(Z <= z) - U P(Z = z), for a uniform U. Both probabilities are averages over
/// the terms of the predicted state.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/fitting/detail/mild_bend.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/posterior/detail/draws.hpp>

namespace pflow {
namespace detail {

template <class Observation, class State>
using HasChances = decltype(std::declval<const Observation&>().chances(
    as_matrix(Observation::Read::read(std::declval<const State&>()))));

/// A weighted sum of each entry's chances.
struct MixedCdf {
  std::vector<EntryCdf> entries;

  template <class Each>
  void add(double weight, const Each& each) {
    entries.resize(static_cast<std::size_t>(each.size()));
    for (Index i = 0; i < each.size(); ++i) {
      entries[i].at_most += weight * each[i].at_most;
      entries[i].equal += weight * each[i].equal;
    }
  }
};

/// The chances of a linear Gaussian measurement of a Gaussian state.
template <class Observation, class State, class Covariance>
auto linear_chances(const Observation& observation, const State& mean, const Covariance& spread) {
  using Read = typename Observation::Read;
  const auto residual = observation.residual(observation.expected(as_matrix(Read::read(mean))));
  const Cholesky<EntryOf<State>, rows_of<Covariance>> root(spread);
  auto variances = tabulate<Plain<decltype(residual)>>(
      residual.size(), [&](Index i) { return observation.law().noise.root().variance(i); });
  for (Index j = 0; j < spread.cols(); ++j) {
    const State column = root.lower().col(j);
    variances += observation.expected(as_matrix(Read::read(column))).cwiseAbs2();
  }
  return tabulate<Vector<EntryCdf, rows_of<decltype(residual)>>>(residual.size(), [&](Index i) {
    return EntryCdf{normal_cdf(residual[i] / std::sqrt(variances[i]))};
  });
}

template <class Filter, class Observation>
MixedCdf predicted_chances(const Filter& filter, const Observation& observation,
                           [[maybe_unused]] RandomStream<double>& random) {
  using Model = typename Filter::Model;
  MixedCdf sum;
  [[maybe_unused]] const auto add_state = [&](double weight, const typename Model::State& x) {
    sum.add(weight, observation.chances(as_matrix(Observation::Read::read(x))));
  };
  if constexpr (!has_components<Filter>) {
    terms_of(filter)(
        [&](double weight, const auto& x, const auto* /*covariance*/) { add_state(weight, x); });
  } else if constexpr (!Observation::is_linear || !is_flat<typename Model::Space>) {
    constexpr Index count = 4096;
    const RandomKey key{static_cast<std::uint64_t>(random.uniform() * 0x1p53), 0,
                        Purpose::smoothing};
    if constexpr (detected<HasGaussianNoise, Observation>) {
      const auto add_bend = [&](double weight, const auto& bend) {
        const auto each = bend.chances();
        sum.add(weight, tabulate<Vector<EntryCdf, rows_of<decltype(each)>>>(
                            each.size(), [&](Index i) { return EntryCdf{each[i]}; }));
      };
      if (for_each_mild_bend(filter, observation, count, add_bend)) return sum;
      sum = {};
    }
    const auto draws =
        draw_terms(filter.model(), terms_of(filter), count, key, Sampling::systematic);
    for (Index i = 0; i < count; ++i) add_state(1.0 / count, draws.col(i));
  } else {
    for (const auto& one : filter.components()) {
      sum.add(one.weight, linear_chances(observation, one.mean, one.covariance));
    }
  }
  return sum;
}

}  // namespace detail

/// For each entry of a measurement of `sensor`, P(Z < z) + U P(Z = z) given the earlier ones, where
/// U is uniform. A missing entry gives NaN. Call it between `predict` and `update`.
///
/// It averages over the filter's particles. A Kalman filter's or `GaussianSum`'s is exact for a
/// linear Gaussian measurement, and from a quadratic fit for one that bends little. Otherwise it is
/// an average over 4096 draws of the state.
template <class Filter, class Sensor, class Z>
Eigen::VectorXd uniform_residuals(const Filter& filter, const Sensor& sensor, const Z& z,
                                  RandomStream<double>& random) {
  const auto observation = detail::filter_in(filter).model().observe(sensor, z);
  constexpr bool has_law =
      detail::detected<detail::HasChances, detail::Plain<decltype(observation)>,
                       typename Filter::Model::State>;
  static_assert(has_law,
                "pflow: residuals need a distribution function, which log-densities and scans "
                "lack. Of joint or repeated sensors, pass one sensor and its measurement.");
  Eigen::VectorXd residuals;
  if constexpr (has_law) {
    const auto chances =
        detail::predicted_chances(detail::filter_in(filter), observation, random).entries;
    residuals.setConstant(static_cast<Index>(chances.size()),
                          std::numeric_limits<double>::quiet_NaN());
    for (Index i = 0; i < residuals.size(); ++i) {
      if (detail::is_missing(z, i)) continue;
      const double value = chances[i].at_most - random.uniform() * chances[i].equal;
      detail::require(detail::is_finite(value), "a residual", value,
                      "the likelihood must be valid at every predicted state");
      residuals[i] = std::clamp(value, 0.0, 1.0);
    }
  }
  return residuals;
}

/// The same for the model's own likelihood.
template <class Filter, class Z>
Eigen::VectorXd uniform_residuals(const Filter& filter, const Z& z, RandomStream<double>& random) {
  return uniform_residuals(filter, detail::filter_in(filter).model().likelihood(), z, random);
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
