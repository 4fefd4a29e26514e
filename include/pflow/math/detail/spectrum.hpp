/// @file
/// Eigenvalues and eigenvectors of a positive definite matrix, from its Cholesky factor L.
///
/// Rotating pairs of L's columns leaves L L' as it is. Once all are orthogonal, their directions
/// are the eigenvectors and their squared lengths the eigenvalues (Veselic and Hari 1989).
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

/// The rotation that makes two columns orthogonal.
template <class T>
struct ColumnRotation {
  Index p;
  Index q;
  T first;
  T second;
  T cross;
  T tangent;
  T cosine;
};

/// Makes each of these pairs of columns orthogonal. Returns their largest squared cosine
/// beforehand. A rotation is one long chain of roots and divisions, so the pairs take each stage
/// together.
template <class T, int N, std::size_t Most>
PFLOW_INLINE T rotate_columns(Matrix<T, N>& a, std::array<ColumnRotation<T>, Most>& pairs,
                              std::size_t count) {
  const Span<ColumnRotation<T>> rotations(pairs.data(), static_cast<Index>(count));
  for (ColumnRotation<T>& r : rotations) {
    T first(0);
    T second(0);
    T cross(0);
    for (Index i = 0; i < a.rows(); ++i) {
      first += a(i, r.p) * a(i, r.p);
      second += a(i, r.q) * a(i, r.q);
      cross += a(i, r.p) * a(i, r.q);
    }
    r.first = first;
    r.second = second;
    r.cross = cross;
  }
  for (ColumnRotation<T>& r : rotations) {
    const T gap = (r.second - r.first) / 2;
    const T reach =
        abs(gap) + sqrt(gap * gap + r.cross * r.cross) + epsilon<T> * epsilon<T> * r.first;
    r.tangent = select(gap < T(0), -r.cross, r.cross) / reach;
  }
  T worst(0);
  for (ColumnRotation<T>& r : rotations) {
    r.cosine = 1 / sqrt(1 + r.tangent * r.tangent);
    worst = max(worst, r.cross * r.cross / (r.first * r.second));
  }
  for (const ColumnRotation<T>& r : rotations) {
    const T cosine = r.cosine;
    const T sine = cosine * r.tangent;
    T* const p = &a(0, r.p);
    T* const q = &a(0, r.q);
    for (Index i = 0; i < a.rows(); ++i) {
      const T left = p[i];
      const T right = q[i];
      p[i] = cosine * left - sine * right;
      q[i] = sine * left + cosine * right;
    }
  }
  return worst;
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
    // Pairs whose sums agree modulo n share no column.
    for (Index sum = 0; sum < n; ++sum) {
      std::array<ColumnRotation<T>, 4> pairs;
      std::size_t count = 0;
      for (Index p = 0; p < n; ++p) {
        const Index q = p <= sum ? sum - p : sum + n - p;
        if (p < q) {
          pairs[count].p = p;
          pairs[count++].q = q;
        }
        if (count == pairs.size() || (count > 0 && p == n - 1))
          worst = max(worst, rotate_columns(result.vectors, pairs, std::exchange(count, 0)));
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
