/// @file
/// What a `MultiTargetTracker` is told, and what it tells.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <cstdint>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>
#include <pflow/model/time_step.hpp>

namespace pflow {

namespace detail::tracking {

/// A probability, and whether it is for each prediction or for each unit of time.
struct Survival {
  /// `automatic` is for each unit of time if the motion knows its time step.
  enum class Per : std::uint8_t { automatic, prediction, second };

  Survival() = default;
  Survival(double given) : chance(given), per(Per::prediction) {}
  template <class Number>
  Survival(const PerSecond<Number>& given) : chance(given.value), per(Per::second) {}
  operator double() const { return chance; }

  double chance = 0.999;
  Per per = Per::automatic;
};

}  // namespace detail::tracking

struct TrackerOptions {
  /// The mean number of new targets before each scan. The model's prior says where they appear.
  double births = 0.01;
  /// The probability that a target lasts: a number for each prediction, or `per_second(number)`. By
  /// default it is 0.999, for each second under a ready-made motion, and else for each prediction.
  detail::tracking::Survival survival{};
  /// A track ends when its probability of existence is below this. One that was born less likely
  /// ends when that has fallen to a twentieth.
  double drop_below = 1e-4;
  /// Beyond this many tracks, the least likely make way. It counts tentative ones too.
  Index max_tracks = 10'000;
  /// A scan with more detections is refused.
  Index max_detections = 10'000;
};

/// One possible target.
template <class Model>
struct Track {
  /// Counts up from 1 as tracks start, and is never used again.
  std::uint64_t label = 0;
  /// The probability that the target exists. The mean and covariance assume that it does.
  double existence = 0;
  typename Model::State mean;
  typename Model::Covariance covariance;
};

/// The probability that a track exists and made a detection, which is named by its place in the
/// scan.
struct TrackAssociation {
  std::uint64_t label = 0;
  Index detection = 0;
  double probability = 0;
};

/// The outcome of one scan.
struct ScanReport {
  Index started = 0;
  /// Tracks that became too unlikely.
  Index ended = 0;
  /// Tracks, old or new, for which `max_tracks` left no room.
  Index crowded_out = 0;
  /// Tracks whose filter could not weigh or take a detection, and so went without it.
  Index failed = 0;
  /// Tracks that more likely exist than not, and whose filter gave a `Warning`.
  Index doubtful = 0;
  /// The log of the scan's likelihood over that of "there are no targets", approximately.
  double log_likelihood = 0;
  /// The mean `Report::ess` of the updated tracks, weighted by their existence.
  double ess = 0;
  /// If the gates held over a million pairs of a track and a detection, each track kept its
  /// likeliest. This counts the rest.
  Index pairs_left_out = 0;

  bool ok() const { return crowded_out == 0 && failed == 0; }
};

namespace detail::tracking {

/// Each costs 64 bytes, and a filter's evidence.
inline constexpr Index most_gated_pairs = 1'000'000;

inline const TrackerOptions& validated(const TrackerOptions& options) {
  require(is_finite(options.births) && options.births >= 0, "options.births", options.births,
          "it must be finite and not negative");
  require_fraction("options.survival", double{options.survival});
  require(is_finite(options.drop_below) && options.drop_below > 0 && options.drop_below < 1,
          "options.drop_below", options.drop_below, "it must lie strictly between 0 and 1");
  require(options.max_tracks >= 1, "options.max_tracks", options.max_tracks,
          "it must be at least 1");
  require(options.max_detections >= 1, "options.max_detections", options.max_detections,
          "it must be at least 1");
  return options;
}

}  // namespace detail::tracking
}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
