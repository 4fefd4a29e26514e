/// @file
/// A Student-t measurement as a Gaussian one whose noise has a random scale.
///
/// Given a precision l ~ Gamma(nu / 2, nu / 2), the noise is N(0, R / l). A piece takes a Kalman
/// step for each l of a grid, and gets the moments of their weighted sum.
#pragma once

#include <pflow/gaussian_sum/detail/probe.hpp>

namespace pflow::detail::sum {

template <class Observation>
using HasDegrees = decltype(std::declval<const Observation&>().law().noise.degrees_of_freedom());

/// The measurement at a scale of 1. It refers to `observation`.
template <class Observation>
class AtUnitScale {
 public:
  using Read = typename Observation::Read;
  static constexpr bool is_linear = false;
  static constexpr bool is_gaussian = true;

  explicit AtUnitScale(const Observation& observation) : observation_(observation) {}

  Index count() const { return observation_.count(); }
  double degrees_of_freedom() const { return noise().degrees_of_freedom(); }

  template <class T, int N>
  T log_scale(const Vector<T, N>& /*p*/) const {
    return T(-noise().root().log_determinant() - static_cast<double>(count()) * log_two_pi / 2);
  }

  template <class T, int N>
  T log_density(const Vector<T, N>& p) const {
    return log_scale(p) - misfit(p) / 2;
  }

  /// Takes the robust weight out of the observation's rows again.
  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    const T factor = 1 / sqrt(noise().expected_precision(misfit(p)));
    const auto adjust = [&](Index /*i*/) { return std::pair<T, T>{factor, T(0)}; };
    auto adjusted = adjusted_rows(rows, adjust);
    observation_.linearise(p, adjusted);
  }

 private:
  const auto& noise() const { return observation_.law().noise; }

  template <class T, int N>
  T misfit(const Vector<T, N>& p) const {
    return squared_norm(noise().root().whiten()(observation_.residual(observation_.expected(p))));
  }

  const Observation& observation_;
};

template <class Observation>
inline constexpr bool has_random_scale = false;
template <class Observation>
inline constexpr bool has_random_scale<AtUnitScale<Observation>> = true;

/// The moments of the Kalman updates at every scale, linearised at `point`.
template <class Model, class Read, class T, class Observation, int R>
UpdatedBelief<Model, T> update_over_scales(const Frame<Model, Read, T>& frame,
                                           const Belief<Model, T>& prior,
                                           const Observation& observation,
                                           Probed<Observation, T, R>& probed,
                                           const Vector<T, R>& point) {
  using S = ScalarOf<T>;
  const Index r = point.size();
  double misfit = 0;
  for (const double each : to_array(T(probed.misfit_at_centre()))) {
    if (is_finite(each)) misfit = std::max(misfit, each);
  }
  const auto problem = frame.problem(probed);
  // At a mode the residuals are small, and it is the distance from the prior that needs a wide
  // scale.
  probed.weigh(1, observation.count());
  const auto first = problem.linearise(point);
  for (const double each : to_array(T(dot(point, times(first.curvature, point))))) {
    if (is_finite(each)) misfit = std::max(misfit, each);
  }
  const ScaleGrid grid(observation.degrees_of_freedom(), observation.count(), misfit);
  auto mean = zeros<Vector<T, R>>(r);
  auto covariance = zeros<Matrix<T, R>>(r, r);
  T log_total(-infinity<T>);
  T distance(0);
  for (Index k = 0; k < grid.count(); ++k) {
    probed.weigh(static_cast<S>(grid.variance(k)), observation.count());
    const auto [posterior, least] = problem.solve(problem.linearise(point));
    const T log_weight = problem.log_scale(point) - least / 2 -
                         posterior.precision.log_determinant() + static_cast<S>(grid.log_weight(k));
    log_total = log_add(log_total, log_weight);
    const T share = select(finite_mask(log_total), T(exp(log_weight - log_total)), T(0));
    mix_in(mean, covariance, share, posterior.mean,
           posterior.precision.solve(identity<Matrix<T, R>>(r)));
    distance += share * (least - distance);
  }
  return {lifted(frame, prior, mean, Cholesky<T, R>(covariance).lower()), log_total, distance,
          first.valid};
}

}  // namespace pflow::detail::sum
