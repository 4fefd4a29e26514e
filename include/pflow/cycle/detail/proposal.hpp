/// @file
/// The interface between the cycle and a shell: the members that a proposal may replace, with their
/// defaults.
#pragma once

#include <pflow/cycle/step.hpp>

namespace pflow::detail {

/// The defaults of a shell's proposal.
///
/// `propose(step, carried, next)` chooses the ancestors and draws the children.
/// `Carry` is whatever else lives from one update to the next: a proposal reads `carried` and
/// writes `next`. Its own members are only settings and scratch space.
struct Proposal {
  struct Carry {
    static std::tuple<> members() { return {}; }
  };

  /// Whether the filter converges to the posterior, and its likelihood estimate is unbiased.
  static constexpr bool is_weighted = true;
  /// Whether a child and its ancestors are a draw of the whole path, as smoothers need.
  static constexpr bool has_paths = true;
  static constexpr bool runs_across_ranks = false;
  /// Whether predictions past the limit join a `Backlog`, instead of being drawn.
  static constexpr bool steers_backlog = false;
  /// Whether the weights hold the transition's density.
  static constexpr bool needs_density = false;
  /// If not, an update that follows no prediction only reweights, and `propose` does not see it.
  static constexpr bool steers_without_prediction = false;

  /// The name of a proposal whose checkpoints this one loads too, without their carry.
  static constexpr const char* also_loads = nullptr;

  /// How many predictions may wait for an update, given whether the particles are the prior's.
  static Index pending_limit(bool /*from_prior*/) { return 1; }

  /// Switches off whatever would leave a child without a true ancestor, as smoothers need.
  static void keep_paths() {}

  /// Checks the set-up, and starts the carry for a new cloud.
  template <class Model, class Carried>
  void start(const Model& /*model*/, const Options& /*options*/,
             const ParticlesOf<Model>& /*cloud*/, bool /*from_prior*/, Carried& /*carry*/) const {}

  /// Runs after `propose`, once the weights are normalised.
  template <class Step, class Carried>
  void finish(Step& /*step*/, Carried& /*next*/) const {}

  /// Runs after `coast`, in an update that only reweights.
  template <class Step, class Carried>
  void correct(Step& /*step*/, Carried& /*next*/) const {}

  /// Moves the carry on where `propose` does not run: over the oldest pending prediction, if there
  /// is one. The ancestors have been chosen.
  template <class Model, class Carried>
  void coast(Generation<Model>& /*generation*/, const Carried& /*carried*/,
             Carried& /*next*/) const {}
};

/// Stands in for a proposal after a `static_assert` has refused it, so that no more errors follow.
struct RefusedProposal : Proposal {
  static constexpr const char* name = "refused";

  template <class... Args>
  RefusedProposal(const Args&... /*settings*/) {}

  template <class... Args>
  void propose(Args&... /*arguments*/) const {}
};

/// Instantiating this explains why a model does not suit a shell that needs a density.
template <class Model>
struct NeedsDensity {
  static_assert(!has_modes<Model>,
                "pflow: this filter needs additive noise, and cannot follow a "
                "switching_transition. Use Imm, GaussianSum, Guided or Bootstrap.");
  static_assert(Model::Transition::is_additive || has_modes<Model>,
                "pflow: this filter weights by the transition's density, which a noise-driven "
                "transition lacks, and one on_components too. Use Guided or Bootstrap, or an "
                "additive transition.");
};

/// An update with no noise to draw.
template <class Model, class Observation>
void reweight_parents(Step<Model, Observation>& step) {
  step.draw([](const auto& from, auto& /*random*/) {
    return Weighted{from.state(), from.log_likelihood(from.state())};
  });
}

inline void refuse_regularisation(const Options& options, const char* reason) {
  require(!options.regularisation.enabled(), "options.regularisation", "set", reason);
}

}  // namespace pflow::detail
