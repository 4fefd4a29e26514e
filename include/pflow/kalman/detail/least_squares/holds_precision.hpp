/// @file
/// Whether a covariance matrix is far enough from singular to be used as it is.
///
/// In P = L D L', the pivot D_j is component j's variance given those before it. The test is
/// that the growth of rounding errors, the largest P_jj / D_j, leaves half the digits. It is asked
/// at every step, so for small matrices it takes no square roots.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/math/detail/cholesky.hpp>

namespace pflow::detail {

template <class S>
inline constexpr S unknown_growth = std::numeric_limits<S>::max();

/// Whether rounding errors that grow by this factor leave half the digits.
template <class S>
bool keeps_half_the_digits(S growth) {
  return growth < 1 / std::sqrt(epsilon<S>);
}

/// The same for three quarters, which a faster form of a step must keep.
template <class S>
bool keeps_most_digits(S growth) {
  return growth < 1 / std::sqrt(std::sqrt(epsilon<S>));
}

/// The growth in a covariance whose lower-triangular root is known. A variance of zero is left out.
template <class S, int N>
PFLOW_INLINE S pivot_growth(const Matrix<S, N>& covariance, const Matrix<S, N>& lower) {
  S growth = 1;
  for (Index j = 0; j < covariance.rows(); ++j) {
    if (covariance(j, j) > 0) growth = std::max(growth, covariance(j, j) / square(lower(j, j)));
  }
  return growth;
}

/// Takes from column j the share of each column before it, in the packs from `First` on.
template <int First, class S, int N>
PFLOW_INLINE void eliminate_column(Index j, const Matrix<S, N>& covariance,
                                   const Vector<S, N>& inverse_pivots, Matrix<S, N>& reduced) {
  using Column = Packs<S, N>;
  std::array<typename Column::Pack, Column::count - First> rest;
  PFLOW_UNROLL
  for (int p = First; p < Column::count; ++p) rest[p - First] = Column::get(&covariance(0, j), p);
  for (Index k = 0; k < j; ++k) {
    // Not through Eigen, in whose lines g++'s false warning cannot be hidden.
    const S* const earlier = reduced.data() + k * N;
    const S factor = earlier[j] * inverse_pivots.data()[k];
    PFLOW_UNROLL
    for (int p = First; p < Column::count; ++p) rest[p - First] -= Column::get(earlier, p) * factor;
  }
  PFLOW_UNROLL
  for (int p = First; p < Column::count; ++p) Column::set(&reduced(0, j), p, rest[p - First]);
}

/// The growth in a covariance, or any that is too large.
template <class S, int N>
S pivot_growth(const Matrix<S, N>& covariance) {
  if constexpr (!is_small(N)) {
    return pivot_growth(covariance, Cholesky<S, N>(covariance).lower());
  } else {
    Matrix<S, N> reduced;
    Vector<S, N> inverse_pivots;
    S growth = 1;
    PFLOW_UNROLL
    for (Index j = 0; j < N; ++j) {
      if constexpr (N > 6 && pack_width<S>(N) > 1) {
        // The later half of the columns has no use for the packs above the middle.
        constexpr int skipped = Packs<S, N>::count / 2;
        if (j < Packs<S, N>::start(skipped)) {
          eliminate_column<0>(j, covariance, inverse_pivots, reduced);
        } else {
          eliminate_column<skipped>(j, covariance, inverse_pivots, reduced);
        }
      } else {
        PFLOW_UNROLL
        for (Index i = j; i < N; ++i) reduced(i, j) = covariance(i, j);
        PFLOW_UNROLL
        for (Index k = 0; k < j; ++k) {
          const S factor = reduced(j, k) * inverse_pivots[k];
          PFLOW_UNROLL
          for (Index i = j; i < N; ++i) reduced(i, j) -= reduced(i, k) * factor;
        }
      }
      const bool is_known = covariance(j, j) < std::numeric_limits<S>::min();
      if (!is_known && reduced(j, j) <= 0) return unknown_growth<S>;
      inverse_pivots[j] = is_known ? 0 : 1 / reduced(j, j);
      growth = std::max(growth, covariance(j, j) * inverse_pivots[j]);
    }
    return growth;
  }
}

/// Whether every variance keeps half its digits once the components before it are known.
template <class S, int N>
bool holds_precision(const Matrix<S, N>& covariance) {
  return keeps_half_the_digits(pivot_growth(covariance));
}

}  // namespace pflow::detail

#include <pflow/core/detail/restore_warnings.hpp>
