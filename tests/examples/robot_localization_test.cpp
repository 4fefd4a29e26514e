#include <map>

#include "support/catch.hpp"
#include "support/data.hpp"
#include "support/run_example.hpp"

namespace {

std::map<std::string, nlohmann::json> localise(const std::string& arguments) {
  const ExampleRun run = run_example("robot_localization", "--json " + arguments);
  INFO(run.err);
  REQUIRE(run.exit_code == 0);
  std::map<std::string, nlohmann::json> by_filter;
  for (const nlohmann::json& row : run.rows()) {
    CHECK(row.at("failed_updates") == 0);
    by_filter[row.at("filter")] = row;
  }
  return by_filter;
}

double rmse(const nlohmann::json& row) { return row.at("rmse"); }
double log_likelihood(const nlohmann::json& row) { return row.at("log_likelihood"); }

/// Two steps straight towards one landmark, with no error in any measurement.
struct TinyDrive : ScratchFolder {
  TinyDrive() {
    write("landmarks.csv", "landmark,x,y\n7,5,0\n");
    write("odometry.csv", "k,t,v,omega\n0,10,0,0\n1,10.5,2,0\n2,10.6,10,0\n");
    write("measurements.csv", "k,landmark,range,bearing\n2,7,2.78098373,0\n1,7,3.78098373,0\n");
    write("truth.csv", "k,x,y,theta,valid\n0,0,0,0,1\n1,,,,0\n2,2,0,0,1\n");
  }

  std::string flags() const { return "--laser-every 1 --data " + path(); }
};

}  // namespace

TEST_CASE("every filter follows the simulated robot, and the guided one as well as the EKF") {
  auto rows = localise("");
  REQUIRE(rows.size() == 7);
  for (const auto& [name, row] : rows) CHECK(rmse(row) < 0.045);
  // The model is nearly linear over a few centimetres, so the EKF is all but exact.
  CHECK_THAT(rmse(rows["guided"]), WithinRel(rmse(rows["ekf"]), 0.04));
  CHECK_THAT(log_likelihood(rows["guided"]), WithinAbs(log_likelihood(rows["ekf"]), 6));
  CHECK(rows["guided"].at("ess") > 60);
  CHECK(rows["bpf"].at("ess") < 10);
}

TEST_CASE("the recorded robot is localised as other implementations do", "[slow]") {
  SKIP_WITHOUT_DATA("woods");
  const std::string woods = "--data '" + data_path("woods") + "' ";

  auto rows = localise(woods + "--laser-every 1 --filter ekf --filter bpf --filter pfpf-ledh");
  CHECK_THAT(rmse(rows["ekf"]), WithinAbs(0.028544, 1e-6));
  CHECK(rmse(rows["bpf"]) <= 0.030);
  CHECK(rmse(rows["pfpf-ledh"]) <= 0.030);

  rows = localise(woods + "--runs 8 --filter ekf --filter guided --filter gaussian-sum");
  CHECK_THAT(log_likelihood(rows["ekf"]), WithinAbs(11768.207, 0.01));
  CHECK(rmse(rows["guided"]) <= 0.0288);
  CHECK(rmse(rows["gaussian-sum"]) <= 0.0288);
  CHECK(log_likelihood(rows["guided"]) > 11745);

  rows = localise(woods + "--runs 60 --particles 10 --filter guided");
  CHECK(rmse(rows["guided"]) <= 0.030);
}

TEST_CASE("a drive's times, landmark names and invalid truths are honoured") {
  const TinyDrive drive;
  auto rows = localise(drive.flags() + " --filter ekf --report " + drive.path("report.html"));
  CHECK(rmse(rows["ekf"]) < 1e-9);
  CHECK_THAT(drive.read("report.html"), ContainsSubstring("<svg"));
}

TEST_CASE("a faulty drive is refused by file, line and cause, and the old report stays") {
  const auto [file, contents, message] = GENERATE(table<std::string, std::string, std::string>({
      {"landmarks.csv", "landmark,x,y\n7,5,0\n7,1,1\n", "landmarks.csv:3: landmark 7 is listed"},
      {"landmarks.csv", "landmark,x,y\n6,5,0\n", "measurements.csv:2: landmark 7 is not in"},
      {"odometry.csv", "k,t,v,omega\n0,0,0,0\n2,1,0,0\n", "odometry.csv:3: k is 2"},
      {"odometry.csv", "k,t,v,omega\n0,1,0,0\n1,1,0,0\n", "odometry.csv:3: t is 1"},
      {"odometry.csv", "k,t,v,omega\n0,0,0,0\n1,1,0,0\n", "the odometry ends at 1"},
      {"measurements.csv", "k,landmark,range,bearing\n1,7,0,0\n", "range is 0"},
      {"measurements.csv", "k,landmark,range,bearing\n1,7,3,45\n", "must be in radians"},
      {"truth.csv", "k,x,y,theta,valid\n1,0,0,0,1\n", "no valid row has k = 0"},
  }));
  const TinyDrive drive;
  drive.write(file, contents);
  const std::string report = drive.write("report.html", "old");
  const ExampleRun run = run_example("robot_localization", drive.flags() + " --report " + report);
  CHECK(run.exit_code == 2);
  CHECK(run.out.empty());
  CHECK_THAT(run.err, ContainsSubstring(message));
  CHECK(drive.read("report.html") == "old");
}

TEST_CASE("the robot's report cannot replace its input, nor the laser be rarer than the drive") {
  const TinyDrive drive;
  const std::string truth = drive.read("truth.csv");
  const std::string onto_truth = drive.flags() + " --report " + drive.path("truth.csv");
  CHECK(run_example("robot_localization", onto_truth).exit_code == 2);
  CHECK(drive.read("truth.csv") == truth);
  CHECK_THAT(run_example("robot_localization", "--data " + drive.path()).err,
             ContainsSubstring("--laser-every is 20, but the drive ends at k = 2"));
}
