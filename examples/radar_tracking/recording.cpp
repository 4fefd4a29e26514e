#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>

#include "scene.hpp"
#include "support/axis.hpp"
#include "support/csv.hpp"
#include "support/text.hpp"

namespace radar {
namespace {

using examples::CsvColumns;
using examples::CsvReader;

constexpr int largest_integer = std::numeric_limits<int>::max();
constexpr double largest_distance = 1e9;
constexpr double longest_pause = 1e6;
constexpr std::size_t most_targets = 1000;
constexpr std::size_t first_truth_column = 4;

struct TruthColumns {
  std::size_t north = 0;
  std::size_t east = 0;
};

/// Pairs north1 with east1, and so on.
std::vector<TruthColumns> truth_columns(const CsvReader& file) {
  std::map<std::string, TruthColumns> by_number;
  for (std::size_t column = first_truth_column; column < file.names().size(); ++column) {
    const std::string name = examples::lower_case(file.names()[column]);
    TruthColumns& target = by_number[name.substr(name.find_first_of("0123456789"))];
    (name.find("north") != std::string::npos ? target.north : target.east) = column;
  }
  if (by_number.size() > most_targets) {
    file.fail(fmt::format("the header names more than {} targets", most_targets));
  }
  std::vector<TruthColumns> targets;
  for (const auto& [number, target] : by_number) {
    if (target.north == 0 || target.east == 0) {
      file.fail(fmt::format("the header must have both north{0} and east{0}, or neither", number));
    }
    targets.push_back(target);
  }
  return targets;
}

double distance_in(const CsvReader& file, std::size_t column) {
  const double value = file.number(column);
  if (std::abs(value) > largest_distance) {
    file.fail(fmt::format("{} is {:g}, but no distance may exceed {:g} m",
                          examples::excerpt(file.names()[column]), value, largest_distance));
  }
  return value;
}

Scene read_scans(const std::string& path) {
  CsvReader file(path, CsvColumns::named({"scan", "t", "own_north", "own_east"},
                                         {"north", "east", "north_", "east_", "north ", "east "}));
  const std::vector<TruthColumns> targets = truth_columns(file);
  Scene scene;
  while (file.next()) {
    Scan scan{file.integer(0, 0, largest_integer),
              file.number(1),
              {distance_in(file, 2), distance_in(file, 3)},
              {},
              {}};
    if (!scene.empty() && scan.number <= scene.back().number) {
      file.fail(
          fmt::format("scan is {}, but it must be greater than in the row before", scan.number));
    }
    const double pause = scene.empty() ? 0 : scan.time - scene.back().time;
    if (pause < 0 || pause > longest_pause) {
      file.fail(fmt::format("t is {}, but it must be from 0 to {:g} s later than in the row before",
                            scan.time, longest_pause));
    }
    for (const TruthColumns& target : targets) {
      scan.truth.emplace_back();
      if (!file.cells()[target.north] && !file.cells()[target.east]) continue;
      scan.truth.back() = {distance_in(file, target.north), distance_in(file, target.east)};
    }
    scene.push_back(std::move(scan));
  }
  return scene;
}

void read_detections(const std::string& path, Scene& scene) {
  for (CsvReader file(path, CsvColumns::named({"scan", "range", "bearing"})); file.next();) {
    const int number = file.integer(0, 0, largest_integer);
    const auto scan = std::partition_point(scene.begin(), scene.end(),
                                           [&](const Scan& each) { return each.number < number; });
    if (scan == scene.end() || scan->number != number) {
      file.fail(fmt::format("scan {} is not in scans.csv", number));
    }
    const Detection detection{distance_in(file, 1), file.number(2)};
    if (detection.range <= 0) {
      file.fail(fmt::format("range is {:g}, but it must be positive; an empty scan has no row",
                            detection.range));
    }
    if (std::abs(detection.bearing) > 6.3) {
      file.fail(fmt::format("bearing is {:g}, which is more than a turn; it must be in radians",
                            detection.bearing));
    }
    if (scan->detections.size() == most_detections) {
      file.fail(fmt::format("scan {} has more than {} detections", number, most_detections));
    }
    scan->detections.push_back(detection);
  }
}

}  // namespace

Place Scan::place_of(const Detection& detection) const {
  return {radar.north + detection.range * std::cos(detection.bearing),
          radar.east + detection.range * std::sin(detection.bearing)};
}

std::vector<std::string> scene_files(const std::string& folder) {
  const std::string prefix = folder.back() == '/' ? folder : folder + '/';
  return {prefix + "scans.csv", prefix + "detections.csv"};
}

Scene read_scene(const std::string& folder) {
  const std::vector<std::string> files = scene_files(folder);
  Scene scene = read_scans(files[0]);
  read_detections(files[1], scene);
  return scene;
}

void spread_births_over(const Scene& scene, Assumptions& assumptions) {
  examples::Extent north;
  examples::Extent east;
  for (const Scan& scan : scene) {
    for (const Detection& detection : scan.detections) {
      const Place place = scan.place_of(detection);
      north.include(place.north);
      east.include(place.east);
    }
  }
  assumptions.birth_centre = {(north.low + north.high) / 2, (east.low + east.high) / 2};
  assumptions.birth_sd =
      std::max({north.high - north.low, east.high - east.low, assumptions.reach});
}

}  // namespace radar
