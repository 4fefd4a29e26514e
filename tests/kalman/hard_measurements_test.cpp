// Measurements for which one linearisation, or one verdict of a gate, is not enough.
#include <pflow/fitting.hpp>

#include "support/checks.hpp"

namespace hard_measurements {

using checks::near;
using Eigen::Vector2d;
using Places = std::vector<pflow::Index>;

auto plane(double variance) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{{0, 0}, variance * Eigen::Matrix2d{{1, 0.5}, {0.5, 1}}},
      pflow::linear_transition(Eigen::Matrix2d::Identity(), Eigen::Matrix2d::Zero()),
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 1.0)};
}

TEST_CASE("A Kalman filter gives a constrained Gaussian's moments, or refuses") {
  const double penalty = GENERATE(-HUGE_VAL, -50.0);
  const auto above = pflow::log_density_likelihood([penalty](const auto& x, double bound) {
    return pflow::select(x[0] < bound, penalty, 0 * x[0]);
  });
  // Of N(mean, deviation^2) above the bound. The tolerance is that of a lattice of points.
  const auto check = [](const auto& filter, double mean, double deviation, double bound) {
    const double a = (bound - mean) / deviation;
    const double hazard = std::exp(checks::log_normal(a, 1) - pflow::log_normal_cdf(-a));
    near(filter.mean(), Vector2d(1, 0.5) * (mean + deviation * hazard), 0.01);
    near(filter.covariance()(0, 0), deviation * deviation * (1 + a * hazard - hazard * hazard),
         0.01);
  };
  for (const double bound : {-1.5, -0.1, 0.4}) {
    CAPTURE(bound, penalty);
    pflow::ExtendedKalmanFilter filter{plane(1)};
    REQUIRE(filter.update(above, bound).ok());
    check(filter, 0, 1, bound);
    near(filter.log_likelihood(), pflow::log_normal_cdf(-bound), 0.005);
    filter.reset();
    REQUIRE(filter
                .update(pflow::joint_likelihood(filter.model().likelihood(), above),
                        std::tuple{-0.6, bound})
                .ok());
    check(filter, -0.3, std::sqrt(0.5), bound);
  }
  pflow::ExtendedKalmanFilter filter{plane(1)};
  REQUIRE(filter.update(above, -9.0).ok());
  near(filter.covariance(), plane(1).prior().covariance());
  if (std::isinf(penalty))
    CHECK(filter.update(above, 9.0).status == pflow::Status::cannot_linearise);
}

TEST_CASE("A miss moves a large Gaussian too, up to the stated size") {
  const auto missed = [](pflow::Index size) {
    const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(size, size);
    const auto seen = [](const auto& x) { return x[x.size() - 2] > 0 ? 0.9 : 0.0; };
    const auto first = pflow::gaussian_likelihood([](const auto& x) { return x[0]; }, 1.0);
    pflow::ExtendedKalmanFilter filter{
        pflow::StateSpaceModel{pflow::Gaussian<Eigen::Dynamic>{Eigen::VectorXd::Zero(size), unit},
                               pflow::linear_transition(unit, unit),
                               pflow::clutter_likelihood(first, pflow::scalar_only(seen), 0.1)}};
    filter.update(std::vector<double>{});
    return filter.mean();
  };
  const pflow::Index size = GENERATE(12, 40, 100);
  Eigen::VectorXd exact = Eigen::VectorXd::Zero(size);
  exact[size - 2] = -0.9 / 1.1 * std::sqrt(2 / std::acos(-1.0));
  // Four standard errors of 512 opposite pairs.
  CHECK((missed(size) - exact).lpNorm<Eigen::Infinity>() < 4 * 0.9 / 1.1 / std::sqrt(512));
  checks::refused("on_components", [&] { missed(257); });
}

