// Tracks a field over a grid of sensors: Tables II to IV of Li and Coates (2017).
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <iostream>

#include "sensor_grid/scenario.hpp"
#include "support/command_line.hpp"
#include "support/progress.hpp"
#include "support/results.hpp"
#include "support/statistics.hpp"
#include "support/threads.hpp"

namespace grid {
namespace {

struct FilterKind {
  std::string name;
  bool weighted;
  /// How many states, and how many covariances, it keeps for each particle.
  double vectors;
  double matrices;
};

const std::vector<FilterKind> kinds{
    {"guided", true, 4, 0},   {"pfpf-edh", true, 3, 0},      {"pfpf-ledh", true, 6, 3},
    {"edh", false, 3, 0},     {"ledh", false, 3, 0},         {"smhmc", false, 3, 0},
    {"mcmc-pf", false, 3, 0}, {"block-pf", false, 4, 0},     {"upf", true, 5, 2},
    {"esrf", false, 7, 0},    {"gsmc", true, 3, 0},          {"bpf", true, 3, 0},
    {"kf", false, 0, 0},      {"laplace", false, 0, 0},      {"ekf", false, 0, 0},
    {"ukf", false, 0, 0},     {"gaussian-sum", false, 1, 12}};

struct Flags {
  examples::CommonOptions common;
  std::string model = "linear";
  std::string flow_covariance = "transition";
  std::string schedule;
  int dimension = 0;
  double sigma_z = 1;
  Setup setup;
};

/// Refuses a flag that would change nothing.
void require_readers(const examples::CommandLine& line, const Flags& flags, const std::string& flag,
                     const std::vector<std::string>& readers) {
  const auto& chosen = flags.common.filters;
  if (line.given(flag) && std::find_first_of(chosen.begin(), chosen.end(), readers.begin(),
                                             readers.end()) == chosen.end()) {
    throw std::runtime_error(
        fmt::format("{} needs one of the filters {}", flag, fmt::join(readers, ", ")));
  }
}

Flags read_flags(const examples::Arguments& arguments) {
  Flags flags;
  flags.common.filters = {"guided", "pfpf-edh", "edh", "esrf", "gsmc", "block-pf", "bpf"};
  flags.common.particles = 200;
  flags.common.runs = 10;
  std::vector<std::string> names;
  for (const FilterKind& kind : kinds) names.push_back(kind.name);

  examples::CommandLine line(arguments, "Tracks a field over a square grid of sensors.", names,
                             flags.common);
  line.add_choice("--model", flags.model, "Gaussian noises, or skewed-t noise and Poisson counts",
                  {"linear", "skewed-t"});
  line.add_integer("--dimension", flags.dimension,
                   "The number of sensors, a square: by default 64, or 144 for skewed-t", 1);
  line.add_real("--sigma-z", flags.sigma_z, "linear: the deviation of the sensors' noise", 1e-100,
                1e100);
  line.add_choice("--flow-covariance", flags.flow_covariance,
                  "The library's defaults, or the papers' filters, which predict F P F' + Q",
                  {"transition", "textbook"});
  line.add_real(
      "--sigma-p", flags.setup.sigma_p,
      "The papers' flows: the deviation of the noise on the logs of their covariance's eigenvalues",
      0, 10);
  line.add_choice("--schedule", flags.schedule,
                  "How flows step: 29 Euler steps (the papers' filters do), exact steps on that "
                  "grid, or exact steps as needed (the others do)",
                  {"euler", "exact", "adaptive"});
  line.add_integer("--tile", flags.setup.tile, "block-pf and mcmc-pf: the side of a block", 1);
  line.add_integer("--moves", flags.setup.moves, "guided: the moves after resampling", 0);
  line.parse();

  const bool linear = flags.model == "linear";
  if (!linear && line.given("--sigma-z"))
    throw std::runtime_error("--sigma-z needs --model linear");
  for (const std::string& name : flags.common.filters) {
    if (name == (linear ? "laplace" : "kf")) {
      throw std::runtime_error("--filter " + name + " does not apply to --model " + flags.model);
    }
  }
  for (const std::string flag : {"--sigma-p", "--schedule"}) {
    require_readers(line, flags, flag, {"pfpf-edh", "pfpf-ledh", "edh", "ledh"});
  }
  require_readers(line, flags, "--flow-covariance",
                  {"pfpf-edh", "pfpf-ledh", "edh", "ledh", "upf"});
  require_readers(line, flags, "--tile", {"block-pf", "mcmc-pf"});
  require_readers(line, flags, "--moves", {"guided"});

  if (!line.given("--dimension")) flags.dimension = linear ? 64 : 144;
  if (line.given("--sigma-p") && line.given("--flow-covariance") &&
      flags.flow_covariance == "transition") {
    throw std::runtime_error("--sigma-p needs --flow-covariance textbook");
  }
  flags.setup.with_recursion = flags.flow_covariance == "textbook" || line.given("--sigma-p");
  if (flags.schedule == "euler" || (flags.schedule.empty() && flags.setup.with_recursion)) {
    flags.setup.schedule = pflow::Schedule::euler();
  }
  if (flags.schedule == "exact") {
    flags.setup.schedule = pflow::Schedule::exact(pflow::Grid::geometric());
  }
  flags.setup.options.particles = flags.common.particles;
  flags.setup.options.executor = examples::executor_for(flags.common.threads);
  return flags;
}

/// One filter's results over the runs.
struct Entrant {
  const FilterKind* kind = nullptr;
  examples::Stopwatch clock;
  std::vector<double> errors;
  pflow::Report totals;  ///< Sums over all steps, of the fields that `summary` reads.
  std::int64_t steps = 0;
  std::int64_t failed_updates = 0;

