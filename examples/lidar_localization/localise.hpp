/// @file
/// Runs one filter over some of a drive's scans.
#pragma once

#include "drive.hpp"

namespace lidar {

/// The worth that tracks best. A search takes less, so that sparse particles near the robot
/// survive.
inline constexpr double full_worth = 16;

struct Settings {
  std::string filter;
  /// The count when tracking. Otherwise the most, and the number of recovery's draws.
  std::int64_t particles = 1;
  std::uint64_t seed = 0;
  int threads = 1;
  /// How many independent beams a scan counts as.
  double worth = 1;
  /// Whether the first pose is known, and whether the filter may have to search the map.
  bool knows_start = false;
  bool searches = false;
};

/// The estimate after one scan.
struct Fix {
  std::size_t moment = 0;
  /// The mean when tracking, and otherwise that of the first peak.
  Pose pose;
  /// Whether no peak holds 90 % of the weight.
  bool split = false;
  std::int64_t particles = 0;
  double ess = 0;
  bool recovered = false;
  /// Whether the filter warned that the scans disagree with the map.
  bool lost = false;
  /// Equally likely draws from the posterior, if they were asked for.
  std::vector<Pose> cloud{};
};

struct Outcome {
  std::vector<Fix> fixes;
  double log_likelihood = 0;
  double seconds = 0;
};

/// The robot is carried off wherever `moments` leaps. Each fix keeps `cloud_size` draws.
Outcome localise(const Drive& drive, const pflow::LikelihoodField& field,
                 const std::vector<std::size_t>& moments, const Settings& settings, int cloud_size);

}  // namespace lidar
