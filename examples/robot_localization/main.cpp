// Localises a wheeled robot from its odometry and a laser that sees known landmarks. model.hpp and
// localise.cpp hold all the filtering.
#include <iostream>

#include "scores.hpp"
#include "support/command_line.hpp"
#include "support/output_file.hpp"
#include "support/progress.hpp"

namespace robot {
namespace {

struct Request {
  examples::CommonOptions common;
  std::string data;
  std::string report;
  int laser_every = 20;
};

Request parse(const examples::Arguments& arguments) {
  Request request;
  request.common.filters = filter_names;
  request.common.particles = 100;
  examples::CommandLine flags(
      arguments,
      "Localises a robot from odometry and the ranges and bearings of known landmarks. A step is "
      "one scan of the laser, with the odometry since the last.",
      filter_names, request.common);
  flags.add_path("--data", request.data,
                 "A folder with odometry.csv (k, t, v, omega), measurements.csv (k, landmark, "
                 "range, bearing), landmarks.csv (landmark, x, y) and truth.csv (k, x, y, theta, "
                 "valid), in metres, seconds and radians. Without it, drives are simulated");
  flags.add_integer("--laser-every", request.laser_every,
                    "Uses the laser only when k is a multiple of this", 1);
  flags.add_path("--report", request.report, "Writes tracks and charts to this HTML file");
  flags.parse();
  return request;
}

void require_feasible(const Request& request, const Drive& drive) {
  const std::size_t last = drive.moments.size() - 1;
  if (static_cast<std::size_t>(request.laser_every) > last) {
    throw std::runtime_error("--laser-every is " + std::to_string(request.laser_every) +
                             ", but the drive ends at k = " + std::to_string(last));
  }
  for (const std::string& filter : request.common.filters) {
    // The guided filter keeps a few rows for each prediction that it steers, up to 32.
    const double bytes = filter == "guided" ? 4500 : filter == "bpf" ? 120 : 600;
    if (has_particles(filter)) examples::require_memory_for(request.common.particles, bytes);
  }
}

Drive drive_of_run(const Request& request, int run) {
  return request.data.empty() ? simulate_drive(request.common.seed + run)
                              : read_drive(request.data);
}

std::vector<Scores> compare(const Request& request, Drive drive) {
  const examples::CommonOptions& common = request.common;
  std::vector<Scores> scores;
  for (const std::string& filter : common.filters) {
    scores.emplace_back(Settings{filter, request.laser_every, common.particles, 0, common.threads});
  }
  const auto prepare = [&](int run) {
    if (run > 0 && request.data.empty()) drive = drive_of_run(request, run);
  };
  examples::for_each_run(common.runs, scores, prepare, [&](Scores& filter, int run) {
    Settings settings = filter.settings();
    settings.seed = common.seed + run;
    const Outcome outcome = localise(drive, settings);
    if (outcome.failures > 0) {
      std::cerr << settings.filter << " skipped " << outcome.failures << " scans, the first at "
                << outcome.first_failure << '\n';
    }
    filter.add(drive, outcome);
  });
  return scores;
}

std::string summary(const Request& request, const Drive& drive) {
  return (request.data.empty() ? "A simulated drive" : "A recorded drive") + std::string(" of ") +
         std::to_string(drive.moments.size() - 1) + " odometry steps among " +
         std::to_string(drive.landmarks.size()) +
         " landmarks. Steps for each scan: " + std::to_string(request.laser_every) +
         ". Particles: " + std::to_string(request.common.particles) +
         ". Runs: " + std::to_string(request.common.runs) + ".";
}

void run(const examples::Arguments& arguments) {
  const Request request = parse(arguments);
  examples::Outputs outputs;
  std::ostream* const report = outputs.open(request.report);
  if (!request.data.empty()) outputs.protect(drive_files(request.data));
  const Drive drive = drive_of_run(request, 0);
  require_feasible(request, drive);

  const std::vector<Scores> scores = compare(request, drive);
  if (report != nullptr) *report << html_report(summary(request, drive), drive, scores);
  outputs.commit();
  std::vector<examples::Row> rows;
  for (const Scores& filter : scores) rows.push_back(filter.row());
  examples::print_results(std::cout, request.common.json, summary(request, drive), columns, rows,
                          {{"The report is", request.report}});
}

}  // namespace
}  // namespace robot

int main(int argc, char** argv) { return examples::run_program(argc, argv, robot::run); }
