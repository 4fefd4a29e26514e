/// @file
/// The auxiliary particle filter (Pitt and Shephard 1999).
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/look_ahead.hpp>

namespace pflow {
namespace detail {

template <class Model, class LookAhead>
class AuxiliaryProposal : public Proposal {
 public:
  static constexpr const char* name = "Auxiliary";

  explicit AuxiliaryProposal(LookAhead look_ahead) : choice_(std::move(look_ahead)) {}

  template <class Observation>
  void propose(Generation<Model>& generation, const Observation& observation,
               const Carry& /*carried*/, Carry& /*next*/) {
    using T = typename Model::Block;
    if (generation.pending.size() == 0) {
      generation.choose_parents();
      return propose_from_transition(generation, observation);
    }
    choice_.choose(generation, observation);
    generation.for_each_child_block([&](Index first) {
      const auto x = generation.predicted_block(first);
      generation.store_children(first, x,
                                T(log_likelihood_at(observation, x) -
                                  choice_.template log_preference<T>(generation, first)));
    });
  }

 private:
  AncestorChoice<Model, LookAhead> choice_;
};

}  // namespace detail

/// A bootstrap filter that favours the ancestors which `LookAhead` expects to explain the
/// measurement. It takes any model, and helps most when the process noise is small.
/// `options.resample_below` applies to the weights with the look-ahead in them.
template <class Model, class LookAhead = AtPrediction>
class Auxiliary : public ParticleFilter<Model, detail::AuxiliaryProposal<Model, LookAhead>> {
 public:
  explicit Auxiliary(Model model, const Options& options = {}, LookAhead look_ahead = {})
      : Auxiliary::ParticleFilter(
            std::move(model), detail::AuxiliaryProposal<Model, LookAhead>(std::move(look_ahead)),
            options) {}
};

}  // namespace pflow
