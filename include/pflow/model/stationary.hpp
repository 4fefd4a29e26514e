/// @file
/// The distribution that a stable linear transition leaves unchanged.
///
/// For x' = F x + N(0, Q) it is N(0, P), where P = F P F' + Q is the sum of F^k Q F'^k over all k.
/// Each round of P += A P A' and A = A^2, from P = Q and A = F, doubles the terms summed. All are
/// semidefinite, so nothing cancels.
#pragma once

#include <pflow/math/detail/reflections.hpp>
#include <pflow/random/gaussian.hpp>

namespace pflow {

/// The stationary distribution of `linear_transition(matrix, covariance)`. Throws `InvalidArgument`
/// unless every eigenvalue of `matrix` lies inside the unit circle.
template <class F, class Q>
Gaussian<detail::rows_of<detail::AsMatrix<Q>>, detail::EntryOf<detail::AsMatrix<Q>>>
stationary_prior(const F& matrix, const Q& covariance) {
  using S = detail::EntryOf<detail::AsMatrix<Q>>;
  constexpr int size = detail::rows_of<detail::AsMatrix<Q>>;
  using Square = Matrix<S, size>;
  const auto given = detail::as_matrix(matrix);
  const GaussianNoise<S, size> noise(detail::as_matrix(covariance), "the process covariance");
  const Index n = noise.size();
  detail::require_size("the transition matrix's row count", given.rows(), n);
  detail::require_size("the transition matrix's column count", given.cols(), n);
  detail::require_finite("the transition matrix", given);

  auto power =
      detail::tabulate<Square>(n, n, [&](Index i, Index j) { return static_cast<S>(given(i, j)); });
  // The sum is kept as a root, since rounding could make a singular one indefinite.
  Square root = noise.root().colour().matrix();
  // Each squaring doubles the rounding errors, which alone would end a unit root after `digits`.
  constexpr int most_rounds = std::numeric_limits<S>::digits * 3 / 4;
  for (int round = 0; round < most_rounds && detail::all_finite(power); ++round) {
    if (power.cwiseAbs().maxCoeff() < detail::epsilon<S> * detail::epsilon<S>) {
      return {detail::zeros<Vector<S, size>>(n), detail::outer_square(root)};
    }
    const Square later = detail::times(power, root);
    auto both = detail::tabulate<Matrix<S, size, detail::sum_of_sizes(size, size)>>(
        n, 2 * n, [&](Index i, Index j) { return j < n ? root(i, j) : later(i, j - n); });
    detail::triangularise(both, n);
    root = both.leftCols(n);
    power = detail::times(power, power);
  }
  detail::refuse("the transition matrix", "not stable",
                 "a stationary prior needs all its eigenvalues inside the unit circle");
}

}  // namespace pflow
