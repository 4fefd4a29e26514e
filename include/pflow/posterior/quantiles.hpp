/// @file
/// Quantiles of weighted values: medians and credible intervals.
#pragma once

#include <algorithm>
#include <pflow/particles/detail/listed.hpp>
#include <pflow/particles/particle_set.hpp>
#include <utility>
#include <vector>

namespace pflow {

/// Sorts weighted values once, and then gives any quantile:
///
///     const pflow::Quantiles height(filter.particles(), 2);
///     use(height(0.05), height(0.5), height(0.95));
class Quantiles {
 public:
  /// The weights need not add up to 1. Without them all are equal.
  explicit Quantiles(Span<const double> values, Span<const double> weights = {}) {
    collect_listed(values, weights);
  }

  /// The same where either is an Eigen expression, such as a row of a matrix.
  template <class Values = Span<const double>, class Weights = Span<const double>,
            class = std::enable_if_t<detail::is_eigen<Values> || detail::is_eigen<Weights>>>
  explicit Quantiles(const Values& values, const Weights& weights = {}) {
    if constexpr (!detail::is_eigen<Weights>) {
      const std::vector<double> list = detail::listed(values);
      collect_listed(list, weights);
    } else if constexpr (!detail::is_eigen<Values>) {
      const std::vector<double> list = detail::listed(weights);
      collect_listed(values, list);
    } else {
      // Two matrices are paired entry by entry, however each is stored.
      const bool by_rows =
          values.rows() == weights.rows() ? bool(Values::IsRowMajor) : bool(Weights::IsRowMajor);
      const std::vector<double> value_list = detail::listed(values);
      const std::vector<double> weight_list = detail::listed(weights, by_rows);
      collect_listed(value_list, weight_list);
    }
  }

  /// Of one component of the state, or of a function from a state to a number. For an angle, pass
  /// a function that gives its wrapped difference from the mean.
  template <class Block, int N, class Quantity>
  Quantiles(const ParticleSet<Block, N>& particles, const Quantity& quantity) {
    detail::require(particles.share().total == particles.size(), "the particle set", "one rank's",
                    "quantiles need all the particles");
    const auto weight_of = [&](Index i) { return particles.weight(i); };
    if constexpr (std::is_integral_v<Quantity>) {
      const auto component = static_cast<Index>(quantity);
      detail::require(component >= 0 && component < particles.state_components(), "the component",
                      component, "it must name a component of the state");
      collect(
          particles.size(), [&](Index i) { return particles.state(i)[component]; }, weight_of);
    } else {
      collect(
          particles.size(), [&](Index i) { return quantity(particles.state(i)); }, weight_of);
    }
  }

  /// The least value that has at least the share `probability` of the weight at or below it.
  /// Values of zero weight are never given.
  double operator()(double probability) const {
    detail::require_fraction("the probability", probability);
    if (probability == 1) return entries_.back().value;
    // The nudge keeps a sum that rounding left just short, such as eight weights of 0.1, in reach.
    const double wanted = probability * entries_.back().weight * (1 - 1e-12);
    const auto below = [&](const Entry& entry) { return entry.weight < wanted; };
    return std::partition_point(entries_.begin(), entries_.end(), below)->value;
  }

 private:
  struct Entry {
    double value;
    double weight;  ///< Once sorted, of this and all earlier entries.
  };

  void collect_listed(Span<const double> values, Span<const double> weights) {
    const bool weighted = weights.size() > 0;
    if (weighted) detail::require_size("the number of weights", weights.size(), values.size());
    collect(
        values.size(), [&](Index i) { return values[i]; },
        [&](Index i) { return weighted ? weights[i] : 1.0; });
  }

  template <class ValueOf, class WeightOf>
  void collect(Index count, const ValueOf& value_of, const WeightOf& weight_of) {
    entries_.reserve(static_cast<std::size_t>(count));
    for (Index i = 0; i < count; ++i) {
      const double weight = weight_of(i);
      detail::require(detail::is_finite(weight) && weight >= 0, "a weight", weight,
                      "it must be finite and not negative");
      if (weight == 0) continue;
      const auto value = static_cast<double>(value_of(i));
      detail::require(!detail::is_nan(value), "a value", value, "it must be a number");
      entries_.push_back({value, weight});
    }
    std::sort(entries_.begin(), entries_.end(),
              [](const Entry& a, const Entry& b) { return a.value < b.value; });
    double total = 0;
    for (Entry& entry : entries_) entry.weight = total += entry.weight;
    detail::require_positive("the sum of the weights", total);
  }

  std::vector<Entry> entries_;
};

}  // namespace pflow
