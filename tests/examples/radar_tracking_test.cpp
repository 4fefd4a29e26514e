#include <map>

#include "support/catch.hpp"
#include "support/data.hpp"
#include "support/run_example.hpp"

namespace radar_tracking_test {

std::map<std::string, nlohmann::json> track(const std::string& arguments) {
  const ExampleRun run = run_example("radar_tracking", "--json " + arguments);
  INFO(run.err);
  REQUIRE(run.exit_code == 0);
  std::map<std::string, nlohmann::json> by_filter;
  for (const nlohmann::json& row : run.rows()) {
    CHECK(row.at("failed_updates") == 0);
    CHECK(row.at("crowded_out") == 0);
    by_filter[row.at("filter")] = row;
  }
  return by_filter;
}

/// A boat lies still, 100 m east of a radar that moves north. One scan is empty.
struct Harbour : ScratchFolder {
  Harbour() {
    write(
        "scans.csv",
        "scan,t,own_north,own_east,east7,north7\n"
        "1,0,0,0,100,0\n2,1,0,0,100,0\n3,2,0,0,100,0\n5,2,0,0,100,0\n6,3,0,0,,\n7,4,100,0,100,0\n");
    write("detections.csv",
          "scan,range,bearing\n7,141.421356,2.356194\n1,100,1.570796\n2,100,1.570796\n"
          "3,100,1.570796\n5,100,1.570796\n");
  }

  std::string flags() const { return "--filter ekf --birth-density 1000 --data " + path(); }
};

TEST_CASE("a recording's moving radar, gaps and true positions are honoured") {
  const Harbour harbour;
  auto rows = track(harbour.flags() + " --tracks " + harbour.path("tracks.csv") + " --report " +
                    harbour.path("report.html"));
  CHECK(rows["ekf"].at("paired") == 1);
  CHECK(rows["ekf"].at("distance") < 0.1);
  // The track outlasts the scan in which the boat is absent, and so is false once.
  CHECK_THAT(rows["ekf"].at("gospa").get<double>(), WithinAbs(15.0 / 6, 0.1));
  CHECK_THAT(harbour.read("tracks.csv"), ContainsSubstring("\nekf,7,4,1,"));
  CHECK_THAT(harbour.read("report.html"), ContainsSubstring("detections</text>"));

  harbour.write("scans.csv",
                "scan,t,own_north,own_east\n1,0,0,0\n2,1,0,0\n3,2,0,0\n5,2,0,0\n7,4,100,0\n");
  rows = track(harbour.flags() + " --report " + harbour.path("report.html"));
  CHECK(!rows["ekf"].contains("gospa"));
  CHECK(rows["ekf"].at("labels") == 1);
}

TEST_CASE("a faulty radar recording is refused by file, line and cause, and the old tracks stay") {
  const std::string header = "scan,t,own_north,own_east";
  const auto [file, contents, message] =
      GENERATE_COPY(table<std::string, std::string, std::string>({
          {"scans.csv", header + "\n1,0,0,0\n1,1,0,0\n", "scans.csv:3: scan is 1"},
          {"scans.csv", header + "\n1,5,0,0\n2,4,0,0\n", "scans.csv:3: t is 4"},
          {"scans.csv", header + ",north1\n1,0,0,0,0\n", "both north1 and east1"},
          {"scans.csv", header + ",north1,east1\n1,0,0,0,0,\n", "must have a value"},
          {"scans.csv", header + ",north1,east1,North1\n1,0,0,0,0,0,0\n", "two columns"},
          {"detections.csv", "scan,range,bearing\n4,100,0\n", "detections.csv:2: scan 4 is not in"},
          {"detections.csv", "scan,range,bearing\n1,0,0\n", "range is 0"},
          {"detections.csv", "scan,range,bearing\n1,1e200,0\n", "no distance may exceed"},
          {"detections.csv", "scan,range,bearing\n1,3,45\n", "must be in radians"},
      }));
  const Harbour harbour;
  harbour.write(file, contents);
  const std::string tracks = harbour.write("tracks.csv", "old");
  const ExampleRun run = run_example("radar_tracking", harbour.flags() + " --tracks " + tracks);
  CHECK(run.exit_code == 2);
  CHECK(run.out.empty());
  CHECK_THAT(run.err, ContainsSubstring(message));
  CHECK(harbour.read("tracks.csv") == "old");
}

TEST_CASE("the radar's outputs cannot replace its input or each other") {
  const Harbour harbour;
  const std::string scans = harbour.read("scans.csv");
  const std::string out = harbour.path("out");
  for (const std::string& flags :
       {" --tracks " + harbour.path("scans.csv"), " --tracks " + out + " --report " + out}) {
    CHECK(run_example("radar_tracking", harbour.flags() + flags).exit_code == 2);
  }
  CHECK(harbour.read("scans.csv") == scans);
}

TEST_CASE("five crossing targets are followed, by every filter with its defaults", "[slow]") {
  // A run's GOSPA has a deviation of about 4.5 m, or 0.2 m with the sharp radars.
  for (const auto& [name, row] :
       track("--runs 10 --filter ekf --filter ukf --filter gaussian-sum")) {
    CAPTURE(name);
    CHECK(row.at("gospa") < 65);
  }
  const auto rows = track("--runs 2 --filter ekf --filter bpf --filter guided");
  for (const auto& [name, row] : rows) {
    CAPTURE(name);
    CHECK(row.at("gospa") < 1.15 * static_cast<double>(rows.at("ekf").at("gospa")));
  }
  for (const auto& [name, row] :
       track("--runs 4 --particles 100 --scenario sharp --filter ekf --filter guided")) {
    CAPTURE(name);
    CHECK(row.at("gospa") < 2.3);
  }
}

TEST_CASE("the recorded boats are followed", "[slow]") {
  SKIP_WITHOUT_DATA("autoferry");
  const auto [run, paired, gospa] = GENERATE(
      table<std::string, double, double>({{"scenario2", 0.93, 46}, {"scenario16", 0.90, 32}}));
  for (const auto& [name, row] : track("--data '" + data_path("autoferry/" + run) + "'")) {
    CAPTURE(name);
    CHECK(row.at("paired") >= paired);
    CHECK(row.at("gospa") <= gospa);
  }
}

}  // namespace radar_tracking_test
