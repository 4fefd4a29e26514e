/// @file
/// A test of a state for observations whose noise has no known law, such as a laser scan.
///
/// Such an observation has `contradiction(p)`: the share of its evidence, from 0 to 1, that cannot
/// be reconciled with the state p. Its `can_contradict()` is true.
#pragma once

#include <pflow/model/detail/misfit.hpp>

namespace pflow::detail {

/// A contradiction above this is evidence that the state is wrong. On a real map, a right pose
/// stays below a third of it.
inline constexpr double tolerated_contradiction = 0.15;

template <class Part>
using HasContradiction = decltype(std::declval<const Part&>().can_contradict());

template <class Observation>
bool can_contradict(const Observation& observation) {
  bool can = false;
  detail::for_each_part(observation, [&]([[maybe_unused]] const auto& part, const auto& /*read*/) {
    if constexpr (detected<HasContradiction, decltype(part)>) can = can || part.can_contradict();
  });
  return can;
}

/// The largest among the observation's parts.
template <class Observation, class P>
double contradiction_at(const Observation& observation, [[maybe_unused]] const P& p) {
  double largest = 0;
  detail::for_each_part(observation,
                        [&]([[maybe_unused]] const auto& part, [[maybe_unused]] const auto& read) {
                          if constexpr (detected<HasContradiction, decltype(part)>) {
                            largest = std::max(largest, part.contradiction(read(p)));
                          }
                        });
  return largest;
}

/// A distance for the consistency check, which starts to gather evidence at 1.53 times the degrees
/// of freedom. With four of them, a few scans that contradict a state outright give a warning.
inline Innovation as_innovation(double contradiction) {
  constexpr Index degrees = 4;
  return {1.53 * degrees * contradiction / tolerated_contradiction, degrees};
}

}  // namespace pflow::detail
