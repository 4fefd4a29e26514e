/// @file
/// A basis in which a positive semidefinite matrix A is tridiagonal. That is far cheaper to find
/// than its eigenvectors, and I + w A still factors in linear time for every w.
#pragma once

#include <pflow/math/detail/spectrum.hpp>

namespace pflow::detail {

/// A = `basis` L D L' `basis`', where L has a unit diagonal and l just below it.
template <class S, int N>
struct Tridiagonal {
  Matrix<S, N> basis;
  Vector<S, N> pivots;     ///< D.
  Vector<S, N> couplings;  ///< D l.
  Vector<S, N> passed;     ///< D l^2.

  explicit Tridiagonal(const Matrix<S, N>& a)
      : pivots(zeros<Vector<S, N>>(a.rows())), couplings(pivots), passed(pivots) {
    if constexpr (prefers_eigen<Matrix<S, N>>) {
      if (a.trace() * std::sqrt(epsilon<S>) < 1 && by_reflections(a)) return;
      couplings.setZero();
      passed.setZero();
    }
    // Eigenvectors serve too, and they keep small values accurate beside huge ones.
    Spectrum<S, N> spectrum = spectrum_of(
        Cholesky<S, N>(a.rows(), [&](Index i, Index j) { return a(i, j) + S(i == j); }));
    basis = std::move(spectrum.vectors);
    for (Index i = 0; i < a.rows(); ++i) pivots[i] = std::max(spectrum.values[i] - 1, S(0));
  }

  /// One row of the same factors of I + w L D L'.
  template <class T>
  struct Row {
    T pivot;
    T inverse;
    T below;
  };

  /// Row k, by the stationary qd transform, which never subtracts.
  /// `carry` is 1 before row 0.
  template <class T>
  PFLOW_INLINE Row<T> row(Index k, const T& w, T& carry) const {
    const T pivot = w * pivots[k] + carry;
    const T inverse = 1 / pivot;
    const T share = w * inverse;
    carry = 1 + carry * passed[k] * share;
    return {pivot, inverse, share * couplings[k]};
  }

 private:
  /// False if A is singular, so that rounding has left a pivot that is not positive.
  bool by_reflections(const Matrix<S, N>& a) {
    const Eigen::Tridiagonalization<Matrix<S, Eigen::Dynamic>> form(a);
    const auto& packed = form.packedMatrix();
    for (Index k = 0; k < a.rows(); ++k) {
      pivots[k] = packed(k, k) - (k > 0 ? passed[k - 1] : 0);
      if (!(pivots[k] > 0)) return false;
      if (k + 1 == a.rows()) break;
      couplings[k] = packed(k + 1, k);
      passed[k] = square(couplings[k]) / pivots[k];
    }
    basis = Matrix<S, Eigen::Dynamic>(form.matrixQ());
    return true;
  }
};

}  // namespace pflow::detail
