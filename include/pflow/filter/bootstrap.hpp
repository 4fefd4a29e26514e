/// @file
/// The bootstrap particle filter (Gordon, Salmond and Smith 1993).
///
/// A child is drawn from the transition, x ~ p(x | parent), and weighted by the likelihood p(z |
/// x).
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/filter/detail/linear_batch.hpp>

namespace pflow {
namespace detail {

/// Moves a run of blocks as `LinearBatch` does, by any transition.
template <class Model>
class BlockByBlock {
  using T = typename Model::Block;
  using States = Vector<T, Model::state_size>;

 public:
  BlockByBlock(const Model& model, const typename Model::Input& input)
      : model_(model), input_(input) {}

  template <class Noise>
  PFLOW_INLINE void move(const States* x, const Noise& noise, const Streams& streams, Index blocks,
                         States* next) const {
    for (Index b = 0; b < blocks; ++b) {
      const auto w = tabulate<Vector<T, Model::noise_size>>(
          model_.noises(), [&](Index c) { return noise.block(c, b * width_of<T>); });
      next[b] = model_.motion(x[b], input_, streams.key, streams.first + b * width_of<T>).next(w);
    }
  }

 private:
  const Model& model_;
  const typename Model::Input& input_;
};

/// With few states, one block of the transition's draws is a long chain of dependent
/// arithmetic. Taking several blocks through each stage in turn lets the processor overlap them.
template <class Model, class Observation>
void draw_in_stages(Step<Model, Observation>& step) {
  using T = typename Model::Block;
  constexpr int width = width_of<T>;
  using Noise = NormalBatch<T, Model::noise_size>;
  using Blocks = std::array<Vector<T, Model::state_size>, Noise::particles / width>;
  // Up to six fixed states, a block's own product stays in registers.
  constexpr bool by_batch =
      has_linear_noise<Model> && (Model::state_size == Eigen::Dynamic || Model::state_size > 6);
  const Model& model = step.model;
  const std::conditional_t<by_batch, LinearBatch<Model>, BlockByBlock<Model>> transition(
      model, step.pending[0].input);
  const RandomKey key = step.key(Purpose::transition);
  step.begin_drawing();
  const auto task = [&](Index begin, Index end) {
    Noise noise(key, model.noises());
    Blocks parents;
    Blocks x;
    for (auto& block : parents) block.resize(model.states());
    for (auto& block : x) block.resize(model.states());
    for (Index first = begin; first < end; first += Noise::particles) {
      const Index live = task_count(std::min<Index>(Noise::particles, end - first), width);
      step.parent_blocks(first, live, parents.data());
      noise.draw(first, live * width);
      transition.move(parents.data(), noise, {key, first}, live, x.data());
      step.store_blocks(first, live, x, [&](const auto& child) {
        return log_likelihood_at(step.observation, child);
      });
    }
  };
  // A task has a cost of its own, which a handful of states would feel. Dynamic states add
  // their allocations to it.
  const Index handful = Model::state_size == Eigen::Dynamic ? 6 : 2;
  const Index grain = step.vector_grain() * (model.states() <= handful ? 4 : 1);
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
      if constexpr (Model::state_size == Eigen::Dynamic && Model::noise_size != 0 &&
                    Model::noise_size <= largest_lane_matrix) {
        if (std::max(step.model.states(), step.model.noises()) <= largest_lane_matrix)
          return draw_in_stages(step);
      }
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
