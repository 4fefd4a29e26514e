/// @file
/// The problem that every Kalman update and flow solves: a prior s ~ N(0, I), and a likelihood
/// at p = centre + L s.
///
/// Only the components that the likelihood reads appear, and the prior covariance L L' may be
/// singular, since nothing inverts it.
#pragma once

#include <pflow/kalman/detail/least_squares/least_squares.hpp>

namespace pflow {
namespace detail {

template <class T, int R>
struct Solution;

struct SecondOrder;

}  // namespace detail

/// The log-likelihood near `point`: a constant + gradient' d - d' curvature d / 2 at `point` + d.
template <class T, int R>
struct LocalModel {
  Vector<T, R> point;
  Vector<T, R> gradient;
  Matrix<T, R> curvature;
  T misfit;  ///< The sum of the squared whitened residuals.
  /// Where all this was finite. Elsewhere it has been set to zero, so that a flow stands still.
  detail::MaskOf<T> valid;
};

/// The prior times the local model's likelihood to the power lambda, which is Gaussian.
template <class T, int R>
struct Tempered {
  detail::Cholesky<T, R> precision;  ///< Of I + lambda curvature.
  Vector<T, R> mean;
};

/// Refers to its three arguments, which must outlive it.
template <class Observation, class T, int R>
class WhitenedProblem {
 public:
  /// @cond INTERNAL
  using Number = T;
  using Point = Vector<T, R>;
  static constexpr int size_at_compile_time = R;
  /// Whether one linearisation holds everywhere.
  static constexpr bool is_linear = Observation::is_linear;
  /// @endcond

  WhitenedProblem(const Observation& observation, const Point& centre, const Matrix<T, R>& lower)
      : observation_(&observation), centre_(&centre), lower_(&lower) {}

  Index size() const { return centre_->size(); }
  Point origin() const { return detail::zeros<Point>(size()); }

  T log_likelihood(const Point& s) const { return observation_->log_density(read_at(s)); }

  /// The same at a point that has been linearised, where a Gaussian's costs nothing more.
  T log_likelihood(const LocalModel<T, R>& local) const {
    if constexpr (Observation::is_gaussian) {
      if (all(local.valid)) return observation_->log_scale(*centre_) - local.misfit / 2;
    }
    return log_likelihood(local.point);
  }

  /// @cond INTERNAL
  /// The log-likelihood plus half the misfit.
  T log_scale(const Point& s) const { return observation_->log_scale(read_at(s)); }
  /// @endcond

  /// `U` is `T`, or a dual number over it to see how the local model changes.
  template <class U>
  LocalModel<U, R> linearise(const Vector<U, R>& s) const {
    detail::NormalEquations<U, R> rows(size());
    observation_->linearise(read_at(s), rows);
    LocalModel<U, R> local{s, detail::transposed_times(*lower_, rows.gradient()),
                           rows.congruence(*lower_), rows.misfit(), detail::mask_of<U>(true)};
    T probe = detail::value_of(local.misfit);
    for (Index i = 0; i < size(); ++i) {
      probe += detail::value_of(local.gradient[i]) + detail::value_of(local.curvature(i, i));
    }
    local.valid = detail::finite_mask(probe);
    if (!all(local.valid)) silence(local);
    return local;
  }

  Tempered<T, R> temper(const LocalModel<T, R>& local, const T& lambda) const {
    Tempered<T, R> result{precision(local, lambda), detail::sized<Point>(size())};
    if (well_conditioned(result.precision)) {
      const Point pull = detail::add(local.gradient, detail::times(local.curvature, local.point));
      result.mean = result.precision.solve(detail::scaled(lambda, pull));
    } else {
      result = by_rotations(local, lambda).first;
    }
    return result;
  }

  /// @cond INTERNAL
  /// The factor of `temper` alone.
  detail::Cholesky<T, R> temper_precision(const LocalModel<T, R>& local, const T& lambda) const {
    detail::Cholesky<T, R> result = precision(local, lambda);
    if (!well_conditioned(result)) result = by_rotations(local, lambda).first.precision;
    return result;
  }
  /// @endcond

  /// The posterior, with the least value of |s|^2 + misfit: the normalised squared innovation.
  std::pair<Tempered<T, R>, T> solve(const LocalModel<T, R>& local) const {
    const Tempered<T, R> posterior = temper(local, T(1));
    const Point shift = detail::subtract(posterior.mean, local.point);
    const T least = detail::squared_norm(posterior.mean) + local.misfit -
                    2 * detail::dot(local.gradient, shift) +
                    detail::dot(shift, detail::times(local.curvature, shift));
    const bool cancelled = any(local.misfit > 10000 * max(least, T(1)));
    if (cancelled || !well_conditioned(posterior.precision)) return by_rotations(local, T(1));
    return {posterior, max(least, T(0))};
  }

 private:
  friend struct detail::Solution<T, R>;
  friend struct detail::SecondOrder;

  template <class U>
  Vector<U, R> read_at(const Vector<U, R>& s) const {
    return detail::add(*centre_, detail::times(*lower_, s));
  }

  template <class U>
  void silence(LocalModel<U, R>& local) const {
    local.gradient =
        detail::blend(local.valid, local.gradient, detail::zeros<Vector<U, R>>(size()));
    local.curvature =
        detail::blend(local.valid, local.curvature, detail::zeros<Matrix<U, R>>(size(), size()));
    local.misfit = select(local.valid, local.misfit, U(0));
  }

  detail::Cholesky<T, R> precision(const LocalModel<T, R>& local, const T& lambda) const {
    return detail::Cholesky<T, R>(size(), [&](Index i, Index j) {
      return i == j ? 1 + lambda * local.curvature(i, j) : lambda * local.curvature(i, j);
    });
  }

  // Forming the curvature squares the condition number, and can swamp the prior's identity.
  static bool well_conditioned(const detail::Cholesky<T, R>& factor) {
    return all(factor.kept() > T(std::sqrt(detail::epsilon<T>)));
  }

  std::pair<Tempered<T, R>, T> by_rotations(const LocalModel<T, R>& local, const T& lambda) const {
    detail::RotatedRows<T, R> rows(*lower_, local.point, lambda, local.valid);
    observation_->linearise(read_at(local.point), rows);
    const auto factor = detail::Cholesky<T, R>::from_factor(rows.factor());
    return {{factor, factor.backward(rows.target())}, rows.minimum()};
  }

  const Observation* observation_;
  const Point* centre_;
  const Matrix<T, R>* lower_;
};

}  // namespace pflow
