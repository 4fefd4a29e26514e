/// @file
/// A constant matrix that knows whether it is diagonal.
#pragma once

#include <pflow/math/detail/products.hpp>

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
  }

  const Matrix<S, Rows, Cols>& matrix() const { return matrix_; }
  bool diagonal() const { return diagonal_; }

  /// This matrix times B.
  template <class B>
  PFLOW_INLINE Storable<EntryOf<B>, Rows, cols_of<B>> operator()(const B& b) const {
    if constexpr (may_be_square) {
      if (diagonal_) return scale_rows<Rows>(b);
    }
    if constexpr (is_small(Rows)) {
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

  template <int Size, class B>
  PFLOW_INLINE Storable<EntryOf<B>, Size, cols_of<B>> scale_rows(const B& b) const {
    return tabulate<Storable<EntryOf<B>, Size, cols_of<B>>>(
        matrix_.rows(), b.cols(), [&](Index i, Index j) { return b(i, j) * matrix_(i, i); });
  }

  Matrix<S, Rows, Cols> matrix_;
  // A large product streams through memory in order only when the matrix is stored by rows.
  Matrix<S, Eigen::Dynamic, Eigen::Dynamic> by_rows_;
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

/// A P A' for a symmetric P, exactly symmetric.
template <class A, class P>
auto sandwich(const A& a, const P& p) {
  auto result = detail::apply(a, transposed(detail::apply(a, p)));
  mirror_lower(result);
  return result;
}

}  // namespace pflow::detail
