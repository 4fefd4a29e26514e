#include <fmt/format.h>

#include <filesystem>
#include <map>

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
  int k;
  float range;
};

/// The returns of each angle.
using Returns = std::map<double, std::vector<Return>>;

Returns read_returns(const std::string& path, std::size_t scans) {
  Returns returns;
  CsvColumns columns = CsvColumns::named({"k", "angle", "range"});
  columns.may_be_infinite = 2;
  for (CsvReader file(path, columns); file.next();) {
    const int k = file.integer(0, 0, most_scans);
    if (k >= static_cast<int>(scans))
      file.fail(fmt::format("k is {}, but the odometry ends at {}", k, scans - 1));
    const double angle = file.number(1);
    if (std::abs(angle) > 6.3)
      file.fail(
          fmt::format("angle is {:g}, which is more than a turn; it must be in radians", angle));
    const double range = file.cells()[2].value_or(0);
    if (range < 0)
      file.fail(fmt::format("range is {:g}; leave it empty or 0 for a beam with no return", range));
    returns[angle].push_back({k, static_cast<float>(std::min(range, 1e30))});
    if (returns.size() > most_beams) {
      file.fail(fmt::format("the limit is {} different angles; every scan must use the same ones",
                            most_beams));
    }
  }
  return returns;
}

/// Finds the even spacing of the angles, of which some may be absent, and files the ranges by it.
void fill_scans(const std::string& path, const Returns& returns, Drive& drive) {
  const double first = returns.begin()->first;
  const double sweep = returns.rbegin()->first - first;
  std::vector<double> gaps;
  for (auto at = returns.begin(); std::next(at) != returns.end(); ++at) {
    gaps.push_back(std::next(at)->first - at->first);
  }
  if (sweep > 6.3) throw CsvError(path, 0, "the angles span more than a turn");
  const double least = gaps.empty() ? 1 : *std::min_element(gaps.begin(), gaps.end());
  double steps = 0;
  for (const double gap : gaps) steps += std::round(gap / least);
  const std::string uneven = fmt::format(
      "the angles must be evenly spaced, at most {}, and written alike in every scan", most_beams);
  if (steps >= most_beams) throw CsvError(path, 0, uneven);
  if ((steps + 1) * static_cast<double>(drive.moments.size()) > most_ranges)
    throw CsvError(path, 0,
                   fmt::format("scans times beams is above the limit of {:.0f}", most_ranges));
  drive.laser = {static_cast<pflow::Index>(steps) + 1, first, gaps.empty() ? 1 : sweep / steps};

  constexpr float absent = -1;
  for (Moment& moment : drive.moments) moment.ranges.assign(drive.laser.beams, absent);
  for (const auto& [angle, seen] : returns) {
    const double place = (angle - first) / drive.laser.angle_step;
    if (std::abs(place - std::round(place)) > 0.15) throw CsvError(path, 0, uneven);
    for (const Return& one : seen) {
      float& range = drive.moments[one.k].ranges[std::lround(place)];
      if (range != absent)
        throw CsvError(path, 0, fmt::format("scan {} has the angle {:g} twice", one.k, angle));
      range = one.range;
    }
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
