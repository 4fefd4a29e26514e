/// @file
/// The generalised OSPA distance with alpha = 2 (Rahmathullah, Garcia-Fernandez and Svensson 2017).
///
/// For a cutoff c and an order p, its p-th power is the least sum of d^p over pairs, plus c^p / 2
/// for each target of either set that has no partner.
#pragma once

#include <cmath>
#include <pflow/math/detail/assignment.hpp>
#include <pflow/metrics/detail/target_costs.hpp>

namespace pflow {

/// The three parts add up to `distance` to the power of the order.
struct Gospa {
  double distance = 0;
  double localisation = 0;  ///< The distances within pairs, each to the power of the order.
  double missed = 0;        ///< cutoff^order / 2 for each true target without a partner.
  double false_tracks = 0;  ///< The same for each estimated one.
  Index pairs = 0;
};

/// The distance between two sets, each with one column a target. Either may be empty. Targets are
/// paired at the least cost, and only if they are closer than `cutoff`.
template <class Truth, class Estimate>
Gospa gospa(const Eigen::MatrixBase<Truth>& truth, const Eigen::MatrixBase<Estimate>& estimate,
            double cutoff, double order = 1) {
  detail::require_positive("cutoff", cutoff);
  const detail::TargetCosts costs =
      detail::target_costs(truth.eval(), estimate.eval(), order, cutoff, cutoff);
  const double unit = std::pow(cutoff, order);
  detail::require(detail::is_finite(unit) && unit > 0, "cutoff", cutoff,
                  "its power `order` must be positive and finite");
  detail::Assignment<> assignment;
  assignment.solve(costs);
  Index pairs = 0;
  double within = 0;
  for (Index i = 0; i < costs.rows(); ++i) {
    const Index j = assignment.column_of(i);
    if (j == detail::Assignment<>::unassigned || costs(i, j) >= 1) continue;
    within += costs(i, j);
    ++pairs;
  }
  const double missed = static_cast<double>(costs.rows() - pairs) / 2;
  const double false_tracks = static_cast<double>(costs.cols() - pairs) / 2;
  return {cutoff * std::pow(within + missed + false_tracks, 1 / order), unit * within,
          unit * missed, unit * false_tracks, pairs};
}

}  // namespace pflow
