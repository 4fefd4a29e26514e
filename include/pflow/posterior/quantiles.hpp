/// @file
/// Quantiles of a posterior or of weighted values: medians and credible intervals.
///
/// The quantile q is the least value at which the distribution function reaches the probability.
/// For a component of a Gaussian mixture that function is the sum of w Phi((q - m) / s).
#pragma once

#include <algorithm>
#include <pflow/math/special.hpp>
#include <pflow/model/detail/modal_parts.hpp>
#include <pflow/particles/detail/listed.hpp>
#include <pflow/particles/particle_set.hpp>
#include <pflow/posterior/detail/draws.hpp>
#include <pflow/posterior/detail/ranked_values.hpp>
#include <utility>
#include <vector>

namespace pflow {

/// Ranks weighted values once, and then gives any quantile:
///
///     const pflow::Quantiles height(filter, 2);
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

  /// Of one component of the state, or of a function from a state to a number. A set does not know
  /// its angles: for one, pass the filter.
  template <class Block, int N, class Quantity>
  Quantiles(const ParticleSet<Block, N>& particles, const Quantity& quantity) {
    detail::require(particles.share().total == particles.size(), "the particle set", "one rank's",
                    "quantiles need all the particles");
    if constexpr (std::is_integral_v<Quantity>) {
      const Index c = checked_component(quantity, particles.state_components());
      collect_particles(particles, [&](Index i) { return particles.component(i, c); });
    } else {
      auto x = particles.state(0);
      collect_particles(particles, [&](Index i) {
        particles.read_block(i, x);
        return quantity(std::as_const(x));
      });
    }
  }

  /// The same of any filter's posterior. An angle is counted from its mean, so that an interval
  /// does not break at pi. A Gaussian filter's quantiles of a component are exact. Those of a
  /// function, or in a space of rotations, are of 32,768 draws.
  template <class Source, class Quantity, std::enable_if_t<detail::has_posterior<Source>, int> = 0>
  Quantiles(const Source& source, const Quantity& quantity) {
    const auto& filter = detail::filter_in(source);
    using Filter = detail::Plain<decltype(filter)>;
    constexpr bool by_component =
        std::is_integral_v<Quantity> && detail::adds_by_component<typename Filter::Model::Space>;
    if constexpr (by_component) {
      collect_component(filter, checked_component(quantity, filter.model().states()));
    } else if constexpr (detail::has_components<Filter>) {
      const auto draws =
          detail::draw_terms(filter.model(), detail::terms_of(filter), Index{1} << 15,
                             {0, 0, Purpose::smoothing}, detail::Sampling::systematic);
      collect(
          draws.cols(),
          [&](Index i) { return value_of(quantity, typename Filter::State(draws.col(i))); },
          [](Index /*i*/) { return 1.0; });
    } else {
      *this = Quantiles(filter.particles(), quantity);
    }
  }

  /// The least value that has at least the share `probability` of the weight at or below it.
  /// Values of zero weight are never given.
  double operator()(double probability) const {
    detail::require_fraction("the probability", probability);
    if (!gaussians_.empty()) return of_gaussians(probability);
    return values_.quantile(probability);
  }

 private:
  struct Normal {
    double weight;
    double mean;
    double deviation;
  };

  template <class Integer>
  static Index checked_component(Integer given, Index size) {
    const auto component = static_cast<Index>(given);
    detail::require(component >= 0 && component < size, "the component", component,
                    "it must name a component of the state");
    return component;
  }

  template <class Quantity, class State>
  static double value_of(const Quantity& quantity, const State& x) {
    if constexpr (std::is_integral_v<Quantity>) {
      return x[checked_component(quantity, x.size())];
    } else {
      return static_cast<double>(quantity(x));
    }
  }

  template <class Filter>
  void collect_component(const Filter& filter, Index c) {
    const auto& model = filter.model();
    detail::require_one_rank(filter);
    const bool is_mode = c >= model.tangents();
    const bool is_angle =
        !is_mode &&
        detail::is_angle(model.space(), detail::zeros<typename Filter::State>(model.states()), c);
    const auto centre = is_angle ? filter.mean()[c] : 0;
    const auto unwrapped = [&](auto x) { return is_angle ? centre + wrap_angle(x - centre) : x; };
    if constexpr (detail::has_components<Filter>) {
      std::vector<Normal> list;
      bool has_width = false;
      detail::for_each_term(filter, [&](double weight, const auto& x, const auto* covariance) {
        const double variance = is_mode ? 0 : std::max<double>((*covariance)(c, c), 0);
        list.push_back({weight, unwrapped(x[c]), std::sqrt(variance)});
        has_width = has_width || variance > 0;
      });
      if (has_width) return gaussians_.swap(list);
      collect(
          static_cast<Index>(list.size()), [&](Index i) { return list[i].mean; },
          [&](Index i) { return list[i].weight; });
    } else {
      const auto& particles = filter.particles();
      collect_particles(particles, [&](Index i) { return unwrapped(particles.component(i, c)); });
    }
  }

  template <class Set, class ValueOf>
  void collect_particles(const Set& particles, const ValueOf& value_of) {
    collect(particles.size(), value_of, [&](Index i) { return particles.weight(i); });
  }

  /// By bisection, between the least and the greatest of the terms' own quantiles.
  double of_gaussians(double probability) const {
    if (probability == 0 || probability == 1) return (probability - 0.5) * detail::infinity<double>;
    const double standard = normal_quantile(probability);
    double low = detail::infinity<double>;
    double high = -low;
    for (const Normal& one : gaussians_) {
      low = std::min(low, one.mean + standard * one.deviation);
      high = std::max(high, one.mean + standard * one.deviation);
    }
    for (int halving = 0; halving < 64 && low < high; ++halving) {
      const double middle = low + (high - low) / 2;
      double below = 0;
      for (const auto& [weight, mean, deviation] : gaussians_) {
        below += weight *
                 (deviation > 0 ? detail::normal_cdf((middle - mean) / deviation) : mean <= middle);
      }
      (below < probability ? low : high) = middle;
    }
    return high;
  }

  void collect_listed(Span<const double> values, Span<const double> weights) {
    const bool weighted = weights.size() > 0;
    if (weighted) detail::require_size("the number of weights", weights.size(), values.size());
    collect(
        values.size(), [&](Index i) { return values[i]; },
        [&](Index i) { return weighted ? weights[i] : 1.0; });
  }

  template <class ValueOf, class WeightOf>
  void collect(Index count, const ValueOf& value_of, const WeightOf& weight_of) {
    values_ = detail::RankedValues(count, value_of, weight_of);
  }

  detail::RankedValues values_;
  std::vector<Normal> gaussians_;  ///< In their place, for a Gaussian mixture.
};

}  // namespace pflow
