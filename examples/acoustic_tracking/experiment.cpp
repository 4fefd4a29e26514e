#include "acoustic_tracking/experiment.hpp"

#include <deque>
#include <iostream>
#include <set>

#include "support/csv.hpp"
#include "support/progress.hpp"
#include "support/text.hpp"

namespace tracking {
namespace {

constexpr double lost_above = 2;

/// Run i has its own data, which no other `--seed` shares.
std::uint64_t seed_of_run(std::uint64_t seed, int run) {
  return seed * 0x9E3779B97F4A7C15ULL + static_cast<std::uint64_t>(run);
}

Tracker::Pointer start(Entrant& entrant, const Model& model, std::uint64_t seed) {
  entrant.setup.options.seed = seed;
  return entrant.kind->make(model, entrant.setup);
}

void add_at(std::vector<double>& sums, std::size_t step, double value) {
  if (step >= drawn_steps) return;
  sums.resize(std::max(sums.size(), step + 1));
  sums[step] += value;
}

acoustic::State advance(Entrant& entrant, Tracker& tracker, const acoustic::Measurement& z, int run,
                        std::size_t step) {
  entrant.clock.start();
  const pflow::Report report = tracker.step(z);
  acoustic::State estimate = tracker.estimate();
  entrant.clock.stop();

  if (!report.ok() && entrant.failed_updates++ == 0) {
    std::cerr << entrant.kind->name << " left out a measurement at " << report.message() << '\n';
  }
  ++entrant.steps;
  entrant.ess_total += report.ess;
  if (report.ok()) entrant.log_likelihood_total += report.log_likelihood;
  add_at(entrant.ess_at, step, report.ess);
  if (run == 0 && step < drawn_steps) entrant.first_track.push_back(estimate);
  return estimate;
}

/// Whether the names end in consecutive numbers that are out of order, as s1, s10, s11, ... do.
bool are_shuffled(const std::vector<std::string>& names) {
  std::vector<double> numbers;
  for (const std::string& name : names) {
    const auto number = examples::parse_real(name.substr(name.find_last_not_of("0123456789") + 1));
    if (!number) return false;
    numbers.push_back(*number);
  }
  const std::set<double> distinct(numbers.begin(), numbers.end());
  return distinct.size() == names.size() &&
         *distinct.rbegin() - *distinct.begin() < static_cast<double>(names.size()) &&
         !std::is_sorted(numbers.begin(), numbers.end());
}

std::deque<acoustic::Measurement> read_recording(const std::string& path) {
  // A step takes its measurement, and the text of its estimate with room to grow.
  const double most_steps = examples::usable_memory() / 1500;
  std::deque<acoustic::Measurement> recording;
  examples::CsvReader reader(path, examples::CsvColumns::all(acoustic::sensors));
  while (reader.next()) {
    if (static_cast<double>(recording.size()) > most_steps)
      reader.fail("no more rows fit in memory");
    acoustic::Measurement& z = recording.emplace_back();
    for (int s = 0; s < acoustic::sensors; ++s) z[s] = reader.cells()[s].value_or(std::nan(""));
  }
  if (are_shuffled(reader.names())) {
    std::cerr << "warning: the columns are read by position, but their names are numbered in "
                 "another order\n";
  }
  return recording;
}

void write_header(std::ostream& out) {
  for (int i = 0; i < 4 * acoustic::targets; ++i) {
    out << (i > 0 ? "," : "") << (i % 4 < 2 ? "" : "v") << (i % 2 == 0 ? 'x' : 'y') << i / 4 + 1;
  }
  out << '\n';
}

void write_row(std::ostream& out, const acoustic::State& x) {
  for (pflow::Index i = 0; i < x.size(); ++i) out << x[i] << (i + 1 < x.size() ? ',' : '\n');
}

}  // namespace

void Experiment::simulate() {
  acoustic::Run data;
  const auto prepare = [&](int run) {
    data = acoustic::simulate(settings, seed_of_run(seed, run));
    if (run == 0) first_truth = data.states;
  };
  examples::for_each_run(runs, entrants, prepare, [&](Entrant& entrant, int run) {
    const Model model = acoustic::make_model(settings, data.prior_mean);
    const Tracker::Pointer tracker = start(entrant, model, seed_of_run(seed, run));
    double total = 0;
    for (std::size_t k = 0; k < data.states.size(); ++k) {
      const double error =
          acoustic::error(data.states[k], advance(entrant, *tracker, data.measurements[k], run, k));
      add_at(entrant.error_at, k, error);
      total += error;
    }
    entrant.run_errors.push_back(total / static_cast<double>(data.states.size()));
  });
}

void Experiment::replay(const std::string& path, const acoustic::State& prior_mean,
                        std::ostream* estimates) {
  const std::deque<acoustic::Measurement> recording = read_recording(path);
  const Model model = acoustic::make_model(settings, prior_mean);
  if (estimates != nullptr) write_header(*estimates);
  examples::ProgressBar progress(
      "Tracking", runs * static_cast<std::int64_t>(entrants.size() * recording.size()));
  for (Entrant& entrant : entrants) {
    for (int run = 0; run < runs; ++run) {
      const Tracker::Pointer tracker = start(entrant, model, seed_of_run(seed, run));
      for (std::size_t k = 0; k < recording.size(); ++k) {
        const acoustic::State estimate = advance(entrant, *tracker, recording[k], run, k);
        if (estimates != nullptr) write_row(*estimates, estimate);
        progress.advance();
      }
      estimates = nullptr;
    }
  }
}

std::vector<examples::Row> Experiment::summaries() const {
  std::vector<examples::Row> rows;
  for (const Entrant& entrant : entrants) rows.push_back(summary(entrant));
  return rows;
}

examples::Row Experiment::summary(const Entrant& entrant) const {
  const FilterKind& kind = *entrant.kind;
  const auto steps = static_cast<double>(entrant.steps);
  const std::int64_t particles = entrant.setup.options.particles;
  examples::Row row;
  row.text("filter", kind.name).text("settings", entrant.setup.as_in_paper ? "paper" : "default");
  if (kind.has_particles) row.integer("particles", particles);
  row.integer("runs", runs).real("seconds_per_step", entrant.clock.seconds() / steps);
  if (kind.has_particles) row.text("estimate", entrant.setup.aligned ? "aligned" : "mean");
  if (kind.weighted) {
    row.real("ess", entrant.ess_total / steps)
        .real("log_likelihood", entrant.log_likelihood_total / runs);
  }
  if (entrant.failed_updates > 0) row.integer("failed_updates", entrant.failed_updates);
  const std::vector<double>& errors = entrant.run_errors;
  if (errors.empty()) return row;

  row.real("omat", examples::mean(errors))
      .real("omat_se", examples::standard_error(errors))
      .real("omat_median", examples::median(errors))
      .integer("lost", std::count_if(errors.begin(), errors.end(),
                                     [](double error) { return error > lost_above; }));
  for (const Published& paper : kind.published) {
    if (!as_published || (kind.has_particles && paper.particles != particles)) continue;
    row.real("paper_omat", paper.omat);
    if (paper.ess > 0) row.real("paper_ess", paper.ess);
  }
  return row;
}

}  // namespace tracking
