// An EKF's residuals and forecast moments on range and bearing, against the textbook's formulas.
// Those linearise, and so agree with pflow's only as far as the sensor is straight.
#include <pflow/fitting/forecast.hpp>
#include <pflow/fitting/residuals.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "plain_results.hpp"

namespace {

using Eigen::Matrix2d;
using Eigen::Matrix4d;
using Eigen::Vector2d;
using Eigen::Vector4d;

constexpr int steps = 10;
/// One call is shorter than a reading of the clock.
constexpr int calls = 100;

const Matrix4d motion{{1, 0, 1, 0}, {0, 1, 0, 1}, {0, 0, 1, 0}, {0, 0, 0, 1}};
const Matrix4d process = 0.01 * Matrix4d::Identity();
const Matrix2d noise = Vector2d(1, 1e-5).asDiagonal();
const plain::Estimate<4> start{{800, 600, 1, 0}, Vector4d(4, 4, 0.1, 0.1).asDiagonal()};

auto radar_filter() {
  const auto polar = [](const auto& p) {
    return pflow::vector(p.norm(), pflow::atan2(p[1], p[0]));
  };
  return pflow::ExtendedKalmanFilter{pflow::StateSpaceModel{
      pflow::Gaussian<4>{start.x, start.p}, pflow::linear_transition(motion, process),
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(polar), noise, pflow::angles<1>)}};
}

plain::Estimate<2> measured(const plain::Estimate<4>& state) {
  const Vector2d p = state.x.head<2>();
  const double range = p.norm();
  const Matrix2d h{{p[0] / range, p[1] / range}, {-p[1] / (range * range), p[0] / (range * range)}};
  return {{range, std::atan2(p[1], p[0])},
          h * state.p.topLeftCorner<2, 2>() * h.transpose() + noise};
}

/// Keeps what `view` makes of each prediction, and gives the last covariance.
template <class View>
auto plain_forecast(const View& view) {
  plain::Estimate<4> state = start;
  benchmark::DoNotOptimize(state);
  std::vector<decltype(view(state))> all;
  all.reserve(steps);
  for (int k = 0; k < steps; ++k) {
    state.x = motion * state.x;
    state.propagate(motion, process);
    all.push_back(view(state));
  }
  benchmark::DoNotOptimize(all);
  return all.back().p;
}

void residuals_against_linearised(benchmark::State& state) {
  const auto filter = radar_filter();
  const Vector2d z(1001, 0.64);
  pflow::RandomStream<> random({});
  const auto linearised = [&] {
    plain::Estimate<4> now = start;
    benchmark::DoNotOptimize(now);
    const auto seen = measured(now);
    return Vector2d(Vector2d::NullaryExpr([&](Eigen::Index i) {
      return std::erfc((seen.x[i] - z[i]) / std::sqrt(2 * seen.p(i, i))) / 2;
    }));
  };
  plain::race_results(
      state, 1e-3, linearised, [&] { return pflow::uniform_residuals(filter, z, random); }, calls);
}

void state_moments_against_predictions(benchmark::State& state) {
  const auto filter = radar_filter();
  plain::race_results(
      state, 1e-12, [] { return plain_forecast([](const plain::Estimate<4>& x) { return x; }); },
      [&] { return pflow::forecast_state_moments(filter, steps).back().covariance; }, calls);
}

void measurement_moments_against_linearised(benchmark::State& state) {
  const auto filter = radar_filter();
  plain::race_results(
      state, 1e-3, [] { return plain_forecast(measured); },
      [&] { return pflow::forecast_measurement_moments(filter, steps).back().covariance; }, calls);
}

}  // namespace

BENCHMARK(residuals_against_linearised);
BENCHMARK(state_moments_against_predictions);
BENCHMARK(measurement_moments_against_linearised);
