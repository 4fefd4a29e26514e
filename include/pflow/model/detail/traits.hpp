/// @file
/// Questions about a model's parts that several filters ask.
#pragma once

#include <pflow/model/transition/additive.hpp>

namespace pflow::detail {

/// Whether each step is x' = F x + c + N(0, Q) on plain vectors. Any number of them then add up to
/// one such step.
template <class Model>
inline constexpr bool has_linear_noise =
    is_linear_given_input<typename Model::Transition> && !Model::Transition::has_scale &&
    std::is_same_v<typename Model::Space, Euclidean>;

/// Whether `transition.noise()` is a Gaussian over a tangent space of this size. The model refuses
/// another size, and that is to be the only error.
template <class Transition, int Tangent>
constexpr bool has_known_noise() {
  if constexpr (Transition::has_constant_noise && !Transition::has_scale) {
    return Transition::template suits<Tangent>();
  } else {
    return false;
  }
}

template <class Likelihood>
using IsLinear = std::enable_if_t<Likelihood::is_linear>;

/// Whether a measurement is z = H x + N(0, R).
template <class Likelihood>
inline constexpr bool is_linear_sensor = detected<IsLinear, Likelihood>;

/// Whether the Kalman filter is exact.
template <class Model>
inline constexpr bool is_linear_gaussian =
    has_linear_noise<Model>&& is_linear_sensor<typename Model::Likelihood>;

/// A likelihood or an observation whose measurements lie in a space of their own.
template <class Part>
using HasSpace = decltype(std::declval<const Part&>().space());

/// In place of `input_at(k)`, for a model without inputs.
struct NoInputs {
  std::tuple<> operator()(Index /*k*/) const { return {}; }
};

}  // namespace pflow::detail
