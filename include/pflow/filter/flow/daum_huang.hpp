/// @file
/// The unweighted Daum-Huang filter: Algorithms 1 and 2 of Ding and Coates (2012).
///
/// The predicted particles follow a flow from the prior to the posterior, through the densities
/// p(x) p(z | x)^lambda. The flow takes the prior for a Gaussian with the cloud's mean, and with
/// the covariance of a Kalman filter that runs beside it.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/flow_maps.hpp>
#include <pflow/filter/detail/shared_prior.hpp>
#include <pflow/filter/flow/transition_covariance.hpp>
#include <pflow/kalman/detail/constraint.hpp>

namespace pflow {

/// The settings of `DaumHuang`.
struct DaumHuangOptions : Options {
  DaumHuangOptions() = default;
  DaumHuangOptions(const Options& common) : Options(common) {}

  /// Whether the particles' mean replaces the covariance helper's own after each update.
  bool feedback = true;
  /// Whether the particles are drawn afresh from the estimate and the helper's covariance before
  /// each prediction. Without it, a local flow's cloud tends to scatter.
  bool redraw = true;
};

namespace detail {

template <class Model, class Flow, class Helper>
class DaumHuangProposal : public Proposal {
  static_assert(has_recursion<Helper>,
                "pflow: DaumHuang has no weights, so its flow needs the cloud's covariance, and "
                "not the transition's. Use EkfCovariance, UkfCovariance or SampleCovariance.");

 public:
  static constexpr const char* name = "DaumHuang";
  static constexpr bool is_weighted = false;
  static constexpr bool has_paths = false;
  static constexpr bool steers_without_prediction = true;

  struct Carry {
    Belief<Model> belief;
    bool just_updated = false;

    auto members() { return std::tie(belief.mean, belief.covariance, just_updated); }
  };

  DaumHuangProposal(Flow flow, Helper helper, const DaumHuangOptions& options)
      : flow_(std::move(flow)),
        helper_(std::move(helper)),
        feedback_(options.feedback),
        redraw_(options.redraw) {
    refuse_regularisation(options, "the Daum-Huang filter has no weights to resample by");
    require(feedback_ || !Helper::from_particles, "options.feedback", "false",
            "a sample covariance has no mean of its own");
  }

  void start(const Model& model, const Options& options, const ParticlesOf<Model>& cloud,
             bool from_prior, Carry& carry) const {
    require_flow_fits(flow_, model.tangents());
    carry = {belief_of(model, options.executor, cloud, from_prior), false};
  }

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Carry& carried, Carry& next) {
    step.begin_drawing();
    if (!propagate(step, carried)) return;
    next.belief = predict(step, carried);
    Belief<Model> prior = flow_prior(step, helper_, next.belief);
    prior.mean = mean_of(step, step.children);
    flow_children(step, flow_, prior, maps_);
    log_survival_ = step.log_survival();
    if constexpr (!Observation::has_covariance) {
      // A flow follows slopes, and cannot see where a log-density rules states out.
      step.reweight([](const auto& from, const auto& x) {
        using T = typename Model::Block;
        return select(from.log_likelihood(x) <= T(-infinity<T>), T(-infinity<T>), T(0));
      });
    }
  }

  /// With no weights to give one, the log-likelihood is the helper's.
  template <class Step>
  void finish(Step& step, Carry& next) const {
    const auto estimate = mean_of(step, step.children);
    if (!all_finite(estimate)) return step.fail(Status::cannot_linearise);
    auto updated = helper_.update(step.model, step.observation, next.belief, estimate);
    apply_constraints(step.model, step.observation, next.belief, updated);
    step.set_log_likelihood((updated.valid ? updated.log_likelihood : 0) + log_survival_);
    next = {updated.belief, true};
    if (feedback_) next.belief.mean = estimate;
    if (Helper::from_particles) next.belief = step.moments();
  }

  void coast(Generation<Model>& generation, const Carry& carried, Carry& next) const {
    if (redraws(generation, carried)) propagate(generation, carried);
    next = {predict(generation, carried), false};
  }

 private:
  static typename Model::State mean_of(const Generation<Model>& generation,
                                       const ParticlesOf<Model>& cloud) {
    return weighted_mean(cloud, generation.model.space(), generation.options.executor);
  }

  bool redraws(const Generation<Model>& generation, const Carry& carried) const {
    return redraw_ && carried.just_updated && generation.pending.size() > 0;
  }

  /// Returns false if no child is finite.
  bool propagate(Generation<Model>& generation, const Carry& carried) const {
    using Block = typename Model::Block;
    const Model& model = generation.model;
    if (!redraws(generation, carried)) {
      generation.store_predictions(generation.pending.size());
      return generation.normalise();
    }
    const auto estimate = convert<Block>(mean_of(generation, generation.parents));
    const Cholesky<typename Model::Scalar, Model::tangent_size> root(carried.belief.covariance);
    const auto& prediction = generation.pending[0];
    generation.for_each_child_block([&](Index first) {
      RandomStream<Block> random(generation.key(Purpose::redraw), first);
      const auto offset =
          times(root.lower(), random.template normals<Model::tangent_size>(model.tangents()));
      const auto x = model.propagate(model.space().plus(estimate, offset), prediction.input,
                                     generation.key(Purpose::transition), first);
      generation.store(first, x, Block(0));
    });
    return generation.normalise();
  }

  Belief<Model> predict(Generation<Model>& generation, const Carry& carried) const {
    if constexpr (Helper::from_particles) {
      return belief_of(generation.model, generation.options.executor, generation.children);
    } else {
      return predict_shared(generation, helper_, carried.belief);
    }
  }

  Flow flow_;
  Helper helper_;
  bool feedback_;
  bool redraw_;
  double log_survival_ = 0;
  FlowMaps<Model> maps_;
};

}  // namespace detail

/// Moves the particles by a flow and gives them no weights. So it cannot collapse, but it is only
/// as right as the flow's Gaussian picture. A particle that breaks a constraint is dropped.
template <class Model, class Flow, class Helper = EkfCovariance>
class DaumHuang : public ParticleFilter<Model, detail::DaumHuangProposal<Model, Flow, Helper>> {
 public:
  DaumHuang(Model model, Flow flow, const DaumHuangOptions& options = {}, Helper helper = {})
      : DaumHuang::ParticleFilter(std::move(model), {std::move(flow), std::move(helper), options},
                                  options) {}
};

}  // namespace pflow
