/// @file
/// The one Kalman recursion that runs beside a cloud and gives its flow a prior.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>
#include <pflow/kalman/extended.hpp>

namespace pflow::detail {

/// The helper's belief after the last update, or after predictions drawn since.
template <class Model>
struct SharedCarry {
  Belief<Model> belief;

  auto members() { return std::tie(belief.mean, belief.covariance); }
};

/// `belief` after the pending predictions. The parents must have been chosen, and a helper that
/// measures the particles overwrites the children.
template <class Model, class Helper>
Belief<Model> predict_shared(Generation<Model>& generation, const Helper& helper,
                             Belief<Model> belief) {
  if constexpr (Helper::from_particles) {
    // These draws are not the children's own. A map that saw those would bias the weights.
    generation.for_each_child_block([&](Index first) {
      auto x = generation.parent_block(first);
      const auto start = x;
      for (const auto& prediction : generation.pending) {
        x = generation.model.propagate(x, prediction.input,
                                       generation.key(prediction, Purpose::transition).in_round(1),
                                       first);
      }
      generation.store_children(first, blend(finite_entries(x), x, start),
                                typename Model::Block(0));
    });
    generation.children.weights().normalise(generation.options.executor);
    return generation.moments_of(generation.children);
  } else {
    for (const auto& prediction : generation.pending) {
      const Belief<Model> next = helper.predict(generation.model, belief, prediction.input);
      // A Jacobian that is not finite would poison every later flow.
      if (all_finite(next.mean) && all_finite(next.covariance)) {
        belief = next;
      } else {
        ++generation.tally.unflowed;
      }
    }
    return belief;
  }
}

/// The belief that a flow starts from.
template <class Model, class Helper>
Belief<Model> flow_prior(const Generation<Model>& generation, const Helper& helper,
                         const Belief<Model>& predicted) {
  return {predicted.mean,
          helper.for_flow(predicted.covariance, generation.common_key(Purpose::covariance))};
}

/// The base of the weighted shells that keep one such recursion.
template <class Model, class Helper>
class SharedRecursion : public Proposal {
 public:
  using Carry = SharedCarry<Model>;

  /// Updates the covariance by the helper, and takes the mean from the children.
  template <class Observation>
  void finish(Generation<Model>& generation, [[maybe_unused]] const Observation& observation,
              Carry& next) const {
    const auto estimate = generation.mean_of(generation.children);
    if constexpr (!Helper::from_particles) {
      next.belief.covariance =
          helper_.update(generation.model, observation, next.belief, estimate).belief.covariance;
    }
    next.belief.mean = estimate;
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) const {
    next.belief = Helper::from_particles ? carried.belief
                                         : predict_shared(generation, helper_, carried.belief);
  }

 protected:
  explicit SharedRecursion(Helper helper) : helper_(std::move(helper)) {}

  Helper helper_;
};

}  // namespace pflow::detail
