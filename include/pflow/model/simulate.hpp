/// @file
/// Draws states and measurements from a model.
#pragma once

#include <pflow/model/state_space_model.hpp>
#include <vector>

namespace pflow {
namespace detail {

template <class Model, class Sensor, class... Context>
using DrawnMeasurement = decltype(std::declval<const Sensor&>().sample(
    std::declval<const typename Model::State&>(),
    std::declval<RandomStream<typename Model::Scalar>&>(), std::declval<const Context&>()...));

/// A measurement of `x` by `sensor`.
template <class Model, class Sensor, class... Context>
auto draw_measurement(const Sensor& sensor, const typename Model::State& x,
                      RandomStream<typename Model::Scalar>& random, const Context&... context) {
  constexpr bool can_draw = detected<DrawnMeasurement, Model, Sensor, Context...>;
  static_assert(can_draw,
                "pflow: this likelihood cannot draw measurements. Give log_density_likelihood a "
                "sampler as its second argument, or one of your own `sample(x, random) const`.");
  if constexpr (can_draw) {
    return sensor.sample(x, random, context...);
  } else {
    return 0.0;
  }
}

/// A likelihood's `Measurement` if it names one, or else what its sampler gives.
template <class Model, class = void>
struct Simulated {
  using Type =
      decltype(draw_measurement<Model>(std::declval<const typename Model::Likelihood&>(), {},
                                       std::declval<RandomStream<typename Model::Scalar>&>()));
};
template <class Model>
struct Simulated<Model, std::void_t<typename Model::Likelihood::Measurement>> {
  using Type = typename Model::Likelihood::Measurement;
};

/// The state after `x`, from streams that no filter uses.
template <class Model>
typename Model::State simulated_step(const Model& model, const typename Model::State& x,
                                     const typename Model::Input& input, const RandomKey& key) {
  using S = typename Model::Scalar;
  const auto w = RandomStream<S>(key).template normals<Model::noise_size>(model.noises());
  if constexpr (is_sampled<typename Model::Transition>) {
    return model.transition().advance(model.space(), x, w, Streams{key}, input);
  } else {
    return model.motion(x, input, model.transition().template draw_scale<S>(key, 1)).next(w);
  }
}

}  // namespace detail

/// A draw from a model. `measurements[k]` is of `states[k]`, which is k + 1 steps after `start`.
template <class Model>
struct Trajectory {
  typename Model::State start;
  std::vector<typename Model::State> states;
  std::vector<typename detail::Simulated<Model>::Type> measurements;
};

/// Simulates `steps` steps. `input_at(k)` returns the inputs of step k as a `std::tuple`. The draws
/// are independent of those of a filter with the same seed.
template <class Model, class InputAt>
Trajectory<Model> simulate(const Model& model, Index steps, std::uint64_t seed,
                           const InputAt& input_at) {
  using S = typename Model::Scalar;
  detail::require(steps >= 0, "steps", steps, "it cannot be negative");
  Trajectory<Model> path;
  path.start =
      model.prior().template sample<S>(model.space(), {seed, 0, Purpose::simulated_state}, 0);
  typename Model::State x = path.start;
  for (Index k = 0; k < steps; ++k) {
    const RandomKey key{seed, static_cast<std::uint64_t>(k + 1), Purpose::simulated_state};
    const auto input =
        std::apply([&](const auto&... u) { return model.checked_input(x, u...); }, input_at(k));
    x = detail::simulated_step(model, x, input, key);
    detail::require_finite("the simulated state", x);
    RandomStream<S> sensor_noise(key.with(Purpose::simulated_measurement));
    path.states.push_back(x);
    path.measurements.push_back(
        detail::draw_measurement<Model>(model.likelihood(), x, sensor_noise));
  }
  return path;
}

/// Simulates a model without inputs.
template <class Model>
Trajectory<Model> simulate(const Model& model, Index steps, std::uint64_t seed) {
  return simulate(model, steps, seed, [](Index /*k*/) { return std::tuple<>{}; });
}

}  // namespace pflow
