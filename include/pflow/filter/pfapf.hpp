/// @file
/// The particle flow auxiliary particle filter (Li, Zhao and Coates 2015).
///
/// A flow moves each parent's noise-free prediction, and the child is drawn around the result. The
/// flow only places the proposal, so no determinant enters the weights and any flow will do.
#pragma once

#include <optional>
#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/flow_maps.hpp>
#include <pflow/filter/detail/shared_prior.hpp>
#include <pflow/filter/detail/transition_density.hpp>

namespace pflow {

/// The settings of `PfApf`. The paper also gives `proposal_covariance` to `regularisation`.
struct PfApfOptions : Options {
  PfApfOptions() = default;
  PfApfOptions(const Options& common) : Options(common) {}

  /// The covariance of a child around its flowed prediction. Empty takes the process noise. With
  /// sharp measurements, choose one a little wider than the posterior.
  Eigen::MatrixXd proposal_covariance;
};

namespace detail {

template <class Model, class Flow, class Helper>
class PfApfProposal : public SharedRecursion<Model, Helper> {
  using SharedRecursion<Model, Helper>::helper_;
  using T = typename Model::Block;
  using Spread = GaussianNoise<typename Model::Scalar, Model::tangent_size>;

 public:
  static constexpr const char* name = "PfApf";
  using Carry = SharedCarry<Model>;

  PfApfProposal(const Model& model, Flow flow, Helper helper, const PfApfOptions& options)
      : SharedRecursion<Model, Helper>(std::move(helper)), flow_(std::move(flow)) {
    const Eigen::MatrixXd& given = options.proposal_covariance;
    if (given.size() == 0) return;
    const char* const field = "options.proposal_covariance";
    require_symmetric(field, given);
    require_size("the size of options.proposal_covariance", given.rows(), model.tangents());
    spread_.emplace(convert<typename Model::Scalar>(given), field);
    require(spread_->regular(), field, "singular", "the weights need its density");
  }

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    require_density(model);
    require_flow_fits(flow_, model.tangents());
    carry.belief = belief_of(model, options.executor, cloud, from_prior);
  }

  template <class Observation>
  void propose(Generation<Model>& generation, const Observation& observation, const Carry& carried,
               Carry& next) {
    generation.choose_parents();
    next.belief = predict_shared(generation, helper_, carried.belief);
    if (generation.pending.size() == 0) return propose_from_transition(generation, observation);

    // The auxiliary points borrow the children's places.
    const Model& model = generation.model;
    generation.for_each_child_block([&](Index first) {
      const auto parent = generation.parent_block(first);
      const auto mean = model.transition().mean(model.space(), parent, generation.pending[0].input);
      generation.children.set_block(first, blend(finite_entries(mean), mean, parent));
    });
    flow_children(generation, flow_, observation, flow_prior(generation, helper_, next.belief),
                  maps_);
    generation.for_each_child_block(
        [&](Index first) { emit_around_auxiliary(generation, observation, first); });
  }

 private:
  template <class Observation>
  void emit_around_auxiliary(Generation<Model>& generation, const Observation& observation,
                             Index first) const {
    const TransitionStep<Model, T> step(generation, first);
    const auto auxiliary = generation.children.template block<T>(first);
    const auto scatter = spread_ ? spread_->colour(step.normals, T(1)) : step.drawn;
    // The process noise may have a mean, which the auxiliary point already holds.
    const auto origin = spread_ ? step.centre : step.mean();
    step.store_children(observation,
                        add(generation.model.space().minus(auxiliary, origin), scatter),
                        spread_ ? spread_->log_density(scatter) : step.noise.log_density(scatter));
  }

  Flow flow_;
  std::optional<Spread> spread_;
  FlowMaps<Model> maps_;
};

}  // namespace detail

/// Takes any flow, `Nzddh` included, and corrects it by weights. Despite its name it has no first
/// stage. It needs additive process noise of full rank, and keeps one covariance for the cloud.
template <class Model, class Flow, class Helper = EkfCovariance>
class PfApf
    : public ParticleFilter<Model,
                            detail::IfDensity<Model, detail::PfApfProposal<Model, Flow, Helper>>> {
 public:
  PfApf(const Model& model, Flow flow, const PfApfOptions& options = {}, Helper helper = {})
      : PfApf::ParticleFilter(model, {model, std::move(flow), std::move(helper), options},
                              options) {}
};

}  // namespace pflow
