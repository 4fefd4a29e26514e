/// @file
/// The checks that the library's filters pass, for a filter, a policy or a space of your own.
///
/// They need no test framework, and are not in pflow.hpp. docs/testing.md says what each one
/// claims.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/testing/detail/checks.hpp>
#include <pflow/testing/detail/space_checks.hpp>
#include <string>
#include <vector>

namespace pflow {

/// How hard the comparisons with exact posteriors work, and how close a filter must come.
struct ConformanceOptions {
  Index particles = 500;
  /// Seeds for each comparison. More of them show a smaller bias.
  int runs = 32;
  /// What is allowed beyond sampling error, in the posterior's deviations and as a share of the
  /// likelihood. A filter with exact weights needs none.
  double allowed_bias = 0;
};

/// Checks the filters that `make(model, options)` returns, where `options` is an `Options`. Gives a
/// line for each claim that failed, so a filter conforms if there is none.
///
/// `make` gets two types of model. With `LinearOnly` it gets just the one whose transition is
/// linear.
template <bool LinearOnly = false, class Make>
[[nodiscard]] std::vector<std::string> conformance_failures(
    const Make& make, const ConformanceOptions& options = {}) {
  namespace suite = detail::suite;
  detail::require(options.particles >= 1, "options.particles", options.particles,
                  "it must be at least 1");
  detail::require(options.runs >= 2, "options.runs", options.runs,
                  "a standard error needs at least 2");
  detail::require(detail::is_finite(options.allowed_bias) && options.allowed_bias >= 0,
                  "options.allowed_bias", options.allowed_bias,
                  "it must be finite and not negative");
  suite::Settings settings;
  settings.particles = options.particles;
  settings.runs = options.runs;
  settings.slack = options.allowed_bias;

  std::vector<std::string> failures;
  if constexpr (!LinearOnly) {
    suite::list_failures(suite::Shell::on<suite::Form::general>(make), settings, failures);
  }
  suite::list_failures(suite::Shell::on<suite::Form::linear>(make), settings, failures);
  return failures;
}

/// Checks a space at each of `points` and between each two, which must be less than half a turn
/// apart. Gives a line for each law that failed.
template <class Space, int N>
[[nodiscard]] std::vector<std::string> space_failures(
    const Space& space, const std::vector<Vector<double, N>>& points) {
  detail::require(!points.empty(), "the list of points", "empty", "the laws are checked at them");
  std::vector<std::string> failures;
  for (std::size_t i = 0; i < points.size(); ++i) {
    const detail::suite::Listener listener([&](bool holds, const std::string& claim) {
      const std::string line = detail::to_text("point ", i, ": not true: ", claim);
      if (!holds && std::find(failures.begin(), failures.end(), line) == failures.end())
        failures.push_back(line);
    });
    detail::suite::check_space_at(detail::KeptSpace<Space>(space), points[i], points);
  }
  return failures;
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
