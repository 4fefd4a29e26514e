/// @file
/// How near one filter's tracks came to the truth, over all runs.
#pragma once

#include "follow.hpp"
#include "support/results.hpp"

namespace radar {

inline const std::vector<examples::Column> columns{
    {"filter", "Filter"},           {"particles", "Particles"},
    {"gospa", "GOSPA (m)", 2},      {"gospa_se", "±", 2},
    {"paired", "Paired", 3},        {"distance", "Distance (m)", 2},
    {"missed", "Missed a scan", 3}, {"false_tracks", "False a scan", 3},
    {"labels", "Tracks", 1},        {"seconds_per_step", "A scan (ms)", 3, 1000}};

class Scores {
 public:
  Scores(Settings settings, double cutoff) : settings_(std::move(settings)), cutoff_(cutoff) {}

  void add(const Scene& scene, Outcome outcome);

  examples::Row row() const;
  const Settings& settings() const { return settings_; }
  const Outcome& first_run() const { return first_run_; }
  /// For each scan of the first run. Empty without a truth.
  const std::vector<double>& first_gospa() const { return first_gospa_; }

 private:
  Settings settings_;
  double cutoff_;
  Outcome first_run_;
  std::vector<double> first_gospa_;
  std::vector<double> gospa_;
  std::vector<double> labels_;
  std::vector<double> ess_;
  std::vector<double> log_likelihood_;
  double seconds_ = 0;
  double scans_ = 0;
  double truths_ = 0;
  double estimates_ = 0;
  double pairs_ = 0;
  double distances_ = 0;
  std::int64_t failed_ = 0;
  std::int64_t crowded_out_ = 0;
};

/// A row for each filter, scan and track of the first run.
void write_tracks(std::ostream& out, const Scene& scene, const std::vector<Scores>& scores);

std::string html_report(const std::string& summary, const Scene& scene,
                        const std::vector<Scores>& scores);

}  // namespace radar
