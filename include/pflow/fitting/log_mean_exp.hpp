/// @file
/// Joins n estimates l of one log-likelihood as log((sum of exp(l)) / n), with a jackknife standard
/// error.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <algorithm>
#include <cmath>
#include <limits>
#include <pflow/core/detail/error.hpp>
#include <vector>

namespace pflow {

/// See `log_mean_exp`.
struct LogMean {
  double value = 0;
  /// By the jackknife. It is infinite unless two estimates are above minus infinity.
  double standard_error = 0;
};

/// The log of the mean of the likelihoods whose `logs` are given. That mean is unbiased if they
/// are, while the mean of the logs is too low.
inline LogMean log_mean_exp(const std::vector<double>& logs) {
  constexpr double infinity = std::numeric_limits<double>::infinity();
  detail::require(!logs.empty(), "the list of estimates", "empty", "it must hold one");
  std::vector<double> sorted;
  for (const double each : logs) {
    detail::require(detail::is_finite(each) || (!detail::is_nan(each) && each < 0), "an estimate",
                    each, "it must be finite or minus infinity");
    if (detail::is_finite(each)) sorted.push_back(each);
  }
  if (sorted.empty()) return {-infinity, infinity};
  std::sort(sorted.rbegin(), sorted.rend());
  const auto count = static_cast<double>(logs.size());
  const auto log_sum_from = [&](std::size_t first) {
    double sum = 0;
    for (std::size_t i = first; i < sorted.size(); ++i) sum += std::exp(sorted[i] - sorted[first]);
    return sorted[first] + std::log(sum);
  };
  const double total = log_sum_from(0);
  if (sorted.size() == 1) return {total - std::log(count), infinity};

  // What leaving each out does to the total. The largest may be nearly all of it.
  Eigen::ArrayXd changes = Eigen::ArrayXd::Zero(static_cast<Index>(logs.size()));
  changes[0] = log_sum_from(1) - total;
  for (std::size_t i = 1; i < sorted.size(); ++i) {
    changes[static_cast<Index>(i)] = std::log1p(-std::exp(sorted[i] - total));
  }
  return {total - std::log(count),
          std::sqrt((count - 1) * (changes - changes.mean()).square().mean())};
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
