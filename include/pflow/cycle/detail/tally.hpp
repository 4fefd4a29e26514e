/// @file
/// The counters behind a report.
#pragma once

#include <atomic>
#include <pflow/math/functions.hpp>

namespace pflow::detail {

/// Counts over all flows of an update. Any thread may add to it.
struct FlowTally {
  std::atomic<Index> flows{0};
  std::atomic<Index> steps{0};
  std::atomic<Index> unflowed{0};
  std::atomic<Index> non_injective{0};

  /// Counts the first `live` slots.
  template <class Path, class T = decltype(Path::steps)>
  void add(const Path& path, Index live) {
    flows += std::min<Index>(live, width_of<T>);
    steps += sum_of_live(path.steps, live);
    unflowed += sum_of_live(select(path.valid, T(0), T(1)), live);
  }

  template <class T>
  static Index sum_of_live(const T& counts, Index live) {
    const auto each = to_array(counts);
    Index sum = 0;
    for (int l = 0; l < width_of<T> && l < live; ++l) sum += static_cast<Index>(each[l]);
    return sum;
  }
};

}  // namespace pflow::detail