  /// A filter whose estimate has run off to infinity refuses to predict, and has lost the track.
  void run(const Tracker& tracker, const Recording& data) {
    double error = 0;
    Eigen::VectorXd estimate;
    for (std::size_t k = 0; k < data.states.size() && std::isfinite(error); ++k) {
      clock.start();
      try {
        add(tracker(data.measurements[k], estimate));
        error += (estimate - data.states[k]).squaredNorm() / static_cast<double>(estimate.size());
      } catch (const pflow::InvalidArgument&) {
        ++failed_updates;
        error = std::numeric_limits<double>::infinity();
      }
      clock.stop();
    }
    errors.push_back(error / static_cast<double>(data.states.size()));
  }

  void add(const pflow::Report& report) {
    ++steps;
    failed_updates += report.ok() ? 0 : 1;
    totals.ess += report.ess;
    totals.ancestor_ess += report.ancestor_ess;
    totals.log_likelihood += report.log_likelihood;
    totals.acceptance += report.acceptance;
  }
};

/// Lost tracks are left out of the filter's error, and out of both sides of the ratio.
examples::Row summary(const Flags& flags, const Entrant& entrant, const Entrant& reference) {
  std::vector<double> kept;
  std::vector<double> beside;
  for (std::size_t run = 0; run < entrant.errors.size(); ++run) {
    if (!(entrant.errors[run] <= std::sqrt(flags.dimension))) continue;
    kept.push_back(entrant.errors[run]);
    beside.push_back(reference.errors[run]);
  }
  const double ratio = examples::mean(kept) / examples::mean(beside);
  std::vector<double> misfits;
  for (std::size_t i = 0; i < kept.size(); ++i) misfits.push_back(kept[i] - ratio * beside[i]);

  const FilterKind& kind = *entrant.kind;
  const auto steps = static_cast<double>(entrant.steps);
  examples::Row row;
  row.text("filter", kind.name)
      .integer("particles", kind.vectors > 0 ? flags.common.particles : 0)
      .integer("runs", flags.common.runs)
      .integer("dimension", flags.dimension)
      .real("seconds_per_step", entrant.clock.seconds() / steps)
      .real("mse", examples::mean(kept))
      .real("mse_se", examples::standard_error(kept))
      .real("reference_mse", examples::mean(reference.errors))
      .real("ratio", ratio)
      .real("ratio_se", examples::standard_error(misfits) / examples::mean(beside))
      .integer("lost", flags.common.runs - static_cast<std::int64_t>(kept.size()))
      .integer("failed_updates", entrant.failed_updates);
  if (kind.weighted) row.real("ess", entrant.totals.ess / steps);
  if (kind.weighted || kind.name == "kf" || kind.name == "gaussian-sum") {
    row.real("log_likelihood", entrant.totals.log_likelihood / flags.common.runs);
  }
  if (kind.name == "guided") row.real("ancestor_ess", entrant.totals.ancestor_ess / steps);
  const double acceptance = entrant.totals.acceptance / steps;
  if (acceptance > 0) row.real("acceptance", acceptance);
  return row;
}

std::vector<Entrant> enter(const Flags& flags) {
  const double vector_bytes = 8.0 * flags.dimension;
  const double matrix_bytes = vector_bytes * flags.dimension;
  if (40 * matrix_bytes > examples::usable_memory()) {
    throw std::runtime_error("--dimension " + std::to_string(flags.dimension) +
                             " needs more memory for its matrices than there is");
  }
  std::vector<Entrant> entrants;
  for (const std::string& name : flags.common.filters) {
    const FilterKind& kind = *std::find_if(kinds.begin(), kinds.end(),
                                           [&](const FilterKind& k) { return k.name == name; });
    // On the linear model a Gaussian sum keeps one component.
    if (kind.vectors > 0 && !(name == "gaussian-sum" && flags.model == "linear")) {
      examples::require_memory_for(
          flags.common.particles, 100 + kind.vectors * vector_bytes + kind.matrices * matrix_bytes);
    }
    entrants.emplace_back().kind = &kind;
  }
  return entrants;
}

void print(const Flags& flags, const std::vector<examples::Row>& rows, double reference_error) {
  if (flags.common.json) {
    for (const examples::Row& row : rows) examples::print_json(std::cout, row);
    return;
  }
  std::cout << fmt::format(
      "{} states, {}, {} runs. Ratios are to the {} filter, whose MSE is {:.3g}.\n\n",
      flags.dimension, flags.model, flags.common.runs,
      flags.model == "linear" ? "Kalman" : "Laplace", reference_error);
  examples::print_table(std::cout,
                        {{"filter", "filter"},
                         {"particles", "particles"},
                         {"mse", "MSE"},
                         {"mse_se", "+-"},
                         {"ratio", "ratio"},
                         {"ratio_se", "+-"},
                         {"lost", "lost"},
                         {"ess", "ESS", 1},
                         {"acceptance", "accepted", 2},
                         {"seconds_per_step", "ms/step", 2, 1000}},
                        rows);
}

void compare(const examples::Arguments& arguments) {
  Flags flags = read_flags(arguments);
  std::vector<Entrant> entrants = enter(flags);
  const Scenario scenario = flags.model == "linear"
                                ? linear_scenario(flags.dimension, flags.sigma_z)
                                : skewed_t_scenario(flags.dimension);
  Entrant reference;
  {
    examples::ProgressBar bar("runs",
                              static_cast<std::int64_t>(entrants.size()) * flags.common.runs);
    for (int run = 0; run < flags.common.runs; ++run) {
      // Different seeds then share no run.
      const std::uint64_t seed = (flags.common.seed << 32U) + static_cast<std::uint64_t>(run);
      const Recording data = scenario.simulate(seed);
      flags.setup.options.seed = seed;
      reference.run(scenario.make("reference", flags.setup), data);
      for (Entrant& entrant : entrants) {
        entrant.run(scenario.make(entrant.kind->name, flags.setup), data);
        bar.advance();
      }
    }
  }
  std::vector<examples::Row> rows;
  for (const Entrant& entrant : entrants) rows.push_back(summary(flags, entrant, reference));
  print(flags, rows, examples::mean(reference.errors));
}

}  // namespace
}  // namespace grid

int main(int argc, char** argv) { return examples::run_program(argc, argv, grid::compare); }
