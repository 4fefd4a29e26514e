/// @file
/// The update by a nonlinear function with Gaussian or Student-t noise.
///
/// Each piece takes a Kalman step, whose linearisation is then checked. One that fails climbs to
/// its peak or is split, and its children are treated alike.
#pragma once

#include <pflow/gaussian_sum/detail/check.hpp>
#include <pflow/gaussian_sum/detail/peak_search.hpp>

namespace pflow::detail::sum {

struct Refinement {
  /// The mean number of steps in a climb.
  double steps = 0;
  /// Whether splits or climbs fell short of the posterior.
  bool incomplete = false;
};

/// Updates the splitter's pieces.
template <class Measured, class Climber>
Refinement update_gaussian(const Measured& measured, const Climber& climber) {
  auto& context = measured.context;
  const auto examine = [&](Index begin, bool may_climb) {
    for_each_job<Measured::width>(
        context.executor, begin, measured.pieces().count(), measured.can_split() ? 32 : 1,
        [&](Index task, Index first) {
          KalmanStep<Measured>(measured, task, first).across_prior(may_climb);
        });
    LinearisationCheck<Measured>(measured, may_climb).run(begin);
  };
  // Climbs see the whole observation.
  examine(0, measured.row == all_rows);
  PeakSearch<Measured, Climber> search(measured, climber);
  const double steps = search.run();
  context.work.splitter.refine(context.model,
                               {context.ceiling, rule::bend_limit, 0, context.log_rival,
                                measured.limit(), search.has_few_peaks()},
                               context.fresh_key(), [&](Index first) { examine(first, false); });
  return {steps, search.is_incomplete() || context.work.splitter.was_full};
}

}  // namespace pflow::detail::sum
