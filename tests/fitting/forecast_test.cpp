// Forecasts and uniform residuals.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/fitting/forecast.hpp>
#include <pflow/fitting/residuals.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/counts.hpp>
#include <pflow/posterior/quantiles.hpp>

#include "support/checks.hpp"
#include "support/outbreak.hpp"

namespace forecast_test {

using checks::near;
using pflow::Index;

pflow::Options many() {
  pflow::Options options;
  options.particles = 100000;
  return options;
}

/// `tolerance` is that of the filter's own estimate.
template <class Filter>
void check_random_walk(Filter filter, double tolerance) {
  pflow::RandomStream<> random({});
  filter.predict();
  near(pflow::uniform_residuals(filter, 1.0, random), std::erfc(-1 / std::sqrt(6)) / 2, tolerance);
  near(pflow::uniform_residuals(filter, pflow::with_noise(1.0, 7.0), random),
       std::erfc(-1 / std::sqrt(18)) / 2, tolerance);
  CHECK(std::isnan(
      pflow::uniform_residuals(filter, pflow::nan_as_missing(checks::not_a_number), random)[0]));
  // The counts 0, 1 and 2 have the chances 5/8, 2/8 and 1/8.
  const auto sign = pflow::binomial_likelihood(
      2, [](const auto& x) { return pflow::select(x[0] > 0, 0.5, 0.0); });
  const double none = pflow::uniform_residuals(filter, sign, 0, random)[0];
  const double both = pflow::uniform_residuals(filter, sign, 2, random)[0];
  CHECK((none > 0 && none < 0.625 + 0.03 && both > 0.875 - 0.01 && both < 1));

  filter.update(1.0);
  filter.step(2.0);
  filter.step(3.0);
  const std::string before = checks::saved(filter);
  const auto states = pflow::forecast_states(filter, 3, {20000, 1});
  const auto seen = pflow::forecast_measurements(filter, 3, {20000, 1});
  CHECK(checks::saved(filter) == before);
  REQUIRE(seen.size() == 3);
  near({states[2].mean[0], seen[2].mean[0]}, {17.0 / 7, 17.0 / 7}, 3 * tolerance);
  near({states[2].covariance(0), seen[2].covariance(0)}, {76.0 / 21, 97.0 / 21}, 3 * tolerance);
  near(pflow::Quantiles(seen[2].draws.row(0))(0.8413), 17.0 / 7 + std::sqrt(97.0 / 21), 0.11);
  near((seen[2].draws - states[1].draws).squaredNorm() / 20000, 2, 0.09);
}

TEST_CASE("Forecasts and residuals of a random walk have their exact values") {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  check_random_walk(pflow::KalmanFilter{model}, 1e-12);
  check_random_walk(pflow::GaussianSum{model}, 1e-12);
  check_random_walk(pflow::Bootstrap{model, many()}, 0.008);
}

TEST_CASE("A forecast follows inputs, context, angles and a likelihood that bends") {
  const auto turn = [](const auto& x, double by) { return x[0] + by; };
  const auto squared = [](const auto& x, double scale) {
    return scale * pflow::square(pflow::sin(x[0]));
  };
  const pflow::ExtendedKalmanFilter filter{pflow::StateSpaceModel{
      pflow::Gaussian<1>{3, 0.1}, pflow::additive_transition(turn, 0.1, pflow::inputs<double>),
      pflow::poisson_likelihood<1>(squared), pflow::angles<0>}};
  const auto input_at = [](Index k) { return std::tuple(0.1 * static_cast<double>(k + 1)); };
  const auto heading = pflow::forecast_states(filter, 2, {20000}, input_at)[1];
  near(heading.mean, 3.3 - 2 * checks::pi, 0.02);
  near(heading.covariance, 0.3, 0.015);
  const auto count = pflow::forecast_measurements(filter, 2, {20000}, input_at,
                                                  [](Index /*k*/) { return std::tuple(10.0); })[1];
  near(count.mean, 5 * (1 - std::cos(6.6) * std::exp(-0.6)), 0.09);
  checks::refused("steps", [&] { pflow::forecast_states(filter, -1, {}, input_at); });
  checks::refused("draws", [&] { pflow::forecast_states(filter, 1, {0}, input_at); });
}

/// Kolmogorov's statistic, which exceeds 2.5 with a chance below 1e-5 if the values are uniform.
double distance_from_uniform(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  const auto count = static_cast<double>(values.size());
  double rank = 0.5;
  double worst = 0;
  for (const double value : values) worst = std::max(worst, std::abs(value - rank++ / count));
  return worst * std::sqrt(count);
}

TEST_CASE("Residuals of counts are uniform under their model, and not under another") {
  const auto residuals_under = [](const auto& model) {
    std::vector<double> values;
    pflow::RandomStream<> random({1});
    pflow::Options options;
    options.particles = 300;
    for (options.seed = 0; options.seed < 250; ++options.seed) {
      pflow::Bootstrap filter{model, options};
      for (const auto& y : pflow::simulate(outbreak::among_few(), 8, options.seed).measurements) {
        filter.predict();
        values.push_back(pflow::uniform_residuals(filter, y, random)[0]);
        filter.update(y);
      }
    }
    return values;
  };
  CHECK(distance_from_uniform(residuals_under(outbreak::among_few())) < 2.5);
  CHECK(distance_from_uniform(residuals_under(outbreak::model({3, 1, 0.5, 0.5}, 30, 2, 2))) > 4);
}

TEST_CASE("A forecast of a sampled transition has its moments") {
  // Nobody is infected or recovers, so each of 20 is in bed after two days with one chance.
  const pflow::Bootstrap filter{outbreak::model({0, 0.5, 0, 2}, 30, 20, 2)};
  const double chance = -std::expm1(-1.0);
  const auto count = pflow::forecast_measurements(filter, 2, {20000})[1];
  near(count.mean, 40 * chance, 0.2);
  near(count.covariance, 40 * chance + 80 * chance * (1 - chance), 2);
}

}  // namespace forecast_test
