/// @file
/// What a look-ahead or a proposal of your own is told.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>

namespace pflow {

/// A particle before the prediction, with that prediction's inputs and the new measurement. As in
/// a model function, `T` may be a lane that holds several particles.
template <class Model, class Observation, class T>
class Ancestor {
 public:
  using Number = T;
  using State = Vector<T, Model::state_size>;

  const Model& model() const { return *model_; }
  const State& state() const { return state_; }

  /// The arguments of `predict`, as a tuple.
  const typename Model::Input& inputs() const { return *input_; }

  /// The measurement, with zero for each missing entry.
  decltype(auto) measured() const { return observation_->measured(); }

  /// The next state without noise, or with the noise at its mean.
  State predicted() const { return model_->transition().mean(model_->space(), state_, *input_); }

  /// A next state from the transition. Every call gives the same one.
  State drawn() const { return model_->propagate(state_, *input_, key_, first_); }

  /// log p(z | x).
  T log_likelihood(const State& x) const { return detail::log_likelihood_at(*observation_, x); }

  /// log p(x | this ancestor), for an additive transition.
  T log_transition(const State& x) const {
    const auto& transition = model_->transition();
    return transition.noise(model_->space(), state_, *input_)
        .log_density(model_->space().minus(x, transition.centre(state_, *input_)));
  }

  /// @cond INTERNAL

  Ancestor(const Model& model, const Observation& observation, const typename Model::Input& input,
           State state, const RandomKey& key, Index first)
      : model_(&model),
        observation_(&observation),
        input_(&input),
        state_(std::move(state)),
        key_(key),
        first_(first) {}

  const Observation& observation() const { return *observation_; }
  Index first() const { return first_; }
  RandomStream<T> stream() const { return RandomStream<T>(key_.with(Purpose::proposal), first_); }

  Ancestor<Model, Observation, detail::ScalarOf<T>> slot(int l) const {
    return {*model_, *observation_, *input_, slot_of(state_, l), key_, first_ + l};
  }

  static typename Model::State slot_of(const State& x, int l) {
    return detail::tabulate<typename Model::State>(
        x.size(), [&](Index i) { return detail::to_array(x[i])[l]; });
  }

  /// @endcond

 private:
  const Model* model_;
  const Observation* observation_;
  const typename Model::Input* input_;
  State state_;
  RandomKey key_;
  Index first_;
};

}  // namespace pflow
