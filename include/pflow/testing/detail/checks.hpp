/// @file
/// The list of the suite's checks.
#pragma once

#include <exception>
#include <pflow/testing/detail/accuracy.hpp>
#include <pflow/testing/detail/behaviour.hpp>
#include <pflow/testing/detail/extremes.hpp>

namespace pflow::detail::suite {

struct Check {
  const char* name;
  void (*run)(const Shell&, const Settings&);
};

/// The checks that are not statistical. They take a few milliseconds.
inline constexpr Check exact_checks[] = {
    {"refusals", check_refusals},
    {"exceptions", check_exceptions},
    {"failed updates", check_failed_updates},
    {"inputs", check_inputs},
    {"extreme models", check_extreme_models},
    {"known weights", check_known_weights},
    {"copies", check_copies},
    {"checkpoints", check_checkpoints},
    {"estimates", check_estimates},
    {"gates", check_gates},
    {"threads", check_threads},
    {"particle counts", check_particle_counts},
    {"random sequences", check_random_sequences},
};

/// Runs every check, and adds a line to `failures` for each different claim that does not hold.
inline void list_failures(const Shell& shell, const Settings& settings,
                          std::vector<std::string>& failures) {
  const auto run_check = [&](const Check& check) {
    const Listener listener([&](bool holds, const std::string& claim) {
      if (holds) return;
      const char* model = shell.form() == Form::general ? "general" : "linear";
      const std::string line = to_text(model, " model, ", check.name, ": not true: ", claim);
      if (std::find(failures.begin(), failures.end(), line) == failures.end())
        failures.push_back(line);
    });
    try {
      check.run(shell, settings);
    } catch (const std::exception& error) {
      expect(false, to_text("sound calls throw nothing (", error.what(), ")"));
    }
  };
  for (const Check& check : exact_checks) run_check(check);
  run_check({"accuracy", check_accuracy});
}

}  // namespace pflow::detail::suite
