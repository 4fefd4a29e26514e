/// @file
/// Two ways to solve a Kalman update as least squares: the least |s|^2 + |r - J L s|^2, for
/// whitened rows J, residuals r and the prior's root L.
///
/// The normal equations (I + L' J' J L) s = L' J' r are fast, but square the condition number.
/// Givens rotations of each row into a triangular factor survive any.
#pragma once

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/detail/linear_map.hpp>

namespace pflow::detail {

struct UnitWeights {};

template <class T, class W>
PFLOW_INLINE T with_weight(const T& entry, [[maybe_unused]] const W& weights,
                           [[maybe_unused]] Index row) {
  if constexpr (std::is_same_v<W, UnitWeights>) {
    return entry;
  } else {
    return entry * weights[row];
  }
}

/// Sums M = J'J, J'r and r'r.
template <class T, int R>
class NormalEquations {
 public:
  explicit NormalEquations(Index size)
      : gradient_(zeros<Vector<T, R>>(size)), diagonal_(zeros<Vector<T, R>>(size)) {
    if constexpr (R != Eigen::Dynamic) {
      // Lanes clear only the triangle that they use.
      PFLOW_UNROLL
      for (Index j = 0; j < R; ++j) {
        PFLOW_UNROLL
        for (Index i = is_lane<T> ? j : 0; i < R; ++i) information_(i, j) = T(0);
      }
    }
  }

  const Vector<T, R>& gradient() const { return gradient_; }
  const T& misfit() const { return misfit_; }

  template <class J, class V>
  PFLOW_INLINE void add(const J& jacobian, const V& residual) {
    add_weighted(jacobian, residual, UnitWeights{});
  }

  /// Rows that are not whitened yet: row k has the precision `weights[k]`.
  template <class J, class V, class W>
  PFLOW_INLINE void add_weighted(const J& jacobian, const V& residual, const W& weights) {
    const Index n = gradient_.size();
    if (information_.rows() != n) information_ = zeros<Matrix<T, R>>(n, n);
    has_dense_ = true;
    T misfit(0);
    for (Index k = 0; k < residual.size(); ++k)
      misfit += with_weight(residual[k], weights, k) * residual[k];
    misfit_ += misfit;
    if constexpr (prefers_eigen<J, Matrix<T, R>>) {
      static_assert(std::is_same_v<W, UnitWeights>);
      const auto columns = transposed(jacobian);
      add_product(strided(information_), information_.data(),
                  {strided(columns), strided(columns).transposed(), 1, Shape::lower});
      gradient_ += transposed_times(jacobian, residual);
    } else {
      // A long column and a short one together keep the processor's multipliers busy.
      const Index half = n / 2;
      PFLOW_UNROLL
      for (Index j = 0; j < half; ++j) add_columns<2>({j, n - 1 - j}, jacobian, residual, weights);
      if (n % 2 == 1) add_columns<1>({half}, jacobian, residual, weights);
    }
  }

  /// Rows with one entry each: row i has `slopes[i]` in column i.
  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    for (Index i = 0; i < slopes.size(); ++i) {
      diagonal_[i] += slopes[i] * slopes[i];
      gradient_[i] += slopes[i] * residual[i];
    }
    misfit_ += squared_norm(residual);
    has_diagonal_ = true;
  }

  /// Whether every row had a single entry. M is then `diagonal()`.
  bool is_diagonal() const { return !has_dense_; }
  const Vector<T, R>& diagonal() const { return diagonal_; }

  /// M.
  Matrix<T, R> information() const {
    const Index n = gradient_.size();
    return tabulate<Matrix<T, R>>(n, n, [&](Index i, Index j) {
      const T dense = has_dense_ ? information_(std::max(i, j), std::min(i, j)) : T(0);
      return i == j ? T(dense + diagonal_[i]) : dense;
    });
  }

  /// L' M L for a lower-triangular L. Call it once, after the last row.
  template <class U>
  Matrix<T, R> congruence(const Matrix<U, R>& lower) {
    const Index n = gradient_.size();
    if constexpr (prefers_eigen<Matrix<T, R>>) {
      if (!has_dense_) {
        return symmetric_product(lower, tabulate<Matrix<T, R>>(n, n, [&](Index i, Index j) {
                                   return lower(i, j) * diagonal_[i];
                                 }));
      }
    }
    if (information_.rows() != n) information_ = zeros<Matrix<T, R>>(n, n);
    if (has_diagonal_) {
      for (Index i = 0; i < n; ++i) information_(i, i) += diagonal_[i];
    }
    if constexpr (prefers_eigen<Matrix<T, R>>) {
      mirror_lower(information_);
      return symmetric_product(lower, times_lower(information_, lower));
    } else {
      return triangular_congruence(lower);
    }
  }

