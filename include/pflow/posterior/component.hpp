/// @file
/// One term of a Gaussian sum.
#pragma once

#include <cstdint>
#include <pflow/core/types.hpp>

namespace pflow {
namespace detail {

/// When the transition is next probed for bends.
struct ProbeClock {
  std::int32_t left = 0;  ///< Predictions to go.
  std::int32_t wait = 0;  ///< The length of the last wait.
};

}  // namespace detail

/// `weight` N(`mean`, `covariance`). The covariance is that of the tangent vector at the mean.
template <class Model>
struct WeightedGaussian {
  double weight = 1;
  typename Model::State mean;
  typename Model::Covariance covariance;
  /// @cond INTERNAL
  detail::ProbeClock clock = {};
  std::int32_t mode = 0;
  /// @endcond
};

}  // namespace pflow
