/// @file
/// One step of the Gaussian flow (Bunch and Godsill 2016), from lambda = a to b: s' = m_b + rho G
/// (s - m_a) + sigma D u, for standard normal u.
///
/// With B = I + lambda W, G = (B_b^-1 B_a)^(1/2) and D = B_b^(-1/2). In the eigenbasis of W, where
/// the members live, these are diagonal, and the Sylvester equations of their derivatives are
/// solved by division.
#pragma once

#include <pflow/flow/detail/second_order.hpp>
#include <pflow/math/detail/spectrum.hpp>

namespace pflow::detail {

template <class Problem, class T = typename Problem::Number, int R = Problem::size_at_compile_time>
class GaussianStep {
  using Point = Vector<T, R>;

 public:
  GaussianStep(const Problem& problem, const LocalModel<T, R>& local, const T& a, const T& b,
               double diffusion, const Point& u)
      : problem_(&problem),
        point_(local.point),
        a_(a),
        b_(b),
        rate_(static_cast<ScalarOf<T>>(diffusion)),
        rho_(exp(rate_ * (a - b) / 2)),
        sigma_(sqrt(-expm1(rate_ * (a - b)))) {
    const Tempered<T, R> end = problem.temper(local, b);
    const Spectrum<T, R> spectrum = spectrum_of(end.precision);
    const Point& at_b = spectrum.values;
    basis_ = spectrum.vectors;
    start_ = transposed_times(basis_, point_);
    noise_ = transposed_times(basis_, u);
    mean_b_ = transposed_times(basis_, end.mean);
    const T progress = a / b;
    variance_a_ = entries([&](Index p) { return 1 / (1 + progress * (at_b[p] - 1)); });
    variance_b_ = entries([&](Index p) { return 1 / at_b[p]; });
    deviation_ = entries([&](Index p) { return sqrt(variance_b_[p]); });
    shrink_ = entries([&](Index p) { return sqrt(variance_b_[p] / variance_a_[p]); });
    mean_a_ = entries([&](Index p) { return progress * variance_a_[p] * at_b[p] * mean_b_[p]; });
    offset_ = subtract(start_, mean_a_);
    white_ = entries([&](Index p) { return shrink_[p] * offset_[p] / deviation_[p]; });
  }

  Point end() const {
    return times(basis_, entries([&](Index p) {
                   return mean_b_[p] + deviation_[p] * (rho_ * white_[p] + sigma_ * noise_[p]);
                 }));
  }

  /// The u' that makes (s, u) -> (s', u') a rotation of Gaussians when h is linear. Weighting by
  /// that whole map removes the noise that the Jacobian at a fixed u would leave.
  Point spent_noise() const {
    return times(basis_, entries([&](Index p) { return rho_ * noise_[p] - sigma_ * white_[p]; }));
  }

  /// log det G: the whole Jacobian's, if the linearisation stood still.
  T frozen_log_determinant() const {
    T sum(0);
    for (Index p = 0; p < size(); ++p) sum += log(shrink_[p]);
    return sum;
  }

  /// A matrix with the determinant of (s, u) -> (s', u'). Without diffusion it is the Jacobian of
  /// s', in the coordinates of `basis()`.
  Matrix<T, R> jacobian() const {
    const Point pull_a = entries([&](Index p) { return shrink_[p] * a_ * variance_a_[p]; });
    const Point pull_b = entries([&](Index p) { return rho_ * b_ * variance_b_[p]; });
    // Row p of the change of W, times row p of this, moves s'. The derivative of a matrix function
    // is that change times the function's divided differences, and the two means add their terms.
    const auto response = tabulate<Matrix<T, R>>(size(), size(), [&](Index p, Index q) {
      T sum = (a_ - b_) * offset_[q] / (shrink_[p] + shrink_[q]);
      if (rate_ > 0) {
        sum -=
            b_ * sigma_ * (rho_ * noise_[q] - sigma_ * white_[q]) / (deviation_[p] + deviation_[q]);
      }
      return variance_b_[p] * variance_b_[q] * sum + pull_b[p] * (start_[q] - mean_b_[q]) -
             pull_a[p] * offset_[q];
    });
    // The basis as the likelihood sees it, so that no change has to be turned into the basis.
    const Matrix<T, R> axes = times(SecondOrder::lower(*problem_), basis_);
    const Matrix<T, R> seen_response = times_transposed(axes, response);
    auto result = sized<Matrix<T, R>>(size(), size());
    for (Index j = 0; j < size(); ++j) {
      const RowChanges<T, R> change = SecondOrder::along(*problem_, point_, axes, j);
      const Matrix<T, R> bent = times(change.information(), seen_response);
      for (Index p = 0; p < size(); ++p) {
        const T pull = pull_b[p] - pull_a[p];
        T sum = p == j ? T(shrink_[p] + pull * (1 / variance_b_[p] - 1) / b_) : T(0);
        for (Index i = 0; i < size(); ++i)
          sum += axes(i, p) * (bent(i, p) + pull * change.gradient()[i]);
        result(p, j) = sum;
      }
    }
    return result;
  }

  const Matrix<T, R>& basis() const { return basis_; }

  /// What this linearisation would add to a point at (`s`, b) over a step of this length. The gap
  /// between two of these measures a step's error.
  Point push_at(const Point& s) const {
    const Point y = transposed_times(basis_, s);
    const T length = b_ - a_;
    const T spread = sqrt(rate_ * length);
    return times(basis_, entries([&](Index p) {
                   const T gap = mean_b_[p] - y[p];
                   const T drift = (gap + variance_b_[p] * (y[p] + mean_b_[p])) / b_ + rate_ * gap;
                   return length * drift / 2 + spread * deviation_[p] * noise_[p];
                 }));
  }

 private:
  Index size() const { return point_.size(); }

  template <class Entry>
  Point entries(const Entry& entry) const {
    return tabulate<Point>(size(), entry);
  }

  const Problem* problem_;
  Point point_;
  T a_;
  T b_;
  ScalarOf<T> rate_;
  T rho_;
  T sigma_;
  Matrix<T, R> basis_;
  Point start_;
  Point noise_;
  Point mean_a_;
  Point mean_b_;
  Point variance_a_;
  Point variance_b_;
  Point deviation_;  ///< D.
  Point shrink_;     ///< G.
  Point offset_;     ///< s - m_a.
  Point white_;      ///< D^-1 G (s - m_a).
};

}  // namespace pflow::detail
