/// @file
/// What a look-ahead, a proposal or a shell of your own is told.
#pragma once

#include <pflow/model/state_space_model.hpp>
#include <pflow/particles/detail/table.hpp>

namespace pflow {
namespace detail {

/// The log-likelihood of whole states.
template <class Observation, class X>
PFLOW_INLINE EntryOf<X> log_likelihood_at(const Observation& observation, const X& x) {
  return observation.log_density(Observation::Read::read(x));
}

}  // namespace detail

/// A particle before the prediction, with that prediction's inputs and the new measurement. As in
/// a model function, `T` may be a lane that holds several particles.
template <class Model, class Observation, class T>
class Ancestor {
 public:
  /// @cond INTERNAL
  using Number = T;
  /// @endcond
  using State = Vector<T, Model::state_size>;

  const Model& model() const { return *model_; }
  const State& state() const { return state_; }

  /// The arguments of `predict`, as a tuple.
  const typename Model::Input& inputs() const {
    detail::require(input_ != nullptr, "the prediction", "missing", "this update follows none");
    return *input_;
  }

  /// The measurement, with zero for each missing entry.
  decltype(auto) measured() const { return observation_->measured(); }

  /// The next state without noise, or with the noise at its mean.
  State predicted() const { return model_->motion(state_, inputs()).mean(); }

  /// A next state from the transition. Every call gives the same one.
  State drawn() const { return model_->propagate(state_, inputs(), key_, first_); }

  /// log p(z | x).
  T log_likelihood(const State& x) const { return detail::log_likelihood_at(*observation_, x); }

  /// log p(x | this ancestor), for a transition that has a density.
  T log_transition(const State& x) const { return model_->motion(state_, inputs()).log_density(x); }

  /// A number that follows the particle, in a shell that declares `columns`. It starts at zero, a
  /// child inherits its ancestor's, and it lasts from update to update.
  T column(Index k) const { return rows_->template get<T>(first_, checked(k)); }
  void set_column(Index k, const T& value) const { rows_->set(first_, checked(k), value); }

  /// @cond INTERNAL
  PFLOW_INLINE Ancestor(const Model& model, const Observation& observation,
                        const typename Model::Input* input, State state, const RandomKey& key,
                        Index first, detail::Table<typename Model::Block>& rows)
      : model_(&model),
        observation_(&observation),
        input_(input),
        state_(std::move(state)),
        key_(key),
        first_(first),
        rows_(&rows) {}

  const Observation& observation() const { return *observation_; }
  Index first() const { return first_; }
  const RandomKey& key() const { return key_; }
  RandomStream<T> stream() const { return RandomStream<T>(key_.with(Purpose::proposal), first_); }

  Ancestor<Model, Observation, detail::ScalarOf<T>> slot(int l) const {
    return {*model_, *observation_, input_, slot_of(state_, l), key_, first_ + l, *rows_};
  }

  static typename Model::State slot_of(const State& x, int l) {
    return detail::tabulate<typename Model::State>(
        x.size(), [&](Index i) { return detail::to_array(x[i])[l]; });
  }

  /// @endcond

 private:
  Index checked(Index k) const {
    detail::require(k >= 0 && k < rows_->fields(), "the column", k,
                    "it must be below the shell's `columns`");
    return k;
  }

  const Model* model_;
  const Observation* observation_;
  const typename Model::Input* input_;
  State state_;
  RandomKey key_;
  Index first_;
  detail::Table<typename Model::Block>* rows_;
};

}  // namespace pflow
