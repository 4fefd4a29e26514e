/// @file
/// Eigenvalues and eigenvectors of a positive definite matrix, from its Cholesky factor.
#pragma once

#include <Eigen/Eigenvalues>
#include <pflow/math/detail/cholesky.hpp>

namespace pflow::detail {

/// A = vectors diag(values) vectors'.
template <class T, int N>
struct Spectrum {
  Matrix<T, N> vectors;
  Vector<T, N> values;

  /// vectors diag(factors) vectors' B.
  template <class B>
  B apply(const Vector<T, N>& factors, const B& b) const {
    B rotated = transposed_times(vectors, b);
    for (Index j = 0; j < rotated.cols(); ++j) {
      for (Index i = 0; i < rotated.rows(); ++i) rotated(i, j) *= factors[i];
    }
    return times(vectors, rotated);
  }
};

/// Makes columns p and q orthogonal. Returns their squared cosine beforehand.
template <class T, int N>
PFLOW_INLINE T rotate_columns(Matrix<T, N>& a, Index p, Index q) {
  T first(0);
  T second(0);
  T cross(0);
  for (Index i = 0; i < a.rows(); ++i) {
    first += a(i, p) * a(i, p);
    second += a(i, q) * a(i, q);
    cross += a(i, p) * a(i, q);
  }
  const T gap = (second - first) / 2;
  const T reach = abs(gap) + sqrt(gap * gap + cross * cross) + epsilon<T> * epsilon<T> * first;
  const T tangent = select(gap < T(0), -cross, cross) / reach;
  const T cosine = 1 / sqrt(1 + tangent * tangent);
  const T sine = cosine * tangent;
  for (Index i = 0; i < a.rows(); ++i) {
    const T left = a(i, p);
    a(i, p) = cosine * left - sine * a(i, q);
    a(i, q) = sine * left + cosine * a(i, q);
  }
  return cross * cross / (first * second);
}

/// The spectrum of L L', by Jacobi rotations of L's columns (Veselic and Hari 1989). They need no
/// branch, and keep small eigenvalues accurate beside huge ones.
template <class T, int N>
Spectrum<T, N> spectrum_of(const Cholesky<T, N>& factor) {
  const Index n = factor.lower().rows();
  if constexpr (prefers_eigen<Matrix<T, N>>) {
    if (factor.inverse_diagonal().minCoeff() > 1e-4 * factor.inverse_diagonal().maxCoeff()) {
      const Eigen::SelfAdjointEigenSolver<Matrix<T, Eigen::Dynamic>> solver(
          outer_square(factor.lower()));
      return {solver.eigenvectors(), solver.eigenvalues()};
    }
  }
  Spectrum<T, N> result{factor.lower(), sized<Vector<T, N>>(n)};
  for (int sweep = 0; sweep < 30; ++sweep) {
    T worst(0);
    // Pairs with one sum share no column, so their rotations overlap in the pipeline.
    for (Index sum = 1; sum < 2 * n - 2; ++sum) {
      for (Index p = std::max<Index>(0, sum - n + 1); 2 * p < sum; ++p) {
        worst = max(worst, rotate_columns(result.vectors, p, sum - p));
      }
    }
    // Convergence is quadratic, so this sweep has taken the error down to rounding.
    if (!any(worst > T(epsilon<T>))) break;
  }
  for (Index j = 0; j < n; ++j) {
    T length(0);
    for (Index i = 0; i < n; ++i) length += square(result.vectors(i, j));
    result.values[j] = length;
    const T inverse = 1 / sqrt(length);
    for (Index i = 0; i < n; ++i) result.vectors(i, j) *= inverse;
  }
  return result;
}

}  // namespace pflow::detail
