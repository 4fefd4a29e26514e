/// @file
/// Reads the predictions that wait for an update, without drawing them for good: their particles,
/// their moments, and whether a further input is valid after them.
///
/// Random numbers depend on a key and not on a generator's state, and the draws go to scratch
/// space. So none of this changes a later result.
#pragma once

#include <atomic>
#include <exception>
#include <pflow/cycle/detail/pending.hpp>
#include <pflow/cycle/options.hpp>
#include <pflow/particles/detail/moments.hpp>

namespace pflow::detail {

inline void require_finite_states(bool survive) {
  require(survive, "every predicted state", "NaN or infinite",
          "the transition must give finite ones");
}

/// Whether `holds` is true on some rank.
inline bool on_any_rank(const Executor& executor, bool holds) {
  double count = holds ? 1 : 0;
  executor.sum_over_ranks({&count, 1});
  return count > 0;
}

/// The moments of `cloud`. Those of the prior's own draws are known exactly.
template <class Model>
Belief<Model> belief_of(const Model& model, const Executor& executor,
                        const ParticlesOf<Model>& cloud, [[maybe_unused]] bool from_prior = false) {
  if constexpr (Model::Prior::is_gaussian) {
    if (from_prior) return {model.prior().mean(), model.prior().covariance()};
  }
  const auto mean = weighted_mean(cloud, model.space(), executor);
  return {mean, weighted_covariance(cloud, model.space(), mean, executor)};
}

template <class Model>
struct PendingView {
  using Block = typename Model::Block;
  using State = typename Model::State;
  using Input = typename Model::Input;

  const Model& model;
  const Options& options;
  const ParticlesOf<Model>& cloud;
  const Pending<Model>& pending;
  ParticlesOf<Model>& scratch;

  /// Fills `scratch` with a draw from the prediction. It may hold one of the first `done` already.
  /// Returns whether every state is finite.
  bool draw(Index done = 0) const {
    std::optional<Backlog<Model>> whole;
    if constexpr (has_linear_noise<Model> && is_small(Model::state_size)) {
      if (pending.size() > 1) whole = pending.summed(model, pending.size());
    }
    return map_cloud([&](const auto& x, Index first) {
      if constexpr (has_linear_noise<Model>) {
        if (whole) return whole->drawn(x, key(0), first);
      }
      return pending.drawn(model, done > 0 ? scratch.template block<Block>(first) : x, key(0),
                           first, pending.size(), done);
    });
  }

  /// The prediction's mean and covariance. A sample of few particles would leave most directions of
  /// a large state without variance, so noise is added exactly where it can be, and otherwise drawn
  /// many times.
  Belief<Model> moments([[maybe_unused]] bool from_prior) const {
    if constexpr (has_linear_noise<Model>) {
      const Belief<Model> start = belief_of(model, options.executor, cloud, from_prior);
      return {pending.centre(model, start.mean), pending.spread(model, start.covariance)};
    } else {
      if (pending.empty()) return belief_of(model, options.executor, cloud, from_prior);
      Belief<Model> result = pooled_draws(from_prior);
      if constexpr (adds_last_noise) {
        result.covariance = add(result.covariance, model.transition().noise().covariance());
      }
      return result;
    }
  }

  /// Tests `input` on some particle that has weight, after the pending predictions, and gives its
  /// next state. Throws `InvalidArgument` if it gives none a valid step: once pending, it would
  /// fail every later call.
  State test_state(const Input& input) const {
    Index i = 0;
    while (pending.empty() && i < cloud.size() && cloud.weights().relative()[i] == 0) ++i;
    Search search;
    search.try_from(*this,
                    !pending.empty()   ? pending.queue.back().test_state
                    : i < cloud.size() ? cloud.state(i)
                                       : no_test_state(),
                    input);
    if (!on_any_rank(options.executor, search.found.has_value())) search_all(search, input);
    return search.found ? *search.found : no_test_state();
  }

  /// Where `input` takes `x`, if that is a valid step.
  std::optional<State> try_step(const State& x, const Input& input) const {
    Search search;
    search.try_from(*this, x, input);
    return search.found;
  }

 private:
  static constexpr bool adds_last_noise = Model::Transition::has_constant_noise;

  struct Search {
    std::optional<State> found;
    std::exception_ptr refusal;

    PFLOW_NOINLINE void try_from(const PendingView& view, const State& x, const Input& input) {
      try {
        found = view.valid_step(x, input);
      } catch (const InvalidArgument&) {
        if (!refusal) refusal = std::current_exception();
      }
    }
  };

