/// @file
/// Chances that act with the time that passes, however it is cut into predictions.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/model/detail/call.hpp>
#include <tuple>

namespace pflow {
namespace detail {

template <class Value>
struct PerSecond {
  Value value;
};

template <class Part>
using TakesTimeStep = std::enable_if_t<Part::takes_time_step>;

/// Whether a transition is made from a ready-made motion, whose one input is surely the time step.
template <class Part>
inline constexpr bool knows_time_step = detected<TakesTimeStep, Part>;
template <template <class...> class Whole, class... Part>
inline constexpr bool knows_time_step<Whole<Part...>> = detected<TakesTimeStep, Whole<Part...>> ||
                                                        (knows_time_step<Part> || ...);

/// Whether its inputs are one number, which `per_second` takes for the time step.
template <class Input>
inline constexpr bool may_be_time_step =
    std::is_same_v<Input, std::tuple<double>> || std::is_same_v<Input, std::tuple<float>>;

inline void require_time_step(double dt) {
  require(dt >= 0, "the time step", dt, "it cannot be negative");
}

}  // namespace detail

/// Marks a tracker's survival probability, or the chain of a `switching_transition`, as given for
/// each unit of time and not for each prediction. The time step must be the transition's only
/// input.
template <class Value>
detail::PerSecond<detail::Evaluated<Value>> per_second(const Value& value) {
  return {value};
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
