/// @file
/// One component of a linear Gaussian model takes the Kalman filter's own steps, which stay precise
/// after a diffuse prior.
#pragma once

#include <pflow/gaussian_sum/detail/saved_state.hpp>
#include <pflow/kalman/detail/least_squares/square_root.hpp>
#include <pflow/model/detail/traits.hpp>

namespace pflow::detail::sum {

template <class Model>
PreciseBelief<Model> only_belief(const Current<Model>& current) {
  PreciseBelief<Model> belief;
  belief.mean = current.mixture[0].mean;
  belief.covariance = current.mixture[0].covariance;
  if (!current.progress.root.empty()) belief.root = current.progress.root[0];
  return belief;
}

template <class Model>
void predict_as_kalman(const Model& model, const typename Model::Input& input,
                       const Current<Model>& now, Current<Model>& next) {
  const EkfCovariance helper;
  const auto belief = Precise<EkfCovariance>(helper).predict(model, only_belief(now), input);
  require_finite("the predicted mean", belief.mean);
  require_finite("the predicted covariance", belief.covariance);
  next.mixture.assign(1, {1, belief.mean, belief.covariance});
  next.progress.keep_root(belief.root);
}

template <class Model, class Observation>
PreciseUpdate<Model> update_as_kalman(const Model& model, const Observation& observation,
                                      const Current<Model>& now) {
  const EkfCovariance helper;
  return Precise<EkfCovariance>(helper).update(model, observation, only_belief(now),
                                               now.mixture[0].mean);
}

}  // namespace pflow::detail::sum
