/// @file
/// What makes a matrix a covariance. The work is on views, so that it is compiled once for all
/// sizes.
#pragma once

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/detail/linear_map.hpp>
#include <string>

namespace pflow::detail {

/// A square matrix whose columns lie one after another.
template <class S>
struct SquareView {
  S* values;
  Index size;

  S& operator()(Index i, Index j) const { return values[j * size + i]; }
};

template <class S>
[[noreturn]] PFLOW_COLD void refuse_asymmetry(const char* field, Index i, Index j, S upper,
                                              S lower) {
  refuse_entry(
      field, i, j, upper,
      to_text("a covariance must be symmetric, and ", field, "(", j, ", ", i, ") is ", lower));
}

[[noreturn]] PFLOW_COLD inline void refuse_shape(const char* field, Index rows, Index cols) {
  refuse(field, to_text(rows, " x ", cols), "it must be square and not empty");
}

template <class M>
void require_symmetric(const char* field, const M& a) {
  if (a.rows() != a.cols() || a.rows() == 0) refuse_shape(field, a.rows(), a.cols());
  require_finite(field, a);
  for (Index j = 0; j < a.rows(); ++j) {
    if (a(j, j) < 0) refuse_entry(field, j, j, a(j, j), "a variance cannot be negative");
    for (Index i = 0; i < j; ++i) {
      if (a(i, j) == a(j, i)) continue;
      const double scale = std::sqrt(a(i, i)) * std::sqrt(a(j, j));
      if (std::abs(a(i, j) - a(j, i)) <= std::sqrt(epsilon<EntryOf<M>>) * scale) continue;
      refuse_asymmetry(field, i, j, a(i, j), a(j, i));
    }
  }
}

template <class S>
[[noreturn]] PFLOW_COLD void refuse_indefinite(const char* field, Index i, Index j, S left) {
  refuse(field, to_text("indefinite (elimination leaves ", left, " at entry ", i, ", ", j, ")"),
         "a covariance must be positive semidefinite");
}

/// `rest` starts as a copy of `a`, and `root` as zeros.
template <class S>
void eliminate_by_pivots(const char* field, SquareView<const S> a, SquareView<S> rest,
                         SquareView<S> root) {
  const Index n = a.size;
  for (Index column = 0; column < n; ++column) {
    Index pivot = -1;
    S largest = 8 * static_cast<S>(n) * epsilon<S>;
    for (Index i = 0; i < n; ++i) {
      if (rest(i, i) <= largest * a(i, i)) continue;
      largest = rest(i, i) / a(i, i);
      pivot = i;
    }
    if (pivot < 0) break;
    const S deviation = std::sqrt(rest(pivot, pivot));
    for (Index i = 0; i < n; ++i) root(i, column) = rest(i, pivot) / deviation;
    for (Index j = 0; j < n; ++j) {
      if (root(j, column) == 0) continue;  // so that a diagonal costs n^2
      for (Index i = 0; i < n; ++i) rest(i, j) -= root(i, column) * root(j, column);
    }
  }
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) {
      const S scale = std::sqrt(a(i, i)) * std::sqrt(a(j, j));
      if (std::abs(rest(i, j)) <= std::sqrt(epsilon<S>) * scale) continue;
      refuse_indefinite(field, i, j, rest(i, j));
    }
  }
}

/// A root of a singular covariance, by elimination with the largest remaining share of variance as
/// the pivot. Throws if the matrix is not a covariance.
template <class M, class S = EntryOf<M>, int N = rows_of<M>>
Matrix<S, N> pivoted_root(const char* field, const M& given) {
  const Matrix<S, N>& a = given;
  const Index n = a.rows();
  Matrix<S, N> rest = a;
  Matrix<S, N> root = zeros<Matrix<S, N>>(n, n);
  eliminate_by_pivots<S>(field, {a.data(), n}, {rest.data(), n}, {root.data(), n});
  return root;
}

/// Whether `a` is square, with positive normal numbers on its diagonal and zeros elsewhere.
template <class M>
bool is_positive_diagonal(const M& a) {
  if (a.rows() != a.cols()) return false;
  const Vector<EntryOf<M>, Eigen::Dynamic> diagonal = a.diagonal();
  if (!all_finite(diagonal) || diagonal.minCoeff() < std::numeric_limits<EntryOf<M>>::min())
    return false;
  if constexpr (std::is_base_of_v<Eigen::DiagonalBase<M>, M>) {
    return true;
  } else {
    // By bits, so that a NaN counts under any compiler flags.
    const auto counts = [](double x) { return Index{magnitude_bits(x) != 0}; };
    return a.unaryExpr(counts).sum() == a.rows();
  }
}

/// `given`, or a plain matrix of it if it is a number or no dense matrix or diagonal.
template <class M>
decltype(auto) as_covariance(const M& given) {
  if constexpr (std::is_base_of_v<Eigen::MatrixBase<M>, M> ||
                std::is_base_of_v<Eigen::DiagonalBase<M>, M>) {
    return given;
  } else {
    return as_matrix(given);
  }
}

/// Throws unless `a` is symmetric and positive semidefinite.
template <class M>
void require_covariance(const char* field, const M& given) {
  require_symmetric(field, given);
  const Matrix<EntryOf<M>, rows_of<M>>& a = given;
  if (!Cholesky<EntryOf<M>, rows_of<M>>(a).regular()) pivoted_root(field, a);
}

}  // namespace pflow::detail
