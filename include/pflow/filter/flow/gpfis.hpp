/// @file
/// Gaussian particle flow importance sampling (Bunch and Godsill 2016).
///
/// Each draw x0 from the transition flows to x along a path that is linearised at the particle
/// itself. Its weight is p(z | x) p(x | parent) |det dx/dx0| / p(x0 | parent).
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/pending_transition.hpp>
#include <pflow/filter/flow/transition_covariance.hpp>
#include <pflow/flow/gaussian_flow.hpp>

namespace pflow {

/// The settings of `Gpfis`.
struct GpfisOptions : Options, detail::GaussianFlowOptions {
  GpfisOptions() = default;
  GpfisOptions(const Options& common) : Options(common) {}
};

namespace detail {

template <class Model>
class GpfisProposal : public FromTransition<Model> {
  using T = typename Model::MatrixBlock;

 public:
  static constexpr const char* name = "Gpfis";

  GpfisProposal(const Model& /*model*/, const GaussianFlowOptions& options) : flow_(options) {}

  template <class Observation>
  void propose(Step<Model, Observation>& step, const Proposal::Carry& /*carried*/,
               Proposal::Carry& /*next*/) const {
    using Read = typename Observation::Read;
    const auto& space = step.model.space();
    step.choose_ancestors();
    const auto& transition = pending_transition(step);
    step.expect_heavy_work();
    step.template draw<T>([&](const auto& from, auto& /*random*/) {
      const TransitionDraw own(step, from, transition);
      // The flow's prior is the transition, or its Gaussian likeness.
      const Frame<Model, Read, T> frame(step.model,
                                        {own.mean(), convert<T>(own.noise.covariance())});
      const auto start = frame.root().forward(read_tangents<Read>(
          space, frame.mean(), subtract(own.drawn, space.minus(frame.mean(), own.centre))));
      RandomStream<T> diffusion(step.key(Purpose::flow), from.first());
      const auto moved =
          flow_.move(frame.problem(step.observation), start, frame.lift(), diffusion);
      const Index live = step.count() - from.first();
      const T folded = select(moved.folded, T(select(own.noise.regular(), T(1), T(0))), T(0));
      step.tally.add(moved.path, live);
      step.tally.non_injective += Tally::sum_of_live(folded, live);
      const auto shift = times(frame.lift(), subtract(moved.path.end, start));
      return own.mapped_child(add(own.drawn, shift), moved.log_factor);
    });
  }

 private:
  GaussianFlow flow_;
};

}  // namespace detail

/// Flows each draw from the transition towards its own posterior, relinearising at the particle.
/// It needs no covariance helper and keeps a high ESS, but every particle pays for second
/// derivatives at every step. The report's `non_injective` counts the particles whose weights are
/// not exact; a finer grid lowers it.
template <class Model>
class Gpfis : public ParticleFilter<Model, detail::WithGuide<Model, detail::GpfisProposal<Model>,
                                                             detail::GuidedUpdates::first>> {
 public:
  explicit Gpfis(const Model& model, const GpfisOptions& options = {})
      : Gpfis::ParticleFilter(model, {model, options}, options) {}
};

}  // namespace pflow
