// The sensor_grid program, and through it every filter at sizes known only at run time.
#include <map>

#include "support/catch.hpp"
#include "support/run_example.hpp"

namespace {

using Rows = std::map<std::string, nlohmann::json>;

Rows compare(const std::vector<std::string>& filters, std::string arguments) {
  for (const std::string& filter : filters) arguments += " --filter " + filter;
  const ExampleRun run = run_example("sensor_grid", arguments + " --json");
  INFO(run.err);
  REQUIRE(run.exit_code == 0);
  Rows rows;
  for (const nlohmann::json& row : run.rows()) rows[row.at("filter")] = row;
  REQUIRE(rows.size() == filters.size());
  return rows;
}

double value(const nlohmann::json& row, const char* key) { return row.at(key); }

/// `expected` is from an independent implementation, whose standard error is `error`.
void expect_ratio(const nlohmann::json& row, double expected, double error) {
  INFO(row.dump());
  CHECK_THAT(value(row, "ratio"),
             WithinAbs(expected, 4 * std::hypot(error, value(row, "ratio_se"))));
}

/// The variance is about the sum of 1 / ESS over the ten steps. The hardest steps make that a few
/// times what the mean ESS would suggest.
void expect_likelihood(const nlohmann::json& row, const nlohmann::json& reference) {
  CHECK_THAT(value(row, "log_likelihood"), WithinAbs(value(reference, "log_likelihood"),
                                                     5 * std::sqrt(4 * 10 / value(row, "ess"))));
}

const std::vector<std::string> particle_filters{"guided", "pfpf-edh", "pfpf-ledh", "edh",
                                                "ledh",   "smhmc",    "mcmc-pf",   "block-pf",
                                                "upf",    "esrf",     "gsmc",      "bpf"};

}  // namespace

TEST_CASE("On a small linear grid every filter comes close to the Kalman filter") {
  std::vector<std::string> filters = particle_filters;
  filters.insert(filters.end(), {"kf", "ekf", "ukf"});
  const Rows rows = compare(filters, "--dimension 4 --runs 1 --particles 2000 --schedule adaptive");
  for (const auto& [name, row] : rows) {
    INFO(row.dump());
    const bool exact = value(row, "particles") == 0;
    CHECK_THAT(value(row, "ratio"), WithinAbs(1, exact ? 1e-9 : 0.2));
    CHECK(value(row, "failed_updates") == 0);
    if (row.contains("ess")) expect_likelihood(row, rows.at("kf"));
  }
}

TEST_CASE("With counts, the weighted filters agree on the likelihood") {
  // GSMC is left out: one linearisation overshoots a large count, and no draw comes near it.
  const Rows rows =
      compare({"guided", "pfpf-edh", "pfpf-ledh", "upf", "bpf"},
              "--model skewed-t --dimension 4 --runs 1 --particles 2000 --schedule adaptive");
  for (const auto& [name, row] : rows) {
    INFO(row.dump());
    expect_likelihood(row, rows.at("guided"));
  }
}

TEST_CASE("On the linear grid, the Gaussian sum is the Kalman filter") {
  const Rows rows = compare({"gaussian-sum", "kf"}, "--dimension 16 --runs 1");
  for (const char* key : {"mse", "log_likelihood"}) {
    CHECK_THAT(value(rows.at("gaussian-sum"), key), WithinRel(value(rows.at("kf"), key), 1e-10));
  }
}

TEST_CASE("Every filter runs on counts, and threads change no bit") {
  const std::string arguments = "--model skewed-t --dimension 4 --runs 1 --particles 300";
  const Rows rows = compare(particle_filters, arguments);
  for (const auto& [name, row] : rows) {
    INFO(row.dump());
    CHECK(value(row, "lost") == 0);
    CHECK(value(row, "failed_updates") == 0);
  }
#if defined(_OPENMP)
  for (const auto& [name, row] : compare(particle_filters, arguments + " --threads 2")) {
    CHECK(value(row, "mse") == value(rows.at(name), "mse"));
  }
#endif
}

TEST_CASE("The linear grid gives Table II, and a perturbed covariance costs samples", "[slow]") {
  const Rows rows =
      compare({"guided", "pfpf-edh", "edh", "esrf"}, "--runs 20 --flow-covariance textbook");
  CHECK(value(rows.at("guided"), "ratio") <= 1.06);
  expect_ratio(rows.at("pfpf-edh"), 1.23, 0.01);
  expect_ratio(rows.at("edh"), 1.01, 0.005);
  expect_ratio(rows.at("esrf"), 1.04, 0.005);
  CHECK_THAT(value(rows.at("pfpf-edh"), "ess"), WithinRel(29, 0.15));
  CHECK_THAT(value(compare({"pfpf-edh"}, "--runs 10 --sigma-p 0.5").at("pfpf-edh"), "ess"),
             WithinRel(13, 0.25));
}

TEST_CASE("The guided filter tracks 144 states from counts", "[slow]") {
  const nlohmann::json row = compare({"guided"}, "--model skewed-t --runs 20").at("guided");
  expect_ratio(row, 1.02, 0.02);
  CHECK(value(row, "ess") >= 120);
  CHECK(value(row, "lost") == 0);
}

TEST_CASE("With heavy tails in 144 states, the default PF-PF matches the paper's", "[slow]") {
  expect_ratio(compare({"pfpf-edh"}, "--model skewed-t --runs 10").at("pfpf-edh"), 1.32, 0.02);
}

TEST_CASE("sensor_grid names a flag that is wrong or would do nothing") {
  const std::pair<const char*, const char*> cases[] = {
      {"--dimension 10", "square"},
      {"--dimension 1000000000", "memory"},
      {"--sigma-z 0", "--sigma-z"},
      {"--model skewed-t --sigma-z 2", "--model linear"},
      {"--model skewed-t --filter kf", "does not apply"},
      {"--filter guided --sigma-p 1", "pfpf-edh"},
      {"--sigma-p 1 --flow-covariance transition", "textbook"},
      {"--filter upf --dimension 400 --particles 100000000", "memory"}};
  for (const auto& [arguments, cause] : cases) {
    const ExampleRun run = run_example("sensor_grid", arguments);
    CHECK(run.exit_code == 2);
    CHECK(run.out.empty());
    CHECK_THAT(run.err, ContainsSubstring(cause));
  }
}
