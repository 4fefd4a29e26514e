/// @file
/// Runs the tracker over a scene, with one kind of filter for its tracks.
#pragma once

#include "scene.hpp"

namespace radar {

inline const std::vector<std::string> filter_names{"ekf", "ukf", "gaussian-sum", "guided", "bpf"};

inline bool has_particles(const std::string& filter) { return filter != "ekf" && filter != "ukf"; }

struct Settings {
  std::string filter;
  std::int64_t particles = 0;
  std::uint64_t seed = 0;
  int threads = 1;
  int max_tracks = 1000;
};

/// A track that more likely exists than not, at one scan.
struct Estimate {
  std::uint64_t label = 0;
  double existence = 0;
  Place place;
  Place velocity;
};

struct Outcome {
  std::vector<std::vector<Estimate>> estimates;  ///< For each scan.
  double seconds = 0;
  double log_likelihood = 0;
  double ess = 0;
  std::int64_t failed = 0;
  std::int64_t crowded_out = 0;
  std::int64_t pairs_left_out = 0;
};

Outcome follow(const Scene& scene, const Assumptions& assumptions, const Settings& settings);

}  // namespace radar
