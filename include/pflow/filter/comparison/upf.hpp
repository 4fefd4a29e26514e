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
  static constexpr bool needs_density = true;
  using Carry = FamilyBeliefs<Model>;

  UpfProposal(Helper helper) : helper_(std::move(helper)) {}

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    carry.start(belief_of(model, options.executor, cloud, from_prior), cloud.size());
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& carried, Carry& next) {
    step.choose_ancestors();
    coast(step, carried, next);
    correct(step, next);
    step.expect_heavy_work();
    step.template draw<T>([&](const auto& from, auto& /*random*/) {
      const auto posterior = next.load(step.model, families_.of_children(from.first()));
      // Both densities are those of the noise, so that they share one tangent space.
      const TransitionDraw own(step, from);
      const LocalGaussianNoise<T, Model::tangent_size> proposal(posterior.covariance);
      const Tangent offset = proposal.colour(own.normals, T(1));
      const Tangent proposed = add(step.model.space().minus(posterior.mean, own.centre), offset);
      return own.child(proposed, proposal.log_density(offset),
                       proposal.regular() && finite_entries(proposed));
    });
  }

  template <class Step>
  void correct(Step& step, Carry& next) const {
    step.for_each_heavy_block(families_.count(), [&](Index first) {
      const Belief<Model, T> prior = next.load(step.model, families_.from(first));
      const auto updated = helper_.update(step.model, step.observation, prior, prior.mean);
      step.tally.unflowed +=
          Tally::sum_of_live(select(updated.valid, T(0), T(1)), families_.count() - first);
      next.store(first, updated.belief);
    });
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) {
    families_.find(generation);
    next.predict_from(carried, generation, helper_, families_);
  }

 private:
  Helper helper_;
  Families families_;
};

}  // namespace detail

/// Each particle carries a covariance, and is drawn from the Gaussian that one step of a Kalman
/// filter gives it. The weights are exact. It needs additive process noise of full rank.
///
/// With `EkfCovariance` as the helper it is the extended Kalman particle filter.
template <class Model, class Helper = UkfCovariance>
class Upf : public ParticleFilter<Model, detail::UpfProposal<Model, Helper>> {
  static_assert(Helper::per_particle,
                "pflow: Upf runs a Kalman recursion for each particle, which a shared or sample "
                "covariance does not. Use UkfCovariance or EkfCovariance.");

 public:
  explicit Upf(Model model, const Options& options = {}, Helper helper = {})
      : Upf::ParticleFilter(std::move(model), {std::move(helper)}, options) {}
};

}  // namespace pflow
