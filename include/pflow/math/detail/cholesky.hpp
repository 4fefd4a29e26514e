/// @file
/// A Cholesky factor that works in lanes and on semidefinite matrices.
#pragma once

#include <Eigen/Cholesky>
#include <pflow/math/detail/products.hpp>

namespace pflow::detail {

/// A = L L'. A pivot that is only rounding error gives a zero column, and the solves then give zero
/// in that coordinate: L is inverted on its range.
template <class T, int N>
class Cholesky {
 public:
  Cholesky() = default;

  /// Factors the matrix whose entries on and below the diagonal are `entry(i, j)`.
  template <class Entry>
  Cholesky(Index size, const Entry& entry) {
    lower_.resize(size, size);
    inverse_diagonal_.resize(size);
    fill(entry);
    if constexpr (prefers_eigen<Matrix<T, N>>) {
      if (factor_blocked()) return;
      fill(entry);
    }
    factor_unblocked();
  }

  /// Reads the lower triangle.
  explicit Cholesky(const Matrix<T, N>& a)
      : Cholesky(a.rows(), [&](Index i, Index j) { return a(i, j); }) {}

  /// The same factor in every slot of a lane.
  template <class U>
  explicit Cholesky(const Cholesky<U, N>& shared)
      : lower_(convert<T>(shared.lower())),
        inverse_diagonal_(convert<T>(shared.inverse_diagonal())),
        kept_(shared.kept()) {}

  /// Adopts a lower-triangular factor whose diagonal is positive.
  static Cholesky from_factor(const Matrix<T, N>& lower) {
    Cholesky result;
    result.lower_ = lower;
    result.inverse_diagonal_ =
        tabulate<Vector<T, N>>(lower.rows(), [&](Index i) { return 1 / lower(i, i); });
    result.kept_ = T(1);
    for (Index i = 0; i < lower.rows(); ++i) {
      T diagonal(0);
      for (Index j = 0; j <= i; ++j) diagonal += square(lower(i, j));
      result.kept_ = min(result.kept_, square(lower(i, i)) / diagonal);
    }
    return result;
  }

  const Matrix<T, N>& lower() const { return lower_; }
  const Vector<T, N>& inverse_diagonal() const { return inverse_diagonal_; }

  /// The least share of a diagonal entry that survived elimination. Its inverse is about the
  /// factor by which rounding errors grew.
  const T& kept() const { return kept_; }

  /// Where the matrix is positive definite.
  MaskOf<T> regular() const { return kept_ > T(0); }

  /// log det L: half the matrix's log determinant.
  T log_determinant() const {
    T sum(0);
    for (Index i = 0; i < lower_.rows(); ++i) sum += log_in_range(lower_(i, i));
    return sum;
  }

  /// L^-1 B.
  template <class B>
  B forward(B b) const {
    if constexpr (prefers_eigen<Matrix<T, N>, B>) {
      if (regular()) return lower_.template triangularView<Eigen::Lower>().solve(b);
    }
    if constexpr (is_stored_by_rows<B>) return forward(Like<EntryOf<B>, B>(b));
    for (Index c = 0; c < b.cols(); ++c) forward_column(&b(0, c));
    return b;
  }

  /// L'^-1 B.
  template <class B>
  B backward(B b) const {
    if constexpr (prefers_eigen<Matrix<T, N>, B>) {
      if (regular()) return lower_.transpose().template triangularView<Eigen::Upper>().solve(b);
    }
    if constexpr (is_stored_by_rows<B>) return backward(Like<EntryOf<B>, B>(b));
    for (Index c = 0; c < b.cols(); ++c) backward_column(&b(0, c));
    return b;
  }

  /// A^-1 B.
  template <class B>
  B solve(const B& b) const {
    return backward(forward(b));
  }

 private:
  template <class B>
  static constexpr bool is_stored_by_rows = B::IsRowMajor&& rows_of<B> != 1;

  T tolerance() const { return T(8 * static_cast<ScalarOf<T>>(lower_.rows()) * epsilon<T>); }

  template <class Entry>
  PFLOW_INLINE void fill(const Entry& entry) {
    const Index n = lower_.rows();
    PFLOW_UNROLL
    for (Index j = 0; j < n; ++j) {
      PFLOW_UNROLL
      for (Index i = 0; i < n; ++i) lower_(i, j) = i < j ? T(0) : T(entry(i, j));
    }
  }

  bool factor_blocked() {
    const Vector<T, N> diagonal = lower_.diagonal();
    Eigen::Ref<Matrix<T, Eigen::Dynamic>> in_place(lower_);
    if (Eigen::LLT<Eigen::Ref<Matrix<T, Eigen::Dynamic>>>(in_place).info() != Eigen::Success) {
      return false;
    }
    kept_ = 1;
    for (Index i = 0; i < diagonal.size(); ++i) {
      inverse_diagonal_[i] = 1 / lower_(i, i);
      kept_ = min(kept_, square(lower_(i, i)) / diagonal[i]);
    }
    return kept_ > tolerance();
  }

  // Elimination divides by pivots, which keeps the square roots off its critical path.
  void factor_unblocked() {
    const Index n = lower_.rows();
    Vector<T, N> inverse_pivot = sized<Vector<T, N>>(n);
    T growth(1);
    PFLOW_UNROLL
    for (Index j = 0; j < n; ++j) {
      const T diagonal = lower_(j, j);
      PFLOW_UNROLL
      for (Index k = 0; k < j; ++k) {
        const T factor = lower_(j, k) * inverse_pivot[k];
        PFLOW_UNROLL
        for (Index i = j; i < n; ++i) lower_(i, j) -= lower_(i, k) * factor;
      }
      const auto lost = lower_(j, j) <= tolerance() * diagonal;
      inverse_pivot[j] = select(lost, T(0), 1 / lower_(j, j));
      growth = max(growth, select(lost, T(infinity<T>), diagonal * inverse_pivot[j]));
    }
    kept_ = 1 / growth;
    PFLOW_UNROLL
    for (Index j = 0; j < n; ++j) {
      inverse_diagonal_[j] = sqrt(inverse_pivot[j]);
      PFLOW_UNROLL
      for (Index i = j; i < n; ++i) lower_(i, j) *= inverse_diagonal_[j];
    }
  }

  template <class U>
  PFLOW_INLINE void forward_column(U* x) const {
    const Index n = lower_.rows();
    PFLOW_UNROLL
    for (Index j = 0; j < n; ++j) {
      const U solved = x[j] * inverse_diagonal_[j];
      x[j] = solved;
      PFLOW_UNROLL
      for (Index i = j + 1; i < n; ++i) x[i] -= solved * lower_(i, j);
    }
  }

  template <class U>
  PFLOW_INLINE void backward_column(U* x) const {
    const Index n = lower_.rows();
    PFLOW_UNROLL
    for (Index j = n - 1; j >= 0; --j) {
      U sum = x[j];
      PFLOW_UNROLL
      for (Index i = n - 1; i > j; --i) sum -= x[i] * lower_(i, j);
      x[j] = sum * inverse_diagonal_[j];
    }
  }

  Matrix<T, N> lower_;
  Vector<T, N> inverse_diagonal_;
  T kept_ = T(0);
};

}  // namespace pflow::detail
