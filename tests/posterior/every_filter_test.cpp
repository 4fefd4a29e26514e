// What is read from a posterior, whether the filter keeps points or Gaussians.
#include <pflow/fitting.hpp>
#include <pflow/posterior/peaks.hpp>
#include <pflow/tracking.hpp>

#include "support/checks.hpp"

namespace every_filter {

using checks::near;
using checks::pi;
using Turns = std::array<double, 3>;

constexpr double noise = 1e-4;
constexpr pflow::Index count = 20000;

/// A heading that turns by one of three angles, times the input.
auto turning(const Turns& turns, const Turns& chances, double start) {
  const auto turn = [&](int k) { return pflow::linear_transition(1.0, turns[k], noise); };
  const Eigen::Vector3d row(chances[0], chances[1], chances[2]);
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{start, noise},
      pflow::switching_transition(Eigen::Matrix3d(row.transpose().replicate<3, 1>()), row, turn(0),
                                  turn(1), turn(2)),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0, pflow::angles<0>), pflow::angles<0>};
}

/// The angle with the least mean square distance to the turns, and that distance, from a grid.
std::pair<double, double> exact_moments(const Turns& turns, const Turns& chances) {
  std::pair<double, double> best{0, checks::infinity};
  for (int i = -32000; i < 32000; ++i) {
    double squares = 0;
    for (int k = 0; k < 3; ++k)
      squares += chances[k] * pflow::square(std::remainder(turns[k] - i * 1e-4, 2 * pi));
    if (squares < best.second) best = {i * 1e-4, squares};
  }
  return best;
}

template <class Model, class Check>
void for_every_filter(const Model& model, const Check& check) {
  pflow::GuidedOptions many;
  many.particles = count;
  // Five standard errors of the mean of a deviation of 2.
  const double sampling = 10 / std::sqrt(count);
  check(pflow::Imm{model}, 1e-3);
  check(pflow::Imm{model, pflow::UkfCovariance{}}, 1e-3);
  check(pflow::GaussianSum{model}, 1e-3);
  check(pflow::Bootstrap{model, many}, sampling);
  check(pflow::Guided{model, many}, sampling);
}

TEST_CASE("A wide heading's moments are right in every filter, in any order of the modes") {
  // In the second case the direction of the mean unit vector leads to a poorer centre.
  const auto [turns, chances] =
      GENERATE(std::pair{Turns{1.7, -1.7, 0}, Turns{1 / 3.0, 1 / 3.0, 1 / 3.0}},
               std::pair{Turns{0, 1.4, -2.9}, Turns{0.5, 0.2, 0.3}});
  const double start = GENERATE(0.0, 3.0);
  const auto exact = exact_moments(turns, chances);
  std::array order{0, 1, 2};
  do {
    const auto ordered = [&](const Turns& a) {
      return Turns{a[order[0]], a[order[1]], a[order[2]]};
    };
    for_every_filter(
        turning(ordered(turns), ordered(chances), start), [&](auto filter, double tolerance) {
          // The second step turns nothing, and has an IMM mix its modes.
          for (const double share : {1.0, 0.0}) {
            CAPTURE(order, start, share, tolerance);
            filter.predict(share);
            near(std::remainder(filter.mean()[0] - start - exact.first, 2 * pi), 0, tolerance);
            near(filter.covariance(), exact.second + 2 * noise, tolerance);
          }
        });
  } while (std::next_permutation(order.begin(), order.end()));
}

TEST_CASE("A PDAF's wide heading does not depend on the order of the detections") {
  const auto compass = pflow::gaussian_likelihood(pflow::linear(1.0), noise, pflow::angles<0>);
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{2, 1e6}, pflow::linear_transition(1.0, 1.0),
                                     pflow::clutter_likelihood(compass, 1.0, 0.1),
                                     pflow::angles<0>};
  std::vector scan{-1.7, 0.0, 1.7};
  do {
    pflow::ExtendedKalmanFilter filter{model};
    REQUIRE(filter.update(scan).ok());
    near(filter.mean(), 0, 1e-4);
    near(filter.covariance(), noise + 2 * 1.7 * 1.7 / 3, 1e-4);
  } while (std::next_permutation(scan.begin(), scan.end()));
}

