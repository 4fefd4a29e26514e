// Tracks four targets among 25 acoustic sensors, and compares filters with Li and Coates (2017).
#include <iostream>
#include <optional>

#include "acoustic_tracking/page.hpp"
#include "support/output_file.hpp"
#include "support/threads.hpp"

namespace tracking {
namespace {

struct Flags {
  examples::CommonOptions common;
  int clusters = 100;
  std::string scenario = "2017";
  std::string flow_covariance = "transition";
  std::string process_noise = "assumed";
  std::string schedule;
  std::string estimate;
  std::string report;
  std::string measurements;
  std::string estimates;
  std::vector<double> prior_mean;
  /// With no filter and no count named, the bootstrap gets the many particles that it needs.
  bool default_comparison = false;
};

Flags read_flags(const examples::Arguments& arguments) {
  Flags flags;
  flags.common.filters = {"gaussian-sum", "guided", "pfpf-ledh", "pfpf-edh",
                          "ledh",         "edh",    "ekf",       "bpf"};
  flags.common.runs = 20;
  std::vector<std::string> names;
  for (const FilterKind& kind : filter_kinds()) names.push_back(kind.name);
  std::sort(names.begin(), names.end());

  examples::CommandLine line(arguments, "Tracks four targets among 25 acoustic sensors.", names,
                             flags.common);
  line.add_choice("--scenario", flags.scenario, "The year of the paper whose settings are used",
                  {"2017", "2015", "2012"});
  line.add_choice("--process-noise", flags.process_noise,
                  "What the filters are told: the papers' wide noise, or the tracks' own",
                  {"assumed", "true"});
  line.add_choice("--flow-covariance", flags.flow_covariance,
                  "The library's defaults; or the papers' filters, which predict F P F' + Q, or "
                  "P + Q as the authors' code does",
                  {"transition", "textbook", "compat"});
  line.add_choice("--schedule", flags.schedule,
                  "How flows step: 29 Euler steps (the papers' filters do), exact steps on that "
                  "grid, or exact steps as needed (the others do)",
                  {"euler", "exact", "adaptive"});
  line.add_choice("--estimate", flags.estimate,
                  "The plain mean (the papers' filters give it), or the mean after aligning the "
                  "targets' labels (the others do)",
                  {"mean", "aligned"});
  line.add_integer("--clusters", flags.clusters, "pfpf-clustered: the number of clusters", 1);
  line.add_path("--report", flags.report, "Write an HTML report");
  line.add_path("--measurements", flags.measurements,
                "Track a recording (by default once, with guided): a header, then a row a step "
                "with the 25 sensors, x running fastest");
  line.add_numbers("--prior-mean", flags.prior_mean,
                   "For a recording: x, y, vx, vy of each target at the start", 16);
  line.add_path("--estimates", flags.estimates, "For a recording: write the estimates as CSV");
  for (const auto& add : flag_adders()) add(line);
  line.parse();

  if (flags.measurements.empty()) {
    for (const std::string flag : {"--prior-mean", "--estimates"}) {
      if (line.given(flag)) throw std::runtime_error(flag + " needs --measurements");
    }
    flags.default_comparison = !line.given("--filter") && !line.given("--particles");
    return flags;
  }
  if (!line.given("--filter")) flags.common.filters = {"guided"};
  if (!line.given("--runs")) flags.common.runs = 1;
  if (!flags.estimates.empty() && flags.common.filters.size() > 1) {
    throw std::runtime_error("--estimates holds one filter's estimates, so give --filter once");
  }
  return flags;
}

Setup setup_for(const Flags& flags, const std::string& filter) {
  Setup setup;
  setup.as_in_paper = flags.flow_covariance != "transition";
  setup.options.particles = flags.common.particles;
  if (flags.default_comparison && filter == "bpf") {
    setup.options.particles = setup.as_in_paper ? 100'000 : 10'000;
  }
  if (setup.as_in_paper) setup.options.resampler = pflow::Stratified{};
  setup.options.executor = examples::executor_for(flags.common.threads);
  if (flags.scenario == "2012") setup.grid = pflow::Grid::uniform(29);
  if (flags.schedule == "euler" || (flags.schedule.empty() && setup.as_in_paper)) {
    setup.schedule = pflow::Schedule::euler(setup.grid);
  }
  if (flags.schedule == "exact") setup.schedule = pflow::Schedule::exact(setup.grid);
  setup.controls_steps = flags.schedule == "adaptive";
  setup.covariance = ChosenCovariance(flags.flow_covariance == "compat");
  setup.clusters = flags.clusters;
  setup.aligned = flags.estimate.empty() ? !setup.as_in_paper : flags.estimate == "aligned";
  return setup;
}

Experiment plan(const Flags& flags) {
  Experiment experiment;
  if (flags.scenario == "2015") experiment.settings = acoustic::Settings::of_2015();
  if (flags.scenario == "2012") experiment.settings = acoustic::Settings::of_2012();
  if (flags.process_noise == "true") {
    experiment.settings.assumed_noise = experiment.settings.true_noise;
  }
  experiment.as_published = flags.scenario == "2017" && flags.process_noise == "assumed" &&
                            flags.flow_covariance == "compat" && flags.estimate != "aligned" &&
                            (flags.schedule.empty() || flags.schedule == "euler");
  experiment.runs = flags.common.runs;
  experiment.seed = flags.common.seed;

  for (const std::string& name : flags.common.filters) {
    Entrant& entrant = experiment.entrants.emplace_back();
    entrant.kind = &*std::find_if(filter_kinds().begin(), filter_kinds().end(),
                                  [&](const FilterKind& kind) { return kind.name == name; });
    entrant.setup = setup_for(flags, name);
    examples::require_memory_for(entrant.setup.options.particles, entrant.kind->bytes_per_particle);
  }
  return experiment;
}

/// What follows the default comparison: the paper's filters as published, on the same runs.
std::optional<Experiment> plan_replication(Flags flags) {
  if (!flags.default_comparison || flags.flow_covariance != "transition") return std::nullopt;
  flags.flow_covariance = "compat";
  flags.common.filters = {"pfpf-ledh", "pfpf-edh", "ledh", "edh", "ekf", "bpf"};
  Experiment experiment = plan(flags);
  if (!experiment.as_published) return std::nullopt;
  return experiment;
}

void run(const examples::Arguments& arguments) {
  const Flags flags = read_flags(arguments);
  Experiment experiment = plan(flags);
  std::optional<Experiment> replication = plan_replication(flags);
  examples::Outputs outputs;
  std::ostream* const report = outputs.open(flags.report);
  std::ostream* const estimates = outputs.open(flags.estimates);

  if (flags.measurements.empty()) {
    experiment.simulate();
    if (replication) replication->simulate();
  } else {
    outputs.protect({flags.measurements});
    experiment.replay(flags.measurements,
                      flags.prior_mean.empty() ? acoustic::true_start()
                                               : acoustic::State(flags.prior_mean.data()),
                      estimates);
  }

  std::vector<Results> tables{results_of(experiment, flags.measurements)};
  if (replication) tables.push_back(results_of(*replication, ""));
  if (report != nullptr) *report << html_page(experiment, tables);
  outputs.commit();
  for (const Results& table : tables) {
    const bool last = &table == &tables.back();
    examples::print_results(std::cout, flags.common.json, table.heading + "\n" + table.caption,
                            table_columns(), flags.common.json ? table.rows : ranked(table.rows),
                            {{"The report is", last ? flags.report : ""}});
    if (!last && !flags.common.json) std::cout << '\n';
  }
}

}  // namespace
}  // namespace tracking

int main(int argc, char** argv) { return examples::run_program(argc, argv, tracking::run); }
