#include <set>

#include "support/catch.hpp"
#include "support/run_example.hpp"

namespace {

std::vector<nlohmann::json> rows_of(const std::string& program, const std::string& arguments) {
  const ExampleRun run = run_example(program, arguments + " --json");
  INFO(run.err);
  REQUIRE(run.exit_code == 0);
  return run.rows();
}

/// `expected` and `error` are the mean and standard error of an independent implementation.
void expect_mse(const nlohmann::json& row, double expected, double error) {
  INFO(row.dump());
  CHECK_THAT(row.at("mse").get<double>(),
             WithinAbs(expected, 4 * std::hypot(error, row.at("mse_se").get<double>())));
}

}  // namespace

TEST_CASE("mis_proposals prints an object for each row and filter") {
  const auto table = GENERATE(std::pair{1, 5}, std::pair{2, 3}, std::pair{3, 4});
  const auto rows =
      rows_of("mis_proposals", "--runs 1 --particles 8 --table " + std::to_string(table.first));
  CHECK(rows.size() == 6U * table.second);
  CHECK(rows.back().at("row") == table.second);
  std::set<double> errors;
  for (const auto& row : rows) errors.insert(row.at("mse_median").get<double>());
  CHECK(errors.size() == rows.size());
  CHECK(run_example("mis_proposals", "--table 4").exit_code == 2);
}

TEST_CASE("mis_proposals agrees with an independent implementation", "[slow]") {
  const auto walk = rows_of("mis_proposals", "--runs 20 --filter balance --filter uniform");
  expect_mse(walk.at(0), 0.0079, 0.0001);
  expect_mse(walk.at(1), 0.0135, 0.0002);
  // Without the shuffle this one is 0.37.
  expect_mse(walk.at(4), 0.0488, 0.0008);
  expect_mse(walk.at(5), 0.126, 0.002);

  const auto growth = rows_of("mis_proposals", "--table 3 --runs 60 --filter balance");
  expect_mse(growth.at(0), 4.20, 0.04);
  expect_mse(growth.at(3), 28.1, 0.6);
}

TEST_CASE("The papers' filters track the 2015 scenario", "[slow]") {
  const auto rows =
      rows_of("acoustic_tracking",
              "--scenario 2015 --flow-covariance textbook --particles 100 --runs 10 --filter nzddh "
              "--filter pfapf-edh --filter pfapf-ledh --filter pfapf-nzddh");
  // The means of an independent implementation. One run's deviation is below 0.35 m.
  const double expected[] = {0.81, 1.11, 1.11, 1.06};
  for (std::size_t k = 0; k < 4; ++k) {
    CHECK_THAT(rows.at(k).at("omat").get<double>(),
               WithinAbs(expected[k], 4 * 0.35 / std::sqrt(10.0)));
  }
}

TEST_CASE("Each flag of the papers' filters changes what they do") {
  const auto likelihood = [](const std::string& arguments) {
    return rows_of("acoustic_tracking", "--runs 1 --particles 8 --clusters 2 " + arguments)
        .at(0)
        .at("log_likelihood")
        .get<double>();
  };
  const auto expect_effects = [&](const std::string& base, const std::vector<std::string>& flags) {
    const double plain = likelihood(base);
    for (const std::string& flag : flags) {
      INFO(flag);
      CHECK(likelihood(base + " " + flag) != plain);
    }
  };
  expect_effects("--filter pfapf-ledh", {"--proposal-scale 1", "--flow-covariance textbook"});
  expect_effects(
      "--filter pfapf-nzddh --flow-covariance textbook",
      {"--hessian full", "--nzddh-diffusion", "--proposal-scale 0.5", "--no-regularisation"});
  expect_effects("--filter gpfis",
                 {"--gpfis-weight frozen", "--gpfis-diffusion 0.3", "--schedule adaptive"});
  expect_effects("--filter pfpf-clustered", {"--cluster-search swap", "--euclidean-share 1"});
}
