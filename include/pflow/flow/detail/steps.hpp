/// @file
/// One step of the exact Daum-Huang flow from lambda = a to b, with the linearisation frozen.
///
/// In whitened coordinates, with curvature W, B = I + lambda W and tempered mean m, the drift
/// A x + b of Li and Coates (2017), equations 13 and 14, is B^-1 (g - W (s + m) / 2). Every step
/// is affine: it has `move(s)`, the linear part `stretch(columns)`, and `log_determinant()`.
#pragma once

#include <pflow/kalman/whitened_problem.hpp>
#include <pflow/math/detail/spectrum.hpp>

namespace pflow::detail {

/// The papers' step. Taking the coefficients at b keeps its eigenvalues within [1/2, 1].
template <class Problem, class T = typename Problem::Number, int R = Problem::size_at_compile_time>
class EulerStep {
 public:
  EulerStep(const Problem& problem, const LocalModel<T, R>& local, const T& a, const T& b)
      : problem_(&problem),
        local_(&local),
        end_(problem.temper(local, b)),
        share_((b - a) / (2 * b)),
        middle_((a + b) / 2) {}

  // B^-1 W = (I - B^-1) / lambda spares every product with W.
  Vector<T, R> move(const Vector<T, R>& s) const {
    const Vector<T, R> pulled = end_.precision.solve(add(s, end_.mean));
    return tabulate<Vector<T, R>>(
        s.size(), [&](Index i) { return s[i] + share_ * (end_.mean[i] - s[i] + pulled[i]); });
  }

  void stretch(Matrix<T, R>& columns) const {
    const Matrix<T, R> pulled = end_.precision.solve(columns);
    for (Index i = 0; i < columns.size(); ++i) columns(i) += share_ * (pulled(i) - columns(i));
  }

  /// det(I + epsilon A) = det B(middle) / det B(b): equation 19.
  T log_determinant() const {
    const Cholesky<T, R> middle = problem_->temper_precision(*local_, middle_);
    if constexpr (is_small(R)) {
      T ratio(1);
      for (Index i = 0; i < R; ++i)
        ratio *= middle.lower()(i, i) * end_.precision.inverse_diagonal()[i];
      return 2 * log(ratio);
    } else {
      return 2 * (middle.log_determinant() - end_.precision.log_determinant());
    }
  }

 private:
  const Problem* problem_;
  const LocalModel<T, R>* local_;
  Tempered<T, R> end_;
  T share_;
  T middle_;
};

/// The flow's closed form, s' = m_b + (B_b^-1 B_a)^(1/2) (s - m_a).
template <class Problem, class T = typename Problem::Number, int R = Problem::size_at_compile_time>
class ExactStep {
 public:
  ExactStep(const Problem& problem, const LocalModel<T, R>& local, const T& a, const T& b)
      : end_(problem.temper(local, b)), spectrum_(spectrum_of(end_.precision)) {
    const T progress = a / b;
    const auto ratios = tabulate<Vector<T, R>>(
        problem.size(), [&](Index i) { return progress + (1 - progress) / spectrum_.values[i]; });
    shrink_ = tabulate<Vector<T, R>>(problem.size(), [&](Index i) { return sqrt(ratios[i]); });
    start_mean_ = spectrum_.apply(
        tabulate<Vector<T, R>>(problem.size(), [&](Index i) { return progress / ratios[i]; }),
        end_.mean);
  }

  const Tempered<T, R>& end() const { return end_; }

  Vector<T, R> move(const Vector<T, R>& s) const {
    return add(end_.mean, spectrum_.apply(shrink_, subtract(s, start_mean_)));
  }

  void stretch(Matrix<T, R>& columns) const { columns = spectrum_.apply(shrink_, columns); }

  T log_determinant() const {
    T sum(0);
    for (Index i = 0; i < shrink_.size(); ++i) sum += log(shrink_[i]);
    return sum;
  }

 private:
  Tempered<T, R> end_;
  Spectrum<T, R> spectrum_;
  Vector<T, R> shrink_;
  Vector<T, R> start_mean_;
};

/// Carries the same Gaussian as `ExactStep` for a fraction of the cost, by Cholesky factors. It
/// also turns the cloud, which would part particles from their ancestors, so it only moves points.
template <class Problem, class T = typename Problem::Number, int R = Problem::size_at_compile_time>
class TriangularStep {
 public:
  TriangularStep(const Problem& problem, const LocalModel<T, R>& local, const T& a, const T& b)
      : problem_(&problem), local_(&local), end_(problem.temper(local, b)), start_(a) {}

  const Tempered<T, R>& end() const { return end_; }

  Vector<T, R> move(const Vector<T, R>& s) const {
    if (!any(start_ > T(0))) return add(end_.mean, end_.precision.backward(s));
    const Tempered<T, R> start = problem_->temper(*local_, start_);
    return add(end_.mean, end_.precision.backward(
                              transposed_times(start.precision.lower(), subtract(s, start.mean))));
  }

 private:
  const Problem* problem_;
  const LocalModel<T, R>* local_;
  Tempered<T, R> end_;
  T start_;
};

}  // namespace pflow::detail