TEST_CASE("A particle filter's gate judges a measurement by the nearest peak") {
  const double sensor_variance = GENERATE(1.0, 1e-4);
  const int light = GENERATE(50, 500);
  const auto sensor =
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), sensor_variance);
  pflow::Bootstrap filter{plane(1)};
  const auto distance = [&](double z) { return filter.innovation(sensor, z).squared_distance; };
  near(distance(3.5), 3.5 * 3.5 / (1 + sensor_variance), 1e-9);

  Eigen::Matrix2Xd states = filter.particles().states();
  states.row(0).tail(light).array() += 50;
  filter.set_particles(states);
  if (GENERATE(false, true)) filter.predict();
  const pflow::Gate gate{0.999};
  for (const double z : {0.0, -2.0, 50.0, 52.0}) CHECK(gate.passes(filter.innovation(sensor, z)));
  for (const double z : {-8.0, 10.0, 25.0, 58.0})
    CHECK(filter.update(sensor, z, gate).status == pflow::Status::rejected);
  CHECK(filter.update(sensor, 50.0, gate).ok());
}

const auto range_to = [](const auto& x, const Vector2d& beacon) {
  return pflow::hypot(x[0] - beacon[0], x[1] - beacon[1]);
};
using Range = pflow::Reading<double, Vector2d>;

std::vector<Range> twelve_ranges() {
  std::vector<Range> scan;
  for (int k = 0; k < 12; ++k)
    scan.push_back({1000 + 0.05 * std::sin(5 * k), 1000 * Vector2d(std::cos(k), std::sin(k))});
  return scan;
}

TEST_CASE("A gate takes the sound readings of a scan, and names the others") {
  const auto beacons = pflow::repeated_likelihood(pflow::gaussian_likelihood(range_to, 0.01));
  const pflow::Gate gate{0.999};
  // Under the wide prior, only the other readings show an outlier up.
  const auto model = plane(GENERATE(0.01, 25.0));
  const auto check = [&](auto filter) {
    auto twin = filter;
    auto scan = twelve_ranges();
    CHECK(decltype(filter)(filter).update(beacons, scan, gate).rejected.empty());
    scan[3].value += 6;
    scan[7].value -= 2;
    const pflow::Report report = filter.update(beacons, scan, gate);
    CHECK(report.ok());
    CHECK(report.rejected == Places{3, 7});
    CHECK_THAT(report.message(), ContainsSubstring("index 3, 7"));
    scan.erase(scan.begin() + 7);
    scan.erase(scan.begin() + 3);
    twin.update(beacons, scan);
    CHECK(filter.mean() == twin.mean());

    for (Range& range : scan) range.value += 50;
    const pflow::Report lost = filter.update(beacons, scan, gate);
    CHECK(lost.status == pflow::Status::rejected);
    CHECK(lost.rejected.size() == scan.size());
    CHECK(filter.mean() == twin.mean());
  };
  check(pflow::ExtendedKalmanFilter{model});
  check(pflow::Bootstrap{model});
}

TEST_CASE("A gate judges each of a joint likelihood's sensors, and a fit refuses that") {
  const auto sensor = plane(1).likelihood();
  const auto gated = [&](auto& filter, pflow::Index /*k*/) {
    return filter.update(pflow::joint_likelihood(sensor, sensor), std::tuple{60.0, 1.0},
                         pflow::Gate{0.999});
  };
  pflow::KalmanFilter filter{plane(1)};
  CHECK(gated(filter, 0).rejected == Places{0});
  near(filter.mean(), {0.5, 0.25});
  const auto make = [](const Eigen::VectorXd&, std::uint64_t) {
    return pflow::KalmanFilter{plane(1)};
  };
  checks::refused("rejected by a gate", [&] { pflow::filter_likelihood(make, 1, gated)({}, 0); });
}

TEST_CASE("A mixture takes a reading's own noise, however the scan's type is spelt") {
  const auto mixture = [](double deviation) {
    return pflow::repeated_likelihood(pflow::mixture_likelihood(
        range_to,
        std::array{pflow::mixture_component(0.1, 3 * deviation, 25 * deviation * deviation),
                   pflow::mixture_component(0.9, 0.0, deviation * deviation)}));
  };
  std::vector<pflow::WithNoise<Range>> scan;
  for (const Range& range : twelve_ranges()) scan.push_back(pflow::with_noise(range, 0.04));
  pflow::ExtendedKalmanFilter filter{plane(1)};
  auto twin = filter;
  REQUIRE(filter.update(mixture(1), scan).ok());
  twin.update(mixture(0.2), twelve_ranges());
  near(filter.covariance(), twin.covariance());
  near(filter.log_likelihood(), twin.log_likelihood(), 1e-9);
}

}  // namespace hard_measurements
