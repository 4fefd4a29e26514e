#include "time_series/flags.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace series {
namespace {

void check_filter(const Flags& flags, const FilterKind& filter) {
  if (flags.fit && !filter.likelihood) {
    throw std::runtime_error("--fit needs an unbiased likelihood, which " + filter.name + " lacks");
  }
  if (flags.lag >= 0 && (!filter.has_particles || !filter.smooth || filter.check)) {
    throw std::runtime_error("--lag follows particles' ancestors, which " + filter.name + " lacks");
  }
  if (filter.has_particles) examples::require_memory_for(flags.common.particles, 200);
}

}  // namespace

const FilterKind& filter_named(const Flags& flags, const std::string& name) {
  for (const FilterKind& filter : flags.kind().filters) {
    if (filter.name == name) return filter;
  }
  throw std::runtime_error("--filter " + name + " does not apply to --model " + flags.model);
}

Flags read_flags(const examples::Arguments& arguments) {
  Flags flags;
  std::vector<std::string> names;
  for (const FilterKind& filter : local_level().filters) names.push_back(filter.name);
  examples::CommandLine line(arguments, "Filters, smooths and fits a series of numbers.", names,
                             flags.common);
  line.add_choice("--model", flags.model, "A noisy random walk, or stochastic volatility",
                  {"local-level", "volatility"});
  line.add_path("--data", flags.data,
                "A CSV file with a header; without it, each run simulates a series");
  line.add_text("--column", flags.column, "The name of the column to read, if not the last");
  line.add_switch("--rows-are-steps", flags.rows_are_steps,
                  "Take each row as the next step, whatever times the first column holds");
  line.add_integer("--steps", flags.steps, "The length of a simulated series", 1, 10'000'000);
  line.add_numbers("--parameters", flags.parameters,
                   "local-level: prior mean, prior variance, state variance, noise variance; "
                   "volatility: mu, rho, sigma. With --data, they are otherwise guessed from it");
  line.add_switch("--fit", flags.fit,
                  "Estimate the two variances, or mu, rho and sigma, with a chain for each run");
  int warm_up = 0;
  line.add_integer("--warm-up", warm_up,
                   "--fit: iterations that adapt the proposal, if not until it has settled", 0);
  line.add_integer("--draws", flags.fitting.draws, "--fit: iterations that are kept", 4,
                   10'000'000);
  line.add_path("--estimates", flags.estimates,
                "Write one filter's filtered and smoothed means and variances as CSV");
  line.add_path("--draws-file", flags.draws_file,
                "--fit: write the kept draws of all chains as CSV");
  line.add_path("--report", flags.report,
                "Write one filter's smoothed states and chains as an HTML page");
  int lag = 0;
  line.add_integer("--lag", lag, "--estimates: smooth by only so many later values, not by all", 0,
                   10'000'000);
  line.parse();

  const auto require_with = [&](const std::string& flag, bool holds, const std::string& needed) {
    if (line.given(flag) && !holds) throw std::runtime_error(flag + " needs " + needed);
  };
  require_with("--warm-up", flags.fit, "--fit");
  require_with("--draws", flags.fit, "--fit");
  require_with("--draws-file", flags.fit, "--fit");
  require_with("--column", !flags.data.empty(), "--data");
  require_with("--rows-are-steps", !flags.data.empty(), "--data");
  require_with("--lag", !flags.estimates.empty(), "--estimates");
  require_with("--steps", flags.data.empty(), "a simulated series: leave out --data");
  for (const char* output : {"--estimates", "--draws-file", "--report"}) {
    require_with(output, flags.common.filters.size() <= 1, "--filter at most once");
  }
  flags.particles_given = line.given("--particles");
  if (line.given("--warm-up")) flags.fitting.warm_up = warm_up;
  if (line.given("--lag")) flags.lag = lag;
  if (flags.common.filters.empty()) {
    const bool single = flags.fit || !flags.estimates.empty() || !flags.report.empty();
    flags.common.filters =
        single ? std::vector<std::string>{"guided"} : flags.kind().default_filters;
  }
  // Every chain's draws are kept, and their summary takes several copies and a Fourier transform.
  const double draw_bytes =
      (flags.draws_file.empty() ? 150.0 : 400.0) * flags.common.runs * flags.fitting.draws +
      200.0 * flags.fitting.draws;
  if (flags.fit && draw_bytes > examples::usable_memory()) {
    throw std::runtime_error(fmt::format(
        "--runs {} with --draws {} needs {:.1f} GB of memory, which is more than there is",
        flags.common.runs, flags.fitting.draws, draw_bytes / 1e9));
  }
  flags.fitting.chains = flags.common.runs;
  flags.fitting.seed = flags.common.seed;
  flags.fitting.threads = std::min(flags.common.threads, flags.common.runs);

  const ModelKind& kind = flags.kind();
  flags.parameters_given = line.given("--parameters");
  if (!flags.parameters_given) flags.parameters = kind.default_parameters;
  if (flags.parameters.size() != kind.parameter_names.size()) {
    throw std::runtime_error(fmt::format("--parameters has {} numbers, but {} takes {}",
                                         flags.parameters.size(), flags.model,
                                         fmt::join(kind.parameter_names, ", ")));
  }
  kind.check(flags.parameters);
  for (const std::string& name : flags.common.filters)
    check_filter(flags, filter_named(flags, name));
  return flags;
}

}  // namespace series
