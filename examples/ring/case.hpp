/// @file
/// A still target, a wide prior and sharp ranges. One beacon leaves a ring, a second two points,
/// and a third one.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "support/figures.hpp"

namespace ring {

using examples::Point;

/// In metres. The prior is centred on the origin.
inline constexpr double prior_deviation = 50;
inline constexpr double range_deviation = 0.1;
inline constexpr Point target{30, 40};
inline constexpr std::array<Point, 3> beacons{{{-10, 0}, {40, -10}, {-30, 50}}};
inline constexpr int ranges_per_beacon = 10;

inline const std::vector<std::string> filter_names{"ekf", "bpf", "gaussian-sum"};

struct Settings {
  std::vector<std::string> filters = filter_names;
  /// The bootstrap's: ten times the Gaussian sum's default ceiling.
  std::int64_t particles = 10'000;
  int threads = 1;
  /// How many points stand for each posterior.
  int draws = 500;
  /// Draws the target from the prior, so that no one geometry decides the result.
  bool anywhere = false;
};

/// What a filter believes after a beacon's last range.
struct Belief {
  Point mean;
  double error = 0;
  /// The root-mean-square error that the covariance claims.
  double claimed = 0;
  /// A Kalman filter has no draws, but the outline of its 95 % ellipse.
  std::vector<Point> draws;
  std::vector<Point> ellipse;
};

struct Outcome {
  std::string title;
  std::string size;
  std::array<Belief, beacons.size()> stages;
};

struct Run {
  Point truth;
  /// In the order of `Settings::filters`.
  std::vector<Outcome> outcomes;
};

/// Gives every filter the same model and the same ranges.
Run run_filters(const Settings& settings, std::uint64_t seed);

}  // namespace ring