  /// An infinite state: this MPI rank has no particle on which to test the next input.
  State no_test_state() const {
    return tabulate<State>(model.states(), [](Index /*i*/) { return infinity<Block>; });
  }

  /// The model may be undefined at most particles. This tries them all in lanes, since exceptions
  /// are slow.
  PFLOW_COLD void search_all(Search& search, const Input& input) const {
    draw();
    for (Index first = 0, tries = 16; first < cloud.size() && tries > 0 && !search.found;
         first += width_of<Block>) {
      const auto next = model.propagate(scratch.template block<Block>(first), input, key(0), first);
      const auto finite = to_array(select(finite_entries(next), Block(1), Block(0)));
      for (Index i = first; i < std::min(cloud.size(), first + width_of<Block>) && !search.found;
           ++i) {
        if (finite[i - first] == 0 || scratch.weights().relative()[i] == 0) continue;
        search.try_from(*this, scratch.state(i), input);
        --tries;
      }
    }
    if (!on_any_rank(options.executor, search.found.has_value()))
      std::rethrow_exception(search.refusal);
  }

  RandomKey key(Index round) const {
    return RandomKey{options.seed, 0, Purpose::prior, cloud.share().first}.in_round(round);
  }

  State valid_step(const State& x, const Input& input) const {
    if constexpr (Model::Transition::is_additive || has_modes<Model>) {
      model.transition().require_valid(model.space(), x, input);
    }
    State next;
    if constexpr (is_sampled<typename Model::Transition>) {
      next = model.propagate(x, input, key(0), 0);
    } else {
      next = model.motion(x, input).mean();
    }
    require_finite("the predicted state", next, "the inputs must lead to a finite one");
    return next;
  }

  /// A state that is not finite gets no weight. Returns whether there was none.
  template <class Map>
  bool map_cloud(const Map& map) const {
    std::atomic<bool> complete{true};
    scratch.resize(cloud.share(), model.states());
    for_each_block<width_of<Block>>(options.executor, cloud.size(), light_grain, [&](Index first) {
      const auto x = map(cloud.template block<Block>(first), first);
      if (!all(finite_entries(x))) complete = false;
      scratch.set_block(first, x);
    });
    if (on_any_rank(options.executor, !complete)) {
      drop_infinite();
      return false;
    }
    scratch.weights() = cloud.weights();
    return true;
  }

  PFLOW_COLD void drop_infinite() const {
    for (Index first = 0; first < cloud.size(); first += width_of<Block>) {
      const auto x = scratch.template block<Block>(first);
      const auto finite = finite_entries(x);
      scratch.set_block(first, blend(finite, x, cloud.template block<Block>(first)));
      scratch.weights().set_logs(first, select(finite, Block(0), Block(-infinity<Block>)),
                                 [&](int l) { return cloud.log_weight(first + l); });
    }
    require_finite_states(is_finite(scratch.weights().normalise(options.executor)));
  }

  Belief<Model> pooled_draws(bool from_prior) const {
    using S = typename Model::Scalar;
    const auto& space = model.space();
    const Index drawn = pending.size() - (adds_last_noise ? 1 : 0);
    const Index rounds =
        drawn > 0 || from_prior ? task_count(64 * model.tangents(), cloud.share().total) : 1;
    const S share = 1 / static_cast<S>(rounds);
    auto origin = zeros<State>(model.states());
    auto shift = zeros<Vector<S, Model::tangent_size>>(model.tangents());
    auto squares = zeros<typename Model::Covariance>(model.tangents(), model.tangents());
    for (Index round = 0; round < rounds; ++round) {
      map_cloud([&](auto x, Index first) {
        if (from_prior) x = model.prior().template sample<Block>(space, key(round), first);
        x = pending.drawn(model, x, key(round), first, drawn);
        if constexpr (adds_last_noise) x = model.motion(x, pending[drawn].input).mean();
        return x;
      });
      const State mean = weighted_mean(scratch, space, options.executor);
      if (round == 0) origin = mean;
      shift = add(shift, scaled(share, space.minus(mean, origin)));
      squares = add(squares,
                    scaled(share, weighted_covariance(scratch, space, origin, options.executor)));
    }
    return {space.plus(origin, shift), subtract(squares, outer_square(shift))};
  }
};

}  // namespace pflow::detail
