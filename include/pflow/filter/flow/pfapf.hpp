/// @file
/// The particle flow auxiliary particle filter (Li, Zhao and Coates 2015).
///
/// A flow moves each parent's noise-free prediction, and the child is drawn around the result. The
/// flow only places the proposal q, so the weight is p(z | x) p(x | parent) / q(x), and any flow
/// will do.
#pragma once

#include <optional>
#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/shared_prior.hpp>
#include <pflow/filter/detail/transition_maps.hpp>
#include <pflow/filter/flow/transition_covariance.hpp>

namespace pflow {

/// The settings of `PfApf`. The paper also gives `proposal_covariance` to `regularisation`.
struct PfApfOptions : Options {
  PfApfOptions() = default;
  PfApfOptions(const Options& common) : Options(common) {}

  /// The covariance of a child around its flowed prediction. Empty takes that of its
  /// posterior, linearised there, or the process noise if the helper is a Kalman recursion.
  Eigen::MatrixXd proposal_covariance;
};

namespace detail {

template <class Model>
using ProposalNoise = std::optional<GaussianNoise<typename Model::Scalar, Model::tangent_size>>;

template <class Model>
ProposalNoise<Model> proposal_noise(const Model& model, const PfApfOptions& options) {
  const Eigen::MatrixXd& given = options.proposal_covariance;
  if (given.size() == 0) return std::nullopt;
  const char* const field = "options.proposal_covariance";
  require_symmetric(field, given);
  require_size("the size of options.proposal_covariance", given.rows(), model.tangents());
  ProposalNoise<Model> noise(std::in_place, convert<typename Model::Scalar>(given), field);
  require(noise->regular(), field, "singular", "the weights need its density");
  return noise;
}

/// The paper's algorithm: one Kalman recursion for the cloud.
template <class Model, class Flow, class Helper>
class SharedPfApf : public SharedRecursion<Model, Flow, Helper> {
  using T = typename Model::Block;

 public:
  static constexpr const char* name = "PfApf";
  using Carry = SharedCarry<Model>;

  SharedPfApf(const Model& model, Flow flow, Helper helper, const PfApfOptions& options)
      : SharedPfApf::SharedRecursion(std::move(flow), std::move(helper)),
        spread_(proposal_noise(model, options)) {}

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
      const TransitionDraw own(step, from, step.model.transition());
      const auto auxiliary = step.children.template block<T>(from.first());
      const auto scatter = spread_ ? spread_->colour(own.normals, T(1)) : own.drawn;
      // The process noise may have a mean, which the auxiliary point already holds.
      const auto origin = spread_ ? own.centre : from.predicted();
      return own.child(add(step.model.space().minus(auxiliary, origin), scatter),
                       spread_ ? spread_->log_density(scatter) : own.noise.log_density(scatter));
    });
  }

 private:
  ProposalNoise<Model> spread_;
};

/// Gives any flow an affine map: the exact one of the likelihood, linearised where the flow ends.
template <class Flow>
struct LinearisedAtEnd : Flow {
  template <class Problem, class T, int R>
  FlowMap<T, R> map(const Problem& problem, const Vector<T, R>& start,
                    [[maybe_unused]] const RandomKey& key, [[maybe_unused]] Index first) const {
    FlowMap<T, R> result{{}, identity<Matrix<T, R>>(start.size()), T(0)};
    if constexpr (Flow::scope == FlowScope::local) {
      RandomStream<T> random(key, first);
      result.path = Flow::move(problem, start, random);
    } else {
      result.path = Flow::map(problem, start).path;
    }
    const LocalModel<T, R> local = problem.linearise(result.path.end);
    const ExactStep<Problem> step(problem, local, T(0), T(1));
    step.stretch(result.matrix);
    result.log_determinant = step.log_determinant();
    result.path.end = step.move(start);
    result.path.valid = result.path.valid && local.valid;
    return result;
  }
};

/// The default: each prediction flows under its own transition.
template <class Model, class Flow>
class TransitionPfApf : public FromTransition<Model> {
 public:
  static constexpr const char* name = "PfApf from the transition";
  static constexpr const char* also_loads = SharedPfApf<Model, Flow, EkfCovariance>::name;

  TransitionPfApf(const Model& model, Flow flow, TransitionCovariance /*helper*/,
                  const PfApfOptions& options)
      : flow_{std::move(flow)}, spread_(proposal_noise(model, options)) {
    require_flow_fits(flow_, model.tangents());
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Proposal::Carry& /*carried*/,
               Proposal::Carry& /*next*/) {
    step.choose_ancestors();
    const auto& transition = pending_transition(step);
    maps_.find(step, flow_, step.observation, transition);
    step.draw([&](const auto& from, auto& /*random*/) {
      const TransitionDraw own(step, from, transition);
      if (!spread_) return maps_.flowed_child(from, own);
      const auto scatter = spread_->colour(own.normals, typename Model::Block(1));
      return own.child(add(maps_.flowed_mean(from, own), scatter), spread_->log_density(scatter));
    });
  }

 private:
  LinearisedAtEnd<Flow> flow_;
  ProposalNoise<Model> spread_;
  TransitionMaps<Model> maps_;
};

template <class Model, class Flow, class Helper>
using PfApfProposal = std::conditional_t<has_recursion<Helper>, SharedPfApf<Model, Flow, Helper>,
                                         WithGuide<Model, TransitionPfApf<Model, Flow>>>;

}  // namespace detail

/// Takes any flow, `Nzddh` included, and corrects it by weights. Despite its name it has no first
/// stage. It needs additive process noise of full rank. With `EkfCovariance` for its helper it is
/// the paper's algorithm.
template <class Model, class Flow, class Helper = TransitionCovariance>
class PfApf : public ParticleFilter<Model, detail::PfApfProposal<Model, Flow, Helper>> {
 public:
  PfApf(const Model& model, Flow flow, const PfApfOptions& options = {}, Helper helper = {})
      : PfApf::ParticleFilter(model, {model, std::move(flow), std::move(helper), options},
                              options) {}
};

}  // namespace pflow
