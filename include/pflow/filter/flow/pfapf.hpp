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
class PfApfProposal : public SharedRecursion<Model, Flow, Helper> {
  using T = typename Model::Block;
  using Spread = GaussianNoise<typename Model::Scalar, Model::tangent_size>;

 public:
  static constexpr const char* name = "PfApf";
  using Carry = SharedCarry<Model>;

  PfApfProposal(const Model& model, Flow flow, Helper helper, const PfApfOptions& options)
      : PfApfProposal::SharedRecursion(std::move(flow), std::move(helper)) {
    const Eigen::MatrixXd& given = options.proposal_covariance;
    if (given.size() == 0) return;
    const char* const field = "options.proposal_covariance";
    require_symmetric(field, given);
    require_size("the size of options.proposal_covariance", given.rows(), model.tangents());
    spread_.emplace(convert<typename Model::Scalar>(given), field);
    require(spread_->regular(), field, "singular", "the weights need its density");
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& carried, Carry& next) {
    step.choose_ancestors();
    next.belief = predict_shared(step, this->helper_, carried.belief);
    // The auxiliary points borrow the children's places.
    step.for_each_child_block([&](Index first) {
      const auto parent = step.parent_block(first);
      const auto mean = step.model.motion(parent, step.pending[0].input).mean();
      step.children.set_block(first, blend(finite_entries(mean), mean, parent));
    });
    flow_children(step, this->flow_, flow_prior(step, this->helper_, next.belief), this->maps_);
    step.draw([&](const auto& from, auto& /*random*/) {
      const TransitionDraw own(step, from);
      const auto auxiliary = step.children.template block<T>(from.first());
      const auto scatter = spread_ ? spread_->colour(own.normals, T(1)) : own.drawn;
      // The process noise may have a mean, which the auxiliary point already holds.
      const auto origin = spread_ ? own.centre : from.predicted();
      return own.child(add(step.model.space().minus(auxiliary, origin), scatter),
                       spread_ ? spread_->log_density(scatter) : own.noise.log_density(scatter));
    });
  }

 private:
  std::optional<Spread> spread_;
};

}  // namespace detail

/// Takes any flow, `Nzddh` included, and corrects it by weights. Despite its name it has no first
/// stage. It needs additive process noise of full rank, and keeps one covariance for the cloud.
template <class Model, class Flow, class Helper = EkfCovariance>
class PfApf : public ParticleFilter<Model, detail::PfApfProposal<Model, Flow, Helper>> {
 public:
  PfApf(const Model& model, Flow flow, const PfApfOptions& options = {}, Helper helper = {})
      : PfApf::ParticleFilter(model, {model, std::move(flow), std::move(helper), options},
                              options) {}
};

}  // namespace pflow
