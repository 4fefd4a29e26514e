#include <cmath>

#include "support/catch.hpp"
#include "support/run_example.hpp"

namespace lidar_localization_test {

std::vector<nlohmann::json> localise(const std::string& arguments) {
  const ExampleRun run = run_example("lidar_localization", "--json " + arguments);
  INFO(run.err);
  REQUIRE(run.exit_code == 0);
  return run.rows();
}

/// A room of 6 by 4 m between its walls' centres, in the lower part of an image that is turned by a
/// quarter about its corner at (10, 20). The laser sits 0.3 m ahead of a robot that drives along
/// it.
class Recording : public ScratchFolder {
 public:
  /// With `varying`, each scan has its own number of beams and its own angles.
  explicit Recording(bool varying = false, double sense = 1) {
    for (int j = 59; j >= 0; --j) {
      for (int i = 0; i < 61; ++i) {
        image += j > 40 ? '\xcd' : i % 60 == 0 || j % 40 == 0 ? '\0' : '\xfe';
      }
    }
    std::ostringstream odometry;
    std::ostringstream truth;
    odometry << "k,x,y,theta\n";
    truth << "k,x,y,theta\n";
    for (int k = 0; k < 12; ++k) {
      const double x = 1 + 0.25 * k;
      odometry << k << ',' << 0.27 * k << ",0,0\n";
      truth << k << ',' << 10 - 1.55 << ',' << 20.05 + x << ",1.5708\n";
      for (int beam = 0; beam < (varying ? 30 + k % 2 : 30); ++beam) {
        const double angle =
            varying ? (0.2 - 0.007 * (k % 2)) * beam - 2.9 + 0.003 * k : 0.2 * beam - 2.9;
        const double range = std::min(((std::cos(angle) > 0 ? 6 : 0) - x - 0.3) / std::cos(angle),
                                      (angle > 0 ? 2.5 : -1.5) / std::sin(angle));
        if (beam == 7) continue;
        scans += std::to_string(k) + ',' + std::to_string(sense * angle) + ',' +
                 (beam == k ? (varying ? "-1" : "") : std::to_string(range)) + '\n';
      }
    }
    write("map.yaml", yaml);
    write("room.pgm", image);
    write("odometry.csv", odometry.str());
    write("truth.csv", truth.str());
    write("scans.csv", scans);
  }

  std::string flags() const { return "--mounting 0.3,0,0 --data " + path(); }

