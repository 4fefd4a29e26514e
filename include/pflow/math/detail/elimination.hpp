/// @file
/// Gaussian elimination with row pivoting that works in lanes, for matrices that are not positive
/// definite.
#pragma once

#include <pflow/math/detail/products.hpp>

namespace pflow::detail {

template <class T>
PFLOW_INLINE void swap_where(const MaskOf<T>& mask, T& a, T& b) {
  const T first = select(mask, b, a);
  b = select(mask, a, b);
  a = first;
}

/// Makes `a` upper triangular, by row operations that `b` shares. Returns their determinant, which
/// is 1 or -1. Each lane has its own pivots, so rows are exchanged by selection.
template <class T, int N>
T eliminate(Matrix<T, N>& a, Vector<T, N>& b) {
  const Index n = b.size();
  T sign(1);
  for (Index j = 0; j < n; ++j) {
    for (Index i = j + 1; i < n; ++i) {
      const auto larger = abs(a(i, j)) > abs(a(j, j));
      if (!any(larger)) continue;
      for (Index k = j; k < n; ++k) swap_where(larger, a(j, k), a(i, k));
      swap_where(larger, b[j], b[i]);
      sign = select(larger, T(-sign), sign);
    }
    const T inverse = select(abs(a(j, j)) > T(0), T(1 / a(j, j)), T(0));
    for (Index i = j + 1; i < n; ++i) {
      a(i, j) *= inverse;
      b[i] -= a(i, j) * b[j];
    }
    for (Index k = j + 1; k < n; ++k) {
      for (Index i = j + 1; i < n; ++i) a(i, k) -= a(i, j) * a(j, k);
    }
  }
  return sign;
}

/// A^-1 b. It is not finite where A is singular.
template <class T, int N>
Vector<T, N> solve_square(Matrix<T, N> a, Vector<T, N> b) {
  eliminate(a, b);
  for (Index j = b.size() - 1; j >= 0; --j) {
    b[j] /= a(j, j);
    for (Index i = 0; i < j; ++i) b[i] -= a(i, j) * b[j];
  }
  return b;
}

template <class T>
struct Determinant {
  T log_magnitude;
  MaskOf<T> positive;
};

template <class T, int N>
Determinant<T> determinant_of(Matrix<T, N> a) {
  auto unused = zeros<Vector<T, N>>(a.rows());
  T sign = eliminate(a, unused);
  T log_magnitude(0);
  for (Index j = 0; j < a.rows(); ++j) {
    log_magnitude += log(abs(a(j, j)));
    sign *= select(a(j, j) > T(0), T(1), select(a(j, j) < T(0), T(-1), T(0)));
  }
  return {log_magnitude, sign > T(0)};
}

}  // namespace pflow::detail
