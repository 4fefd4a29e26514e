/// @file
/// The bootstrap particle filter (Gordon, Salmond and Smith 1993).
#pragma once

#include <pflow/cycle/particle_filter.hpp>

namespace pflow {
namespace detail {

struct BootstrapProposal : Proposal {
  static constexpr const char* name = "Bootstrap";
  static constexpr bool runs_across_ranks = true;

  template <class Model, class Observation>
  void propose(Generation<Model>& generation, const Observation& observation,
               const Carry& /*carried*/, Carry& /*next*/) const {
    generation.choose_parents();
    propose_from_transition(generation, observation);
  }
};

}  // namespace detail

/// Draws from the transition and weights by the likelihood. It takes any model and is the cheapest
/// for each particle, but needs very many when measurements are sharp.
template <class Model>
class Bootstrap : public ParticleFilter<Model, detail::BootstrapProposal> {
 public:
  explicit Bootstrap(Model model, const Options& options = {})
      : ParticleFilter<Model, detail::BootstrapProposal>(std::move(model), {}, options) {}
};

}  // namespace pflow
