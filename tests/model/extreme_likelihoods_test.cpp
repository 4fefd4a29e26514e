// Sharp log-densities, huge counts, and infinite measurements.
#include <boost/math/distributions/poisson.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/poisson.hpp>

#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Matrix2d;
using Eigen::Vector2d;

const Matrix2d unit = Matrix2d::Identity();

/// z = along' x + N(0, variance), as a log-density.
struct Ridge {
  Vector2d along;
  double variance;

  template <class T>
  T operator()(const pflow::Vector<T, 2>& x, double z) const {
    const T miss = z - along[0] * x[0] - along[1] * x[1];
    return log_normal(0, variance) - miss * miss / (2 * variance);
  }
};

auto model_of(const Ridge& ridge) {
  return pflow::StateSpaceModel{pflow::Gaussian<2>{{0, 0}, unit},
                                pflow::linear_transition(unit, unit),
                                pflow::log_density_likelihood(ridge)};
}

}  // namespace

TEST_CASE("A sharp Gaussian written as a log-density gives the Gaussian's answer") {
  const Vector2d along = GENERATE(Vector2d(1, 0), Vector2d(0, 1), Vector2d(0.3, -1.7));
  const double variance = GENERATE(1e-3, 1e-9, 1e-13, 1e-17);
  const double z = GENERATE(1.0, -2.7);
  CAPTURE(along, variance, z);
  const Ridge ridge{along, variance};
  const double spread = along.squaredNorm() + variance;
  const auto check = [&](auto filter, const auto& sensor, double tolerance) {
    near(filter.update(sensor, z).log_likelihood, log_normal(z, spread), tolerance);
    near(filter.mean(), along * z / spread, tolerance);
    near(filter.covariance(), unit - along * along.transpose() / spread, tolerance);
  };
  const auto model = model_of(ridge);
  check(pflow::ExtendedKalmanFilter{model}, model.likelihood(), 1e-6);
  near(pflow::ExtendedKalmanFilter{model}.innovation(z).squared_distance, z * z / spread, 1e-2);
  check(pflow::Guided{model}, model.likelihood(), 5 * std::sqrt(2.0 / 800));
  if (variance >= 1e-9) {
    pflow::ExtendedKalmanFilter filter{model};
    filter.update(pflow::log_density_likelihood(pflow::scalar_only(ridge)), z);
    near(filter.mean(), along * z / spread, 1e-3);
    near(filter.covariance(), unit - along * along.transpose() / spread, 1e-3);
  }
}

TEST_CASE("A curvature of next to nothing does not spoil the log-likelihood") {
  // Far from z, -log cosh(z - x) is x - z + log 2, whose evidence is known.
  const auto tail = pflow::log_density_likelihood(
      [](const auto& x, double z) { return -pflow::log(pflow::cosh(z - x[0])); });
  pflow::ExtendedKalmanFilter filter{model_of({{1, 0}, 1})};
  const double z = GENERATE(12.0, 17.0, 30.0);
  near(filter.update(tail, z).log_likelihood, 0.5 - z + std::log(2.0), 1e-5);
  near(filter.mean(), {1, 0}, 1e-5);
}

TEST_CASE("Differences find the curvature of a log-density at a small scale") {
  const auto gamma = pflow::log_density_likelihood(pflow::scalar_only(
      [](const auto& x, double scale) { return 3 * std::log(x[0]) - x[0] / scale; }));
  const double scale = GENERATE(1e-6, 1.0, 1e4);
  pflow::detail::NormalEquations<double, 1> rows(1);
  gamma.observe(scale).linearise(pflow::vector(2 * scale), rows);
  near(rows.information() * scale * scale, 0.75, 0.01);
}

TEST_CASE("Large Poisson counts keep their precision") {
  const auto rate_of = [](const auto& x) { return x[0]; };
  const auto in_float = pflow::poisson_likelihood<1, float>(rate_of);
  const auto in_double = pflow::poisson_likelihood<1>(rate_of);
  const auto exact = [](double count, double rate) {
    return std::log(boost::math::pdf(boost::math::poisson(rate), count));
  };
  using Lane = pflow::detail::LaneOf<float, pflow::Lanes<>::width<float>>;
  for (const double deviations : {-3.0, 0.0, 0.5, 4.0}) {
    for (const double count : {20.0, 99.0, 100.0, 3e4, 1e7}) {
      const auto rate = static_cast<float>(count + deviations * std::sqrt(count));
      const auto observation = in_float.observe(count);
      near(observation.log_density(pflow::vector(rate)), exact(count, rate), 5e-3);
      near(pflow::detail::to_array(observation.log_density(pflow::vector(Lane(rate))))[0],
           exact(count, rate), 5e-3);
    }
    const double rate = 1e15 + deviations * std::sqrt(1e15);
    near(in_double.observe(1e15).log_density(pflow::vector(rate)), log_normal(1e15 - rate, 1e15),
         1e-5);
  }
  near(in_double.observe(3.0).log_density(pflow::vector(1e-30)), exact(3, 1e-30), 1e-10);
}

TEST_CASE("An infinite value is not told to use the wrapper that it has") {
  const auto check = [](const auto& sensor) {
    for (const double other : {1.0, not_a_number}) {
      refused("the measurement(1) is inf, but it must be finite, or NaN if it was not measured",
              [&] { sensor.observe(pflow::nan_as_missing(Vector2d(other, infinity))); });
    }
  };
  check(pflow::gaussian_likelihood(pflow::linear(unit), unit));
  check(
      pflow::log_density_likelihood([](const auto& x, const Vector2d& z) { return x[0] * z[0]; }));
}
