// Rooms made of boxes, with exact laser scans, and the manual's localiser.
#pragma once

#include <pflow/cycle/recovery.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/maps/likelihood_field.hpp>
#include <pflow/maps/odometry.hpp>
#include <pflow/model/likelihood/tempered.hpp>
#include <pflow/posterior/peaks.hpp>

namespace scenes {

using Eigen::Vector3d;
using pflow::Index;

inline constexpr double turn = 6.283185307179586;
inline const std::vector<double> bins{0.5, 0.5, 0.5};

struct Box {
  double left, bottom, right, top;

  /// Negative inside.
  double distance(double x, double y) const {
    return std::max({left - x, x - right, bottom - y, y - top});
  }

  /// From the pose along its heading to the first side, or infinity.
  double range(const Vector3d& pose) const {
    const double c = std::cos(pose.z());
    const double s = std::sin(pose.z());
    const auto [x_in, x_out] = std::minmax({(left - pose.x()) / c, (right - pose.x()) / c});
    const auto [y_in, y_out] = std::minmax({(bottom - pose.y()) / s, (top - pose.y()) / s});
    const double in = std::max(x_in, y_in);
    const double out = std::min(x_out, y_out);
    return in > out || out < 0 ? std::numeric_limits<double>::infinity() : in > 0 ? in : out;
  }
};

/// The first box is the room, from the origin. The others stand in it.
using Boxes = std::vector<Box>;

inline pflow::OccupancyGrid map_of(const Boxes& boxes) {
  const auto cells = [](double length) {
    return static_cast<Index>(std::lround(length / 0.05)) + 1;
  };
  const pflow::GridLayout<2> layout{{cells(boxes[0].right), cells(boxes[0].top)}, {0.05, 0.05}};
  return pflow::sampled_grid(layout, [&](double x, double y) {
    double clearance = -boxes[0].distance(x, y);
    for (std::size_t b = 1; b < boxes.size(); ++b)
      clearance = std::min(clearance, boxes[b].distance(x, y));
    if (clearance > 0.025) return pflow::Occupancy::free;
    return clearance > -0.025 ? pflow::Occupancy::occupied : pflow::Occupancy::unknown;
  });
}

inline pflow::Laser all_round(Index beams = 60, double max_range = 30) {
  return {beams, -turn / 2, turn / static_cast<double>(beams), max_range};
}

/// With a noise of 2 cm.
inline std::vector<double> scan_of(const Boxes& boxes, const pflow::Laser& laser,
                                   const Vector3d& pose, pflow::RandomStream<double>& random) {
  std::vector<double> ranges;
  for (Index i = 0; i < laser.beams; ++i) {
    const double angle = laser.first_angle + static_cast<double>(i) * laser.angle_step;
    double range = 1e9;
    for (const Box& box : boxes) range = std::min(range, box.range(pose + Vector3d(0, 0, angle)));
    ranges.push_back(range + 0.02 * random.normal());
  }
  return ranges;
}

inline auto localiser(const Boxes& boxes, const pflow::Laser& laser, std::uint64_t seed,
                      Index most = 50'000) {
  const pflow::OccupancyGrid map = map_of(boxes);
  const pflow::StateSpaceModel model{
      pflow::free_space_prior(map), pflow::odometry_transition(),
      pflow::tempered_likelihood(pflow::LikelihoodField{map, laser}, 2.0 / 60), pflow::angles<2>};
  pflow::Options options;
  options.particles = most;
  options.seed = seed;
  pflow::Bootstrap filter{model, options};
  filter.adapt_particle_count(pflow::Kld{{bins, 0.05, 0.99, 500, most}});
  pflow::enable_recovery(filter, model.prior(), {most});
  return filter;
}

/// So many particles around each pose, with that pose's weight.
template <class Filter>
void start_at(Filter& filter, const std::vector<Vector3d>& poses, double deviation = 0.05,
              const std::vector<double>& weights = {1}, Index each = 2000) {
  pflow::RandomStream<double> random({filter.options().seed, 1});
  Eigen::Matrix3Xd states(3, each * static_cast<Index>(poses.size()));
  Eigen::VectorXd own(states.cols());
  for (Index i = 0; i < states.cols(); ++i) {
    const Vector3d noise = random.normals<3>(3).cwiseProduct(Vector3d(deviation, deviation, 0.02));
    states.col(i) = pflow::angles<2>.plus(poses[i / each], noise);
    own[i] = weights[i / each];
  }
  filter.set_particles(states, own);
}

/// The probability within a metre and half a radian of the pose.
template <class Filter>
double mass_near(const Filter& filter, const Vector3d& pose) {
  double mass = 0;
  for (Index i = 0; i < filter.particles().size(); ++i) {
    const Vector3d offset = pflow::relative_pose(pose, filter.particles().state(i));
    if (offset.head<2>().norm() < 1 && std::abs(offset.z()) < 0.5)
      mass += filter.particles().weight(i);
  }
  return mass;
}

template <class Filter>
double error_of(const Filter& filter, const Vector3d& pose) {
  const Vector3d best = pflow::posterior_peaks(filter, bins, 8).front().mean;
  return (best - pose).head<2>().norm();
}

inline const Boxes empty_room{{0, 0, 10, 6}};

/// A hall of 30 by 15 m, with a block in one corner and sixteen pillars.
inline Boxes hall() {
  Boxes boxes{{0, 0, 30, 15}, {0, 12, 3, 15}};
  for (int i = 0; i < 4; ++i) {
    for (int j = 0; j < 4; ++j)
      boxes.push_back({18 + 2.6 * i, 2 + 2.6 * j, 19 + 2.6 * i, 3 + 2.6 * j});
  }
  return boxes;
}

}  // namespace scenes
