// Measurement noise that comes with a measurement, or depends on the state.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/simulate.hpp>

#include "support/checks.hpp"

namespace measurement_noise_test {

using checks::log_normal;
using checks::near;
using checks::not_a_number;
using checks::refused;
using Eigen::Matrix2d;
using Eigen::Vector2d;

double log_normal_2d(const Vector2d& e, const Matrix2d& r) {
  const double determinant = r(0, 0) * r(1, 1) - r(0, 1) * r(0, 1);
  const double form = r(1, 1) * e[0] * e[0] - 2 * r(0, 1) * e[0] * e[1] + r(0, 0) * e[1] * e[1];
  return -(form / determinant + std::log(determinant)) / 2 - std::log(2 * checks::pi);
}

TEST_CASE("A measurement's own noise replaces the likelihood's, once") {
  pflow::KalmanFilter filter{
      pflow::StateSpaceModel{pflow::Gaussian<1>{0, 2}, pflow::linear_transition(1.0, 1.0),
                             pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)}};
  near(filter.update(pflow::with_noise(3.0, 4.0)).log_likelihood, log_normal(3, 6));
  near(filter.mean(), 1);
  near(filter.covariance(), 4.0 / 3);
  near(filter.update(2.0).log_likelihood, log_normal(1, 7.0 / 3));
  refused("singular", [&] {
    filter.model().observe(filter.model().likelihood(), pflow::with_noise(1.0, 0.0));
  });
  refused("negative", [] { pflow::with_noise(1.0, -1.0); });
  refused("finite", [] { pflow::with_noise(1.0, not_a_number); });
  refused("size of the measurement's covariance",
          [&] { filter.update(pflow::with_noise(1.0, Eigen::MatrixXd::Identity(2, 2))); });
}

TEST_CASE("A measurement's own noise goes with context, gaps, ranges and heavy tails") {
  const auto offset = [](const auto& x, double by) { return pflow::vector(x[0] + by, x[1]); };
  const auto sensor = pflow::gaussian_likelihood(offset, Matrix2d::Identity());
  const Vector2d x(1, 2);
  const Vector2d z(4, 1);
  const Matrix2d r{{2, 0.5}, {0.5, 3}};
  const double whole = log_normal_2d({1, -1}, r);
  near(sensor.observe(pflow::with_noise(pflow::Reading(z, 2.0), r)).log_density(x), whole);

  const auto gap = pflow::with_noise(pflow::nan_as_missing(Vector2d(not_a_number, 1)),
                                     Matrix2d{{not_a_number, not_a_number}, {not_a_number, 3}});
  near(sensor.observe(pflow::Reading(gap, 2.0)).log_density(x), log_normal(1, 3));

  std::vector<pflow::Reading<pflow::WithNoise<Vector2d>, double>> scan;
  scan.emplace_back(pflow::with_noise(z, r), 2.0);
  scan.emplace_back(pflow::with_noise(z, 2 * r), 3.0);
  const auto all = pflow::repeated_likelihood(sensor);
  near(all.observe(scan).log_density(x), whole + log_normal_2d({0, -1}, 2 * r));

  const auto usual = pflow::student_t_likelihood(offset, Matrix2d::Identity(), 4);
  const auto wide = pflow::student_t_likelihood(offset, r, 4);
  near(usual.observe(scan[0]).log_density(x), wide.observe(pflow::Reading(z, 2.0)).log_density(x));
}

TEST_CASE("A covariance of the state gives the exact density, and rows with its gradient") {
  const auto mean = [](const auto& x) { return pflow::vector(x[0] * x[1], x[1]); };
  const auto covariance = [](const auto& x) {
    pflow::Matrix<std::decay_t<decltype(x[0])>, 2> r;
    r << 1 + x[0] * x[0], x[1] / 4, x[1] / 4, pflow::exp(x[0]);
    return r;
  };
  const auto whole = pflow::gaussian_likelihood(mean, covariance);
  const auto check_gradient = [](const auto& observation, const Vector2d& x) {
    pflow::detail::NormalEquations<double, 2> rows(2);
    observation.linearise(x, rows);
    for (int k = 0; k < 2; ++k) {
      const Vector2d step = 1e-5 * Vector2d::Unit(k);
      const double rise =
          observation.log_density(Vector2d(x + step)) - observation.log_density(Vector2d(x - step));
      near(rows.gradient()[k], rise / 2e-5, 1e-7);
    }
  };
  const Vector2d x(0.5, 2);
  const Vector2d z(3, -1);
  near(whole.observe(z).log_density(x), log_normal_2d(z - mean(x), covariance(x)));
  check_gradient(whole.observe(z), x);

  const auto gap = whole.observe(pflow::nan_as_missing(Vector2d(not_a_number, -1)));
  near(gap.log_density(x), log_normal(3, std::exp(0.5)));
  check_gradient(gap, x);
  CHECK(std::isnan(whole.observe(z).log_density(Vector2d(0, 8))));

  const auto apart =
      pflow::gaussian_likelihood(mean, [](const Vector2d& at) { return Vector2d(at[1], at[0]); });
  near(apart.observe(z).log_density(x), log_normal(2, 2) + log_normal(3, 0.5));
  check_gradient(apart.observe(z), x);
  CHECK(std::isnan(apart.observe(z).log_density(Vector2d(0, 1))));
  refused("nan_as_missing", [&] { apart.observe(Vector2d(not_a_number, 1)); });

  pflow::RandomStream<> random({});
  Matrix2d sum = Matrix2d::Zero();
  for (int k = 0; k < 20000; ++k) {
    const Vector2d e = whole.sample(x, random) - mean(x);
    sum += e * e.transpose();
  }
  near(sum / 20000, covariance(x), 0.07);
}

