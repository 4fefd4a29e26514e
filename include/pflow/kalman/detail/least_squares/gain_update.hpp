/// @file
/// The extended Kalman update for Gaussian noise, in the gain form of gain_rows.hpp.
#pragma once

#include <optional>
#include <pflow/kalman/belief.hpp>
#include <pflow/kalman/detail/least_squares/gain_rows.hpp>

namespace pflow::detail {

/// Turns rows on the components that are read into rows on the tangent space.
template <class Chart, class Rows>
struct ChartedRows {
  Chart chart;
  Rows& rows;

  template <class J, class V>
  void add(const J& jacobian, const V& residual) {
    rows.add(times(jacobian, chart), residual);
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    add(dense(Slopes<EntryOf<V>, rows_of<V>>{slopes}), residual);
  }
};

/// The components of the tangent space that an observation's rows reach.
template <class Model, class Observation>
auto tangents_read([[maybe_unused]] const Observation& observation) {
  if constexpr (is_flat<typename Model::Space>) {
    return read_of(observation);
  } else {
    return Components<>{};
  }
}

/// With more rows, an update that takes them in turn is slower than the normal equations.
template <class Model, class Observation>
bool has_few_rows(const Model& model, const Observation& observation) {
  return observation.count() <= 4 * read_of(observation).count(model.states());
}

template <class S>
struct MeasurementFit {
  S log_likelihood;
  S squared_innovation;
};

/// Updates `prior` into `posterior`, which may be the same, if `accepts(rows, sums)` agrees
/// after a look at the result. Changes nothing where `kalman_update` is more precise or, because
/// there are many rows, faster.
template <class Model, class Observation, class Accepts, class S = typename Model::Scalar>
PFLOW_INLINE std::optional<MeasurementFit<S>> update_by_gain(const Model& model,
                                                             const Observation& observation,
                                                             const Belief<Model>& prior,
                                                             Belief<Model>& posterior,
                                                             const Accepts& accepts) {
  if (!has_few_rows(model, observation)) return std::nullopt;
  constexpr int size = Model::tangent_size;
  const auto read = read_of(observation);
  const auto& point = read.read(prior.mean);
  using Tangents = decltype(tangents_read<Model>(observation));
  std::conditional_t<is_small(size), GainRows<S, size, Tangents>, GainBlocks<S, size, Tangents>>
      rows(prior.covariance, tangents_read<Model>(observation), observation.count());
  if constexpr (is_flat<typename Model::Space>) {
    observation.linearise(point, rows);
  } else {
    const auto chart = as_matrix(read.read(plus_jacobian(model.space(), prior.mean)));
    ChartedRows<decltype(chart), decltype(rows)> charted{chart, rows};
    observation.linearise(point, charted);
  }
  const GainSums<S, size>& sums = rows.finish();
  if (!rows.serves(sums.sharpness)) return std::nullopt;
  const S log_likelihood = observation.log_scale(point) -
                           (sums.squared_innovation + static_cast<S>(sums.determinant.log())) / 2;
  if (!is_finite(log_likelihood) || !accepts(rows, sums)) return std::nullopt;
  const typename Model::State mean = model.space().plus(prior.mean, sums.shift);
  rows.covariance_into(posterior.covariance);
  posterior.mean = mean;
  return MeasurementFit<S>{log_likelihood, sums.squared_innovation};
}

/// The same for a measurement so mild that its result needs no look. Returns whether it was.
template <class Model, class Observation>
PFLOW_INLINE bool update_by_gain(const Model& model, const Observation& observation,
                                 const Belief<Model>& prior, UpdatedBelief<Model>& result) {
  const auto fit = update_by_gain(
      model, observation, prior, result.belief,
      [](const auto& /*rows*/, const auto& sums) { return keeps_most_digits(sums.sharpness); });
  if (!fit) return false;
  result.log_likelihood = fit->log_likelihood;
  result.squared_innovation = fit->squared_innovation;
  result.valid = true;
  return true;
}

}  // namespace pflow::detail
