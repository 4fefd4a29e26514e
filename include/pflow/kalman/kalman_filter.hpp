/// @file
/// The Kalman filter, and its extended and unscented forms. detail/gaussian_filter.hpp has their
/// calls, and extended.hpp and unscented.hpp their recursions.
#pragma once

#include <pflow/kalman/detail/gaussian_filter.hpp>
#include <pflow/model/detail/traits.hpp>

namespace pflow {

struct Options;

namespace detail {

template <class Likelihood>
using IsLinearInClutter =
    decltype(Likelihood::has_constant_weights,
             static_cast<IsLinear<Plain<decltype(std::declval<Likelihood>().one())>>*>(nullptr));

template <class Model>
Model with_one_mode(Model model) {
  static_assert(
      !has_modes<Model>,
      "pflow: one Gaussian cannot follow a switching_transition, so use Imm or GaussianSum.");
  return model;
}

}  // namespace detail

/// The exact filter for a linear Gaussian model. In clutter it is a PDAF, which is not exact.
template <class Model>
class KalmanFilter : public detail::GaussianFilter<Model, EkfCovariance> {
  static constexpr bool is_exact = detail::is_linear_sensor<typename Model::Likelihood>;
  static_assert(
      detail::has_modes<Model> ||
          (detail::is_linear_where_it_moves<typename Model::Transition> &&
           !Model::Transition::has_scale &&
           (is_exact || detail::detected<detail::IsLinearInClutter, typename Model::Likelihood>)),
      "pflow: KalmanFilter needs linear_transition and gaussian_likelihood(linear(H), R). "
      "ExtendedKalmanFilter takes any model.");

 public:
  static constexpr bool is_weighted = is_exact;

  explicit KalmanFilter(Model model)
      : detail::GaussianFilter<Model, EkfCovariance>(detail::with_one_mode(std::move(model)), {}) {}
};

/// Linearises the model at the mean. `Helper` may be another recursion of that kind.
template <class Model, class Helper = EkfCovariance>
class ExtendedKalmanFilter : public detail::GaussianFilter<Model, Helper> {
 public:
  explicit ExtendedKalmanFilter(Model model, Helper helper = {})
      : detail::GaussianFilter<Model, Helper>(detail::with_one_mode(std::move(model)),
                                              std::move(helper)) {
    static_assert(!std::is_base_of_v<Options, Helper>,
                  "pflow: a Kalman filter draws no random numbers, and takes no Options.");
  }
};

/// Passes sigma points through the model.
template <class Model>
class UnscentedKalmanFilter : public detail::GaussianFilter<Model, UkfCovariance> {
 public:
  explicit UnscentedKalmanFilter(Model model, UkfCovariance sigma_points = {})
      : detail::GaussianFilter<Model, UkfCovariance>(detail::with_one_mode(std::move(model)),
                                                     sigma_points) {}
};

}  // namespace pflow
