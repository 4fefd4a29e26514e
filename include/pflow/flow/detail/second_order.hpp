/// @file
/// How a local model changes with its point, which takes the second derivatives of h.
#pragma once

#include <pflow/kalman/whitened_problem.hpp>

namespace pflow::detail {

/// Sums the derivatives of J'r and J'J from rows of dual numbers, and not their values.
template <class T, int R>
class RowChanges {
 public:
  explicit RowChanges(Index size)
      : gradient_(zeros<Vector<T, R>>(size)), half_(zeros<Matrix<T, R>>(size, size)) {}

  const Vector<T, R>& gradient() const { return gradient_; }

  Matrix<T, R> information() const {
    return tabulate<Matrix<T, R>>(half_.rows(), half_.rows(),
                                  [&](Index i, Index j) { return half_(i, j) + half_(j, i); });
  }

  template <class J, class V>
  void add(const J& jacobian, const V& residual) {
    add_weighted(jacobian, residual, UnitWeights{});
  }

  template <class J, class V, class W>
  void add_weighted(const J& jacobian, const V& residual, const W& weights) {
    const Index n = gradient_.size();
    auto sums = sized<Vector<T, R>>(n);
    for (Index j = 0; j < n; ++j) {
      PFLOW_UNROLL
      for (Index i = 0; i < n; ++i) sums[i] = half_(i, j);
      T slope = gradient_[j];
      for (Index k = 0; k < jacobian.rows(); ++k) {
        const Dual<T, 1> entry = with_weight(jacobian(k, j), weights, k);
        slope += (entry * residual[k]).slope[0];
        PFLOW_UNROLL
        for (Index i = 0; i < n; ++i) sums[i] += value_of(jacobian(k, i)) * entry.slope[0];
      }
      gradient_[j] = slope;
      PFLOW_UNROLL
      for (Index i = 0; i < n; ++i) half_(i, j) = sums[i];
    }
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    for (Index i = 0; i < slopes.size(); ++i) {
      half_(i, i) += slopes[i].value * slopes[i].slope[0];
      gradient_[i] += (slopes[i] * residual[i]).slope[0];
    }
  }

 private:
  Vector<T, R> gradient_;
  Matrix<T, R> half_;  ///< J' dJ.
};

/// Looks behind a problem's whitening, to the components p = centre + L s that are read.
struct SecondOrder {
  template <class Problem>
  static const auto& lower(const Problem& problem) {
    return *problem.lower_;
  }

  /// How the rows at `s` change as p moves by column j of `directions`. That comes from dual
  /// numbers over the Jacobian: over the user's, if there is one.
  template <class Problem, class T, int R>
  static RowChanges<T, R> along(const Problem& problem, const Vector<T, R>& s,
                                const Matrix<T, R>& directions, Index j) {
    const Vector<T, R> p = problem.read_at(s);
    const auto seeded = [&](Index i) {
      return make_dual<1>(p[i], [&](int /*k*/) { return directions(i, j); });
    };
    RowChanges<T, R> rows(s.size());
    problem.observation_->linearise(tabulate<Vector<Dual<T, 1>, R>>(s.size(), seeded), rows);
    return rows;
  }
};

}  // namespace pflow::detail
