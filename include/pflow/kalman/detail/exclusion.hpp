/// @file
/// Finds the outliers among several readings of one update.
///
/// Each reading is first gated alone. Under a wide prediction that passes anything, so the rest are
/// then gated together. While they fail, the one without which the others fit best is left out, as
/// in a satellite receiver's fault exclusion.
#pragma once

#include <numeric>
#include <pflow/kalman/gate.hpp>
#include <pflow/model/detail/selection.hpp>

namespace pflow::detail {

/// The most readings that the search for culprits may evaluate. One round takes the square of their
/// count, and must not stall a real-time loop.
inline constexpr Index exclusion_budget = Index{1} << 20;

/// The places, in order, of those of `count` readings that fail. `examine(selection)` gives their
/// `Innovation`. All fail if they disagree and no minority is to blame.
template <class Examine>
std::vector<Index> outliers_among(Index count, const Gate& gate, const Examine& examine) {
  std::vector<Index> out;
  Index kept = 0;
  for (Index k = 0; k < count; ++k) {
    const Innovation alone = examine(Selection{{}, -1, k});
    if (!gate.passes(alone)) {
      out.push_back(k);
    } else if (alone.degrees_of_freedom > 0) {
      ++kept;
    }
  }
  const Index majority = kept / 2 + 1;
  for (Index work = 0; kept > 1 && !gate.passes(examine(Selection{out})); --kept) {
    work += kept * kept;
    Index culprit = -1;
    double least = infinity<double>;
    for (Index k = 0; k < count && kept > majority && work <= exclusion_budget; ++k) {
      if (!Selection{out}.has(k)) continue;
      const double distance = examine(Selection{out, k}).squared_distance;
      if (!is_nan(distance) && distance < least) std::tie(least, culprit) = std::pair(distance, k);
    }
    if (culprit < 0) {
      out.resize(static_cast<std::size_t>(count));
      std::iota(out.begin(), out.end(), 0);
      break;
    }
    out.insert(std::upper_bound(out.begin(), out.end(), culprit), culprit);
  }
  return out;
}

}  // namespace pflow::detail
