/// @file
/// What tells one shell from another: how it proposes and weights the children.
#pragma once

#include <pflow/cycle/detail/generation.hpp>
#include <pflow/random/detail/normal_batch.hpp>

namespace pflow::detail {

/// The defaults of a shell's proposal.
///
/// `propose(generation, observation, carried, next)` chooses the parents and emits the children.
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

  /// How many predictions may wait for an update.
  static Index pending_limit() { return 1; }

  /// Gives up anything that would part children from their ancestors.
  static void keep_paths() {}

  /// Checks the set-up, and starts the carry for a new cloud.
  template <class Model, class Carried>
  void start(const Model& /*model*/, const Options& /*options*/,
             const ParticlesOf<Model>& /*cloud*/, bool /*from_prior*/, Carried& /*carry*/) const {}

  /// Runs after `propose`, once the weights are normalised.
  template <class Model, class Observation, class Carried>
  void finish(Generation<Model>& /*generation*/, const Observation& /*observation*/,
              Carried& /*next*/) const {}

  /// Runs after the filter has drawn one prediction from the transition, with no measurement.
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

/// The log-likelihood of whole states.
template <class Observation, class X>
PFLOW_INLINE EntryOf<X> log_likelihood_at(const Observation& observation, const X& x) {
  return observation.log_density(Observation::Read::read(x));
}

/// `propose_from_transition` for a few states, where one block is a long chain of dependent
/// arithmetic. Taking several blocks through each stage in turn lets the processor overlap them.
template <class Model, class Observation>
void propose_in_stages(Generation<Model>& generation, const Observation& observation) {
  using T = typename Model::Block;
  constexpr int width = width_of<T>;
  constexpr int blocks = NormalBatch::particles / width;
  const Model& model = generation.model;
  const auto stages = [&](Index first) {
    const Index live = std::min<Index>(blocks, task_count(generation.count() - first, width));
    std::array<Vector<T, Model::state_size>, blocks> x;
    for (Index b = 0; b < live; ++b) x[b] = generation.parent_block(first + b * width);
    for (const Prediction<Model>& prediction : generation.pending) {
      const RandomKey key = generation.key(prediction, Purpose::transition);
      std::array<NormalBatch, Model::noise_size> noise;
      for (int c = 0; c < Model::noise_size; ++c)
        noise[c].template draw<T>(key, first, live * width, c);
      for (Index b = 0; b < live; ++b) {
        const T scale =
            model.transition().template draw_scale<T>(key.with(Purpose::scale), first + b * width);
        const auto w = tabulate<Vector<T, Model::noise_size>>(
            Model::noise_size, [&](Index c) { return noise[c].template block<T>(b * width); });
        x[b] = model.transition().advance(model.space(), x[b], w, scale, prediction.input);
      }
    }
    std::array<T, blocks> logs;
    for (Index b = 0; b < live; ++b) logs[b] = log_likelihood_at(observation, x[b]);
    for (Index b = 0; b < live; ++b) generation.store_children(first + b * width, x[b], logs[b]);
  };
  for_each_block<blocks * width>(generation.options.executor, generation.count(),
                                 generation.vector_grain(), stages);
}

/// The bootstrap's proposal, which every shell falls back on when it has no noise to steer.
template <class Model, class Observation>
void propose_from_transition(Generation<Model>& generation, const Observation& observation) {
  if constexpr (is_small(Model::state_size) && is_small(Model::noise_size)) {
    propose_in_stages(generation, observation);
  } else {
    generation.for_each_child_block([&](Index first) {
      const auto x = generation.predicted_block(first);
      generation.store_children(first, x, log_likelihood_at(observation, x));
    });
  }
}

/// Emits the transition's own draws, with the weights that they inherit.
template <class Model>
void emit_predictions(Generation<Model>& generation) {
  generation.for_each_child_block([&](Index first) {
    generation.store_children(first, generation.predicted_block(first), typename Model::Block(0));
  });
}

inline void refuse_regularisation(const Options& options, const char* reason) {
  require(!options.regularisation.enabled(), "options.regularisation", "set", reason);
}

}  // namespace pflow::detail
