/// @file
/// The settings of the guided filter. The defaults need no tuning.
#pragma once

#include <pflow/cycle/options.hpp>

namespace pflow {

/// The settings of `Guided`.
struct GuidedOptions : Options {
  GuidedOptions() = default;
  GuidedOptions(const Options& common) : Options(common) {}

  /// The share of children drawn from the transition itself. It bounds every weight, so that a
  /// misleading linearisation cannot make the filter much worse than the bootstrap.
  double defensive_share = 0.1;
  /// How many predictions are kept for an update to steer. Memory grows with them. Older ones are
  /// drawn blindly, but for a linear Gaussian transition's, which are summed and steered too.
  Index pending_limit = 32;
  /// From how many draws of a Gaussian prior the first update looks for modes.
  Index starts = 128;
  /// With a linear Gaussian transition, keeps undrawn the noise that is still Gaussian after an
  /// update, so that later updates can steer it: what `on_components` hides from the likelihood,
  /// and all of it if that is linear too. The smoothers turn this off.
  bool defer_unread_noise = true;
  /// If positive, each update ends by resampling and then this many Metropolis-Hastings moves of
  /// every particle's noise. Each costs as much as drawing the particles.
  int moves = 0;
};

namespace detail {

PFLOW_COLD inline const GuidedOptions& validated(const GuidedOptions& options) {
  require(is_finite(options.defensive_share) && options.defensive_share >= 0 &&
              options.defensive_share < 1,
          "options.defensive_share", options.defensive_share, "it must lie in [0, 1)");
  require(options.pending_limit >= 1, "options.pending_limit", options.pending_limit,
          "it must be at least 1");
  require(options.starts >= 1, "options.starts", options.starts, "it must be at least 1");
  require(options.moves >= 0, "options.moves", options.moves, "it cannot be negative");
  require(options.moves == 0 || !options.regularisation.enabled(), "options.moves", options.moves,
          "moves and regularisation do the same job, and only one can be set");
  require(options.moves == 0 || options.executor.ranks() == nullptr, "options.moves", options.moves,
          "moves need all the particles on one rank");
  return options;
}

}  // namespace detail
}  // namespace pflow
