/// @file
/// The counters behind a report.
#pragma once

#include <atomic>
#include <pflow/core/report.hpp>
#include <pflow/cycle/options.hpp>

namespace pflow::detail {

/// Counts over one update. Any thread may add to it.
struct Tally {
  std::atomic<Index> flows{0};
  std::atomic<Index> steps{0};
  std::atomic<Index> unflowed{0};
  std::atomic<Index> non_injective{0};
  std::atomic<Index> dropped{0};
  std::atomic<Index> first_dropped{most_particles};

  /// Counts the flows in the first `live` slots.
  template <class Path, class T = decltype(Path::steps)>
  void add(const Path& path, Index live) {
    flows += std::min<Index>(live, width_of<T>);
    steps += sum_of_live(path.steps, live);
    if (!all(path.valid)) unflowed += sum_of_live(select(path.valid, T(0), T(1)), live);
  }

  void drop(Index child) {
    ++dropped;
    Index lowest = first_dropped;
    while (child < lowest && !first_dropped.compare_exchange_weak(lowest, child)) {
    }
  }

  /// Writes the sums over all ranks.
  void fill(Report& report, const Executor& executor) const {
    std::array<double, 6> counts{double(dropped), double(unflowed),      double(flows),
                                 double(steps),   double(non_injective), double(report.migrated)};
    executor.sum_over_ranks(counts);
    report.dropped = static_cast<Index>(counts[0]);
    report.unflowed = static_cast<Index>(counts[1]);
    report.flow_steps = counts[2] > 0 ? counts[3] / counts[2] : 0;
    report.non_injective = static_cast<Index>(counts[4]);
    report.migrated = static_cast<Index>(counts[5]);
  }

  template <class T>
  static Index sum_of_live(const T& counts, Index live) {
    if (live >= width_of<T>) return static_cast<Index>(sum_of_lanes(counts));
    const auto each = to_array(counts);
    Index sum = 0;
    for (int l = 0; l < live; ++l) sum += static_cast<Index>(each[l]);
    return sum;
  }
};

}  // namespace pflow::detail
