/// @file
/// Particle flow particle filtering (Li and Coates 2017): a flow as an importance proposal.
///
/// The map is built along a noise-free auxiliary point, so it is affine in the particle's noise,
/// and its determinant makes the weights exact.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/family_beliefs.hpp>
#include <pflow/filter/detail/flow_maps.hpp>
#include <pflow/filter/detail/shared_prior.hpp>
#include <pflow/filter/detail/transition_density.hpp>

namespace pflow {
namespace detail {

/// Draws each child from the transition, moves it by its family's map, and weights it by
/// equation 20.
template <class Model, class Observation>
void emit_flowed(Generation<Model>& generation, const Observation& observation,
                 const FlowMaps<Model>& maps, const Families& families) {
  using T = typename Model::Block;
  generation.for_each_child_block([&](Index first) {
    const TransitionStep<Model, T> step(generation, first);
    const auto map = maps.template pick<T>([&](int l) { return families.family_of()[first + l]; });
    const auto shift = maps.table().template displacement<typename Observation::Read>(
        generation.model, map, step.centre, step.drawn);
    step.emit_mapped(observation, add(step.drawn, shift), maps.table().log_determinant(map));
  });
}

/// Algorithm 2: one Kalman recursion for the cloud.
template <class Model, class Flow, class Helper>
class SharedPfPf : public SharedRecursion<Model, Helper> {
  using SharedRecursion<Model, Helper>::helper_;

 public:
  static constexpr const char* name = "PfPf with one covariance";
  static constexpr bool runs_across_ranks = Flow::scope != FlowScope::clustered;
  using Carry = SharedCarry<Model>;

  SharedPfPf(Flow flow, Helper helper)
      : SharedRecursion<Model, Helper>(std::move(helper)), flow_(std::move(flow)) {}

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    require_density(model);
    require_flow_fits(flow_, model.tangents());
    carry.belief = belief_of(model, options.executor, cloud, from_prior);
  }

  template <class Observation>
  void propose(Generation<Model>& generation, const Observation& observation, const Carry& carried,
               Carry& next) {
    using Read = typename Observation::Read;
    generation.choose_parents();
    next.belief = predict_shared(generation, helper_, carried.belief);
    if (generation.pending.size() == 0) return propose_from_transition(generation, observation);

    const Model& model = generation.model;
    const Frame<Model, Read, typename Model::Scalar> frame(
        model, flow_prior(generation, helper_, next.belief));
    families_.find(generation);
    if constexpr (flows_as_one<Flow, Observation>) {
      maps_.share(generation, flow_, observation, frame);
    } else {
      using T = typename Model::MatrixBlock;
      const Frame<Model, Read, T> wide(frame);
      const auto anchor_of = [&](const auto& family_of) {
        const auto parent = generation.template parents_of<T>(
            [&](int l) { return families_.eldest(family_of(l)); });
        return Anchor<Model, Read, T>{
            wide, wide.coordinates(
                      model.transition().mean(model.space(), parent, generation.pending[0].input))};
      };
      maps_.localise(generation, flow_, observation, families_.count(), anchor_of,
                     [&](Index family) { return families_.size_of(family); });
    }
    emit_flowed(generation, observation, maps_, families_);
  }

 private:
  Flow flow_;
  Families families_;
  FlowMaps<Model> maps_;
};

/// Algorithm 1: a Kalman recursion for each particle. Copies of one parent have the same one, and
/// the same map, so both are computed once for each family.
template <class Model, class Flow, class Helper>
class LocalPfPf : public Proposal {
  using T = typename Model::MatrixBlock;

 public:
  static constexpr const char* name = "PfPf with a covariance for each particle";
  static constexpr bool runs_across_ranks = Flow::scope != FlowScope::clustered;
  using Carry = FamilyBeliefs<Model>;

  LocalPfPf(Flow flow, Helper helper) : flow_(std::move(flow)), helper_(std::move(helper)) {}

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    require_density(model);
    require_flow_fits(flow_, model.tangents());
    carry.start(belief_of(model, options.executor, cloud, from_prior), cloud.size());
  }

  template <class Observation>
  void propose(Generation<Model>& generation, const Observation& observation, const Carry& carried,
               Carry& next) {
    using Read = typename Observation::Read;
    const Model& model = generation.model;
    generation.choose_parents();
    coast(generation, carried, next);
    const bool flows = generation.pending.size() > 0;
    if (flows) {
      const auto anchor_of = [&](const auto& family_of) {
        Belief<Model, T> prior = next.load(model, family_of);
        prior.covariance =
            helper_.for_flow(prior.covariance, generation.common_key(Purpose::covariance));
        const Frame<Model, Read, T> frame(model, prior);
        return Anchor<Model, Read, T>{frame, frame.problem(observation).origin()};
      };
      maps_.localise(generation, flow_, observation, families_.count(), anchor_of,
                     [&](Index family) { return families_.size_of(family); });
      emit_flowed(generation, observation, maps_, families_);
    } else {
      propose_from_transition(generation, observation);
    }

    const auto none = zeros<Vector<T, Model::tangent_size>>(model.tangents());
    generation.for_each_heavy_block(families_.count(), [&](Index first) {
      const Belief<Model, T> prior = next.load(model, families_.from(first));
      // A family's estimate is where its map takes the noise-free prediction.
      const auto shift =
          flows ? maps_.table().template displacement<Read>(
                      model, maps_.template pick<T>(families_.from(first)), prior.mean, none)
                : none;
      next.store(
          first,
          helper_.update(model, observation, prior, model.space().plus(prior.mean, shift)).belief);
    });
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) {
    families_.find(generation);
    next.predict_from(carried, generation, helper_, families_);
  }

 private:
  Flow flow_;
  Helper helper_;
  Families families_;
  FlowMaps<Model> maps_;
};

/// Stands for any problem in the test for a `map` member.
struct ProbeObservation {
  static constexpr bool is_linear = false;
};
using ProbeProblem = WhitenedProblem<ProbeObservation, double, 1>;
template <class Flow>
using HasAffineMap = decltype(std::declval<const Flow&>().map(std::declval<const ProbeProblem&>(),
                                                              Vector<double, 1>{}));

template <class Flow>
struct NeedsAffineMap {
  static constexpr bool met = detected<HasAffineMap, Flow>;
  static_assert(
      met,
      "pflow: PF-PF needs a flow with an affine map, whose determinant enters the weights. "
      "NZDDH has none: use it in PfApf or DaumHuang, or use Edh or Ledh here.");
};

template <class Model, class Flow, class Helper>
using PfPfProposal = std::conditional_t<
    !NeedsDensity<Model>::met || !NeedsAffineMap<Flow>::met, RefusedProposal,
    std::conditional_t<Flow::scope != FlowScope::shared && Helper::per_particle,
                       LocalPfPf<Model, Flow, Helper>, SharedPfPf<Model, Flow, Helper>>>;

}  // namespace detail

/// Flows the last prediction before each update. It needs additive process noise of full rank, and
/// its weights collapse when that noise is small beside the cloud; `Guided` has neither limit.
template <class Model, class Flow, class Helper = EkfCovariance>
class PfPf : public ParticleFilter<Model, detail::PfPfProposal<Model, Flow, Helper>> {
 public:
  PfPf(Model model, Flow flow, const Options& options = {}, Helper helper = {})
      : PfPf::ParticleFilter(std::move(model), {std::move(flow), std::move(helper)}, options) {}
};

}  // namespace pflow
