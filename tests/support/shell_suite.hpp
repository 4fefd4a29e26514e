/// @file
/// The conformance suite of pflow/testing/ in Catch2, with one more check, on allocations:
///
///     suite::check_weighted_shell([](const suite::Model& model, const pflow::Options& options) {
///       return pflow::Bootstrap{model, options};
///     });
///
/// A filter that is slow or approximate passes other `Settings`, or calls only some of the parts.
/// Convert `make` to a `suite::Shell` once if you call several.
#pragma once

#include <pflow/testing/detail/checks.hpp>

#include "support/allocations.hpp"
#include "support/shell_accuracy.hpp"

namespace suite {

/// The statistical checks reach no new code, and are slow under the sanitizers.
#if defined(PFLOW_TEST_SANITIZED)
inline constexpr bool runs_statistics = false;
#else
inline constexpr bool runs_statistics = true;
#endif

/// Once running, no event and no estimate allocates.
inline void check_no_allocation(const Shell& shell, const Settings& settings = {}) {
  if (!allocations::are_counted()) {
    WARN("allocations cannot be counted on this platform, so that check is skipped");
    return;
  }
  const Filter::Pointer filter = shell.make(nonlinear(settings), 4 * odd_count);
  const Script script = ending();
  bool ok = true;
  const auto rounds = [&] {
    for (int round = 0; round < 4; ++round) {
      for (const Event& event : script) {
        ok = filter->apply(event).ok() && ok;
        filter->estimate();
      }
    }
  };
  rounds();
  expect_near(static_cast<double>(allocations::made_by(rounds)), 0, 0, "allocations once running");
  expect(ok, "the steps whose allocations were counted succeeded");
}

/// Every check that is not statistical.
inline void check_behaviour(const Shell& shell, const Settings& settings = {}) {
  for (const Check& check : exact_checks) check.run(shell, settings);
  check_no_allocation(shell, settings);
}

inline void check_weighted_shell(const Shell& shell, const Settings& settings = {}) {
  expect(shell.is_weighted(), "the filter says that it is weighted");
  check_behaviour(shell, settings);
  if (runs_statistics) check_accuracy(shell, settings);
}

inline void check_unweighted_shell(const Shell& shell, const Settings& settings = {}) {
  expect(!shell.is_weighted(), "the filter says that it is unweighted");
  check_behaviour(shell, settings);
  if (runs_statistics) check_accuracy(shell, settings);
}

}  // namespace suite
