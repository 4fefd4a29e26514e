/// @file
/// One term of a posterior that is a mixture of Gaussians.
#pragma once

#include <pflow/core/types.hpp>

namespace pflow {

/// `weight` N(`mean`, `covariance`). The covariance is that of the tangent vector at the mean.
template <class Model>
struct WeightedGaussian {
  double weight = 1;
  typename Model::State mean;
  typename Model::Covariance covariance;
};

}  // namespace pflow
