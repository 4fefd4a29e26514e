/// @file
/// Runs one filter over a drive.
#pragma once

#include "drive.hpp"

namespace robot {

inline const std::vector<std::string> filter_names{"ekf",       "ukf",    "bpf",         "pfpf-edh",
                                                   "pfpf-ledh", "guided", "gaussian-sum"};

inline bool has_particles(const std::string& filter) { return filter != "ekf" && filter != "ukf"; }

struct Settings {
  std::string filter;
  int laser_every = 1;
  std::int64_t particles = 1;
  std::uint64_t seed = 0;
  int threads = 1;
};

/// The estimate after one scan of the laser.
struct Fix {
  std::size_t moment = 0;
  examples::Point position;
  /// Both are NaN without particles, or when no landmark was in view.
  double ess = 0;
  double ancestor_ess = 0;
};

struct Outcome {
  std::vector<Fix> fixes;
  double log_likelihood = 0;
  double seconds = 0;
  /// Scans that the filter could not use, and why not for the first of them.
  int failures = 0;
  std::string first_failure;
};

Outcome localise(const Drive& drive, const Settings& settings);

}  // namespace robot
