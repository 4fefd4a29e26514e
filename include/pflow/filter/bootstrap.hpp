/// @file
/// The bootstrap particle filter (Gordon, Salmond and Smith 1993).
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/random/detail/normal_batch.hpp>

namespace pflow {
namespace detail {

/// With few states, one block of the transition's draws is a long chain of dependent
/// arithmetic. Taking several blocks through each stage in turn lets the processor overlap them.
template <class Model, class Observation>
void draw_in_stages(Step<Model, Observation>& step) {
  using T = typename Model::Block;
  constexpr int width = width_of<T>;
  constexpr int blocks = NormalBatch::particles / width;
  const Model& model = step.model;
  const auto& input = step.pending[0].input;
  const RandomKey key = step.key(Purpose::transition);
  step.begin_drawing();
  const auto stages = [&](Index first) {
    const Index live = std::min<Index>(blocks, task_count(step.count() - first, width));
    std::array<Vector<T, Model::state_size>, blocks> x;
    for (Index b = 0; b < live; ++b) x[b] = step.parent_block(first + b * width);
    std::array<NormalBatch, Model::noise_size> noise;
    for (int c = 0; c < Model::noise_size; ++c)
      noise[c].template draw<T>(key, first, live * width, c);
    for (Index b = 0; b < live; ++b) {
      const auto w = tabulate<Vector<T, Model::noise_size>>(
          Model::noise_size, [&](Index c) { return noise[c].template block<T>(b * width); });
      x[b] = model.motion(x[b], input, key, first + b * width).next(w);
    }
    std::array<T, blocks> logs;
    for (Index b = 0; b < live; ++b) logs[b] = log_likelihood_at(step.observation, x[b]);
    for (Index b = 0; b < live; ++b) step.store(first + b * width, x[b], logs[b]);
  };
  for_each_block<blocks * width>(step.options.executor, step.count(), step.vector_grain(), stages);
}

struct BootstrapProposal : Proposal {
  static constexpr const char* name = "Bootstrap";
  static constexpr bool runs_across_ranks = true;

  template <class Model, class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) const {
    step.choose_ancestors();
    if constexpr (is_small(Model::state_size) && is_small(Model::noise_size)) {
      draw_in_stages(step);
    } else {
      step.draw([](const auto& from, auto& /*random*/) {
        const auto x = from.drawn();
        return Weighted{x, from.log_likelihood(x)};
      });
    }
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
