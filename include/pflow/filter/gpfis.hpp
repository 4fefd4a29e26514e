/// @file
/// Gaussian particle flow importance sampling (Bunch and Godsill 2016).
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/transition_density.hpp>
#include <pflow/flow/gaussian_flow.hpp>

namespace pflow {

/// The settings of `Gpfis`.
struct GpfisOptions : Options, GaussianFlowOptions {
  GpfisOptions() = default;
  GpfisOptions(const Options& common) : Options(common) {}
};

namespace detail {

template <class Model>
class GpfisProposal : public Proposal {
  using T = typename Model::MatrixBlock;

 public:
  static constexpr const char* name = "Gpfis";

  GpfisProposal(const GaussianFlowOptions& options) : flow_(options) {}

  void start(const Model& model, const Options& /*options*/, const ParticlesOf<Model>& /*cloud*/,
             bool /*from_prior*/, Carry& /*carry*/) const {
    require_density(model);
  }

  template <class Observation>
  void propose(Generation<Model>& generation, const Observation& observation,
               const Carry& /*carried*/, Carry& /*next*/) const {
    generation.choose_parents();
    if (generation.pending.size() == 0) return propose_from_transition(generation, observation);
    generation.for_each_heavy_block(
        generation.count(), [&](Index first) { emit_block(generation, observation, first); });
  }

 private:
  template <class Observation>
  void emit_block(Generation<Model>& generation, const Observation& observation,
                  Index first) const {
    using Read = typename Observation::Read;
    const Model& model = generation.model;
    const auto& space = model.space();
    const TransitionStep<Model, T> step(generation, first);

    // The flow's prior is the transition, or its Gaussian likeness.
    const Frame<Model, Read, T> frame(model, {step.mean(), convert<T>(step.noise.covariance())});
    const auto start = frame.root().forward(read_tangents<Read>(
        space, frame.mean(), subtract(step.drawn, space.minus(frame.mean(), step.centre))));
    RandomStream<T> diffusion(generation.key(Purpose::flow), first);
    const auto moved = flow_.move(frame.problem(observation), start, frame.lift(), diffusion);
    const auto flowed = add(step.drawn, times(frame.lift(), subtract(moved.path.end, start)));
    const auto used = step.emit_mapped(observation, flowed, moved.log_factor);

    const Index live = generation.count() - first;
    generation.tally.add(moved.path, live);
    generation.tally.non_injective +=
        FlowTally::sum_of_live(select(moved.folded && used, T(1), T(0)), live);
  }

  GaussianFlow flow_;
};

}  // namespace detail

/// Flows each draw from the transition towards its own posterior, relinearising at the particle.
/// It needs no covariance helper and keeps a high ESS, but every particle pays for second
/// derivatives at every step. The report's `non_injective` counts the particles whose weights are
/// not exact; a finer grid lowers it.
template <class Model>
class Gpfis : public ParticleFilter<Model, detail::IfDensity<Model, detail::GpfisProposal<Model>>> {
 public:
  explicit Gpfis(Model model, const GpfisOptions& options = {})
      : Gpfis::ParticleFilter(std::move(model), {options}, options) {}
};

}  // namespace pflow
