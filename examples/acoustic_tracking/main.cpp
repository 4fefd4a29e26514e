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
  std::string flow_covariance = "textbook";
  std::string process_noise = "assumed";
  std::string schedule = "euler";
  std::string estimate;
  std::string report;
  std::string measurements;
  std::string estimates;
  std::vector<double> prior_mean;
  /// With no filter and no count named, the bootstrap gets the paper's 100,000 particles.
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
                  "Predict F P F' + Q, or P + Q as the authors' code does", {"textbook", "compat"});
  line.add_choice("--schedule", flags.schedule,
                  "How the papers' flows step: their 29 Euler steps, exact steps on that grid, or "
                  "exact steps as needed",
                  {"euler", "exact", "adaptive"});
  line.add_choice("--estimate", flags.estimate,
                  "The plain mean, or the mean after aligning the targets' labels (the default "
                  "for gaussian-sum and guided)",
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
  setup.year = std::stoi(flags.scenario);
  setup.options.particles =
      flags.default_comparison && filter == "bpf" ? 100'000 : flags.common.particles;
  setup.options.resampler = pflow::Stratified{};
  setup.options.executor = examples::executor_for(flags.common.threads);
  if (setup.year == 2012) setup.grid = pflow::Grid::uniform(29);
  if (flags.schedule == "euler") setup.schedule = pflow::Schedule::euler(setup.grid);
  if (flags.schedule == "exact") setup.schedule = pflow::Schedule::exact(setup.grid);
  setup.covariance = ChosenCovariance(flags.flow_covariance == "compat");
  setup.clusters = flags.clusters;
  setup.aligned = flags.estimate.empty() ? filter == "gaussian-sum" || filter == "guided"
                                         : flags.estimate == "aligned";
  return setup;
}

Experiment plan(const Flags& flags) {
  Experiment experiment;
  if (flags.scenario == "2015") experiment.settings = acoustic::Settings::of_2015();
  if (flags.scenario == "2012") experiment.settings = acoustic::Settings::of_2012();
  if (flags.process_noise == "true") {
    experiment.settings.assumed_noise = experiment.settings.true_noise;
  }
  experiment.as_published = flags.scenario == "2017" && flags.process_noise == "assumed";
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

void run(const examples::Arguments& arguments) {
  const Flags flags = read_flags(arguments);
  Experiment experiment = plan(flags);
  std::optional<examples::OutputFile> report;
  std::optional<examples::OutputFile> estimates;
  if (!flags.report.empty()) report.emplace(flags.report);
  if (!flags.estimates.empty()) estimates.emplace(flags.estimates);

  if (flags.measurements.empty()) {
    experiment.simulate();
  } else {
    if (report) report->require_distinct_from(flags.measurements);
    if (estimates) estimates->require_distinct_from(flags.measurements);
    if (report && estimates) report->require_distinct_from(flags.estimates);
    experiment.replay(flags.measurements,
                      flags.prior_mean.empty() ? acoustic::true_start()
                                               : acoustic::State(flags.prior_mean.data()),
                      estimates ? &estimates->stream() : nullptr);
  }

  std::vector<examples::Row> rows;
  for (const Entrant& entrant : experiment.entrants) rows.push_back(experiment.summary(entrant));
  if (report) report->stream() << html_page(experiment, rows, flags.measurements);
  std::vector<examples::OutputFile*> outputs;
  if (estimates) outputs.push_back(&*estimates);
  if (report) outputs.push_back(&*report);
  examples::OutputFile::commit_together(outputs);
  examples::print_results(std::cout, flags.common.json,
                          caption(experiment, rows, flags.measurements), table_columns(), rows,
                          {{"The report is", flags.report}});
}

}  // namespace
}  // namespace tracking

int main(int argc, char** argv) { return examples::run_program(argc, argv, tracking::run); }
