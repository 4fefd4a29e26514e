/// @file
/// Resample-move (Gilks and Berzuini 2001), with the filter's own proposal as the move.
#pragma once

#include <pflow/cycle/step.hpp>

namespace pflow::detail {

/// Draws the children by `sample(from, random, defensive)`, and then moves them so many times. It
/// keeps each one's weight in column 0: for an independence proposal, their ratio is the test's.
template <class T, class Step, class Sample>
void draw_and_move(Step& step, int moves, const Sample& sample) {
  step.expect_heavy_work();
  step.template draw_defensively<T>([&](const auto& from, auto& random, const T& defensive) {
    auto child = sample(from, random, defensive);
    if (moves > 0) from.set_column(0, child.log_weight);
    return child;
  });
  if (moves > 0) step.resample();
  for (int round = 0; round < moves; ++round) {
    step.template move<T>([&](const auto& from, const auto& /*x*/, auto& random) {
      auto child = sample(from, random, step.template choice_of<T>(from.first()).defensive);
      const T held = from.column(0);
      from.set_column(0, child.log_weight);
      child.log_weight -= held;
      return child;
    });
  }
}

}  // namespace pflow::detail
