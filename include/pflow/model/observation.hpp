/// @file
/// What a likelihood owes the filters. Its `observe(z)` checks a measurement and gives an
/// observation, which may refer to the likelihood, and has three members of its own:
/// - `count()`, how many numbers were measured;
/// - `log_density(p)`, which is exact and gives the weights;
/// - `linearise(p, rows)`, a local least-squares form that steers flows and Kalman updates.
///   It calls `rows.add(J, r)` with whitened Jacobians and residuals, so that the log-density near
///   p is about `log_scale(p)` - |r - J dp|^2 / 2.
///
/// p holds the components of the state that `Read` lists, as numbers, lanes or dual numbers.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/model/components.hpp>

namespace pflow {

/// log(exp(a) + exp(b)) without overflow, for numbers, lanes and dual numbers.
using detail::log_add;

namespace detail {

/// Sums the squared residuals of the rows that it is given.
template <class T>
struct Misfit {
  T total = T(0);

  template <class J, class V>
  void add(const J& /*jacobian*/, const V& residual) {
    total += squared_norm(residual);
  }
  template <class J, class V>
  void add_diagonal(const J& /*slopes*/, const V& residual) {
    total += squared_norm(residual);
  }
};

template <class Observation>
using HasInforms = decltype(std::declval<const Observation&>().informs());
template <class Observation>
using HasTerms = std::enable_if_t<Observation::has_terms>;

template <class Observation>
using IsScan = std::enable_if_t<Observation::is_scan>;

/// Whether it is a set of detections, of which at most one is the target's.
template <class Observation>
inline constexpr bool is_scan = detected<IsScan, Plain<Observation>>;

template <class Observation>
using HasConstantWeights =
    std::enable_if_t<Observation::is_scan && Observation::has_constant_weights>;

/// Whether it is a scan whose detection probability is the same everywhere.
template <class Observation>
inline constexpr bool has_constant_miss = detected<HasConstantWeights, Plain<Observation>>;

// Filters call these four and not the members, since an observation need not have the base.
template <class Observation>
inline constexpr bool has_terms = detected<HasTerms, Plain<Observation>>;

template <class Observation>
bool informs(const Observation& observation) {
  if constexpr (detected<HasInforms, Observation>) {
    return observation.informs();
  } else {
    return observation.count() > 0;
  }
}

template <class Observation>
using MayBeExact = decltype(std::declval<const Observation&>().is_exact());

/// Whether it has Gaussian noise of a singular covariance, and so no density.
template <class Observation>
bool is_exact([[maybe_unused]] const Observation& observation) {
  if constexpr (detected<MayBeExact, Observation>) return observation.is_exact();
  return false;
}

/// Whether row `i` of one sensor's linearisation has no noise.
template <class Part>
bool is_exact_row([[maybe_unused]] const Part& part, [[maybe_unused]] Index i) {
  if constexpr (detected<MayBeExact, Part>) return part.is_exact_row(i);
  return false;
}

template <class Observation>
void require_density(const Observation& observation) {
  require(
      !is_exact(observation), "the measurement covariance", "singular",
      "only a Kalman filter or Imm takes an exact measurement, and only among plain Gaussian ones");
}

template <class Observation>
Index term_count([[maybe_unused]] const Observation& observation) {
  if constexpr (has_terms<Observation>) return observation.terms();
  return 1;
}

template <class Observation>
decltype(auto) term_of(const Observation& observation, [[maybe_unused]] Index k) {
  if constexpr (has_terms<Observation>) {
    return observation.term(k);
  } else {
    return observation;
  }
}

template <class Observation>
using TermOf = Plain<decltype(term_of(std::declval<const Observation&>(), 0))>;

}  // namespace detail

/// Gives the observation `Derived` all but its three members. Declare one again to replace it.
template <class Derived>
struct ObservationBase {
  using Read = Components<>;
  /// @cond INTERNAL
  /// Whether sigma points can pass through it, as through the library's Gaussian likelihood.
  static constexpr bool has_covariance = false;
  /// Whether one linearisation holds everywhere.
  static constexpr bool is_linear = false;
  /// Whether `log_scale` is the same everywhere.
  static constexpr bool is_gaussian = false;
  /// @endcond
  /// Whether `terms()` can be more than 1. Filters look for terms only if it is set.
  static constexpr bool has_terms = false;

  /// Whether there is anything to update by. An empty scan counts nothing, and is still evidence.
  bool informs() const { return self().count() > 0; }

  /// @cond INTERNAL
  template <class T, int N>
  T log_scale(const Vector<T, N>& p) const {
    detail::Misfit<T> misfit;
    self().linearise(p, misfit);
    return self().log_density(p) + misfit.total / 2;
  }
  /// @endcond

  /// The likelihood is the sum of one or more terms, so that a filter can find the peak of each.
  Index terms() const { return 1; }

  /// An observation with the same `Read`, whose density includes its weight. It may refer to this.
  const Derived& term(Index /*k*/) const { return self(); }

 private:
  const Derived& self() const { return static_cast<const Derived&>(*this); }
};

}  // namespace pflow

#include <pflow/core/detail/restore_warnings.hpp>
