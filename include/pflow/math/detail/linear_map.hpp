/// @file
/// A constant matrix that knows whether it is diagonal, or has few entries in each row.
#pragma once

#include <pflow/math/detail/products.hpp>
#include <vector>

namespace pflow::detail {

/// A number as a 1 x 1 matrix; an Eigen expression or diagonal as a plain matrix.
template <class M>
auto as_matrix(const M& value) {
  if constexpr (std::is_integral_v<M>) {
    return Matrix<double, 1, 1>(static_cast<double>(value));
  } else if constexpr (is_number<M>) {
    Matrix<M, 1> result;
    result[0] = value;
    return result;
  } else {
    return Matrix<typename M::Scalar, M::RowsAtCompileTime, M::ColsAtCompileTime>(value);
  }
}

template <class M>
using AsMatrix = decltype(as_matrix(std::declval<M>()));

/// `convert`, but a dynamic matrix that has the type already is not copied.
template <class T, class M>
PFLOW_INLINE decltype(auto) viewed_as(const M& a) {
  if constexpr (std::is_same_v<M, Like<T, M>> && M::SizeAtCompileTime == Eigen::Dynamic) {
    return a;
  } else {
    return convert<T>(a);
  }
}

/// The entries of a matrix with at most four in any row, padded with zeros to two or four.
template <class S, int Rows>
class SparseRows {
 public:
  SparseRows() = default;

  /// It stays empty unless it saves two thirds of the products.
  template <class M>
  PFLOW_COLD explicit SparseRows(const M& matrix) {
    if constexpr (Rows == Eigen::Dynamic) rows_.resize(static_cast<std::size_t>(matrix.rows()));
    int longest = 0;
    for (Index i = 0; i < matrix.rows(); ++i) {
      int length = 0;
      for (Index j = 0; j < matrix.cols(); ++j) {
        if (matrix(i, j) == 0) continue;
        if (length == 4) return;
        rows_[i].values[length] = matrix(i, j);
        rows_[i].columns[length++] = static_cast<int>(j);
      }
      longest = std::max(longest, length);
    }
    const int padded = longest > 2 ? 4 : 2;
    if (3 * padded <= matrix.cols()) length_ = padded;
  }

  bool empty() const { return length_ == 0; }

  template <class Result, class B>
  Result times(const B& b) const {
    const auto pair_from = [&](int k, Index i, Index j) {
      const Row& row = rows_[i];
      return b(row.columns[k], j) * row.values[k] + b(row.columns[k + 1], j) * row.values[k + 1];
    };
    auto result = tabulate<Result>(static_cast<Index>(rows_.size()), b.cols(),
                                   [&](Index i, Index j) { return pair_from(0, i, j); });
    for (Index j = 0; j < result.cols() && length_ > 2; ++j) {
      for (Index i = 0; i < result.rows(); ++i) result(i, j) += pair_from(2, i, j);
    }
    return result;
  }

 private:
  struct Row {
    std::array<S, 4> values{};
    std::array<int, 4> columns{};
  };

  std::conditional_t<Rows == Eigen::Dynamic, std::vector<Row>, std::array<Row, std::max(Rows, 0)>>
      rows_{};
  int length_ = 0;
};

template <class S, int Rows, int Cols>
class LinearMap {
 public:
  using Scalar = S;

  LinearMap() = default;
  explicit LinearMap(const Matrix<S, Rows, Cols>& matrix)
      : matrix_(matrix), diagonal_(matrix.rows() == matrix.cols()) {
    for (Index j = 0; j < matrix.cols() && diagonal_; ++j) {
      for (Index i = 0; i < matrix.rows(); ++i) diagonal_ &= i == j || matrix(i, j) == 0;
    }
    if constexpr (!is_small(Rows)) {
      if (!diagonal_) by_rows_ = matrix.transpose();
    }
    if constexpr (may_be_sparse) {
      if (!diagonal_) sparse_ = Sparse(matrix);
    }
  }

  const Matrix<S, Rows, Cols>& matrix() const { return matrix_; }
  bool diagonal() const { return diagonal_; }

  /// Whether products with it leave out zeros.
  bool sparse() const {
    if constexpr (may_be_sparse) return diagonal_ || !sparse_.empty();
    return diagonal_;
  }

  /// This matrix times B.
  template <class B>
  PFLOW_INLINE Storable<EntryOf<B>, Rows, cols_of<B>> operator()(const B& b) const {
    if constexpr (may_be_square) {
      if (diagonal_) return scale_rows<Rows>(b);
    }
    // A small product of plain numbers runs along whole columns, which is as fast.
    if constexpr (may_be_sparse && !(is_small(Cols) && std::is_arithmetic_v<EntryOf<B>>)) {
      if (!sparse_.empty())
        return sparse_.template times<Storable<EntryOf<B>, Rows, cols_of<B>>>(b);
    }
    if constexpr (is_small(Rows) || (std::is_arithmetic_v<EntryOf<B>> && cols_of<B> != 1)) {
      return times(matrix_, b);
    } else {
      return transposed_times(by_rows_, b);
    }
  }