  std::string yaml =
      "image: room.pgm\nresolution: 0.1\norigin: [10, 20, 1.5708]\nnegate: 0\n"
      "occupied_thresh: 0.65\nfree_thresh: 0.196\n";
  std::string image = "P5\n# CREATOR: a test\n61 60\n255\n";
  std::string scans = "k,angle,range\n";
};

TEST_CASE("every filter tracks a simulated robot by its laser") {
  const auto rows = localise("--task track");
  REQUIRE(rows.size() == 3);
  for (const auto& row : rows) CHECK(row["rmse"].get<double>() < 0.08);
}

TEST_CASE("a robot is found from an unknown start, and after a kidnapping", "[slow]") {
  for (const std::string task : {"global", "kidnap"}) {
    const auto row = localise("--filter bpf --runs 4 --task " + task).at(0);
    CHECK(row["found"].get<int>() >= 3);
    CHECK(row["rmse"].get<double>() < 0.2);
  }
}

TEST_CASE("a ROS map is read with its origin and yaw, and estimates are in its frame") {
  const Recording files;
  const auto rows = localise(files.flags() + " --task track --estimates " + files.path("out.csv") +
                             " --report " + files.path("out.html"));
  for (const auto& row : rows) CHECK(row["rmse"].get<double>() < 0.035);
  const std::string estimates = files.read("out.csv");
  std::istringstream last(estimates.substr(estimates.find("\n11,") + 4));
  double x = 0;
  double y = 0;
  char comma = 0;
  last >> x >> comma >> y;
  CHECK(std::hypot(x - 8.45, y - 23.8) < 0.06);
  CHECK_THAT(files.read("out.html"), ContainsSubstring("Scan 12: 1000 particles"));

  std::filesystem::remove(files.path("truth.csv"));
  CHECK(!localise(files.flags() + " --filter bpf --particles 2000").at(0).contains("rmse"));
}

TEST_CASE("maps and scans are read as ROS reads them") {
  const auto rmse = [](const Recording& files, const std::string& more = "") {
    const auto row = localise(files.flags() + " --task track --filter bpf " + more).at(0);
    CHECK(row["lost_scans"] == 0);
    return row["rmse"].get<double>();
  };
  const Recording files;
  const double usual = rmse(files);
  CHECK(rmse(Recording(true)) < 0.035);
  CHECK(rmse(Recording(false, -1), "--upside-down") < 0.035);

  const auto shaded = [&](char free, char occupied) {
    std::string image = files.image;
    for (auto at = image.end() - 61L * 60; at != image.end(); ++at)
      *at = *at == '\xfe' ? free : *at == '\0' ? occupied : *at;
    return image;
  };
  const std::string extreme = files.yaml.substr(0, files.yaml.find("occupied")) +
                              "occupied_thresh: 1.0\nfree_thresh: 0.0\n";
  files.write("map.yaml", extreme);
  files.write("room.pgm", shaded('\xff', 0));
  CHECK(rmse(files) == usual);
  files.write("map.yaml", extreme + "mode: raw\n");
  files.write("room.pgm", shaded(0, 100));
  CHECK(rmse(files) == usual);

  // A BMP file of 61 by 60 pixels, whose rows start at the bottom, under the name of a PGM.
  std::string bitmap = "BM";
  for (const int word : {54 + 184 * 60, 0, 54, 40, 61, 60, 1 + (24 << 16), 0, 0, 0, 0, 0, 0}) {
    for (int byte = 0; byte < 4; ++byte) bitmap += static_cast<char>(word >> (8 * byte));
  }
  for (std::size_t row = 1; row <= 60; ++row) {
    for (const char shade : files.image.substr(files.image.size() - 61 * row, 61))
      bitmap.append(3, shade);
    bitmap += '\0';
  }
  files.write("map.yaml", files.yaml);
  files.write("room.pgm", bitmap);
  CHECK(rmse(files) == usual);
}

TEST_CASE("a laser that is described wrongly gets a warning") {
  const Recording files;
  const auto warnings = [&](const std::string& flags) {
    return run_example("lidar_localization", "--task track --data " + files.path() + flags).err;
  };
  CHECK(warnings(" --mounting 0.3,0,0").empty());
  const std::string in_degrees = warnings(" --mounting 0.3,0,180");
  for (const std::string filter : {"bpf", "guided", "gaussian-sum"})
    CHECK_THAT(in_degrees, ContainsSubstring(filter + " is inconsistent"));
}

TEST_CASE("a bad map or scan is refused with its cause") {
  const auto refused = [](const std::string& cause, const std::string& name,
                          const std::string& contents) {
    const Recording files;
    files.write(name, contents);
    const ExampleRun run = run_example("lidar_localization", files.flags() + " --task track");
    CHECK(run.exit_code == 2);
    CHECK_THAT(run.err, ContainsSubstring(name) && ContainsSubstring(cause));
  };
  const Recording good;
  refused("end-of-file", "room.pgm", good.image.substr(0, 2000));
  refused("above the limit", "room.pgm", "P5\n6000 6000\n255\n" + good.image);
  refused("no cell is occupied", "room.pgm", "P2\n1 2\n15\n15 15\n");
  refused("PGM, PNG or BMP", "room.pgm", "a room");
  refused("lacks the key", "map.yaml", "image: room.pgm\n");
  refused("twice", "map.yaml", good.yaml + "negate: 1\n");
  refused("mode", "map.yaml", good.yaml + "mode: other\n");
  refused("radians", "scans.csv", good.scans + "0,90,1\n");
  refused("evenly spaced", "scans.csv", good.scans + "0,3.18,1\n");
  refused("twice", "scans.csv", good.scans + "3,0.1,1\n");
  refused("odometry ends at 11", "scans.csv", good.scans + "12,0.1,1\n");
}

}  // namespace lidar_localization_test
