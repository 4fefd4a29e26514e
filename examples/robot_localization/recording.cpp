#include <fmt/format.h>

#include <cmath>
#include <limits>
#include <map>

#include "drive.hpp"
#include "support/csv.hpp"

namespace robot {
namespace {

using examples::CsvColumns;
using examples::CsvReader;
using Landmarks = std::map<int, examples::Point>;

constexpr int largest_integer = std::numeric_limits<int>::max();

Landmarks read_landmarks(const std::string& path) {
  Landmarks landmarks;
  for (CsvReader file(path, CsvColumns::named({"landmark", "x", "y"})); file.next();) {
    const int name = file.integer(0, 0, largest_integer);
    if (!landmarks.insert({name, {file.number(1), file.number(2)}}).second) {
      file.fail("landmark " + std::to_string(name) + " is listed twice");
    }
  }
  return landmarks;
}

std::vector<Moment> read_odometry(const std::string& path) {
  std::vector<Moment> moments;
  for (CsvReader file(path, CsvColumns::named({"k", "t", "v", "omega"})); file.next();) {
    const int k = file.integer(0, 0, largest_integer);
    if (k != static_cast<int>(moments.size())) {
      file.fail("k is " + std::to_string(k) +
                ", but the rows must count up from 0, so it must be " +
                std::to_string(moments.size()));
    }
    const double time = file.number(1);
    if (k > 0 && time <= moments.back().time) {
      file.fail(fmt::format("t is {}, but it must be later than in the row before", time));
    }
    moments.push_back({time, file.number(2), file.number(3), {}, {}});
  }
  return moments;
}

Moment& moment_of(const CsvReader& file, std::vector<Moment>& moments) {
  const int k = file.integer(0, 0, largest_integer);
  if (k >= static_cast<int>(moments.size())) {
    file.fail("k is " + std::to_string(k) + ", but the odometry ends at " +
              std::to_string(moments.size() - 1));
  }
  return moments[k];
}

void read_sightings(const std::string& path, const Landmarks& landmarks,
                    std::vector<Moment>& moments) {
  for (CsvReader file(path, CsvColumns::named({"k", "landmark", "range", "bearing"}));
       file.next();) {
    Moment& moment = moment_of(file, moments);
    const int name = file.integer(1, 0, largest_integer);
    const auto landmark = landmarks.find(name);
    if (landmark == landmarks.end()) {
      file.fail("landmark " + std::to_string(name) + " is not in landmarks.csv");
    }
    const double range = file.number(2);
    const double bearing = file.number(3);
    if (range <= 0) {
      file.fail(fmt::format(
          "range is {:g}, but it must be positive; leave out a landmark that was not seen", range));
    }
    if (std::abs(bearing) > 6.3) {
      file.fail(fmt::format("bearing is {:g}, which is more than a turn; it must be in radians",
                            bearing));
    }
    moment.sightings.push_back({landmark->second, range, bearing});
  }
}

void read_truth(const std::string& path, std::vector<Moment>& moments) {
  for (CsvReader file(path, CsvColumns::named({"k", "x", "y", "theta", "valid"})); file.next();) {
    Moment& moment = moment_of(file, moments);
    if (file.integer(4, 0, 1) == 0) continue;
    if (moment.truth) file.fail("an earlier row has the same k");
    moment.truth = {file.number(1), file.number(2), file.number(3)};
  }
  if (!moments.front().truth) {
    throw examples::CsvError(path, 0, "no valid row has k = 0, which is where the filters start");
  }
}

}  // namespace

std::vector<std::string> drive_files(const std::string& folder) {
  const std::string prefix = folder.empty() || folder.back() == '/' ? folder : folder + '/';
  return {prefix + "landmarks.csv", prefix + "odometry.csv", prefix + "measurements.csv",
          prefix + "truth.csv"};
}

Drive read_drive(const std::string& folder) {
  const std::vector<std::string> files = drive_files(folder);
  const Landmarks landmarks = read_landmarks(files[0]);
  Drive drive{{}, read_odometry(files[1])};
  read_sightings(files[2], landmarks, drive.moments);
  read_truth(files[3], drive.moments);
  for (const auto& [name, place] : landmarks) drive.landmarks.push_back(place);
  return drive;
}

}  // namespace robot