TEST_CASE("Quantiles, peaks, draws and forecasts take every filter") {
  for_every_filter(turning({-1, 0, 1}, {0.2, 0.5, 0.3}, 3), [](auto filter, double tolerance) {
    CAPTURE(tolerance);
    filter.predict(1.0);
    const pflow::Quantiles heading(filter, 0);
    near({heading(0.1), heading(0.45), heading(0.85)}, {2, 3, 4}, tolerance / 10);
    near(pflow::Quantiles(filter, 1)(0.9), 2);
    near(pflow::Quantiles(filter, [](const auto& x) { return std::cos(x[0] - 2); })(0.55),
         std::cos(1), 0.003);

    const auto peaks = pflow::posterior_peaks(filter, {0.1});
    REQUIRE(peaks.size() == 3);
    near({peaks[0].weight, peaks[1].weight, peaks[1].mean[0]}, {0.5, 0.3, 4 - 2 * pi},
         tolerance / 4);

    const Eigen::MatrixXd draws = filter.draw(count, 1);
    near((draws.row(1).array() == 2).template cast<double>().mean(), 0.3, 0.025);
    const auto ahead =
        pflow::forecast_states(filter, 1, {count, 0}, [](pflow::Index) { return std::tuple{0.0}; });
    near(ahead[0].covariance, 0.49, 0.02);

    near(pflow::aligned_mean(filter, 1, 1), filter.mean(), 1e-9);

    filter.set_estimate(-1.0, 0.01);
    near(filter.mean(), {-1, 1}, tolerance / 10);
    near(filter.mode_probabilities(), {0.2, 0.5, 0.3}, tolerance / 4);
    filter.reset();
    near(filter.mean(), {3, 1}, tolerance / 10);
  });
}

auto walk(double drift) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{{drift, -4}, Eigen::Matrix2d{{4, 1}, {1, 9}}},
      pflow::linear_transition(Eigen::Matrix2d::Identity(), Eigen::Matrix2d::Identity()),
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 1.0)};
}

TEST_CASE("A Kalman filter is a mixture of one") {
  const pflow::ExtendedKalmanFilter filter{walk(1)};
  near(pflow::Quantiles(filter, 1)(0.975), -4 + 3 * 1.959963984540054);
  CHECK(pflow::Quantiles(filter, 1)(0) == -checks::infinity);
  near(pflow::Quantiles(pflow::RtsSmoother{filter}, 1)(0.5), -4);
  checks::refused("the component is 2", [&] { pflow::Quantiles(filter, 2); });
  near(pflow::aligned_mean(filter, 2, 1), {1, -4});
  near(pflow::posterior_peaks(filter, {1, 1}).at(0).covariance, filter.covariance());
}

TEST_CASE("A forecast drops the paths that the filter would drop, and counts them") {
  const auto same = [](const auto& x) { return x[0]; };
  pflow::Options many;
  many.particles = count;
  pflow::Bootstrap filter{
      pflow::StateSpaceModel{pflow::Gaussian<1>{2, 0}, pflow::additive_transition(same, same),
                             pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)},
      many};
  const auto ahead = pflow::forecast_states(filter, 5, {count, 0});
  CHECK(ahead[0].dropped == 0);
  // The second step ends the paths that the first took below zero.
  near(static_cast<double>(ahead[1].dropped) / count,
       std::exp(pflow::log_normal_cdf(-std::sqrt(2))), 0.01);
  REQUIRE(ahead[4].draws.cols() == count - ahead[4].dropped);
  for (const pflow::Index path : ahead[4].paths) REQUIRE(ahead[0].draws(0, path) >= 0);
  for (int k = 0; k < 5; ++k) filter.predict();
  near(ahead[4].mean, filter.mean(), 5 * std::sqrt(2 * filter.covariance()(0, 0) / (count / 2.0)));
  CHECK(pflow::forecast_measurements(filter, 2)[1].dropped > 0);
}

TEST_CASE("Backward sampling refuses singular noise that varies, and takes a step of no time") {
  const auto sample = [](pflow::MotionNoise motion, const std::vector<double>& steps) {
    pflow::BackwardSmoother smoother{pflow::Bootstrap{pflow::StateSpaceModel{
        walk(0).prior(), pflow::constant_velocity<1>(motion), walk(0).likelihood()}}};
    for (const double dt : steps) smoother.step(0.0, dt);
    return smoother.sample();
  };
  const pflow::MotionNoise white(1);
  CHECK(sample(white, {1, 0, 1}).acceptance() > 0.05);
  checks::refused("every step's process covariance is singular", [&] { sample(white, {0, 0, 0}); });
  const double dt = GENERATE(1.0, 0.1, 0.37, 30.0);
  checks::refused("covariance of step 2 is singular", [&] {
    sample(pflow::MotionNoise::stepwise(1), {0, dt, dt});
  });
}

TEST_CASE("filter_likelihood takes a biased filter") {
  const auto make = [](const Eigen::VectorXd& p, std::uint64_t /*seed*/) {
    return pflow::ExtendedKalmanFilter{walk(p[0])};
  };
  const auto likelihood = pflow::filter_likelihood(make, std::vector{3.0});
  near(likelihood(Eigen::VectorXd::Ones(1), 0), checks::log_normal(2, 6));
}

}  // namespace every_filter
