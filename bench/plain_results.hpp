/// @file
/// A race between two functions that must give the same matrix.
#pragma once

#include "plain_kalman.hpp"

namespace plain {

/// Each takes so many `calls` in its turn.
template <class Baseline, class Ours>
void race_results(benchmark::State& state, double tolerance, const Baseline& baseline,
                  const Ours& ours, int calls = 1) {
  const auto turn = [calls](timing::Laps& laps, const auto& work) {
    decltype(work()) result;
    laps.measure([&] {
      for (int call = 0; call < calls; ++call) {
        result = work();
        benchmark::DoNotOptimize(result);
      }
    });
    return Eigen::MatrixXd(result);
  };
  timing::Laps first;
  timing::Laps second;
  double apart = 0;
  for ([[maybe_unused]] auto iteration : state) {
    const Eigen::MatrixXd expected = turn(first, baseline);
    const double own = gap(expected, turn(second, ours));
    if (!(own <= apart)) apart = own;
  }
  report(state, first, second, calls, apart, tolerance);
}

}  // namespace plain
