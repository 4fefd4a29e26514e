/// @file
/// Whether a covariance matrix is far enough from singular to be used as it is.
///
/// In P = L D L', the pivot D_j is component j's variance given those before it. The test is
/// D_j > sqrt(epsilon) P_jj for every j, so that half the digits remain. It is asked at every step,
/// so it takes no square roots.
#pragma once

#include <pflow/math/detail/products.hpp>

namespace pflow::detail {

/// Takes from column j the share of each column before it, in the packs from `First` on.
template <int First, class S, int N>
PFLOW_INLINE void eliminate_column(Index j, const Matrix<S, N>& covariance,
                                   const Vector<S, N>& inverse_pivots, Matrix<S, N>& reduced) {
  using Column = Packs<S, N>;
  std::array<typename Column::Pack, Column::count - First> rest;
  PFLOW_UNROLL
  for (int p = First; p < Column::count; ++p) rest[p - First] = Column::get(&covariance(0, j), p);
  for (Index k = 0; k < j; ++k) {
    const S factor = reduced(j, k) * inverse_pivots[k];
    PFLOW_UNROLL
    for (int p = First; p < Column::count; ++p)
      rest[p - First] -= Column::get(&reduced(0, k), p) * factor;
  }
  PFLOW_UNROLL
  for (int p = First; p < Column::count; ++p) Column::set(&reduced(0, j), p, rest[p - First]);
}

/// Whether a variance keeps half its digits in `pivot`. A variance of zero is left out.
template <class S>
PFLOW_INLINE bool accept_pivot(S variance, S pivot, S& inverse) {
  const S least = std::sqrt(epsilon<S>) * variance;
  inverse = least <= 0 ? 0 : 1 / pivot;
  return least <= 0 || !(pivot <= least);
}

/// Whether every variance keeps half its digits once the components before it are known.
template <class S, int N>
bool holds_precision(const Matrix<S, N>& covariance) {
  const Index n = covariance.rows();
  auto reduced = sized<Matrix<S, N>>(n, n);
  auto inverse_pivots = sized<Vector<S, N>>(n);
  if constexpr (is_small(N) && N > 6 && pack_width<S>(N) > 1) {
    // The later half of the columns has no use for the packs above the middle.
    constexpr int skipped = Packs<S, N>::count / 2;
    for (Index j = 0; j < n; ++j) {
      if (j < Packs<S, N>::start(skipped)) {
        eliminate_column<0>(j, covariance, inverse_pivots, reduced);
      } else {
        eliminate_column<skipped>(j, covariance, inverse_pivots, reduced);
      }
      if (!accept_pivot(covariance(j, j), reduced(j, j), inverse_pivots[j])) return false;
    }
  } else {
    PFLOW_UNROLL
    for (Index j = 0; j < n; ++j) {
      PFLOW_UNROLL
      for (Index i = j; i < n; ++i) reduced(i, j) = covariance(i, j);
      PFLOW_UNROLL
      for (Index k = 0; k < j; ++k) {
        const S factor = reduced(j, k) * inverse_pivots[k];
        PFLOW_UNROLL
        for (Index i = j; i < n; ++i) reduced(i, j) -= reduced(i, k) * factor;
      }
      if (!accept_pivot(covariance(j, j), reduced(j, j), inverse_pivots[j])) return false;
    }
  }
  return true;
}

}  // namespace pflow::detail
