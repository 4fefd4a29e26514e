// Residuals and forecast moments without draws, against quadrature.
#include <pflow/fitting/forecast.hpp>
#include <pflow/fitting/residuals.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "support/checks.hpp"

namespace mild_bend_test {

using checks::near;
using Eigen::Matrix2d;
using Eigen::Vector2d;

enum class Shape : std::uint8_t { polar, square, product, cube, step, even_aside, odd_aside };

/// Two readings of a position. `size` is the radar's distance, or how much the first one bends.
struct Sensor {
  Shape shape;
  double size;

  template <class X>
  X operator()(const X& p) const {
    if (shape == Shape::polar)
      return {pflow::hypot(p[0] - size, p[1]), pflow::atan2(p[1], p[0] - size)};
    auto bend = p[0] * p[shape == Shape::product ? 1 : 0];
    if (shape == Shape::cube) bend *= p[0];
    if (shape == Shape::step) bend = pflow::floor(p[0] / 5 + 0.5);
    // This is independent of the first component, so no test along the slope sees it.
    const auto aside = pflow::square(p[1] - 0.3 * p[0]);
    if (shape == Shape::even_aside) bend = aside;
    if (shape == Shape::odd_aside) bend = p[0] * aside;
    return {p[0] + size * bend, 0.01 * p[1]};
  }
};

const Matrix2d spread{{1, 0.3}, {0.3, 0.8}};
const Vector2d noise(0.09, 1e-5);

/// After one prediction the state is N(0, `spread`). The bearing is then at its cut.
auto filter_of(const Sensor& sensor) {
  return pflow::ExtendedKalmanFilter{pflow::StateSpaceModel{
      pflow::Gaussian<2>{Vector2d::Zero(), spread},
      pflow::linear_transition(0.5 * Matrix2d::Identity(), 0.75 * spread),
      pflow::gaussian_likelihood(sensor, noise.asDiagonal(), pflow::angles<1>)}};
}

/// Visits the weight and the reading, less that at the mean, of each node of a grid.
template <class Visit>
void integrate(const Sensor& sensor, const Visit& visit) {
  constexpr double step = 0.06;
  const Matrix2d root = spread.llt().matrixL();
  const Vector2d centre = sensor(Vector2d(0, 0));
  for (int i = -100; i <= 100; ++i) {
    for (int j = -100; j <= 100; ++j) {
      const Vector2d u(step * i, step * j);
      visit(step * step * std::exp(-u.squaredNorm() / 2) / (2 * checks::pi),
            pflow::angles<1>.minus(sensor(Vector2d(root * u)), centre));
    }
  }
}

/// The worst error over measurements from far below the mean to far above, and whether it drew.
std::pair<double, bool> residual_error(const Sensor& sensor) {
  auto filter = filter_of(sensor);
  filter.predict();
  pflow::RandomStream<> random({1});
  double worst = 0;
  bool drew = false;
  for (const double t : {-300.0, -2.0, -1.0, 0.0, 0.5, 2.0, 300.0}) {
    const Vector2d offset(t, 0.01 * t);
    Vector2d exact = Vector2d::Zero();
    integrate(sensor, [&](double weight, const Vector2d& h) {
      for (int i = 0; i < 2; ++i)
        exact[i] += weight * std::erfc((h[i] - offset[i]) / std::sqrt(2 * noise[i])) / 2;
    });
    const Vector2d z = pflow::angles<1>.plus(sensor(Vector2d(0, 0)), offset);
    const Vector2d found = pflow::uniform_residuals(filter, z, random);
    worst = std::max(worst, (found - exact).cwiseAbs().maxCoeff());
    drew = drew || found != pflow::uniform_residuals(filter, z, random);
  }
  return {worst, drew};
}

TEST_CASE("Residuals need no draws where a sensor bends little, and are then the more accurate") {
  for (const Sensor& sensor : {Sensor{Shape::polar, 40},
                               {Shape::polar, 1e4},
                               {Shape::square, 0.03},
                               {Shape::product, 0.03},
                               {Shape::cube, 1e-3}}) {
    const auto [error, drew] = residual_error(sensor);
    CHECK_FALSE(drew);
    CHECK(error < 0.002);
  }
  for (const Sensor& sensor : {Sensor{Shape::square, 0.3},
                               {Shape::product, 0.3},
                               {Shape::cube, 0.03},
                               {Shape::step, 2},
                               {Shape::even_aside, 0.5},
                               {Shape::odd_aside, 0.2}}) {
    const auto [error, drew] = residual_error(sensor);
    CHECK(drew);
    CHECK(error < 4 * 0.5 / 64);
  }
}

TEST_CASE("A measurement's forecast moments are right, with paths or without") {
  for (const Sensor& sensor :
       {Sensor{Shape::polar, 40}, {Shape::square, 0.03}, {Shape::square, 1}}) {
    Vector2d shift = Vector2d::Zero();
    Matrix2d exact = noise.asDiagonal();
    integrate(sensor, [&](double weight, const Vector2d& h) {
      shift += weight * h;
      exact += weight * h * h.transpose();
    });
    exact -= shift * shift.transpose();
    const auto found = pflow::forecast_measurement_moments(filter_of(sensor), 3).at(2);
    // Four standard errors of the variance of 1,000 skewed draws.
    const double tolerance = sensor.size == 1 ? 0.45 : 0.003;
    const auto unit = exact.diagonal().cwiseSqrt().cwiseInverse().eval();
    const Vector2d mean = pflow::angles<1>.minus(Vector2d(found.mean), sensor(Vector2d(0, 0)));
    near(unit.cwiseProduct(mean - shift), {0, 0}, tolerance / 3);
    near(unit.asDiagonal() * (found.covariance - exact) * unit.asDiagonal(), Matrix2d::Zero(),
         tolerance);
  }
}

TEST_CASE("Forecast moments follow the inputs, and leave the filter as it is") {
  const auto input_at = [](pflow::Index k) { return std::tuple(static_cast<double>(k + 1)); };
  const pflow::KalmanFilter linear{
      pflow::StateSpaceModel{pflow::Gaussian<1>{1, 2}, pflow::linear_transition(0.5, 3.0, 1.0),
                             pflow::gaussian_likelihood(pflow::linear(2.0), 0.25)}};
  const auto state = pflow::forecast_state_moments(linear, 2, input_at).at(1);
  near({state.mean[0], state.covariance(0)}, {7.75, 1.375});
  const auto seen = pflow::forecast_measurement_moments(linear, 2, input_at).at(1);
  near({seen.mean[0], seen.covariance(0)}, {15.5, 5.75});
  checks::refused("steps", [&] { pflow::forecast_state_moments(linear, -1, input_at); });

  const auto turn = [](const auto& x, double by) { return x[0] + by; };
  const auto scaled = [](const auto& x, double gain) { return gain * x[0]; };
  const pflow::ExtendedKalmanFilter heading{pflow::StateSpaceModel{
      pflow::Gaussian<1>{2, 0.01}, pflow::additive_transition(turn, 0.01, pflow::inputs<double>),
      pflow::gaussian_likelihood(scaled, 1.0), pflow::angles<0>}};
  const auto turned = pflow::forecast_state_moments(heading, 2, input_at).at(1);
  near({turned.mean[0], turned.covariance(0)}, {5 - 2 * checks::pi, 0.03});
  near(heading.mean(), 2);
  const auto gain_at = [](pflow::Index /*k*/) { return std::tuple(10.0); };
  const auto quick = [](pflow::Index /*k*/) { return std::tuple(2.5); };
  const auto read = pflow::forecast_measurement_moments(heading, 2, quick, gain_at).at(1);
  near({read.mean[0], read.covariance(0)}, {10 * (7 - 2 * checks::pi), 4});
}

}  // namespace mild_bend_test
