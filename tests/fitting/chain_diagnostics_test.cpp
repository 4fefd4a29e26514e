#include <cmath>
#include <limits>
#include <pflow/fitting/chain.hpp>
#include <random>
#include <vector>

#include "support/checks.hpp"

namespace {

std::vector<double> autoregression(double correlation, int length) {
  std::mt19937_64 random(4);
  std::normal_distribution<double> normal;
  std::vector<double> draws(length);
  double x = 0;
  for (double& draw : draws) {
    x = correlation * x + normal(random);
    draw = 1e6 + x;
  }
  return draws;
}

/// Four autoregressions of 1000 draws, one in each row, which any language can make again.
Eigen::ArrayXXd portable_chains() {
  std::minstd_rand random(12345);
  Eigen::ArrayXXd chains(4, 1000);
  for (auto chain : chains.rowwise()) {
    double x = 0;
    for (double& draw : chain)
      draw = x = 0.6 * x + static_cast<double>(random()) / 2147483647 - 0.5;
  }
  return chains;
}

}  // namespace

TEST_CASE("a chain's ESS matches that of an autoregression") {
  const double correlation = GENERATE(-0.4, 0.0, 0.5, 0.9);
  const std::vector<double> draws = autoregression(correlation, 200000);
  CHECK_THAT(pflow::chain_ess(draws),
             WithinRel(200000 * (1 - correlation) / (1 + correlation), 0.12));
}

TEST_CASE("a chain's ESS holds a rising pair of autocorrelations down") {
  // In exact fractions, the pairs are 25/26, 1/13, 3/13 and -4/13.
  const std::vector<double> draws = {-2, 1, -1, -1, -2, 1, 1, -2, 1, 0, 2, 2};
  CHECK_THAT(pflow::chain_ess(draws),
             WithinRel(12 / (2 * (25.0 / 26 + 1.0 / 13 + 1.0 / 13) - 1), 1e-14));
}

TEST_CASE("split R-hat compares the halves of every chain") {
  // The halves have means 1 and 5, and variances 2.
  const std::vector<double> odd = {0, 2, 99, 4, 6};
  CHECK_THAT(pflow::split_r_hat(odd), WithinRel(std::sqrt(0.5 + 8.0 / 2), 1e-15));
  const std::vector<double> two = {0, 2, 0, 2, 4, 6, 4, 6};
  CHECK_THAT(pflow::split_r_hat(two, 2), WithinRel(std::sqrt(0.5 + 16.0 / 3 / 2), 1e-15));
  const std::vector<double> settled = autoregression(0.5, 40000);
  CHECK_THAT(pflow::split_r_hat(settled, 4), WithinAbs(1, 0.003));
}

TEST_CASE("a stuck chain never looks good, and an alternating one stays bounded") {
  std::vector<double> draws(100, 0.1);
  CHECK(pflow::chain_ess(draws) == 1);
  CHECK(pflow::split_r_hat(draws) == std::numeric_limits<double>::infinity());
  for (int i = 0; i < 100; i += 2) draws[i] = -0.1;
  CHECK_THAT(pflow::chain_ess(draws), WithinRel(200.0, 1e-14));
}

TEST_CASE("chain diagnostics refuse short, ragged and broken chains") {
  std::vector<double> draws = {1, 2, 3};
  CHECK_THROWS_WITH(pflow::chain_ess(draws), ContainsSubstring("draws.size() is 3"));
  draws.resize(9);
  CHECK_THROWS_WITH(pflow::split_r_hat(draws, 2), ContainsSubstring("draws.size() is 9"));
  CHECK_THROWS_WITH(pflow::split_r_hat(draws, 0), ContainsSubstring("chains is 0"));
  draws[5] = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH(pflow::chain_ess(draws), ContainsSubstring("draws(5)"));
  CHECK_THROWS_WITH(pflow::split_r_hat(draws), ContainsSubstring("draws(5)"));
}

TEST_CASE("a summary's R-hat and ESS are ArviZ's") {
  // The expected values are from rhat and ess in arviz-stats 1.3.2.
  const auto check = [](const Eigen::ArrayXXd& chains, double r_hat, double ess) {
    const pflow::ParameterSummary found = pflow::summarise(chains, 4);
    CHECK_THAT(found.r_hat, WithinRel(r_hat, 1e-5));
    CHECK_THAT(found.ess, WithinRel(ess, 1e-5));
  };
  const Eigen::ArrayXXd settled = portable_chains();
  const Eigen::ArrayXXd shifted = settled.colwise() + Eigen::Array4d(0, 0.2, 0, 0.2);
  check(settled, 1.002136042, 939.173295);
  check(shifted, 1.037307764, 685.7065284);
  check(settled.colwise() * Eigen::Array4d(1, 1, 0, 1), 1.527059968, 1041.678319);
  check(settled.colwise() * Eigen::Array4d(3, 1, 1, 1), 1.157705896, 1040.999776);
  check((20 * shifted).exp(), 1.037307764, 685.7065284);
  check((3 * settled).round(), 1.002194209, 1009.81495);
  check(settled.leftCols(101), 1.006928661, 94.2155598);
}

TEST_CASE("a summary knows stuck chains from ones that take two values") {
  const pflow::ParameterSummary stuck = pflow::summarise(Eigen::VectorXd::Ones(40), 2);
  CHECK(stuck.ess == 2);
  CHECK(stuck.r_hat == checks::infinity);
  CHECK(pflow::summarise(Eigen::Vector4d(0, 1, 1, 0).replicate(50, 1)).r_hat < 1.01);
}

TEST_CASE("quantiles and summaries read Eigen's rows, blocks and expressions") {
  using pflow::Quantiles;
  Eigen::MatrixXd states{{1, 2, 3, 4, 5}, {100, 200, 300, 400, 500}, {0, 0, 0, 1, 0}};
  const Eigen::Matrix<double, 3, 5, Eigen::RowMajor> by_rows = states;
  const std::vector<double> row{100, 200, 300, 400, 500};
  const std::vector<double> weights{0, 1, 0, 0, 0};
  CHECK(Quantiles(states.row(1))(0.5) == 300);
  CHECK(Quantiles(by_rows.col(1))(1) == 200);
  CHECK(Quantiles(states.topRows(2))(0) == 1);
  CHECK(Quantiles((states.row(1) - states.row(0)).cast<float>())(0.5) == 297);
  CHECK(Quantiles(states.row(1), states.row(2))(0.5) == 400);
  CHECK(Quantiles(states.row(1), weights)(0.5) == 200);
  CHECK(Quantiles(states.row(1), {weights.data(), 5})(0.5) == 200);
  CHECK(Quantiles(row, states.row(2))(0.5) == 400);
  CHECK(Quantiles(by_rows, (states.array() == 200).cast<double>())(0.5) == 200);
  checks::refused("the number of weights is 3", [&] { Quantiles(states.row(1), states.col(0)); });

  CHECK(pflow::summarise(states.row(1)).mean == 300);
  CHECK(pflow::chain_ess(states.row(1)) == pflow::chain_ess(row));
  const std::vector<double> both{1, 2, 3, 4, 5, 100, 200, 300, 400, 500};
  CHECK(pflow::split_r_hat(states.topRows(2), 2) == pflow::split_r_hat(both, 2));
  CHECK(pflow::split_r_hat(states.topRows(2).transpose(), 2) == pflow::split_r_hat(both, 2));
}
