#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/tracking/motions.hpp>
#include <pflow/tracking/sensors.hpp>

#include "support/checks.hpp"

namespace parts_test {

using checks::near;
using checks::refused;
using Eigen::Vector2d;
using Eigen::Vector3d;
using Eigen::Vector4d;
using Vector5d = pflow::Vector<double, 5>;
using Vector6d = pflow::Vector<double, 6>;
using pflow::vector;

template <class Transition, class X>
X moved(const Transition& transition, const X& x, double dt) {
  return transition.centre(x, {dt});
}

template <class Transition, class X>
auto noise_of(const Transition& transition, const X& x, double dt) {
  return transition.noise_covariance(pflow::Euclidean{}, x, {dt});
}

template <class Sensor, class X, class... Context>
auto expected(const Sensor& sensor, const X& x, const Context&... context) {
  return sensor.function()(Sensor::Read::read(x), context...);
}

TEST_CASE("constant velocity and acceleration have the textbook's matrices") {
  const Vector2d line(1, 2);
  near(moved(pflow::constant_velocity<1>(5), line, 3), {7, 2});
  near(noise_of(pflow::constant_velocity<1>(5), line, 3), {45, 22.5, 22.5, 15});
  near(noise_of(pflow::constant_velocity<1>(pflow::MotionNoise::stepwise(2)), line, 3),
       {81, 54, 54, 36});

  const Vector3d falling(1, 2, 4);
  near(moved(pflow::constant_acceleration<1>(1), falling, 2), {13, 10, 4});
  near(noise_of(pflow::constant_acceleration<1>(1), falling, 2),
       {32. / 20, 2, 8. / 6, 2, 8. / 3, 2, 8. / 6, 2, 2});

  const Vector6d x = vector(1, 2, 3, 4, 5, 6);
  near(moved(pflow::constant_velocity<3>(1), x, 2), {9, 12, 15, 4, 5, 6});
  near(moved(pflow::constant_acceleration<2>(1), x, 2), {17, 22, 13, 16, 5, 6});
  near(noise_of(pflow::constant_velocity<3>(1), x, 2).col(1), {0, 8. / 3, 0, 0, 2, 0});
}

TEST_CASE("a turn follows its circle at any rate, with the right slopes") {
  const auto turn = pflow::coordinated_turn(1, 0.01);
  for (const double rate : {0.0, 1e-300, 1e-9, -1e-4, 0.0999, 0.1001, -0.7, 4.0}) {
    CAPTURE(rate);
    // Simpson's rule on the turning velocity, and on its slope by the rate.
    constexpr int panels = 4000;
    Vector4d place(10, 20, 0, 0);
    Vector2d slope(0, 0);
    for (int k = 0; k <= panels; ++k) {
      const double t = 2.0 * k / panels;
      const double weight = (k == 0 || k == panels ? 1 : 2 + 2 * (k % 2)) * 2.0 / (3 * panels);
      place[2] = 30 * std::cos(rate * t) + 40 * std::sin(rate * t);
      place[3] = 30 * std::sin(rate * t) - 40 * std::cos(rate * t);
      place[0] += weight * place[2];
      place[1] += weight * place[3];
      slope += weight * t * Vector2d(-place[3], place[2]);
    }
    const Vector5d x = vector(10, 20, 30, -40, rate);
    near(moved(turn, x, 2), {place[0], place[1], place[2], place[3], rate}, 1e-9);
    near(turn.state_jacobian(pflow::Euclidean{}, x, {2.0}).col(4),
         {slope[0], slope[1], -2 * place[3], 2 * place[2], 1}, 1e-9);
    near(moved(pflow::fixed_turn(rate, 1), Vector4d(10, 20, 30, -40), 2), place, 1e-9);
  }
  near(noise_of(turn, Vector5d(vector(0, 0, 0, 0, 0)), 2).diagonal(), {8. / 3, 8. / 3, 2, 2, 0.02});
}

TEST_CASE("an EKF learns a turn rate that starts at zero") {
  const Vector5d spread = vector(0, 0, 0, 0, 0.01);
  const auto y = pflow::on_components<1>([](const auto& p) { return p[0]; });
  pflow::ExtendedKalmanFilter filter{
      pflow::StateSpaceModel{pflow::Gaussian<5>{vector(0, 0, 100, 0, 0), spread.asDiagonal()},
                             pflow::coordinated_turn(0, 0), pflow::gaussian_likelihood(y, 0.01)}};
  filter.predict(1.0);
  near(filter.covariance()(1, 1), 25);
  filter.update(5.0);
  near(filter.mean()[4], 0.1 * 25 / 25.01);

  const Vector5d before = filter.mean();
  refused("the time step is -1", [&] { filter.predict(-1.0); });
  filter.predict(0.0);
  near(filter.mean(), before);
}

TEST_CASE("motions take a step of zero, and refuse a negative one or a negative noise") {
  const Vector4d x(1, 2, 3, 4);
  const auto check = [&](const auto& motion) {
    near(moved(motion, x, 0), x);
    near(noise_of(motion, x, 0), Eigen::Matrix4d::Zero());
    refused("the time step is -0.5", [&] { motion.require_valid(pflow::Euclidean{}, x, {-0.5}); });
  };
  check(pflow::constant_velocity<2>(1));
  check(pflow::fixed_turn(0.1, pflow::MotionNoise::stepwise(1)));
  refused("density is -1", [] { pflow::constant_velocity<2>(-1); });
  refused("the turn rate", [] { pflow::fixed_turn(checks::not_a_number, 1); });
}

TEST_CASE("a sensor measures each quantity from its place, fixed or moving") {
  const auto sensor = pflow::sensor_at(Vector3d(1, 1, 1), pflow::Range{2}, pflow::Bearing{0.1},
                                       pflow::Elevation{0.2}, pflow::RangeRate{3},
                                       pflow::TimeDifference{0.5, Vector3d(4, 5, -2), 4});
  const Vector6d x = vector(4, 5, 13, 1, 2, 3);
  const checks::Numbers right{13, std::atan2(4, 3), std::atan2(12, 5), 47. / 13, 0.5};
  near(expected(sensor, x), right);
  near(sensor.law().noise.covariance().diagonal(), {4, 0.01, 0.04, 9, 0.25});
  const Vector6d carried = vector(14, 25, 43, 0, 0, 8);
  near(expected(sensor, carried, Vector3d(10, 20, 30), Vector3d(-1, -2, 5)), right);

  const auto radar = pflow::sensor_at(Vector2d(0, 0), pflow::Range{1}, pflow::Bearing{1});
  near(expected(radar, x, Vector2d(4, 0)), {5, checks::pi / 2});
  near(radar.space().minus(Vector2d(10, 3), Vector2d(0, -3)), {10, 6 - 2 * checks::pi});
  near(expected(pflow::sensor_at(vector(6), pflow::Range{1}, pflow::RangeRate{1}), x), {2, -5});

  refused("deviation is -1", [] { pflow::sensor_at(Vector2d(0, 0), pflow::Range{-1}); });
  refused("place", [] { pflow::sensor_at(Vector2d(0, checks::infinity), pflow::Range{1}); });
  refused("speed is 0", [] {
    pflow::sensor_at(Vector2d(0, 0), pflow::TimeDifference{1, Vector2d(1, 0), 0});
  });
}

}  // namespace parts_test
