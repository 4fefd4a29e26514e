/// @file
/// A law is the distribution of a measurement around its expected value h. This has the Gaussian
/// one, and the base of all whose noise is added to h.
///
/// A law gives the log-density of the residual z - h, and whitened rows for a linearisation. For
/// N(0, R) those are R^(-1/2) H and R^(-1/2) (z - h), where H is the Jacobian of h.
#pragma once

#include <pflow/model/detail/chances.hpp>
#include <pflow/random/gaussian.hpp>

namespace pflow::detail {

/// Hands `whiten(jacobian)` and `whiten(residual)` to `rows`, keeping a diagonal diagonal.
template <class Whiten, class J, class V, class Rows>
PFLOW_INLINE void add_whitened(const Whiten& whiten, bool /*diagonal*/, const J& jacobian,
                               const V& residual, Rows& rows) {
  rows.add(whiten(jacobian), whiten(residual));
}

template <class Whiten, class T, int N, class V, class Rows>
void add_whitened(const Whiten& whiten, bool diagonal, const Slopes<T, N>& jacobian,
                  const V& residual, Rows& rows) {
  if (diagonal) return rows.add_diagonal(whiten(jacobian.values), whiten(residual));
  rows.add(whiten(dense(jacobian)), whiten(residual));
}

template <class Whiten, class S, int Count, int Cols, class V, class Rows>
PFLOW_INLINE void add_whitened(const Whiten& whiten, bool diagonal,
                               const LinearMap<S, Count, Cols>& jacobian, const V& residual,
                               Rows& rows) {
  if constexpr (!is_small(Cols)) {
    if (diagonal && jacobian.diagonal()) {
      const auto slope = [&](Index i) { return EntryOf<V>(jacobian.matrix()(i, i)); };
      return rows.add_diagonal(whiten(tabulate<V>(residual.size(), slope)), whiten(residual));
    }
  }
  rows.add(whiten(viewed_as<EntryOf<V>>(jacobian.matrix())), whiten(residual));
}

template <class Rows, class J, class V>
using TakesWeights = decltype(std::declval<Rows&>().add_weighted(
    std::declval<const J&>(), std::declval<const V&>(), std::declval<const V&>()));

/// The base of the laws whose noise is added to h.
template <class NoiseType>
struct AdditiveLaw {
  using Noise = NoiseType;
  using Scalar = typename Noise::Scalar;
  static constexpr int size_at_compile_time = Noise::size_at_compile_time;

  Noise noise;

  Index size(Index /*measured*/) const { return noise.size(); }

  /// The part of the log-density that depends on z alone.
  template <class Z>
  Scalar log_constant(const Z& /*z*/) const {
    return 0;
  }

  template <class V>
  PFLOW_INLINE EntryOf<V> log_density(const V& residual, const V& /*expected*/) const {
    return noise.log_density(residual);
  }

  template <class Space, class V>
  V sample(const Space& space, const V& expected, RandomStream<Scalar>& random) const {
    return space.plus(expected, noise.sample(random));
  }
};

template <class S, int N>
struct GaussianLaw : AdditiveLaw<GaussianNoise<S, N>> {
  static constexpr bool is_gaussian = true;
  static constexpr bool has_covariance = true;

  static GaussianLaw with(const GaussianNoise<S, N>& own) { return {{own}}; }

  template <class Flags>
  GaussianLaw restricted(const Flags& present) const {
    return {{this->noise.restricted(present)}};
  }

  /// Whether the entries' noises are independent.
  bool independent() const { return this->noise.root().whiten().diagonal(); }

  S log_peak() const { return this->noise.log_peak(); }

  /// The noise's size, on a scale that is chi-squared if the law holds.
  double misfit(const Vector<S, N>& residual, const Vector<S, N>& expected) const {
    return squared_norm(whiten(residual, expected));
  }

  EntryCdf chances(Index i, double /*measured*/, double residual, double /*expected*/) const {
    return {normal_cdf(residual / std::sqrt(this->noise.root().variance(i)))};
  }

  template <class V>
  V log_terms(const V& residual, const V& expected) const {
    const V white = whiten(residual, expected);
    return tabulate<V>(white.size(), [&](Index i) { return S(-0.5) * white[i] * white[i]; });
  }

  /// R^(-1/2) B.
  template <class B, class V>
  B whiten(const B& b, const V& /*expected*/) const {
    return this->noise.root().whiten()(b);
  }

  template <class J, class V, class Rows>
  PFLOW_INLINE void add_rows(const J& jacobian, const V& residual, const V& /*expected*/,
                             Rows& rows) const {
    const auto& map = this->noise.root().whiten();
    if constexpr (N >= 8 && width_of<EntryOf<V>> != 1 && is_eigen<J> &&
                  detected<TakesWeights, Rows, J, V>) {
      // A whitened copy of many rows of lanes would crowd the cache.
      Vector<S, N> weights = Vector<S, N>::Ones();
      const auto add = [&](const J& j, const V& r) { rows.add_weighted(j, r, weights); };
      if (!map.diagonal()) return add(map(jacobian), map(residual));
      weights = map(map(weights));
      add(jacobian, residual);
    } else {
      add_whitened(map, map.diagonal(), jacobian, residual, rows);
    }
  }
};

}  // namespace pflow::detail
