/// @file
/// The unscented particle filter (van der Merwe, Doucet, de Freitas and Wan 2000).
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/family_beliefs.hpp>
#include <pflow/filter/detail/shared_prior.hpp>
#include <pflow/filter/detail/transition_density.hpp>
#include <pflow/kalman/unscented.hpp>

namespace pflow {
namespace detail {

template <class Model, class Helper>
class UpfProposal : public Proposal {
  using T = typename Model::MatrixBlock;
  using Tangent = Vector<T, Model::tangent_size>;

 public:
  static constexpr const char* name = "Upf";
  using Carry = FamilyBeliefs<Model>;

  UpfProposal(Helper helper) : helper_(std::move(helper)) {}

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    require_density(model);
    carry.start(belief_of(model, options.executor, cloud, from_prior), cloud.size());
  }

  template <class Observation>
  void propose(Generation<Model>& generation, const Observation& observation, const Carry& carried,
               Carry& next) {
    const Model& model = generation.model;
    generation.choose_parents();
    coast(generation, carried, next);
    generation.for_each_heavy_block(families_.count(), [&](Index first) {
      const Belief<Model, T> prior = next.load(model, families_.from(first));
      const auto updated = helper_.update(model, observation, prior, prior.mean);
      generation.tally.unflowed +=
          FlowTally::sum_of_live(select(updated.valid, T(0), T(1)), families_.count() - first);
      next.store(first, updated.belief);
    });
    if (generation.pending.size() == 0) return propose_from_transition(generation, observation);
    generation.for_each_heavy_block(generation.count(), [&](Index first) {
      draw(generation, observation, first,
           next.load(model, [&](int l) { return families_.family_of()[first + l]; }));
    });
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) {
    families_.find(generation);
    next.predict_from(carried, generation, helper_, families_);
  }

 private:
  /// Both densities are those of the noise, so that they share one tangent space.
  template <class Observation>
  static void draw(Generation<Model>& generation, const Observation& observation, Index first,
                   const Belief<Model, T>& posterior) {
    const TransitionStep<Model, T> step(generation, first);
    const LocalGaussianNoise<T, Model::tangent_size> proposal(posterior.covariance);
    const Tangent offset = proposal.colour(step.normals, T(1));
    const Tangent proposed =
        add(generation.model.space().minus(posterior.mean, step.centre), offset);
    step.store_children(observation, proposed, proposal.log_density(offset),
                        proposal.regular() && finite_entries(proposed));
  }

  Helper helper_;
  Families families_;
};

}  // namespace detail

/// Each particle carries a covariance, and is drawn from the Gaussian that one step of a Kalman
/// filter gives it. The weights are exact. It needs additive process noise of full rank.
///
/// With `EkfCovariance` as the helper it is the extended Kalman particle filter.
template <class Model, class Helper = UkfCovariance>
class Upf
    : public ParticleFilter<Model, detail::IfDensity<Model, detail::UpfProposal<Model, Helper>>> {
  static_assert(Helper::per_particle,
                "pflow: Upf runs a Kalman recursion for each particle, which a shared or sample "
                "covariance does not. Use UkfCovariance or EkfCovariance.");

 public:
  explicit Upf(Model model, const Options& options = {}, Helper helper = {})
      : Upf::ParticleFilter(std::move(model), {std::move(helper)}, options) {}
};

}  // namespace pflow