 private:
  template <std::size_t Count, class J, class V, class W>
  PFLOW_INLINE void add_columns(const std::array<Index, Count>& columns, const J& jacobian,
                                const V& residual, const W& weights) {
    const Index n = gradient_.size();
    std::array<Vector<T, R>, Count> sums;
    std::array<T, Count> slopes;
    PFLOW_UNROLL
    for (std::size_t c = 0; c < Count; ++c) {
      sums[c].resize(n);
      slopes[c] = gradient_[columns[c]];
      PFLOW_UNROLL
      for (Index i = columns[c]; i < n; ++i) sums[c][i] = information_(i, columns[c]);
    }
    for (Index k = 0; k < jacobian.rows(); ++k) {
      PFLOW_UNROLL
      for (std::size_t c = 0; c < Count; ++c) {
        const T entry = with_weight(jacobian(k, columns[c]), weights, k);
        slopes[c] += entry * residual[k];
        PFLOW_UNROLL
        for (Index i = columns[c]; i < n; ++i) sums[c][i] += jacobian(k, i) * entry;
      }
    }
    PFLOW_UNROLL
    for (std::size_t c = 0; c < Count; ++c) {
      gradient_[columns[c]] = slopes[c];
      PFLOW_UNROLL
      for (Index i = columns[c]; i < n; ++i) information_(i, columns[c]) = sums[c][i];
    }
  }

  template <class U>
  Matrix<T, R> triangular_congruence(const Matrix<U, R>& lower) const {
    const Index n = gradient_.size();
    Matrix<T, R> result = sized<Matrix<T, R>>(n, n);
    Vector<T, R> column = sized<Vector<T, R>>(n);
    PFLOW_UNROLL
    for (Index j = 0; j < n; ++j) {
      PFLOW_UNROLL
      for (Index i = j; i < n; ++i) {
        T sum(0);
        PFLOW_UNROLL
        for (Index k = j; k < n; ++k)
          sum += information_(std::max(i, k), std::min(i, k)) * lower(k, j);
        column[i] = sum;
      }
      PFLOW_UNROLL
      for (Index i = j; i < n; ++i) {
        T sum(0);
        PFLOW_UNROLL
        for (Index k = i; k < n; ++k) sum += column[k] * lower(k, i);
        result(i, j) = result(j, i) = sum;
      }
    }
    return result;
  }

  Matrix<T, R> information_;
  Vector<T, R> gradient_;
  Vector<T, R> diagonal_;
  T misfit_ = T(0);
  bool has_dense_ = false;
  bool has_diagonal_ = false;
};

/// Minimises |s|^2 + lambda |r - J L (s - point)|^2 by Givens rotations, a row at a time.
template <class T, int R>
class RotatedRows {
 public:
  RotatedRows(const Matrix<T, R>& lower, const Vector<T, R>& point, const T& lambda,
              const MaskOf<T>& valid)
      : lower_(&lower),
        point_(&point),
        factor_(identity<Matrix<T, R>>(point.size())),
        target_(zeros<Vector<T, R>>(point.size())),
        scale_(sqrt(lambda)),
        valid_(valid) {}

  /// C, with C C' = I + lambda L' M L.
  const Matrix<T, R>& factor() const { return factor_; }
  /// C' times the minimiser.
  const Vector<T, R>& target() const { return target_; }
  const T& minimum() const { return minimum_; }

  template <class J, class V>
  void add(const J& jacobian, const V& residual) {
    for (Index k = 0; k < jacobian.rows(); ++k) {
      add_row([&](Index i) { return jacobian(k, i); }, residual[k]);
    }
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    for (Index k = 0; k < slopes.size(); ++k) {
      add_row([&](Index i) { return i == k ? slopes[k] : T(0); }, residual[k]);
    }
  }

 private:
  template <class Entry>
  void add_row(const Entry& entry, const T& residual) {
    const Index n = target_.size();
    const auto kept = [&](const T& value) { return select(valid_, T(scale_ * value), T(0)); };
    const auto given = tabulate<Vector<T, R>>(n, [&](Index i) { return kept(entry(i)); });
    Vector<T, R> row = transposed_times(*lower_, given);
    T right = kept(residual) + dot(row, *point_);
    for (Index j = 0; j < n; ++j) {
      const T inverse = 1 / sqrt(square(factor_(j, j)) + square(row[j]));
      const T cosine = factor_(j, j) * inverse;
      const T sine = row[j] * inverse;
      const auto rotate = [&](T& kept_entry, T& new_entry) {
        const T old = kept_entry;
        kept_entry = cosine * old + sine * new_entry;
        new_entry = cosine * new_entry - sine * old;
      };
      for (Index i = j; i < n; ++i) rotate(factor_(i, j), row[i]);
      rotate(target_[j], right);
    }
    minimum_ += right * right;
  }

  const Matrix<T, R>* lower_;
  const Vector<T, R>* point_;
  Matrix<T, R> factor_;
  Vector<T, R> target_;
  T scale_;
  T minimum_ = T(0);
  MaskOf<T> valid_;
};

}  // namespace pflow::detail
