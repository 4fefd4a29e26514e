/// @file
/// Look-aheads: guesses at log p(z | ancestor), by which auxiliary filters choose ancestors.
///
/// One of your own is any generic function that takes an `Ancestor` and returns that log. The
/// weights take the guess out again, so a poor one costs accuracy but adds no bias. An ancestor
/// whose guess is not finite keeps the chance that its weight gives it.
#pragma once

#include <pflow/cycle/step.hpp>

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

template <class Model, class Observation, class LookAhead>
void choose_ancestors(Step<Model, Observation>& step,
                      [[maybe_unused]] const LookAhead& look_ahead) {
  using T = typename Model::MatrixBlock;
  using From = Ancestor<Model, Observation, T>;
  if constexpr (std::is_invocable_r_v<T, const LookAhead&, const From&>) {
    step.choose_ancestors(
        [&](const From& from) { return on_every_path<T>([&] { return T(look_ahead(from)); }); });
  } else {
    static_assert(std::is_same_v<LookAhead, NoLookAhead>,
                  "pflow: a look-ahead takes (const auto& ancestor) and returns one number, its "
                  "guess at the log-likelihood.");
    step.choose_ancestors();
  }
}

}  // namespace detail
}  // namespace pflow
