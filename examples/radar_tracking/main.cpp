// Follows an unknown number of targets in a radar's detections. follow.cpp holds all the tracking.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <iostream>

#include "scores.hpp"
#include "support/command_line.hpp"
#include "support/output_file.hpp"
#include "support/progress.hpp"

namespace radar {
namespace {

struct Request {
  examples::CommonOptions common;
  std::string data;
  std::string scenario = "standard";
  std::string tracks;
  std::string report;
  bool has_particles = false;
  int max_tracks = Settings{}.max_tracks;
  Assumptions assumptions;
};

/// A flag whose default depends on the scene.
struct Knob {
  const char* flag;
  double Assumptions::*field;
  double least;
  double most;
  const char* help;
};

constexpr Knob knobs[] = {
    {"--range-sd", &Assumptions::range_sd, 1e-4, 1e6, "The standard deviation of a range, in m"},
    {"--bearing-sd", &Assumptions::bearing_sd, 1e-8, 1, "That of a bearing, in rad"},
    {"--detection-probability", &Assumptions::detection_probability, 1e-3, 1,
     "The chance that a scan detects a target"},
    {"--false-alarms", &Assumptions::false_alarms, 1e-9, 5000,
     "Their mean number in a scan, uniform in range and bearing"},
    {"--reach", &Assumptions::reach, 1, 1e9, "The range up to which they lie, in m"},
    {"--process-noise", &Assumptions::process_noise, 0, 1e6,
     "The acceleration's spectral density in m^2/s^3, or if simulated its variance in each step"},
    {"--survival", &Assumptions::survival, 0, 1, "The chance that a target lasts to the next scan"},
    {"--speed-sd", &Assumptions::speed_sd, 0, 1e5,
     "The standard deviation of a new target's velocity on each axis, in m/s"},
    {"--birth-density", &Assumptions::birth_density, 1e-15, 1e6,
     "New targets for each square kilometre and scan"},
    {"--cutoff", &Assumptions::cutoff, 1e-6, 1e9,
     "GOSPA pairs a track with a target only within this distance, in m"}};

Request parse(const examples::Arguments& arguments) {
  Request request;
  request.common.filters = {"ekf", "gaussian-sum"};
  request.common.particles = 1000;
  examples::CommandLine flags(
      arguments,
      "Follows an unknown number of targets in a radar's detections. Each track is one filter, and "
      "a step is one scan. Without --particles, gaussian-sum has at most 100 components, and bpf "
      "has 10,000 particles for the sharp radars.",
      filter_names, request.common);
  flags.add_path("--data", request.data,
                 "A folder with scans.csv (scan, t, own_north, own_east, and any true positions as "
                 "north1, east1, north2, ...) and detections.csv (scan, range, bearing from north "
                 "towards east), in metres, seconds and radians. Without it, five crossing targets "
                 "are simulated");
  flags.add_choice("--scenario", request.scenario, "The simulated radars' accuracy",
                   {"standard", "sharp"});
  flags.add_path("--tracks", request.tracks, "Writes the first run's tracks to this CSV file");
  flags.add_path("--report", request.report, "Writes maps and charts to this HTML file");
  flags.add_integer("--max-tracks", request.max_tracks,
                    "The most tracks to keep, tentative ones included", 1, 100'000);
  Assumptions given;
  for (const Knob& knob : knobs) {
    given.*knob.field = std::nan("");
    flags.add_real(knob.flag, given.*knob.field,
                   fmt::format("{} (default: {:g} with --data, else {:.4g})", knob.help,
                               Assumptions{}.*knob.field, simulated_assumptions(false).*knob.field),
                   knob.least, knob.most);
  }
  flags.parse();
  request.has_particles = flags.given("--particles");

  if (request.data.empty()) {
    request.assumptions = simulated_assumptions(request.scenario == "sharp");
  } else if (flags.given("--scenario")) {
    throw std::runtime_error("--scenario chooses a simulation, so it cannot go with --data");
  }
  for (const Knob& knob : knobs) {
    if (flags.given(knob.flag)) request.assumptions.*knob.field = given.*knob.field;
  }
  return request;
}

std::int64_t particles_for(const Request& request, const std::string& filter) {
  if (request.has_particles) return request.common.particles;
  if (filter == "gaussian-sum") return 100;
  // The bootstrap only weights, so few of its particles come near a sharp detection.
  return filter == "bpf" && request.scenario == "sharp" ? 10'000 : request.common.particles;
}

/// `--max-tracks`, or as many as half the memory holds. Throws if that is only a handful.
int room_for_tracks(const Request& request, const std::string& filter) {
  if (!has_particles(filter)) return request.max_tracks;
  // The tracker holds each track twice, so that a refused scan changes nothing.
  const double bytes = 2 * (filter == "bpf" ? 150 : 1000);
  examples::require_memory_for(particles_for(request, filter),
                               bytes * std::min(request.max_tracks, 50));
  const double room =
      examples::usable_memory() / 2 / (bytes * static_cast<double>(particles_for(request, filter)));
  return static_cast<int>(std::clamp<double>(room, 1, request.max_tracks));
}

Scene scene_of_run(const Request& request, int run) {
  return request.data.empty() ? simulate_scene(request.assumptions, request.common.seed + run)
                              : read_scene(request.data);
}

std::vector<Scores> compare(const Request& request, Scene scene) {
  const examples::CommonOptions& common = request.common;
  std::vector<Scores> scores;
  for (const std::string& filter : common.filters) {
    scores.emplace_back(Settings{filter, particles_for(request, filter), 0, common.threads,
                                 room_for_tracks(request, filter)},
                        request.assumptions.cutoff);
  }
  const auto prepare = [&](int run) {
    if (run > 0 && request.data.empty()) scene = scene_of_run(request, run);
  };
  examples::for_each_run(common.runs, scores, prepare, [&](Scores& filter, int run) {
    Settings settings = filter.settings();
    settings.seed = common.seed + run;
    const Outcome outcome = follow(scene, request.assumptions, settings);
    if (outcome.failed > 0) {
      std::cerr << settings.filter << " could not update a track " << outcome.failed << " times\n";
    }
    if (outcome.crowded_out > 0) {
      std::cerr << settings.filter << " had no room for " << outcome.crowded_out
                << " tracks, under --max-tracks or in memory\n";
    }
    if (outcome.pairs_left_out > 0) {
      std::cerr << settings.filter << " left out " << outcome.pairs_left_out
                << " unlikely pairs of a track and a detection, since its gates held too many\n";
    }
    filter.add(scene, outcome);
  });
  return scores;
}

std::string summary(const Request& request, const Scene& scene) {
  std::size_t detections = 0;
  for (const Scan& scan : scene) detections += scan.detections.size();
  const std::size_t targets = scene.front().truth.size();
  return fmt::format("A {} of {} scans with {} detections. {} Runs: {}.",
                     request.data.empty() ? "simulation" : "recording", scene.size(), detections,
                     targets == 0 ? "No true positions are given."
                                  : fmt::format("True targets: {}. GOSPA's cutoff: {:g} m.",
                                                targets, request.assumptions.cutoff),
                     request.common.runs);
}

void run(const examples::Arguments& arguments) {
  Request request = parse(arguments);
  examples::Outputs outputs;
  std::ostream* const tracks = outputs.open(request.tracks);
  std::ostream* const report = outputs.open(request.report);
  if (!request.data.empty()) outputs.protect(scene_files(request.data));
  const Scene scene = scene_of_run(request, 0);
  if (!request.data.empty()) spread_births_over(scene, request.assumptions);

  const std::vector<Scores> scores = compare(request, scene);
  if (tracks != nullptr) write_tracks(*tracks, scene, scores);
  if (report != nullptr) *report << html_report(summary(request, scene), scene, scores);
  outputs.commit();

  std::vector<examples::Row> rows;
  for (const Scores& filter : scores) rows.push_back(filter.row());
  examples::print_results(std::cout, request.common.json, summary(request, scene), columns, rows,
                          {{"The tracks are", request.tracks}, {"The report is", request.report}});
}

}  // namespace
}  // namespace radar

int main(int argc, char** argv) { return examples::run_program(argc, argv, radar::run); }