  /// This matrix's transpose times B.
  template <class B>
  Storable<EntryOf<B>, Cols, cols_of<B>> adjoint(const B& b) const {
    if constexpr (may_be_square) {
      if (diagonal_) return scale_rows<Cols>(b);
    }
    return transposed_times(matrix_, b);
  }

 private:
  static constexpr bool may_be_square =
      Rows == Cols || Rows == Eigen::Dynamic || Cols == Eigen::Dynamic;
  static constexpr bool may_be_sparse = Cols >= 6 || Cols == Eigen::Dynamic;
  using Sparse = std::conditional_t<may_be_sparse, SparseRows<S, Rows>, std::false_type>;

  template <int Size, class B>
  PFLOW_INLINE Storable<EntryOf<B>, Size, cols_of<B>> scale_rows(const B& b) const {
    return tabulate<Storable<EntryOf<B>, Size, cols_of<B>>>(
        matrix_.rows(), b.cols(), [&](Index i, Index j) { return b(i, j) * matrix_(i, i); });
  }

  Matrix<S, Rows, Cols> matrix_;
  // A large product streams through memory in order only when the matrix is stored by rows.
  Matrix<S, Eigen::Dynamic, Eigen::Dynamic> by_rows_;
  Sparse sparse_;
  bool diagonal_ = false;
};

/// The Jacobian of a function that acts on each component alone.
template <class T, int N>
struct Slopes {
  Vector<T, N> values;
};

template <class T, int Rows, int Cols>
const Matrix<T, Rows, Cols>& dense(const Matrix<T, Rows, Cols>& a) {
  return a;
}

template <class S, int Rows, int Cols>
const Matrix<S, Rows, Cols>& dense(const LinearMap<S, Rows, Cols>& a) {
  return a.matrix();
}

template <class T, int N>
Storable<T, N, N> dense(const Slopes<T, N>& a) {
  return tabulate<Storable<T, N, N>>(a.values.size(), a.values.size(),
                                     [&](Index i, Index j) { return i == j ? a.values[i] : T(0); });
}

/// A B, for a Jacobian A of any kind.
template <class A, class B>
auto apply(const A& a, const B& b) {
  return times(dense(a), b);
}

template <class S, int Rows, int Cols, class B>
auto apply(const LinearMap<S, Rows, Cols>& a, const B& b) {
  return a(b);
}

/// A' B, for a Jacobian A of any kind.
template <class A, class B>
auto apply_transposed(const A& a, const B& b) {
  return transposed_times(dense(a), b);
}

template <class S, int Rows, int Cols, class B>
auto apply_transposed(const LinearMap<S, Rows, Cols>& a, const B& b) {
  return a.adjoint(b);
}

template <class A>
bool is_sparse(const A& /*a*/) {
  return false;
}

template <class S, int Rows, int Cols>
bool is_sparse(const LinearMap<S, Rows, Cols>& a) {
  return a.sparse();
}

/// A L for a square A and a lower-triangular L.
template <class A, class M>
M apply_to_lower(const A& a, const M& lower) {
  if (!prefers_eigen<M> || is_sparse(a)) return detail::apply(a, lower);
  return times_lower<M>(dense(a), lower);
}

/// A P A' for a symmetric P, exactly symmetric.
template <class A, class P>
auto sandwich(const A& a, const P& p) {
  const auto half = detail::apply(a, p);
  return mirrored([&] {
    if constexpr (prefers_eigen<decltype(half)>) {
      if (!is_sparse(a)) {
        const auto& right = dense(a);
        auto lower = sized<decltype(detail::apply(a, transposed(half)))>(half.rows(), half.rows());
        add_product(strided(lower), nullptr,
                    {strided(half), strided(right).transposed(), 1, Shape::lower});
        return lower;
      }
    }
    return detail::apply(a, transposed(half));
  });
}

/// F P F' + Q.
template <class F, class T, int N, class Q>
PFLOW_INLINE Matrix<T, N> propagated(const F& jacobian, const Matrix<T, N>& covariance,
                                     const Q& noise) {
  if constexpr (std::is_floating_point_v<T> && is_small(N)) {
    // Dense products in packs outrun a transposition, whatever zeros F has.
    const Matrix<T, N>& f = dense(jacobian);
    const auto product = [](const Matrix<T, N>& a, const auto& right) {
      return column_sums<Matrix<T, N>>(
          N, N, N, [&](Index k) { return &a(0, k); }, right);
    };
    const Matrix<T, N> half = product(f, [&](Index k, Index j) { return covariance(k, j); });
    return mirrored(
        [&] { return add(product(half, [&](Index k, Index j) { return f(j, k); }), noise); });
  } else if constexpr (std::is_floating_point_v<T>) {
    Matrix<T, N> result = sandwich(jacobian, covariance);
    result += noise;
    return result;
  } else {
    return add(sandwich(jacobian, covariance), noise);
  }
}

}  // namespace pflow::detail
