// Trackers whose detection probability varies, and whose platform moves during a scan.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/tracking.hpp>

#include "support/checks.hpp"

namespace coverage_test {

using checks::near;
using Eigen::Vector2d;
using Eigen::Vector4d;
using pflow::Index;
using Scan = std::vector<double>;

/// A target at rest on a line, of which only the right half can be seen.
auto half_blind() {
  const auto chance = [](const auto& x) { return pflow::select(x[0] > 0, 0.9, 0.0); };
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1e6}, pflow::linear_transition(1.0, 0.0),
      pflow::clutter_likelihood(pflow::gaussian_likelihood(pflow::linear(1.0), 1.0), chance, 1e-3)};
}

template <class Filter>
void check_half_blind(const Filter& filter) {
  pflow::TrackerOptions options;
  options.survival = 1;
  pflow::MultiTargetTracker tracker{filter, options};
  const double start = GENERATE(5.0, -5.0, 20.0);
  const std::uint64_t label = tracker.add_track(start, 400.0, 0.9);
  const double hidden = std::erfc(start / 20 / std::sqrt(2.0)) / 2;
  const double edge = 400 * std::exp(checks::log_normal(start, 400));

  SECTION("misses move the track into the blind half, where it lives on") {
    for (int scans = 1; scans <= 6; ++scans) {
      CAPTURE(scans);
      auto loaded = pflow::MultiTargetTracker{filter, options};
      std::istringstream stream(checks::saved(tracker));
      loaded.load(stream);
      REQUIRE(loaded.step(Scan{}).ok());
      tracker = loaded;
      const double unseen = std::pow(0.1, scans);
      const double missed = hidden + (1 - hidden) * unseen;
      near(tracker.tracks(0).at(0).existence, 0.9 * missed / (0.9 * missed + 0.1), 0.02);
      near(tracker.tracks(0).at(0).mean[0], start - (1 - unseen) * edge / missed, 1.5);
    }
  }
  SECTION("a detection counts by the probability at its own place") {
    tracker.step(Scan{10});
    const double hit = 0.9 * 0.9 * std::exp(checks::log_normal(10 - start, 401)) / 1e-3;
    const double miss = 0.9 * (hidden + 0.1 * (1 - hidden));
    near(tracker.associations().at(0).probability, hit / (hit + miss + 0.1), 0.02);
    for (int k = 0; k < 20; ++k) tracker.step(Scan{10});
    REQUIRE(tracker.tracks().size() == 1);
    CHECK(tracker.tracks()[0].label == label);
    near(tracker.tracks()[0].mean[0], 10, 0.2);
  }
  SECTION("survival per second needs a time step") {
    options.survival = pflow::per_second(0.9);
    checks::refused("time step", [&] { pflow::MultiTargetTracker{filter, options}; });
  }
}

TEST_CASE("a detection probability that varies is averaged over a track's belief") {
  SECTION("Kalman") { check_half_blind(pflow::ExtendedKalmanFilter{half_blind()}); }
  SECTION("particles") {
    pflow::Options options;
    options.particles = 5000;
    check_half_blind(pflow::Bootstrap{half_blind(), options});
  }
}

TEST_CASE("a Gaussian track that drifts along a sensor's edge unseen stays the exact one") {
  const auto chance = [](const auto& p) { return pflow::select(p[0] + p[1] > 0, 0.9, 0.1); };
  const auto sensor = pflow::gaussian_likelihood(
      pflow::on_components<0, 1>(pflow::linear(Eigen::Matrix2d::Identity().eval())),
      Eigen::Matrix2d::Identity().eval());
  const pflow::Gaussian<4> start{Vector4d(5, 0, 1, -1), Vector4d(400, 100, 4, 4).asDiagonal()};
  const auto motion = pflow::constant_velocity<2>(0.5);
  const pflow::StateSpaceModel model{
      start,
      pflow::switching_transition(Eigen::Matrix2d{{0.9, 0.1}, {0.1, 0.9}}, Vector2d(0.5, 0.5),
                                  motion, motion),
      pflow::clutter_likelihood(sensor, chance, 1e-6)};
  pflow::MultiTargetTracker tracker{pflow::Imm{model}};
  tracker.add_track(start.mean(), start.covariance());
  pflow::Options options;
  options.particles = 50'000;
  pflow::Bootstrap exact{model, options};
  for (int k = 0; k < 10; ++k) {
    tracker.step(std::vector<Vector2d>{}, 1.0);
    exact.step(std::vector<Vector2d>{}, 1.0);
  }
  const auto track = tracker.tracks(0).at(0);
  const Vector4d deviations = exact.covariance().diagonal().cwiseSqrt();
  // Some 350 points are left, so the standard errors are 0.053 and 0.038.
  near((track.mean - exact.mean()).head<4>().cwiseQuotient(deviations), {0, 0, 0, 0}, 0.18);
  near(track.covariance.diagonal().cwiseSqrt().cwiseQuotient(deviations), {1, 1, 1, 1}, 0.13);
}

/// Range and bearing from a platform. It counts its calls.
struct Radar {
  Index* calls;

  template <class P>
  auto operator()(const P& p, const Vector2d& platform) const {
    ++*calls;
    const auto x = p[0] - platform[0];
    const auto y = p[1] - platform[1];
    return pflow::vector(pflow::sqrt(x * x + y * y), pflow::atan2(y, x));
  }
};

TEST_CASE("a platform that moves during a scan loses no pair, and takes no quadratic time") {
  const double radius = GENERATE(20.0, 5000.0);
  Index calls = 0;
  const auto radar =
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(Radar{&calls}),
                                 Eigen::Matrix2d{{25, 0}, {0, 1e-6}}, pflow::angles<1>);
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{Vector4d::Zero(), Vector4d(1e8, 1e8, 25, 25).asDiagonal()},
      pflow::constant_velocity<2>(0.1), pflow::clutter_likelihood(radar, 0.9, 1e-6)};
  pflow::MultiTargetTracker tracker{pflow::ExtendedKalmanFilter{model}};
  constexpr Index targets = 400;
  std::vector<pflow::Reading<Vector2d, Vector2d>> scan;
  for (Index i = 0; i < targets; ++i) {
    // A spiral, from beside the platform out to 12 km, and a platform that goes round a circle.
    const auto k = static_cast<double>(i);
    const Vector2d place = (30 + 30 * k) * Vector2d(std::cos(2.4 * k), std::sin(2.4 * k));
    const Vector2d platform = radius * Vector2d(std::cos(k / 60), std::sin(k / 60));
    tracker.add_track(Vector4d(place.x(), place.y(), 0, 0), Eigen::Matrix4d::Identity());
    scan.emplace_back(Radar{&calls}(place, platform), platform);
  }
  calls = 0;
  tracker.update(scan);
  Index own = 0;
  for (const auto& pair : tracker.associations())
    own += static_cast<Index>(pair.label) == pair.detection + 1 && pair.probability > 0.99 ? 1 : 0;
  CHECK(own == targets);
  // A gate for every pair would take five calls.
  if (radius < 100) CHECK(calls < targets * targets / 2);
}

}  // namespace coverage_test
