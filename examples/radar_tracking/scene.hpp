/// @file
/// What a radar saw, recorded or simulated, and what the tracker assumes of it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace radar {

inline constexpr double turn = 2 * 3.14159265358979323846;

/// In metres, or metres a second.
struct Place {
  double north = 0;
  double east = 0;
};

/// The bearing runs from north towards east.
struct Detection {
  double range = 0;
  double bearing = 0;
};

struct Scan {
  int number = 0;
  double time = 0;
  Place radar;
  std::vector<Detection> detections;
  /// The same targets in every scan, each with no place while it is absent. Empty if unknown.
  std::vector<std::optional<Place>> truth;

  Place place_of(const Detection& detection) const;
};

using Scene = std::vector<Scan>;

inline constexpr std::size_t most_detections = 10'000;

/// The defaults suit a marine radar on a ferry. `--help` explains each.
struct Assumptions {
  double range_sd = 6;
  double bearing_sd = 0.07;
  double detection_probability = 0.9;
  double false_alarms = 3;
  double reach = 400;
  double process_noise = 0.25;
  double survival = 0.99;
  double speed_sd = 3;
  double birth_density = 0.03125;
  double cutoff = 30;

  /// Whether the acceleration is drawn once for each scan, and is not white.
  bool stepwise = false;
  /// New targets appear in a Gaussian patch, with `birth_density` at its centre.
  Place birth_centre;
  double birth_sd = 0;
};

/// Five targets that cross, seen in turns by two radars (Meyer and others 2018).
Assumptions simulated_assumptions(bool sharp);
Scene simulate_scene(const Assumptions& assumptions, std::uint64_t seed);

/// scans.csv and detections.csv.
std::vector<std::string> scene_files(const std::string& folder);
Scene read_scene(const std::string& folder);

/// Widens the patch of births until it is all but flat wherever the radar saw anything.
void spread_births_over(const Scene& scene, Assumptions& assumptions);

}  // namespace radar
