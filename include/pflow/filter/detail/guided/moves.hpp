/// @file
/// Resample-move (Gilks and Berzuini 2001), with the filter's own proposal as the move.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>

namespace pflow::detail {

/// A block of children, and the logs of their weights' factors.
template <class Model, class T>
struct Offspring {
  Vector<T, Model::state_size> states;
  T log_factor;
};

template <class Model>
class Moves {
 public:
  explicit Moves(int count) : count_(count) {}

  /// Emits `draw(first, 0)` for each block, and makes the moves with `draw(first, round)`.
  /// Different rounds must be independent draws from the ancestor's proposal.
  template <class T, class Draw>
  void store_children(Generation<Model>& generation, const Draw& draw) {
    factors_.resize(count_ > 0 ? generation.count() : 0, 1);
    std::atomic<Index> accepted{0};
    for (int round = 0; round <= count_; ++round) {
      if (round == 1 && !resample(generation)) return;
      generation.template for_each_heavy_block<T>(generation.count(), [&](Index first) {
        const Offspring<Model, T> drawn = draw(first, round);
        if (round > 0) {
          accepted += consider(generation, first, round, drawn);
          return;
        }
        generation.store_children(first, drawn.states, drawn.log_factor);
        if (count_ > 0) factors_.set(first, 0, drawn.log_factor);
      });
    }
    if (count_ == 0) return;
    generation.report.acceptance =
        static_cast<double>(accepted) / static_cast<double>(generation.count() * count_);
  }

 private:
  using S = typename Model::Scalar;

  bool resample(Generation<Model>& generation) {
    auto& weights = generation.children.weights();
    if (!is_finite(weights.normalise(generation.options.executor))) return false;
    picks_.resize(static_cast<std::size_t>(generation.count()));
    RandomStream<double> random(generation.common_key(Purpose::resampling).in_round(1));
    generation.draw_indices(weights.relative(), random, picks_);
    generation.copy_children(picks_);
    std::swap(factors_, old_factors_);
    factors_.resize(generation.count(), 1);
    for (Index i = 0; i < generation.count(); ++i) {
      factors_.set(i, 0, old_factors_.template get<S>(picks_[i], 0));
      picks_[i] = static_cast<ParticleIndex>(generation.ancestor(picks_[i]));
    }
    generation.set_ancestors([&](Index i) { return picks_[i]; });
    return true;
  }

  /// For an independence proposal, the acceptance ratio is the ratio of the weights.
  template <class T>
  Index consider(Generation<Model>& generation, Index first, int round,
                 const Offspring<Model, T>& drawn) {
    RandomStream<T> random(generation.key(Purpose::move).in_round(round), first);
    const T held = factors_.template get<T>(first, 0);
    const auto accept = finite_entries(drawn.states) && finite_mask(drawn.log_factor) &&
                        log(random.uniform()) < drawn.log_factor - held;
    auto& children = generation.children;
    children.set_block(first, blend(accept, drawn.states, children.template block<T>(first)));
    factors_.set(first, 0, select(accept, drawn.log_factor, held));
    return FlowTally::sum_of_live(select(accept, T(1), T(0)), generation.count() - first);
  }

  int count_;
  Table<typename Model::Block> factors_;
  Table<typename Model::Block> old_factors_;
  std::vector<ParticleIndex> picks_;
};

}  // namespace pflow::detail
