/// @file
/// A planar laser scanner, its scans, and the choice of the beams that a likelihood uses.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <array>
#include <pflow/math/lookup.hpp>
#include <vector>

namespace pflow {

/// Beam i points along `first_angle` + i `angle_step`, anticlockwise in the laser's own frame.
struct Laser {
  Index beams = 0;
  double first_angle = 0;
  double angle_step = 0;
  /// A range that is not strictly between these, or is NaN, is no return and is left out.
  double max_range = 30;
  double min_range = 0;
  /// Its pose (x, y, heading) in the robot's frame.
  std::array<double, 3> mounting{};
  /// Whether it is rolled by half a turn about its heading, so that its angles run clockwise.
  bool upside_down = false;
};

/// A scan with its own number of beams and its own angles, in place of those of the `Laser`.
/// `Ranges` is a contiguous container of `float` or `double`, or a `Span` of one.
template <class Ranges>
struct LaserScan {
  Ranges ranges;
  double first_angle = 0;
  double angle_step = 0;
};

/// @cond INTERNAL
template <class Ranges>
LaserScan(Ranges, double, double) -> LaserScan<Ranges>;
/// @endcond

namespace detail {

inline void require_angles(const char* first_name, double first, const char* step_name, double step,
                           Index beams) {
  require(is_finite(first), first_name, first, "it must be finite");
  const double sweep = std::abs(step) * static_cast<double>(beams - 1);
  require(is_finite(sweep) && sweep < 7 && (sweep > 0 || beams <= 1), step_name, step,
          "it must be in radians, and spread the beams over at most a turn");
}

inline const Laser& validated(const Laser& laser) {
  require(laser.beams >= 1 && laser.beams <= Index{1} << 24, "laser.beams", laser.beams,
          "it must lie between 1 and 2^24");
  require_angles("laser.first_angle", laser.first_angle, "laser.angle_step", laser.angle_step,
                 laser.beams);
  require(is_finite(laser.min_range) && laser.min_range >= 0, "laser.min_range", laser.min_range,
          "it must be finite and not negative");
  require(!is_nan(laser.max_range) && laser.max_range > laser.min_range, "laser.max_range",
          laser.max_range, "it must be above laser.min_range");
  for (const double entry : laser.mounting) {
    require(is_finite(entry), "an entry of laser.mounting", entry, "it must be finite");
  }
  return laser;
}

/// Where a beam ends, from the laser and along the robot's axes.
struct BeamEnd {
  double ahead;
  double aside;
};

/// The ends of at most `most` beams, evenly spread among those that came back.
class BeamEnds {
 public:
  // NOLINTBEGIN(cppcoreguidelines-pro-type-member-init): only the first `count_` ends are read
  template <class Range>
  BeamEnds(const Laser& laser, const LaserScan<Span<const Range>>& scan, Index most) {
    // In the ranges' own precision, since a driver reports no return as its rounded limit.
    const auto least = static_cast<Range>(laser.min_range);
    const auto longest =
        static_cast<Range>(std::min<double>(laser.max_range, std::numeric_limits<Range>::max()));
    const auto returned = [&](Range range) {
      return range > least && range < longest && (PFLOW_FAST_MATH == 0 || is_finite(range));
    };
    const Index returns = std::count_if(scan.ranges.begin(), scan.ranges.end(), returned);
    count_ = std::min(returns, most);
    if (count_ > few) many_.resize(static_cast<std::size_t>(count_));
    BeamEnd* const ends = count_ > few ? many_.data() : few_.data();
    const double sense = laser.upside_down ? -1 : 1;
    for (Index i = 0, rank = 0, k = 0; k < count_; ++i) {
      const Range range = scan.ranges[i];
      // End k is the return in the middle of the k-th of `count_` equal runs.
      if (!returned(range) || 2 * count_ * ++rank <= (2 * k + 1) * returns) continue;
      const double angle =
          laser.mounting[2] + sense * (scan.first_angle + static_cast<double>(i) * scan.angle_step);
      ends[k++] = {range * std::cos(angle), range * std::sin(angle)};
    }
  }

  /// Refers to the ends of another, which is far cheaper than a copy.
  explicit BeamEnds(const BeamEnds* owner) : borrowed_(owner->begin()), count_(owner->count_) {}
  // NOLINTEND(cppcoreguidelines-pro-type-member-init)

  Index size() const { return count_; }
  const BeamEnd* end() const { return begin() + count_; }
  const BeamEnd* begin() const {
    return borrowed_ != nullptr ? borrowed_ : count_ > few ? many_.data() : few_.data();
  }

 private:
  /// So many are kept without an allocation.
  static constexpr Index few = 192;

  std::array<BeamEnd, few> few_;
  std::vector<BeamEnd> many_;
  const BeamEnd* borrowed_ = nullptr;
  Index count_ = 0;
};

}  // namespace detail
}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
