/// @file
/// The unscented particle filter (van der Merwe, Doucet, de Freitas and Wan 2000).
///
/// A child is drawn from the Gaussian q that one unscented Kalman update gives it, and weighted by
/// p(z | x) p(x | parent) / q(x).
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/family_beliefs.hpp>
#include <pflow/filter/flow/transition_covariance.hpp>
#include <pflow/kalman/unscented.hpp>

namespace pflow {
namespace detail {

template <class Model, class Observation, class Helper>
void update_beliefs(Step<Model, Observation>& step, const Helper& helper, const Families& families,
                    FamilyBeliefs<Model>& beliefs) {
  using T = typename Model::MatrixBlock;
  step.for_each_heavy_block(families.count(), [&](Index first) {
    const Belief<Model, T> prior = beliefs.load(step.model, families.from(first));
    const auto updated = helper.update(step.model, step.observation, prior, prior.mean);
    step.tally.unflowed +=
        Tally::sum_of_live(select(updated.valid, T(0), T(1)), families.count() - first);
    beliefs.store(first, updated.belief);
  });
}

template <class Model, class Observation, class Transition>
void draw_from_beliefs(Step<Model, Observation>& step, const Transition& transition,
                       const Families& families, const FamilyBeliefs<Model>& beliefs) {
  using T = typename Model::MatrixBlock;
  using Tangent = Vector<T, Model::tangent_size>;
  step.expect_heavy_work();
  step.template draw<T>([&](const auto& from, auto& /*random*/) {
    const auto posterior = beliefs.load(step.model, families.of_children(from.first()));
    // Both densities are those of the noise, so that they share one tangent space.
    const TransitionDraw own(step, from, transition);
    const LocalGaussianNoise<T, Model::tangent_size> proposal(posterior.covariance);
    const Tangent offset = proposal.colour(own.normals, T(1));
    const Tangent proposed = add(step.model.space().minus(posterior.mean, own.centre), offset);
    return own.child(proposed, proposal.log_density(offset),
                     proposal.regular() && finite_entries(proposed));
  });
}

/// The paper's algorithm: a Kalman recursion for each particle.
template <class Model, class Helper>
class LocalUpf : public Proposal {
  static_assert(Helper::per_particle,
                "pflow: Upf runs a Kalman recursion for each particle, which a shared or sample "
                "covariance does not. Use UkfCovariance or EkfCovariance.");

 public:
  static constexpr const char* name = "Upf";
  static constexpr bool needs_density = true;
  using Carry = FamilyBeliefs<Model>;

  LocalUpf(const Model& /*model*/, Helper helper) : helper_(std::move(helper)) {}

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    carry.start(belief_of(model, options.executor, cloud, from_prior), cloud.size());
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& carried, Carry& next) {
    step.choose_ancestors();
    coast(step, carried, next);
    correct(step, next);
    draw_from_beliefs(step, step.model.transition(), families_, next);
  }

  template <class Step>
  void correct(Step& step, Carry& next) const {
    update_beliefs(step, helper_, families_, next);
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) {
    families_.find(generation);
    next.predict_from(carried, generation, helper_, families_);
  }

 private:
  Helper helper_;
  Families families_;
};

/// The default: the update starts from each child's own transition.
template <class Model>
class TransitionUpf : public FromTransition<Model> {
 public:
  static constexpr const char* name = "Upf from the transition";
  static constexpr const char* also_loads = LocalUpf<Model, UkfCovariance>::name;

  /// Sigma points at sqrt(3) deviations match a Gaussian's fourth moment, whatever the state's
  /// size.
  TransitionUpf(const Model& model, TransitionCovariance /*helper*/)
      : unscented_(1, 2, 3 - static_cast<double>(model.tangents())) {}

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Proposal::Carry& /*carried*/,
               Proposal::Carry& /*next*/) {
    step.choose_ancestors();
    const auto& transition = pending_transition(step);
    families_.find(step);
    beliefs_.take_from(step, transition, families_);
    update_beliefs(step, unscented_, families_, beliefs_);
    draw_from_beliefs(step, transition, families_, beliefs_);
  }

 private:
  UkfCovariance unscented_;
  Families families_;
  FamilyBeliefs<Model> beliefs_;
};

template <class Model, class Helper>
using UpfProposal = std::conditional_t<has_recursion<Helper>, LocalUpf<Model, Helper>,
                                       WithGuide<Model, TransitionUpf<Model>>>;

}  // namespace detail

/// Draws each particle from an unscented Kalman update of its transition. The weights are exact. It
/// needs additive process noise of full rank.
///
/// With `UkfCovariance` for its helper each particle carries a covariance, as in the paper, and
/// with `EkfCovariance` it is the extended Kalman particle filter.
template <class Model, class Helper = TransitionCovariance>
class Upf : public ParticleFilter<Model, detail::UpfProposal<Model, Helper>> {
 public:
  explicit Upf(const Model& model, const Options& options = {}, Helper helper = {})
      : Upf::ParticleFilter(model, {model, std::move(helper)}, options) {}
};

}  // namespace pflow
