/// @file
/// The optimal subpattern assignment (OSPA) distance (Schuhmacher, Vo and Vo 2008).
///
/// For sets of m <= n targets, a cutoff c and an order p, its p-th power is
/// (the least sum of min(d, c)^p over m pairs + (n - m) c^p) / n.
#pragma once

#include <algorithm>
#include <cmath>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>
#include <pflow/math/detail/assignment.hpp>
#include <pflow/metrics/detail/target_costs.hpp>

namespace pflow {

/// The distance between two sets, each with one column a target. Either may be empty.
///
/// Targets are paired at the least cost. A pair counts as its Euclidean distance, up to `cutoff`,
/// and a target without a partner as `cutoff`. The result is their power mean of this `order`.
template <class Truth, class Estimate>
double ospa(const Eigen::MatrixBase<Truth>& truth, const Eigen::MatrixBase<Estimate>& estimate,
            double cutoff, double order = 1) {
  detail::require_positive("cutoff", cutoff);
  const detail::TargetCosts costs =
      detail::target_costs(truth.eval(), estimate.eval(), order, cutoff, cutoff);
  const Index larger = std::max(costs.rows(), costs.cols());
  if (larger == 0) return 0;
  const Index unpaired = larger - std::min(costs.rows(), costs.cols());
  const double total = detail::Assignment<>().solve(costs) + static_cast<double>(unpaired);
  return cutoff * std::pow(total / static_cast<double>(larger), 1 / order);
}

}  // namespace pflow
