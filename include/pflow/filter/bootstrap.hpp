/// @file
/// The bootstrap particle filter (Gordon, Salmond and Smith 1993).
///
/// A child is drawn from the transition, x ~ p(x | parent), and weighted by the likelihood p(z |
/// x).
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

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
  using Noise = NormalBatch<T, Model::noise_size>;
  const Model& model = step.model;
  const auto& input = step.pending[0].input;
  const RandomKey key = step.key(Purpose::transition);
  step.begin_drawing();
  const auto task = [&](Index begin, Index end) {
    Noise noise(key);
    std::array<Vector<T, Model::state_size>, Noise::particles / width> x;
    for (Index first = begin; first < end; first += Noise::particles) {
      const Index live = task_count(std::min<Index>(Noise::particles, end - first), width);
      step.parent_blocks(first, live, x.data());
      noise.draw(first, live * width);
      for (Index b = 0; b < live; ++b) {
        const auto w = tabulate<Vector<T, Model::noise_size>>(
            Model::noise_size, [&](Index c) { return noise.block(c, b * width); });
        x[b] = model.motion(x[b], input, key, first + b * width).next(w);
      }
      step.store_blocks(first, live, x, [&](const auto& child) {
        return log_likelihood_at(step.observation, child);
      });
    }
  };
  // A task has a cost of its own, which a handful of states would feel.
  const Index grain = step.vector_grain() * (Model::state_size <= 2 ? 4 : 1);
  step.store_last(grain, task);
}

struct BootstrapProposal : Proposal {
  static constexpr const char* name = "Bootstrap";
  static constexpr bool runs_across_ranks = true;

  template <class Model, class Observation>
  void propose(Step<Model, Observation>& step, const Carry& /*carried*/, Carry& /*next*/) const {
    step.choose_ancestors();
    if constexpr (is_small(Model::state_size) && is_small(Model::noise_size) &&
                  Model::noise_size > 0) {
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

#include <pflow/core/detail/restore_warnings.hpp>