/// z ~ N(slope x, exp(growth x)).
auto model_of(double slope, double growth, double variance) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, variance}, pflow::linear_transition(0.9, 0.19 * variance),
      pflow::gaussian_likelihood(pflow::linear(slope),
                                 [=](const auto& x) { return pflow::exp(growth * x[0]); })};
}

TEST_CASE("Kalman filters take the covariance at the prediction") {
  const auto model = model_of(1, 0.02, 400);
  const auto check = [](auto filter) {
    near(filter.innovation(30.0).squared_distance, 900.0 / 401, 1e-9);
    near(filter.update(30.0).log_likelihood, log_normal(30, 401), 1e-9);
    near(filter.mean(), 30 * 400.0 / 401, 1e-9);
    near(filter.covariance(), 400.0 / 401, 1e-9);
    filter.reset();
    filter.update(pflow::repeated_likelihood(filter.model().likelihood()), std::array{30.0, 32.0});
    near(filter.mean(), 31 * 400 / 400.5, 1e-9);
  };
  check(pflow::ExtendedKalmanFilter{model});
  check(pflow::UnscentedKalmanFilter{model});
}

TEST_CASE("Process noise may be given as variances too") {
  const auto same = [](const auto& x) { return x; };
  const auto variances = [](const auto& x) { return pflow::vector(x[0] * x[0], 3.0); };
  pflow::ExtendedKalmanFilter filter{
      pflow::StateSpaceModel{pflow::Gaussian<2>{{2, 0}, Eigen::Matrix2d::Identity()},
                             pflow::additive_transition(same, variances),
                             pflow::gaussian_likelihood(same, Eigen::Matrix2d::Identity())}};
  filter.predict();
  CHECK(filter.covariance().isApprox(Eigen::Matrix2d{{5, 0}, {0, 4}}));
}

TEST_CASE("A reading may have missing entries") {
  pflow::ExtendedKalmanFilter filter{model_of(1, 0.02, 400)};
  const auto pair = pflow::gaussian_likelihood(
      [](const auto& x, double gain) { return pflow::vector(x[0], gain * x[0]); },
      Eigen::Matrix2d::Identity());
  const pflow::Reading z{Eigen::Vector2d(NAN, 30), 2.0};
  near(filter.update(pair, pflow::nan_as_missing(z)).log_likelihood, log_normal(30, 1601), 1e-9);
}

TEST_CASE("Detections in clutter have their own noise, or that of the state") {
  pflow::ExtendedKalmanFilter filter{model_of(1, 0.02, 400)};
  const auto evidence = [](double first, double second) {
    return std::log(
        0.1 + 0.9 / 0.01 *
                  (std::exp(log_normal(30, 400 + first)) + std::exp(log_normal(-5, 400 + second))));
  };
  const auto varying = pflow::clutter_likelihood(filter.model().likelihood(), 0.9, 0.01);
  near(filter.update(varying, std::array{30.0, -5.0}).log_likelihood, evidence(1, 1), 1e-9);
  filter.reset();
  const auto radar =
      pflow::clutter_likelihood(pflow::gaussian_likelihood(pflow::linear(1.0), 1.0), 0.9, 0.01);
  const std::vector scan{pflow::with_noise(30.0, 100.0), pflow::with_noise(-5.0, 900.0)};
  near(filter.update(radar, scan).log_likelihood, evidence(100, 900), 1e-9);
}

TEST_CASE("GaussianSum and particles learn from the size of a residual") {
  const auto [slope, growth, variance, z] = GENERATE(table<double, double, double, double>(
      {{0, 1, 1, 4}, {0, 1, 1, 0}, {1, 0.02, 400, 30}, {1, 1, 1, -2}}));
  CAPTURE(slope, growth, z);
  Eigen::Vector3d moments = Eigen::Vector3d::Zero();
  const double step = std::sqrt(variance) / 1000;
  for (int i = -8000; i <= 8000; ++i) {
    const double x = i * step;
    moments += step * Eigen::Vector3d(1, x, x * x) *
               std::exp(log_normal(x, variance) + log_normal(z - slope * x, std::exp(growth * x)));
  }
  const double mean = moments[1] / moments[0];
  const double deviation = std::sqrt(moments[2] / moments[0] - mean * mean);
  const auto check = [&, z = z](auto filter) {
    near(filter.update(z).log_likelihood, std::log(moments[0]), 0.05);
    near(filter.mean(), mean, 0.05 * deviation);
    near(std::sqrt(filter.covariance()(0, 0)), deviation, 0.05 * deviation);
  };
  pflow::Options options;
  options.particles = 200000;
  check(pflow::GaussianSum{model_of(slope, growth, variance)});
  check(pflow::Bootstrap{model_of(slope, growth, variance), options});
}

TEST_CASE("GaussianSum's gate keeps its coverage where the variance has rows") {
  const auto model = model_of(1, 0.05, 25);
  pflow::GaussianSum filter{model};
  int rejected = 0;
  for (const auto& z : pflow::simulate(model, 1000, 1).measurements) {
    filter.predict();
    rejected += pflow::Gate{0.9}.passes(filter.innovation(z)) ? 0 : 1;
    REQUIRE(filter.update(z).ok());
  }
  CHECK(rejected > 10);
  CHECK(rejected < 100 + 4 * 9.5);
}

}  // namespace measurement_noise_test
