/// @file
/// The one Kalman recursion that runs beside a cloud, and gives its flow a Gaussian prior (Li and
/// Coates 2017, Algorithm 2). The helper predicts and updates the covariance, and the particles
/// give the mean.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>
#include <pflow/filter/detail/flow_maps.hpp>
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
      const auto x = generation.predicted_block(first, generation.pending.size(), 1);
      generation.store(first, blend(finite_entries(x), x, generation.parent_block(first)),
                       typename Model::Block(0));
    });
    generation.normalise();
    return belief_of(generation.model, generation.options.executor, generation.children);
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

/// The base of the weighted shells that keep one such recursion for a flow.
template <class Model, class Flow, class Helper>
class SharedRecursion : public Proposal {
 public:
  static constexpr bool needs_density = true;
  using Carry = SharedCarry<Model>;

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    require_flow_fits(flow_, model.tangents());
    carry.belief = belief_of(model, options.executor, cloud, from_prior);
  }

  /// Updates the covariance by the helper, and takes the mean from the children.
  template <class Step>
  void finish(Step& step, Carry& next) const {
    const auto estimate = weighted_mean(step.children, step.model.space(), step.options.executor);
    if constexpr (!Helper::from_particles) {
      next.belief.covariance =
          helper_.update(step.model, step.observation, next.belief, estimate).belief.covariance;
    }
    next.belief.mean = estimate;
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) const {
    next.belief = Helper::from_particles ? carried.belief
                                         : predict_shared(generation, helper_, carried.belief);
  }

 protected:
  SharedRecursion(Flow flow, Helper helper) : flow_(std::move(flow)), helper_(std::move(helper)) {}

  Flow flow_;
  FlowMaps<Model> maps_;

  Helper helper_;
};

}  // namespace pflow::detail
