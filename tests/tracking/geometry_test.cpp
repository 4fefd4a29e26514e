#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/tracking.hpp>
#include <random>
#include <set>

#include "support/checks.hpp"

namespace geometry_test {

using checks::near;
using checks::pi;
using Eigen::Vector2d;
using Eigen::Vector4d;
using pflow::Index;
using Seen = pflow::Reading<Vector2d, Vector2d>;

auto radar(double range_deviation, double bearing_deviation) {
  const auto within_reach = [](const auto& p) { return pflow::select(p[0] < 1e6, 0.9, 0.0); };
  return pflow::clutter_likelihood(pflow::sensor_at(Vector2d(0, 0), pflow::Range{range_deviation},
                                                    pflow::Bearing{bearing_deviation}),
                                   within_reach, 1e-4);
}

auto plane(const Vector2d& centre, double spread) {
  const Vector4d variances(spread * spread, spread * spread, 1, 1);
  return pflow::StateSpaceModel{
      pflow::Gaussian<4>{Vector4d(centre[0], centre[1], 0, 0), variances.asDiagonal()},
      pflow::constant_velocity<2>(0.01), radar(1, 1e-3)};
}

using Model = decltype(plane({}, 1));

Seen seen(const Vector2d& target, const Vector2d& from = Vector2d(0, 0)) {
  const Vector2d offset = target - from;
  return Seen(Vector2d(offset.norm(), std::atan2(offset[1], offset[0])), from);
}

double log_prior(const Model& model, const Vector2d& place) {
  const double variance = model.prior().covariance()(0, 0);
  return checks::log_normal(place[0] - model.prior().mean()[0], variance) +
         checks::log_normal(place[1] - model.prior().mean()[1], variance);
}

template <class Sensor, class Z>
std::pair<double, pflow::Belief<Model>> birth(const Model& model, const Sensor& sensor,
                                              const Z& z) {
  std::vector<pflow::WeightedGaussian<Model>> pieces;
  pflow::detail::tracking::BirthFit<Model, pflow::Components<0, 1>> fit(model);
  const auto peak = fit.one_peak(sensor.observe(z));
  if (peak) pieces.push_back(fit.posterior(*peak));
  const double log_evidence = peak ? peak->log_evidence : fit.fit_pieces(sensor.observe(z), pieces);
  REQUIRE(!pieces.empty());
  const auto whole = pflow::detail::mixture_moments(model, pflow::detail::terms_in(pieces));
  return {log_evidence, {whole.mean, whole.covariance}};
}

TEST_CASE("a range alone is born as its ring, however small beside the prior") {
  const double radius = GENERATE(3.0, 30.0, 300.0, 1000.0);
  const Vector2d station = GENERATE(Vector2d(0, 0), Vector2d(900, -1200));
  const Model model = plane({0, 0}, 1000);
  const auto [log_evidence, belief] =
      birth(model, pflow::sensor_at(station, pflow::Range{0.5}), radius);
  double density = 0;
  Vector2d mean = Vector2d::Zero();
  double squares = 0;
  for (int k = 0; k < 360; ++k) {
    const Vector2d offset = radius * Vector2d(std::cos(k * pi / 180), std::sin(k * pi / 180));
    const double part = std::exp(log_prior(model, station + offset)) * radius * pi / 180;
    density += part;
    mean += part * offset;
    squares += part * offset.squaredNorm();
  }
  mean /= density;
  CAPTURE(radius, station);
  near(log_evidence, std::log(density), 0.3);
  near((belief.mean.head<2>() - station - mean) / radius, {0, 0}, 0.2);
  const double spread = std::sqrt(belief.covariance(0, 0) + belief.covariance(1, 1));
  near(spread / std::sqrt(squares / density - mean.squaredNorm()), 1, 0.35);
}

TEST_CASE("a radar's detection is born where it lies, even if the prior is centred on the radar") {
  for (const double offset : {0.0, 1e-9, 700.0}) {
    for (const double spread : {1e3, 1e6}) {
      for (const double bearing : {0.0, 0.46, 2.0, pi, -1.6}) {
        CAPTURE(offset, spread, bearing);
        const Model model = plane({offset, 0}, spread);
        const Vector2d place = 500 * Vector2d(std::cos(bearing), std::sin(bearing));
        const auto [log_evidence, belief] = birth(model, model.likelihood().one(), seen(place));
        near(log_evidence, log_prior(model, place) + std::log(500), 1e-3);
        near(belief.mean, {place[0], place[1], 0, 0}, 0.01);
        near(belief.covariance.trace(), 1 + 0.25 + 2, 1e-3);
      }
    }
  }
}

TEST_CASE("a birth from one bearing has about the evidence and the moments that quadrature gives") {
  const auto sensor = pflow::sensor_at(Vector2d(0, 0), pflow::Bearing{1e-3});
  for (const double offset : {0.0, 10.0, 50.0}) {
    for (const double bearing : {0.2, -0.1, offset > 10 ? 0 : 1.5}) {
      CAPTURE(offset, bearing);
      const Model model = plane({offset, 0}, 10);
      const Vector2d along(std::cos(bearing), std::sin(bearing));
      double total = 0;
      double range = 0;
      double squares = 0;
      for (int k = 0; k < 2000; ++k) {
        const double r = 0.1 * (k + 0.5);
        const double weight = 0.1 * r * std::exp(log_prior(model, r * along));
        total += weight;
        range += weight * r;
        squares += weight * r * r;
      }
      const auto [log_evidence, belief] = birth(model, sensor, bearing);
      near(log_evidence, std::log(total), 0.3);
      // That is half of the range's deviation, or less.
      near(belief.mean.head<2>(), range / total * along, 3.3);
      const double deviation = std::sqrt(squares / total - pflow::square(range / total));
      // The fit may be wider than the posterior, but not surer.
      const double ratio = std::sqrt(belief.covariance.topLeftCorner<2, 2>().trace()) / deviation;
      CHECK(ratio > 0.9);
      CHECK(ratio < 1.5);
    }
  }
}

TEST_CASE("the tree finds just the detections in a box, also across the angle's seam") {
  using Tree = pflow::detail::tracking::DetectionTree<Vector2d, pflow::Angles<1>>;
  std::mt19937 random(1);
  const auto uniform = [&](double most) {
    return most * static_cast<double>(random() % 9973) / 9973;
  };
  std::vector<Tree::Leaf> leaves;
  for (Index j = 0; j < 300; ++j) leaves.push_back({{std::floor(uniform(30)), uniform(14) - 7}, j});
  const Tree tree(leaves);
  for (int trial = 0; trial < 200; ++trial) {
    const Vector2d centre(uniform(30), uniform(2 * pi) - pi);
    const Vector2d half(uniform(8), uniform(trial % 2 == 0 ? 0.5 : 4));
    std::multiset<Index> found;
    std::multiset<Index> right;
    tree.search(centre, half, [&](Index j, const auto& /*offset*/) { found.insert(j); });
    for (const auto& [value, j] : leaves) {
      const Vector2d gap(value[0] - centre[0], std::remainder(value[1] - centre[1], 2 * pi));
      if (std::abs(gap[0]) <= half[0] && std::abs(gap[1]) <= half[1]) right.insert(j);
    }
    CHECK(found == right);
  }
}

TEST_CASE(
    "each detection is gated from its own platform's place, and only within the sensor's reach") {
  pflow::MultiTargetTracker tracker{pflow::ExtendedKalmanFilter{plane({0, 0}, 1000)}};
  const std::vector<Vector2d> targets{{-500, 0.1}, {300, 400}, {0, -900}, {2e6, 0}};
  for (const Vector2d& target : targets) {
    tracker.add_track(Vector4d(target[0], target[1], 0, 0), Eigen::Matrix4d::Identity(), 0.6);
  }
  const std::vector<Seen> scan{seen({-500, -0.1}), seen(targets[1], {900, 0}),
                               seen(targets[2], {900, 0})};
  REQUIRE(tracker.update(radar(2, 2e-3), scan).ok());
  REQUIRE(tracker.associations().size() == 3);
  for (const auto& [label, detection, probability] : tracker.associations()) {
    CHECK(static_cast<Index>(label) == detection + 1);
    CHECK(probability > 0.999);
  }
  near(tracker.tracks().at(3).existence, 0.6);
}

}  // namespace geometry_test
