/// @file
/// An office floor of 28 by 18 m, with rooms around a ring corridor, and a robot that tours it.
#pragma once

#include "drive.hpp"

namespace lidar {
namespace office {

using pflow::Occupancy;
using Random = pflow::RandomStream<double>;

inline constexpr double cell = 0.05;
inline constexpr double degree = 3.14159265358979323846 / 180;

struct Box {
  double left, bottom, right, top;

  bool holds(double x, double y, double margin) const {
    return x > left - margin && x < right + margin && y > bottom - margin && y < top + margin;
  }
};

inline constexpr Box building{0, 0, 28, 18};
inline constexpr Box partitions[] = {
    {0, 5, 28, 5},      {0, 13, 28, 13},    {6, 0, 6, 5},     {11, 0, 11, 5},   {19, 0, 19, 5},
    {23.5, 0, 23.5, 5}, {4.5, 13, 4.5, 18}, {12, 13, 12, 18}, {17, 13, 17, 18}, {22, 13, 22, 18}};
inline constexpr Box doors[] = {{3.4, 5, 4.6, 5},     {7, 5, 8.2, 5},     {12.4, 5, 13.6, 5},
                                {16.9, 5, 18.1, 5},   {21.5, 5, 22.7, 5}, {24.9, 5, 26.1, 5},
                                {1.4, 13, 2.6, 13},   {8.4, 13, 9.6, 13}, {14.8, 13, 16, 13},
                                {19.4, 13, 20.6, 13}, {23, 13, 24.2, 13}};
/// The core, cupboards and desks.
inline constexpr Box solids[] = {{4, 7.5, 15, 10.5},   {17, 7.5, 23, 10.5}, {0, 0, 2, 1.2},
                                 {9, 1, 10, 3},        {14.5, 3.4, 16, 4},  {19, 0, 20, 2.5},
                                 {26.5, 1, 27.3, 1.8}, {5.5, 16, 8, 17},    {12, 15, 13, 18},
                                 {20.5, 17, 22, 18},   {25, 15, 26.5, 16},  {27.2, 8, 28, 10.5},
                                 {0, 6, 0.6, 7.5}};
inline constexpr double route[][2] = {
    {2, 6.25},    {4, 6.25},    {4, 2.5},    {4, 6.25},     {13, 6.25},  {13, 2},    {17.5, 2},
    {17.5, 6.25}, {25.5, 6.25}, {25.5, 2.5}, {25.5, 11.75}, {20, 11.75}, {20, 15.5}, {20, 11.75},
    {9, 11.75},   {9, 15.5},    {9, 11.75},  {2, 11.75},    {2, 6.25}};

inline Occupancy occupancy_at(double x, double y) {
  const auto in = [&](const auto& boxes, double margin) {
    return std::any_of(std::begin(boxes), std::end(boxes),
                       [&](const Box& box) { return box.holds(x, y, margin); });
  };
  if (!building.holds(x, y, 2 * cell) || in(solids, -2 * cell)) return Occupancy::unknown;
  const bool wall = in(partitions, cell) && !in(doors, 2 * cell);
  return wall || in(solids, 0) || !building.holds(x, y, 0) ? Occupancy::occupied : Occupancy::free;
}

/// Strides along the beam as far as the nearest wall allows.
inline double range_along(const pflow::GridMap<float, 2>& clearance, const Pose& pose,
                          double angle) {
  const double c = std::cos(pose.z() + angle);
  const double s = std::sin(pose.z() + angle);
  double range = 0;
  while (range < 30) {
    const double room = clearance.nearest(pose.x() + range * c, pose.y() + range * s);
    if (room == 0) break;
    range += std::max(room - 1.5 * cell, cell / 2);
  }
  return range;
}

/// At most 0.4 m, or a turn of 30 degrees, from each to the next.
inline std::vector<Pose> tour(Random& random) {
  std::vector<Pose> poses{{route[0][0], route[0][1], 0}};
  for (const auto& [x, y] : route) {
    for (;;) {
      const Pose ahead = pflow::relative_pose(poses.back(), Pose(x, y, 0));
      const double distance = std::hypot(ahead.x(), ahead.y());
      if (distance < 0.1) break;
      const double bearing = std::atan2(ahead.y(), ahead.x());
      const double turn = std::clamp(bearing, -30 * degree, 30 * degree);
      const double forward = turn == bearing ? std::min(distance, 0.3 + 0.1 * random.uniform()) : 0;
      const Pose step(forward * std::cos(turn), forward * std::sin(turn),
                      turn + 0.05 * random.normal());
      poses.push_back(pflow::compose_poses(poses.back(), step));
    }
  }
  return poses;
}

}  // namespace office

inline Drive simulate_drive(std::uint64_t seed) {
  using namespace office;
  static const auto grid = pflow::sampled_grid(
      pflow::GridLayout<2>{{580, 380}, {cell, cell}, {cell / 2 - 0.5, cell / 2 - 0.5}},
      occupancy_at);
  static const auto clearance =
      pflow::distance_transform(grid, [](Occupancy value) { return value == Occupancy::occupied; });
  Drive drive{{grid}, {180, -90 * degree, degree}, {}};
  Random random({seed, 0, pflow::Purpose::simulated_state});
  for (const Pose& pose : tour(random)) {
    Moment moment{Pose::Zero(), {{}, drive.laser.first_angle, drive.laser.angle_step}, pose};
    if (!drive.moments.empty()) {
      const Moment& last = drive.moments.back();
      const Pose step = pflow::relative_pose(*last.truth, pose) + 0.04 * random.normals<3>(3);
      moment.odometry = pflow::compose_poses(last.odometry, step);
    }
    for (pflow::Index beam = 0; beam < drive.laser.beams; ++beam) {
      const double angle =
          drive.laser.first_angle + static_cast<double>(beam) * drive.laser.angle_step;
      const double range = range_along(clearance, pose, angle);
      // One beam in ten meets something that is not on the map.
      const bool blocked = random.uniform() < 0.1;
      moment.scan.ranges.push_back(
          static_cast<float>(blocked ? range * random.uniform() : range + 0.03 * random.normal()));
    }
    drive.moments.push_back(std::move(moment));
  }
  return drive;
}

}  // namespace lidar
