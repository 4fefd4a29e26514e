// The Gaussian filters on a radar's false alarms and manoeuvres. The benchmark makes more runs.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "support/allocations.hpp"
#include "support/checks.hpp"
#include "tracking/clutter_scenario.hpp"
#include "tracking/manoeuvre_scenario.hpp"

namespace gaussian_radar {

const auto ekf = [](const auto& model, int /*seed*/) { return pflow::ExtendedKalmanFilter{model}; };
const auto ukf = [](const auto& model, int /*seed*/) {
  return pflow::UnscentedKalmanFilter{model};
};
const auto sum_of_100 = [](const auto& model, int seed) {
  pflow::Options options;
  options.particles = 100;
  options.seed = static_cast<std::uint64_t>(seed);
  return pflow::GaussianSum{model, options};
};

TEST_CASE("Gaussian filters share out a radar's detections under a wide prior") {
  const auto model = in_clutter::model({});
  const auto scan = in_clutter::known_scan();
  // One linearisation across 300 m is a few per cent out.
  const auto check = [&](auto filter, double tolerance) {
    pflow::Associations found;
    REQUIRE(filter.update(pflow::with_associations(scan, found)).ok());
    checks::near({found.missed, found.detections[0], found.detections[1], found.detections[2],
                  filter.log_likelihood() / 4},
                 {0.106, 0.590, 0.226, 0.078, -0.06 / 4}, tolerance);
  };
  check(sum_of_100(model, 1), 0.001);
  check(ekf(model, 1), 0.012);
  check(ukf(model, 1), 0.012);
}

TEST_CASE("One fix of a radar narrows a Gaussian sum, however wide its prior", "[wide prior]") {
  const double spread = GENERATE(1e3, 3e4);
  const auto [range, bearing] =
      GENERATE(std::pair{5.0, 0.02}, std::pair{1.0, 0.1}, std::pair{3.0, 0.25});
  INFO(spread << ' ' << range << ' ' << bearing);
  const Eigen::Vector4d variances(spread * spread, spread * spread, 1, 1);
  const auto clutter = in_clutter::model({20, 0.9, 1, 1, 1, {range, bearing}});
  pflow::GaussianSum filter{clutter};
  filter.set_estimate(Eigen::Vector4d(40, -70, 0, 0), Eigen::Matrix4d(variances.asDiagonal()));
  REQUIRE(filter.update(clutter.likelihood().one(), Eigen::Vector2d(250, 2)).ok());
  // Under a flat prior the posterior is the sensor's noise, bent round the radar.
  const double variance = range * range - 250 * 250 * std::expm1(-bearing * bearing);
  CHECK_THAT(filter.covariance()(0, 0) + filter.covariance()(1, 1), WithinRel(variance, 0.3));
}

TEST_CASE("Gaussian filters allocate nothing in clutter") {
  const auto run = in_clutter::simulate({}, 1);
  const auto check = [&](auto filter) {
    CHECK(allocations::made_by([&] {
            for (const auto& scan : run.measurements) filter.step(scan);
          }) == 0);
  };
  check(ekf(in_clutter::model({}), 1));
  check(sum_of_100(in_clutter::model({}), 1));
}

TEST_CASE("GaussianSum keeps the tracks that a PDAF loses in clutter", "[slow]") {
  // They lose about 0.1 % and 8.5 %. A run's RMSE varies by 0.6 m.
  const one_target::Score sum = in_clutter::score({}, 100, sum_of_100);
  CHECK(sum.lost <= 2);
  CHECK(sum.rmse() < 2.43 + 4 * 0.06);
  CHECK(sum.coverage() > 0.9);
  const one_target::Score pdaf = in_clutter::score({}, 400, ekf);
  checks::near(pdaf.lost, 34, 4 * std::sqrt(34));
}

TEST_CASE("Imm follows a manoeuvring aircraft") {
  // A run's RMSE varies by 4.5 m.
  const one_target::Score score =
      manoeuvres::score(100, [](const auto& model, int /*seed*/) { return pflow::Imm{model}; });
  CHECK(score.lost == 0);
  checks::near(score.rmse(), 33.8, 4 * 0.45 * std::sqrt(2));
  checks::near(score.coverage(), 0.95, 0.02);
}

}  // namespace gaussian_radar
