/// @file
/// Gaussian filters keep a switching model's mode beside the state, and work on ordinary models.
#pragma once

#include <pflow/model/detail/modal_parts.hpp>
#include <pflow/model/motion.hpp>

namespace pflow::detail {

template <class Model, bool = has_modes<Model>>
struct Modeless {
  using Type = Model;
};

/// The first mode's model. All modes have its prior, likelihood and space.
template <class Model>
struct Modeless<Model, true> {
  using Type = std::tuple_element_t<0, decltype(mode_models(std::declval<const Model&>()))>;
};

template <class Model>
typename Modeless<Model>::Type without_modes(const Model& model) {
  if constexpr (has_modes<Model>) {
    return std::get<0>(mode_models(model));
  } else {
    return model;
  }
}

/// The observation as that model would have made it.
template <class Observation>
const Observation& modeless(const Observation& observation) {
  return observation;
}

template <class Observation, int N>
const Observation& modeless(const BlindObservation<Observation, N>& observation) {
  return observation;
}

/// `x` with the likeliest mode appended.
template <class S, int N, int Modes>
Vector<S, N + 1> with_likeliest_mode(const Vector<S, N>& x, const Vector<double, Modes>& chances) {
  Index likeliest = 0;
  for (Index k = 1; k < Modes; ++k) likeliest = chances[k] > chances[likeliest] ? k : likeliest;
  return with_mode(x, static_cast<S>(likeliest));
}

}  // namespace pflow::detail
