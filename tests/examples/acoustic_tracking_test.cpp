#include <pflow/scenarios/acoustic.hpp>

#include "support/catch.hpp"
#include "support/run_example.hpp"

namespace {

namespace acoustic = pflow::acoustic;

std::vector<nlohmann::json> track(const std::string& arguments) {
  const ExampleRun run = run_example("acoustic_tracking", "--json " + arguments);
  INFO(run.err);
  REQUIRE(run.exit_code == 0);
  return run.rows();
}

/// A simulated run as a file, with one cell and one whole row left empty.
std::string as_csv(const acoustic::Run& run) {
  std::ostringstream text;
  for (int s = 0; s < 25; ++s) text << "sensor" << s << (s < 24 ? ',' : '\n');
  for (std::size_t k = 0; k < run.measurements.size(); ++k) {
    for (int s = 0; s < 25; ++s) {
      if (k != 9 && (k != 4 || s != 24)) text << run.measurements[k][s];
      text << (s < 24 ? ',' : '\n');
    }
  }
  return text.str();
}

}  // namespace

TEST_CASE("The flow filters reach the published accuracy", "[slow]") {
  const auto rows = track(
      "--filter pfpf-ledh --filter guided --flow-covariance compat --estimate aligned --runs 30");
  REQUIRE(rows.size() == 2);
  // Over 30 runs, the median's standard error is about 0.03 m and the ESS's a twelfth of itself.
  CHECK(rows[0].at("omat_median") < 0.79 + 0.1);
  CHECK_THAT(rows[0].at("ess").get<double>(), WithinRel(45.0, 0.3));
  CHECK(rows[1].at("omat_median") < rows[0].at("omat_median"));
  CHECK(rows[1].at("log_likelihood") > rows[0].at("log_likelihood"));
  CHECK(rows[1].at("ess") > rows[0].at("ess"));
}

TEST_CASE("The Gaussian sum leads the default comparison, with aligned labels") {
  const auto rows = track("--runs 1 --particles 50");
  CHECK(rows.at(0).at("filter") == "gaussian-sum");
  CHECK(rows[0].at("estimate") == "aligned");
  CHECK(rows[0].at("lost") == 0);
}

TEST_CASE("The demo ranks the defaults by one estimate, and quotes the paper only as published") {
  for (const auto& row : track("--runs 1")) {
    const bool published = row.at("settings") == "paper";
    const bool kalman = row.at("filter") == "ekf";
    CHECK(row.contains("paper_omat") == published);
    CHECK(row.contains("particles") == !kalman);
    if (!kalman) CHECK(row.at("estimate") == (published ? "mean" : "aligned"));
  }
}

TEST_CASE("A run's data and result depend on neither the other filters nor the threads") {
  const std::string common = " --runs 2 --particles 70 --seed 4 --filter guided";
  const auto together = track("--filter ekf --filter bpf --threads 2" + common);
  CHECK(together.at(2).at("omat") == track(common).at(0).at("omat"));
  CHECK_FALSE(together[0].contains("ess"));
}

TEST_CASE("A recording with gaps is tracked, and a bad one leaves the outputs alone") {
  const acoustic::Run run = acoustic::simulate({}, 8);
  const ScratchFolder folder;
  const std::string outputs =
      " --estimates " + folder.path("out.csv") + " --report " + folder.path("report.html");
  track("--measurements '" + folder.write("<b>.csv", as_csv(run) + std::string(24, ',') + '\n') +
        "'" + outputs);

  const std::string estimates = folder.read("out.csv");
  std::istringstream lines(estimates);
  std::string header;
  std::getline(lines, header);
  CHECK(header.substr(0, 17) == "x1,y1,vx1,vy1,x2,");
  double error = 0;
  for (const acoustic::State& truth : run.states) {
    acoustic::State x;
    for (double& component : x) (lines >> component).ignore();
    error += acoustic::error(truth, x) / 40;
  }
  CHECK(lines.good());
  CHECK(std::count(estimates.begin(), estimates.end(), '\n') == 41);
  CHECK(error < 1.2);
  CHECK_THAT(folder.read("report.html"), ContainsSubstring("/&#60;b&#62;.csv"));
  CHECK_THAT(folder.read("report.html"), !ContainsSubstring("beacon"));

  const ExampleRun bad =
      run_example("acoustic_tracking",
                  "--measurements " + folder.write("bad.csv", as_csv(run) + "1,2\n") + outputs);
  CHECK(bad.exit_code == 2);
  CHECK_THAT(bad.err, ContainsSubstring("bad.csv:42"));
  const ExampleRun full = run_example(
      "acoustic_tracking", "--filter ekf --report /dev/full --measurements '" +
                               folder.path("<b>.csv") + "' --estimates " + folder.path("out.csv"));
  CHECK(full.exit_code == 2);
  CHECK(folder.read("out.csv") == estimates);
}

TEST_CASE("A recording whose sensors are numbered out of order gets a warning") {
  const ScratchFolder folder;
  const auto warnings = [&](const std::string& text) {
    return run_example("acoustic_tracking",
                       "--filter ekf --measurements " + folder.write("in.csv", text))
        .err;
  };
  std::string text = as_csv(acoustic::simulate({}, 8));
  CHECK(warnings(text).empty());
  CHECK_THAT(warnings(text.replace(0, 15, "sensor1,sensor0")), ContainsSubstring("by position"));
}

TEST_CASE("Impossible acoustic settings get one line and exit code 2") {
  for (const char* arguments : {"--particles 900000000000", "--estimates x.csv", "--filter kf"}) {
    const ExampleRun run = run_example("acoustic_tracking", arguments);
    INFO(arguments << ": " << run.err);
    CHECK(run.exit_code == 2);
    CHECK(std::count(run.err.begin(), run.err.end(), '\n') == 1);
  }
}

TEST_CASE("A recording's runs take no more memory than one", "[slow]") {
  acoustic::Run run = acoustic::simulate({}, 8);
  run.measurements.resize(1);
  const ScratchFolder folder;
  // All at once, these filters would pass the limit.
  const std::string command = "ulimit -v 300000; '" PFLOW_EXAMPLES_DIR
                              "/acoustic_tracking' --filter ekf --runs 50000 --measurements " +
                              folder.write("in.csv", as_csv(run)) + " >" + folder.path("out");
  CHECK(std::system(command.c_str()) == 0);
}

TEST_CASE("Each setting of the UKF, UPF and ESRF changes its track") {
  const auto errors = [](const std::string& flag) {
    std::vector<double> found;
    for (const auto& row :
         track("--runs 1 --particles 20 --flow-covariance textbook --filter ukf,upf,esrf " + flag))
      found.push_back(row.at("omat"));
    return found;
  };
  const std::vector<double> plain = errors("");
  for (const std::string flag :
       {"--ukf-alpha 1", "--ukf-beta 3", "--ukf-kappa 0", "--esrf-linearised"}) {
    const std::vector<double> changed = errors(flag);
    INFO(flag);
    for (int i = 0; i < 3; ++i)
      CHECK((changed.at(i) != plain.at(i)) == ((i == 2) == (flag == "--esrf-linearised")));
  }
}
