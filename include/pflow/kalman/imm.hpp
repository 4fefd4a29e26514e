/// @file
/// The interacting multiple model filter (Blom and Bar-Shalom 1988), for a target that switches
/// between motions. detail/gaussian_filter.hpp has its recursion and its calls.
#pragma once

#include <pflow/kalman/detail/gaussian_filter.hpp>
#include <pflow/model/transition/switching.hpp>

namespace pflow {

/// A Kalman filter for each mode of a `switching_transition`. Before a prediction, each starts from
/// a mixture of them all. They are EKFs, or UKFs with `Imm{model, UkfCovariance{}}`, and PDAFs
/// under a `clutter_likelihood`. The likelihood is an approximation, even if every mode is linear.
template <class Model, class Helper = EkfCovariance>
class Imm : public detail::GaussianFilter<Model, Helper> {
  static_assert(detail::has_modes<Model>,
                "pflow: Imm needs a switching_transition. For one mode, use a Kalman filter.");

 public:
  explicit Imm(Model model, Helper helper = {})
      : detail::GaussianFilter<Model, Helper>(std::move(model), std::move(helper)) {}
};

}  // namespace pflow
