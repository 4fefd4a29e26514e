/// @file
/// Which unlikely tracks to keep, so that evidence for a new target adds up in any clutter.
///
/// A new track's existence r0 is the density of births over that of false alarms, which may be tiny
/// for a real target. A track that is born below `drop_below` is weak, until it more likely exists
/// than not. Its r / r0 is the likelihood ratio of its scans, and it ends as in a sequential test:
/// when that has fallen, and not when r itself is small.
#pragma once

#include <algorithm>
#include <pflow/core/types.hpp>
#include <vector>

namespace pflow::detail::tracking {

/// A weak track ends when its scans have counted against it by this factor, which is also about the
/// chance that a real target must start again. It outlives one miss at Pd = 0.9.
inline constexpr double weak_fall = 0.05;

/// A weak track's gate reaches so many deviations. It loses less than one detection in a thousand.
inline constexpr double weak_gate_deviations = 4;

/// In dense clutter a false track spreads until false alarms alone keep its ratio near 1 for good.
/// Such a track has no likely association. `best` is its existence with the likeliest.
inline bool is_diffuse(double best, double existence, double born_with) {
  // With less than a tenth, the number of such tracks and the size of their gates grow without end.
  constexpr double least_share = 0.1;
  // Unless one association stands out, a fresh birth that is this much likelier takes its place.
  constexpr double outdone_by = 4;
  return best < least_share * existence || (2 * best < existence && outdone_by * best < born_with);
}

/// Bounds the time for weak tracks in heavy clutter. If a scan has many weak births, they are cut
/// into bands by their place, and the bands take turns from scan to scan. So a target's track
/// starts up to three scans later. `births` holds a place and a detection, and keeps those that
/// must wait.
inline void leave_waiting(std::vector<std::pair<double, Index>>& births, std::uint64_t scan) {
  constexpr Index most_at_once = 100;
  constexpr Index most_bands = 4;
  const auto count = static_cast<Index>(births.size());
  const Index bands = std::min((count + most_at_once - 1) / most_at_once, most_bands);
  if (bands < 2) return births.clear();
  // The order slips now and then, or else each of two sensors that alternate would serve only half.
  const auto turn =
      static_cast<Index>((scan + scan / (2 * most_bands)) % static_cast<std::uint64_t>(bands));
  const auto first = births.begin() + turn * count / bands;
  const auto end = births.begin() + (turn + 1) * count / bands;
  std::nth_element(births.begin(), first, births.end());
  std::nth_element(first, end, births.end());
  births.erase(first, end);
}

}  // namespace pflow::detail::tracking
