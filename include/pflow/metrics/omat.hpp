/// @file
/// The optimal mass transfer (OMAT) distance between sets of targets (Hoffman and Mahler 2004).
///
/// It is the Wasserstein distance between uniform distributions on the two sets: its p-th power is
/// the least mean of d^p with which one can be moved onto the other.
#pragma once

#include <cmath>
#include <limits>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>
#include <pflow/math/detail/assignment.hpp>
#include <pflow/math/detail/transport.hpp>
#include <pflow/metrics/detail/target_costs.hpp>

namespace pflow {

/// The Wasserstein distance of this `order` between two sets, each with one column a target and
/// its mass spread evenly. Each Euclidean distance is first limited to `cap`.
///
/// For equal counts and order 1 it is the mean distance under the best pairing. Two empty sets are
/// at distance 0. It is not defined when only one is empty: `ospa` is.
template <class Truth, class Estimate>
double omat(const Eigen::MatrixBase<Truth>& truth, const Eigen::MatrixBase<Estimate>& estimate,
            double order = 1, double cap = std::numeric_limits<double>::infinity()) {
  detail::require(!detail::is_nan(cap) && cap > 0, "cap", cap, "it must be positive");
  const detail::TargetCosts costs =
      detail::target_costs(truth.eval(), estimate.eval(), order, cap, 1);
  if (costs.rows() == 0 && costs.cols() == 0) return 0;
  detail::require(costs.size() > 0, costs.rows() == 0 ? "truth" : "estimate", "empty",
                  "omat needs a target in each set (ospa does not)");
  const double mean = costs.rows() == costs.cols()
                          ? detail::Assignment<>().solve(costs) / static_cast<double>(costs.rows())
                          : detail::UniformTransport<detail::TargetCosts>::least_mean_cost(costs);
  return std::pow(mean, 1 / order);
}

}  // namespace pflow
