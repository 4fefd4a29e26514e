/// @file
/// The checks on a mean and a covariance that come from a caller, a prediction or a checkpoint.
#pragma once

#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/random/detail/covariance_checks.hpp>

namespace pflow::detail {

/// Throws `InvalidArgument` unless these are a Gaussian over the model's state.
template <class Model, class Mean, class Covariance>
Belief<Model> given_belief(const Model& model, const Mean& mean, const Covariance& covariance) {
  using S = typename Model::Scalar;
  const auto centre = as_matrix(mean);
  const auto spread = as_matrix(covariance);
  const Index n = model.tangents();
  require_size("the mean's size", centre.size(), model.states());
  require_size("the covariance's row count", spread.rows(), n);
  require_size("the covariance's column count", spread.cols(), n);
  Belief<Model> belief{tabulate<typename Model::State>(
                           centre.size(), [&](Index i) { return static_cast<S>(centre(i)); }),
                       tabulate<typename Model::Covariance>(
                           n, n, [&](Index i, Index j) { return static_cast<S>(spread(i, j)); })};
  require_finite("the mean", belief.mean);
  require_covariance("the covariance", belief.covariance);
  mirror_lower(belief.covariance);
  return belief;
}

template <class Model>
PFLOW_INLINE void require_finite_prediction(const Belief<Model>& belief) {
  // A sum is the quickest test, and only overflow makes it fail needlessly.
  if (is_finite(belief.mean.sum() + belief.covariance.sum())) return;
  require_finite("the predicted mean", belief.mean);
  require_finite("the predicted covariance", belief.covariance);
}

/// Reads `gaussian.mean` and `gaussian.covariance`, and throws `CheckpointError` unless they are
/// finite and of the model's sizes.
template <class Model, class Gaussian>
void read_gaussian(ArchiveReader& in, const Model& model, Gaussian& gaussian) {
  in.read(gaussian.mean, gaussian.covariance);
  require_sound(gaussian.mean.size() == model.states() &&
                    gaussian.covariance.rows() == model.tangents() &&
                    gaussian.covariance.cols() == model.tangents(),
                "its estimate has the wrong size");
  require_sound(all_finite(gaussian.mean) && all_finite(gaussian.covariance),
                "its estimate is not finite");
}

}  // namespace pflow::detail
