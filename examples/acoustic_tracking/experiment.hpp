/// @file
/// Runs the chosen filters on simulated tracks or on a recording, and keeps what they scored.
#pragma once

#include <iosfwd>

#include "acoustic_tracking/tracker.hpp"
#include "support/results.hpp"
#include "support/statistics.hpp"

namespace tracking {

/// How many steps of a recording the report draws.
inline constexpr std::size_t drawn_steps = 2000;

/// One filter in the comparison.
struct Entrant {
  const FilterKind* kind = nullptr;
  Setup setup;

  examples::Stopwatch clock;
  std::int64_t steps = 0;
  std::int64_t failed_updates = 0;
  double ess_total = 0;
  double log_likelihood_total = 0;
  std::vector<double> run_errors;
  /// Sums over the runs.
  std::vector<double> error_at;
  std::vector<double> ess_at;
  std::vector<acoustic::State> first_track;
};

struct Experiment {
  acoustic::Settings settings;
  int runs = 1;
  std::uint64_t seed = 1;
  /// Whether the scenario, filters and estimate are those of Table I, so that its figures compare.
  bool as_published = false;
  std::vector<Entrant> entrants;
  /// The first run's true states. A recording has none.
  std::vector<acoustic::State> first_truth;

  void simulate();

  /// Runs every filter on the file, one run at a time. `estimates`, unless null, gets those of the
  /// first.
  void replay(const std::string& path, const acoustic::State& prior_mean, std::ostream* estimates);

  /// A row for each entrant, in their order.
  std::vector<examples::Row> summaries() const;

 private:
  examples::Row summary(const Entrant& entrant) const;
};

}  // namespace tracking
