#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/maps/likelihood_field.hpp>
#include <pflow/maps/odometry.hpp>
#include <pflow/model/likelihood/tempered.hpp>
#include <pflow/model/state_space_model.hpp>

#include "support/checks.hpp"

namespace localisation_test {

using checks::near;
using checks::pi;
using checks::refused;
using Eigen::Vector3d;
using pflow::Occupancy;

/// Walls on the map's own border, at x = 0 and 8 and at y = 0 and 5. Only x < 2 is known as free.
pflow::OccupancyGrid room() {
  return pflow::sampled_grid(pflow::GridLayout<2>{{401, 501}, {0.02, 0.01}},
                             [](double x, double y) {
                               if (x < 0.001 || x > 7.999 || y < 0.001 || y > 4.999)
                                 return Occupancy::occupied;
                               return x < 2.001 ? Occupancy::free : Occupancy::unknown;
                             });
}

const pflow::Laser laser{12, -2.5, 0.45, 20, 0.05, {0.3, -0.1, 0.2}};

Eigen::Vector2d end_of(const Vector3d& pose, int beam, double range) {
  const double angle = pose[2] + 0.2 - 2.5 + 0.45 * beam;
  const double c = std::cos(pose[2]);
  const double s = std::sin(pose[2]);
  return {pose[0] + 0.3 * c + 0.1 * s + range * std::cos(angle),
          pose[1] + 0.3 * s - 0.1 * c + range * std::sin(angle)};
}

std::vector<double> scan_from(const Vector3d& pose) {
  std::vector<double> ranges;
  for (int beam = 0; beam < 12; ++beam) {
    const Eigen::Vector2d start = end_of(pose, beam, 0);
    const Eigen::Vector2d way = end_of(pose, beam, 1) - start;
    ranges.push_back(std::min(((way[0] > 0 ? 8 : 0) - start[0]) / way[0],
                              ((way[1] > 0 ? 5 : 0) - start[1]) / way[1]));
  }
  return ranges;
}

double plain_log_density(const Vector3d& pose, const std::vector<double>& ranges) {
  double total = 0;
  for (int beam = 0; beam < 12; ++beam) {
    if (!(ranges[beam] > 0.05 && ranges[beam] < 20)) continue;
    const Eigen::Vector2d end = end_of(pose, beam, ranges[beam]);
    const double x = std::abs(end[0] - 4) - 4;
    const double y = std::abs(end[1] - 2.5) - 2.5;
    const double distance = x > 0 && y > 0 ? std::hypot(x, y) : std::max(x, y);
    total += std::log(0.9 * std::exp(checks::log_normal(distance, 0.01)) + 0.1);
  }
  return total;
}

TEST_CASE("poses compose and subtract across the cut") {
  const Vector3d pose(1, 2, pi / 2);
  const Vector3d moved = pflow::compose_poses(pose, Vector3d(3, 1, 2));
  near(moved, {0, 5, pi / 2 + 2 - 2 * pi});
  near(pflow::relative_pose(pose, moved), {3, 1, 2});
  near(pflow::transform_point(pose, Eigen::Vector2d(3, 1)), {0, 5});
  near(pflow::compose_poses(moved, pflow::relative_pose(moved, Vector3d::Zero())), {0, 0, 0});
}

TEST_CASE("the likelihood field is its formula, inside the map and beyond it") {
  pflow::LikelihoodFieldOptions options;
  const pflow::LikelihoodField stepped(room(), laser, options);
  options.interpolate = true;
  const pflow::LikelihoodField smooth(room(), laser, options);
  const Vector3d truth(3, 2, 0.7);
  std::vector<double> ranges = scan_from(truth);
  ranges[1] = checks::not_a_number;
  ranges[4] = checks::infinity;
  ranges[5] = 20;
  ranges[9] = 0;
  CHECK(smooth.observe(ranges).count() == 8);

  using Block = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;
  for (const Vector3d& error :
       {Vector3d(0, 0, 0), {0.1131, -0.074, 0.02}, {-0.5, 0.21, 1}, {1e9, 0, 0}}) {
    const Vector3d pose = truth + error;
    near(smooth.observe(ranges).log_density(pose), plain_log_density(pose, ranges), 0.02);
    // Half a cell, times the steepest slope of 15, for each beam.
    const double by_cell = stepped.observe(ranges).log_density(pose);
    near(by_cell, plain_log_density(pose, ranges), 8 * 0.01 * 15);
    const Block lanes = stepped.observe(ranges).log_density(pflow::detail::convert<Block>(pose));
    near(pflow::detail::to_array(lanes).back(), by_cell, 1e-9);
    const std::vector<float> narrow(ranges.begin(), ranges.end());
    near(stepped.observe(narrow).log_density(Eigen::Vector3f(pose.cast<float>())), by_cell, 1e-4);
    near(smooth.observe(narrow).log_density(Eigen::Vector3f(pose.cast<float>())),
         plain_log_density(pose, ranges), 0.02);
  }
  CHECK(std::isnan(stepped.observe(ranges).log_density(Vector3d(0, 0, checks::not_a_number))));

  const auto tempered = pflow::tempered_likelihood(smooth, 0.25);
  const auto observation = tempered.observe(ranges);
  const Vector3d pose = truth + Vector3d(0.061, -0.043, 0.013);
  Vector3d slopes;
  for (int i = 0; i < 3; ++i) {
    slopes[i] = (smooth.observe(ranges).log_density(Vector3d(pose + 1e-8 * Vector3d::Unit(i))) -
                 smooth.observe(ranges).log_density(pose)) *
                0.25e8;
  }
  for (const auto& form : {observation, observation.term(0)}) {
    pflow::detail::NormalEquations<double, 3> rows(3);
    form.linearise(pose, rows);
    near(rows.gradient(), slopes, 1e-3);
  }

  options.max_beams = 4;
  ranges = scan_from(truth);
  CHECK(pflow::LikelihoodField(room(), laser, options).observe(ranges).count() == 4);
}

TEST_CASE("a bad map, laser or scan is refused") {
  const pflow::GridLayout<2> one{{1, 1}, {1, 1}};
  const pflow::OccupancyGrid wall(one, {Occupancy::occupied});
  refused("occupied cells", [&] { pflow::LikelihoodField({one, {Occupancy::free}}, laser); });
  refused("free cells", [&] { pflow::free_space_prior(wall); });
  refused("radians", [&] { pflow::LikelihoodField(wall, {180, -90, 1}); });
  refused("laser.beams", [&] { pflow::LikelihoodField(wall, {}); });
  refused("options.deviation", [&] { pflow::LikelihoodField(wall, laser, {1e9}); });
  refused("number of ranges is 3",
          [&] { pflow::LikelihoodField(wall, laser).observe(std::vector<float>(3)); });
  refused("power", [&] { pflow::tempered_likelihood(pflow::LikelihoodField(wall, laser), 0); });
  refused("odometry's noise", [] { pflow::odometry_transition({{-1, 0, 0}}); });
}

TEST_CASE("the free-space prior is uniform over the free cells and all headings") {
  const auto prior = pflow::free_space_prior(room());
  constexpr int count = 4000;
  const Vector3d low(0.01, 0.005, -pi);
  const Vector3d high(2.01, 4.995, pi);
  Eigen::Array3Xd shares(3, count);
  for (int i = 0; i < count; ++i) {
    shares.col(i) = (prior.sample<double>(pflow::angles<2>, {}, i) - low).cwiseQuotient(high - low);
  }
  CHECK(shares.minCoeff() > 0);
  CHECK(shares.maxCoeff() < 1);
  near(shares.rowwise().mean(), {0.5, 0.5, 0.5}, 4.5 * std::sqrt(1.0 / 12 / count));
  near(shares.square().rowwise().mean() * 3, {1, 1, 1}, 4.5 * std::sqrt(0.8 / count));
}

TEST_CASE("odometry's noise lies along the robot's axes, and a Kalman filter follows a scan") {
  const pflow::OdometryNoise noise{{0.01, 0.02, 0.03}, {0.04, 0.01, 0}, {0, 0, 0.02}};
  const Vector3d start(5, 1, pi / 2);
  pflow::ExtendedKalmanFilter filter{pflow::StateSpaceModel{
      pflow::Gaussian<3>{start, Eigen::Matrix3d::Zero()}, pflow::odometry_transition(noise),
      pflow::tempered_likelihood(pflow::LikelihoodField(room(), laser), 2), pflow::angles<2>}};
  filter.predict(Vector3d(2, 0, -0.5));
  near(filter.mean(), {5, 3, pi / 2 - 0.5});
  near(filter.covariance(), {6e-4, 0, 0, 0, 33e-4, 0, 0, 0, 11e-4});

  const Vector3d truth = filter.mean() + Vector3d(0, 0.08, 0);
  REQUIRE(filter.update(scan_from(truth)).ok());
  near(filter.mean(), truth, 0.025);
}

TEST_CASE("a Gaussian likelihood to a power is one with its variance over that power") {
  const auto sensor = pflow::gaussian_likelihood(pflow::linear(2.0), 0.5);
  pflow::ExtendedKalmanFilter filter{
      pflow::StateSpaceModel{pflow::Gaussian<1>{1.0, 3.0}, pflow::linear_transition(1.0, 1.0),
                             pflow::tempered_likelihood(sensor, 0.25)}};
  const pflow::Report report = filter.update(5.0);
  near({filter.mean()[0], filter.covariance()(0, 0)}, {1 + 6.0 / 14 * 3, 3 - 36.0 / 14});
  near(report.log_likelihood,
       checks::log_normal(3, 14) + 0.25 * checks::log_normal(0, 0.5) - checks::log_normal(0, 2));
}

}  // namespace localisation_test
