#include <fmt/format.h>

#include <filesystem>
#include <numeric>
#include <set>

#include "drive.hpp"
#include "support/csv.hpp"

namespace lidar {
namespace {

using examples::CsvColumns;
using examples::CsvError;
using examples::CsvReader;

constexpr int most_scans = 100'000;
constexpr std::size_t most_beams = 4096;
constexpr double most_ranges = 5e7;

/// Rows (k, x, y, theta), with k counting up from 0.
std::vector<Pose> read_poses(const std::string& path) {
  std::vector<Pose> poses;
  for (CsvReader file(path, CsvColumns::named({"k", "x", "y", "theta"})); file.next();) {
    if (poses.size() == most_scans) file.fail(fmt::format("the limit is {} scans", most_scans));
    if (const int k = file.integer(0, 0, most_scans); k != static_cast<int>(poses.size())) {
      file.fail(fmt::format("k is {}, but the rows must count up from 0, so it must be {}", k,
                            poses.size()));
    }
    const Pose pose(file.number(1), file.number(2), file.number(3));
    if (pose.head<2>().cwiseAbs().maxCoeff() > 1e8) file.fail("x and y must be within 1e8 metres");
    // Odometry may count whole turns, but its heading does not leap by them.
    if (!poses.empty() && std::abs(pose.z() - poses.back().z()) > 12.6)
      file.fail("theta changes by more than two turns; it must be in radians");
    poses.push_back(pose);
  }
  return poses;
}

struct Return {
  double angle;
  float range;
};

/// The rows of each scan.
std::vector<std::vector<Return>> read_returns(const std::string& path, std::size_t scans) {
  std::vector<std::vector<Return>> returns(scans);
  CsvColumns columns = CsvColumns::named({"k", "angle", "range"});
  columns.may_be_infinite = 2;
  double rows = 0;
  for (CsvReader file(path, columns); file.next();) {
    const int k = file.integer(0, 0, most_scans);
    if (k >= static_cast<int>(scans))
      file.fail(fmt::format("k is {}, but the odometry ends at {}", k, scans - 1));
    const double angle = file.number(1);
    if (std::abs(angle) > 6.3)
      file.fail(
          fmt::format("angle is {:g}, which is more than a turn; it must be in radians", angle));
    if (returns[k].size() == most_beams)
      file.fail(fmt::format("the limit is {} beams in a scan", most_beams));
    if (++rows > most_ranges) file.fail(fmt::format("the limit is {:.0f} rows", most_ranges));
    // Drivers write -1 or 0 for no return.
    const double range = std::clamp(file.cells()[2].value_or(0), 0.0, 1e30);
    returns[k].push_back({angle, static_cast<float>(range)});
  }
  return returns;
}

/// The evenly spaced beams that have these angles, of which some may be absent.
std::optional<pflow::Laser> even_spacing(const std::set<double>& angles) {
  if (angles.size() < 2) return pflow::Laser{1, angles.empty() ? 0 : *angles.begin(), 1};
  std::vector<double> gaps(angles.size());
  std::adjacent_difference(angles.begin(), angles.end(), gaps.begin());
  gaps.erase(gaps.begin());
  std::sort(gaps.begin(), gaps.end());
  // Angles are rounded, so the gaps between neighbours are averaged.
  const auto wider = std::upper_bound(gaps.begin(), gaps.end(), 1.5 * gaps.front());
  const double usual =
      std::accumulate(gaps.begin(), wider, 0.0) / static_cast<double>(wider - gaps.begin());
  double steps = 0;
  for (const double gap : gaps) steps += std::round(gap / usual);
  const double first = *angles.begin();
  const double sweep = *angles.rbegin() - first;
  if (steps >= most_beams || sweep > 6.3) return std::nullopt;
  for (const double angle : angles) {
    const double place = (angle - first) / sweep * steps;
    if (std::abs(place - std::round(place)) > 0.15) return std::nullopt;
  }
  return pflow::Laser{static_cast<pflow::Index>(steps) + 1, first, sweep / steps};
}

/// One spacing for all scans, if there is one. A sparse scan cannot show its own.
std::optional<pflow::Laser> common_spacing(const std::vector<std::vector<Return>>& returns) {
  std::set<double> angles;
  for (const auto& scan : returns) {
    for (const Return& one : scan) angles.insert(one.angle);
    if (angles.size() > most_beams) return std::nullopt;
  }
  return even_spacing(angles);
}

void fill_scans(const std::string& path, const std::vector<std::vector<Return>>& returns,
                Drive& drive) {
  const std::optional<pflow::Laser> common = common_spacing(returns);
  double ranges = 0;
  for (std::size_t k = 0; k < returns.size(); ++k) {
    std::set<double> angles;
    for (const Return& one : returns[k]) {
      if (!angles.insert(one.angle).second)
        throw CsvError(path, 0, fmt::format("scan {} has the angle {:g} twice", k, one.angle));
    }
    const std::optional<pflow::Laser> laser = common ? common : even_spacing(angles);
    if (!laser) {
      throw CsvError(path, 0,
                     fmt::format("the angles of scan {} must be evenly spaced, at most {}, and "
                                 "within one turn",
                                 k, most_beams));
    }
    if ((ranges += static_cast<double>(laser->beams)) > most_ranges)
      throw CsvError(path, 0,
                     fmt::format("scans times beams is above the limit of {:.0f}", most_ranges));
    auto& scan = drive.moments[k].scan;
    scan = {std::vector<float>(laser->beams), laser->first_angle, laser->angle_step};
    for (const Return& one : returns[k]) {
      scan.ranges[std::lround((one.angle - scan.first_angle) / scan.angle_step)] = one.range;
    }
    if (laser->beams > drive.laser.beams) drive.laser = *laser;
  }
}

}  // namespace

Drive read_drive(const std::string& folder) {
  const auto path = [&](const char* name) {
    return (std::filesystem::path(folder) / name).string();
  };
  const std::string odometry = path("odometry.csv");
  const std::string scans = path("scans.csv");
  const std::string truth = path("truth.csv");
  Drive drive{read_ros_map(path("map.yaml")), {}, {}};
  drive.map.files.insert(drive.map.files.end(), {odometry, scans, truth});
  for (const Pose& pose : read_poses(odometry)) drive.moments.push_back({pose});
  fill_scans(scans, read_returns(scans, drive.moments.size()), drive);
  if (!std::filesystem::exists(truth)) return drive;

  const std::vector<Pose> poses = read_poses(truth);
  if (poses.size() != drive.moments.size()) {
    throw CsvError(truth, 0,
                   fmt::format("it has {} poses, but the odometry has {}", poses.size(),
                               drive.moments.size()));
  }
  for (std::size_t k = 0; k < poses.size(); ++k) {
    drive.moments[k].truth = pflow::relative_pose(drive.map.frame, poses[k]);
  }
  return drive;
}

}  // namespace lidar
