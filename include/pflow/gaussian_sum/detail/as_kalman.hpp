/// @file
/// One component of a linear Gaussian model takes the Kalman filter's own steps, which stay precise
/// after a diffuse prior.
#pragma once

#include <pflow/gaussian_sum/detail/saved_state.hpp>
#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <pflow/model/detail/traits.hpp>

namespace pflow::detail::sum {

template <class Model>
bool is_kalman(const Current<Model>& current) {
  return current.mixture.size() == 1 && current.others.empty();
}

template <class Model>
PreciseBelief<Model> only_belief(const Current<Model>& current) {
  PreciseBelief<Model> belief;
  belief.mean = current.mixture[0].mean;
  belief.covariance = current.mixture[0].covariance;
  if (!current.progress.root.empty()) belief.root = current.progress.root[0];
  return belief;
}

template <class Model>
PreciseBelief<Model> predicted_as_kalman(const Model& model, const typename Model::Input& input,
                                         const Current<Model>& now) {
  const EkfCovariance helper;
  auto belief = Precise<EkfCovariance>(helper).predict(model, only_belief(now), input);
  require_finite_prediction(belief);
  return belief;
}

/// Makes `belief` the one component.
template <class Model>
void keep_alone(const Belief<Model>& belief, Mixture<Model>& mixture) {
  if (mixture.size() != 1) mixture.resize(1);
  Component<Model>& only = mixture[0];
  only.weight = 1;
  only.mean = belief.mean;
  only.covariance = belief.covariance;
  only.error = {};
}

/// The usual update, after a prediction if there is an `input`. Where it gives nothing, nothing has
/// changed.
template <class Model, class Observation>
auto advance_as_kalman(const Model& model, const Observation& observation,
                       const typename Model::Input* input, Current<Model>& now) {
  const EkfCovariance helper;
  PreciseBelief<Model> belief = input ? predicted_as_kalman(model, *input, now) : only_belief(now);
  const auto fit = Precise<EkfCovariance>(helper).update_by_gain(model, observation, belief, belief,
                                                                 belief.growth);
  if (fit) {
    keep_alone(belief, now.mixture);
    now.progress.root.clear();
  }
  return fit;
}

template <class Model, class Observation>
PreciseUpdate<Model> update_as_kalman(const Model& model, const Observation& observation,
                                      const Current<Model>& now) {
  const EkfCovariance helper;
  return Precise<EkfCovariance>(helper).update(model, observation, only_belief(now),
                                               now.mixture[0].mean);
}

}  // namespace pflow::detail::sum
