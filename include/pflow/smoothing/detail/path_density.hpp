/// @file
/// The density p(x' | x) of one step of a path, as backward sampling and particle Gibbs compare it
/// between parents. In a curved space that includes the volume factor of the tangent space at each
/// prediction.
#pragma once

#include <pflow/model/state_space_model.hpp>

namespace pflow::detail {

/// A density of the tangent vector at `centre` lacks this, since that chart's volume differs by
/// centre.
template <class Model, class State>
EntryOf<State> log_chart_volume([[maybe_unused]] const Model& model,
                                [[maybe_unused]] const State& centre,
                                [[maybe_unused]] const State& x) {
  using T = EntryOf<State>;
  if constexpr (is_flat<typename Model::Space>) {
    return T(0);
  } else {
    const auto& space = model.space();
    const auto chart = times(minus_jacobian(space, x, centre), plus_jacobian(space, x));
    return Cholesky<T, Model::tangent_size>(outer_square(chart)).log_determinant();
  }
}

/// log p(next | x), less a term in `next` alone. It is NaN where the step has no density.
template <class Model, class State>
EntryOf<State> log_transition(const Model& model, const State& x, const State& next,
                              const typename Model::Input& input) {
  EntryOf<State> result = model.motion(x, input).log_density(next);
  if constexpr (Model::Transition::is_additive && !is_flat<typename Model::Space>) {
    result += log_chart_volume(model, State(model.transition().centre(x, input)), next);
  }
  return result;
}

}  // namespace pflow::detail
