/// @file
/// A map with the scans and odometry of a drive on it, simulated or read from files.
#pragma once

#include <optional>
#include <pflow/maps/likelihood_field.hpp>
#include <pflow/maps/pose.hpp>
#include <string>
#include <vector>

namespace lidar {

using Pose = Eigen::Vector3d;

struct Map {
  pflow::OccupancyGrid grid;
  /// The pose of the grid's frame in the map's. It is zero unless the map's origin has a yaw.
  Pose frame = Pose::Zero();
  std::vector<std::string> files{};
};

struct Moment {
  Pose odometry;
  pflow::LaserScan<std::vector<float>> scan{};
  /// In the grid's frame. Either every moment has one, or none.
  std::optional<Pose> truth{};
};

struct Drive {
  Map map;
  /// With the angles of the scan that has the most beams.
  pflow::Laser laser;
  std::vector<Moment> moments;
};

/// Reads a YAML file and its image by the rules of ROS's map server.
Map read_ros_map(const std::string& path);

/// Adds the paths of the CSV files to `map.files`. The laser's mounting and limits are left unset.
Drive read_drive(const std::string& folder);

}  // namespace lidar
