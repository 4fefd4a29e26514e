/// @file
/// Look-aheads: guesses at log p(z | ancestor), by which auxiliary filters choose ancestors.
///
/// One of your own is any generic function that takes an `Ancestor` and returns that log. The
/// weights take the guess out again, so a poor one costs accuracy but adds no bias. An ancestor
/// whose guess is not finite keeps the chance that its weight gives it.
#pragma once

#include <pflow/cycle/ancestor.hpp>
#include <pflow/cycle/detail/first_stage.hpp>
#include <pflow/kalman/extended.hpp>

namespace pflow {

/// Chooses ancestors by their weights alone.
struct NoLookAhead {};

/// The likelihood at the noise-free prediction (Pitt and Shephard 1999). It is too sure of itself
/// when the process noise is wider than the likelihood: then lower `power`, or use
/// `KalmanLookAhead`.
class AtPrediction {
 public:
  AtPrediction() = default;
  explicit AtPrediction(double power) : power_(power) {
    detail::require_positive("the look-ahead's power", power);
  }

  template <class Model, class Observation, class T>
  T operator()(const Ancestor<Model, Observation, T>& ancestor) const {
    return static_cast<typename Model::Scalar>(power_) *
           ancestor.log_likelihood(ancestor.predicted());
  }

 private:
  double power_ = 1;
};

/// The likelihood that an extended Kalman step from the ancestor gives. It allows for the process
/// noise, and is exact on a linear Gaussian model.
struct KalmanLookAhead {
  template <class Model, class Observation, class T>
  T operator()(const Ancestor<Model, Observation, T>& ancestor) const {
    const Model& model = ancestor.model();
    const Belief<Model, T> prior{ancestor.predicted(),
                                 detail::convert<T>(model.transition().noise_covariance(
                                     model.space(), ancestor.state(), ancestor.inputs()))};
    const auto updated = EkfCovariance{}.update(model, ancestor.observation(), prior, prior.mean);
    return select(updated.valid, updated.log_likelihood, T(-detail::infinity<T>));
  }
};

namespace detail {

/// The first stage of an auxiliary filter.
template <class Model, class LookAhead>
class AncestorChoice {
 public:
  explicit AncestorChoice(LookAhead look_ahead) : look_ahead_(std::move(look_ahead)) {}

  /// A prediction must be pending.
  template <class Observation>
  void choose(Generation<Model>& generation, const Observation& observation) {
    using T = typename Model::MatrixBlock;
    using Parent = Ancestor<Model, Observation, T>;
    constexpr bool callable = std::is_invocable_r_v<T, const LookAhead&, const Parent&>;
    static_assert(callable,
                  "pflow: a look-ahead takes (const auto& ancestor) and returns one number, its "
                  "guess at the log-likelihood.");
    if constexpr (callable) {
      const auto& prediction = generation.pending[0];
      // A look-ahead that saw the child's own noise would bias the weights.
      const RandomKey key = generation.parent_key(prediction, Purpose::transition).in_round(2);
      stage_.begin(generation);
      generation.for_each_heavy_block(generation.parents.size(), [&](Index first) {
        const Parent parent(generation.model, observation, prediction.input,
                            generation.parents.template block<T>(first), key, first);
        stage_.score(generation, first, T((*look_ahead_)(parent)));
      });
      stage_.choose(generation, 0);
    }
  }

  /// What the children from `first` on must give back for their ancestors' advantage.
  template <class T>
  T log_preference(const Generation<Model>& generation, Index first) const {
    return stage_.template descent<T>(generation, first).log_preference;
  }

 private:
  Box<LookAhead> look_ahead_;
  FirstStage<Model> stage_;
};

template <class Model>
class AncestorChoice<Model, NoLookAhead> {
 public:
  explicit AncestorChoice(NoLookAhead /*none*/) {}

  template <class Observation>
  void choose(Generation<Model>& generation, const Observation& /*observation*/) const {
    generation.choose_parents();
  }

  template <class T>
  T log_preference(const Generation<Model>& /*generation*/, Index /*first*/) const {
    return T(0);
  }
};

}  // namespace detail
}  // namespace pflow
