/// @file
/// The table of costs between two sets of targets, which OMAT and OSPA share.
#pragma once

#include <algorithm>
#include <cmath>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>

namespace pflow::detail {

using TargetCosts = Matrix<double, Eigen::Dynamic>;

/// (min(distance, cap) / unit)^order, with a row for each true target and a column for each
/// estimated one.
template <class Truth, class Estimate>
TargetCosts target_costs(const Truth& truth, const Estimate& estimate, double order, double cap,
                         double unit) {
  require(is_finite(order) && order >= 1, "order", order, "it must be finite and at least 1");
  if (truth.cols() > 0 && estimate.cols() > 0) {
    require_size("estimate.rows()", estimate.rows(), truth.rows());
  }
  require_finite("truth", truth);
  require_finite("estimate", estimate);

  auto costs = sized<TargetCosts>(truth.cols(), estimate.cols());
  for (Index j = 0; j < costs.cols(); ++j) {
    for (Index i = 0; i < costs.rows(); ++i) {
      double distance = 0;
      for (Index k = 0; k < truth.rows(); ++k) {
        // hypot, because the square of a diverged estimate can overflow.
        distance = std::hypot(
            distance, static_cast<double>(truth(k, i)) - static_cast<double>(estimate(k, j)));
      }
      costs(i, j) = std::pow(std::min(distance, cap) / unit, order);
      require(is_finite(costs(i, j)), "the distance between two targets", distance,
              "its power `order` must be finite: set a cap or lower the order");
    }
  }
  return costs;
}

}  // namespace pflow::detail
