// What joined sensors read, and constraints that protect the sensors joined to them.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/poisson.hpp>

#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Matrix4d;
using Eigen::Vector4d;
using pflow::Components;

template <int Component>
auto sensor_on() {
  return pflow::gaussian_likelihood(pflow::on_components<Component>(pflow::linear(1.0)), 0.01);
}

template <class Likelihood>
auto planar_model(const Likelihood& likelihood) {
  Matrix4d motion = Matrix4d::Identity();
  motion(0, 2) = motion(1, 3) = 1;
  return pflow::StateSpaceModel{pflow::Gaussian<4>{Vector4d::Zero(), 100 * Matrix4d::Identity()},
                                pflow::linear_transition(motion, 1e-4 * Matrix4d::Identity()),
                                likelihood};
}

const auto above = pflow::log_density_likelihood(
    [](const auto& x, double least) { return pflow::select(x[0] < least, -HUGE_VAL, 0 * x[0]); });
const auto counter = pflow::poisson_likelihood<1>([](const auto& x) { return x[0]; });

}  // namespace

TEST_CASE("Joined sensors read the union of their components") {
  const auto skewed = pflow::gaussian_likelihood(
      pflow::on_components<3, 0>([](const auto& p) { return p[0] + 2 * p[1]; }), 0.5);
  const auto joint = pflow::joint_likelihood(
      skewed, pflow::joint_likelihood(sensor_on<3>(), sensor_on<2>()), sensor_on<0>());
  const std::tuple z{1.0, std::tuple{2.0, 3.0}, 4.0};
  const auto observation = joint.observe(z);
  STATIC_REQUIRE(std::is_same_v<decltype(observation)::Read, Components<0, 2, 3>>);
  const double density =
      log_normal(9, 0.5) + log_normal(0, 0.01) + log_normal(0.1, 0.01) + log_normal(0, 0.01);
  near(observation.log_density(Eigen::Vector3d(4, 3.1, 2)), density, 1e-10);
  near(observation.log_density(Vector4d(4, 77, 3.1, 2)), density, 1e-10);

  const auto check = [&](auto together) {
    together.predict();
    auto in_turn = together;
    together.update(joint, z);
    in_turn.update(skewed, 1.0);
    in_turn.update(sensor_on<3>(), 2.0);
    in_turn.update(sensor_on<2>(), 3.0);
    in_turn.update(sensor_on<0>(), 4.0);
    near(together.mean(), in_turn.mean(), 1e-8);
    near(together.covariance(), in_turn.covariance(), 1e-8);
    near(together.log_likelihood(), in_turn.log_likelihood(), 1e-8);
    refused("an index of on_components is 4", [&] {
      together.update(pflow::joint_likelihood(sensor_on<4>(), sensor_on<0>()), std::tuple(1., 1.));
    });
  };
  check(pflow::ExtendedKalmanFilter{planar_model(skewed)});
  check(pflow::UnscentedKalmanFilter{planar_model(skewed)});
}

TEST_CASE("Guided keeps the track through joined sensors with little process noise") {
  const auto model = planar_model(pflow::joint_likelihood(sensor_on<1>(), sensor_on<0>()));
  pflow::ExtendedKalmanFilter exact{model};
  pflow::Guided guided{model};
  pflow::RandomStream<double> random({});
  for (int k = 1; k <= 20; ++k) {
    const std::tuple z{3 - 8 * k + 0.1 * random.normal(), 5 * k - 7 + 0.1 * random.normal()};
    exact.step(z);
    REQUIRE(guided.step(z).ok());
  }
  near(guided.mean(), exact.mean(), std::sqrt(exact.covariance()(0, 0)));
}

TEST_CASE("A constraint protects a likelihood that is undefined beyond it, in either order") {
  const auto check_point = [](const auto& observation) {
    const auto outside = pflow::vector(-1.0);
    CHECK(observation.log_density(outside) == -infinity);
    CHECK(observation.log_scale(outside) == -infinity);
    pflow::detail::NormalEquations<double, 1> rows(1);
    observation.linearise(outside, rows);
    near(rows.gradient(), 3);  // the Gaussian part's alone
  };
  const auto gaussian = pflow::gaussian_likelihood(pflow::linear(1.0), 1.0);
  const auto many = pflow::repeated_likelihood(counter);
  check_point(pflow::joint_likelihood(above, counter, gaussian).observe(std::tuple(0., 3., 2.)));
  check_point(pflow::joint_likelihood(gaussian, many, above)
                  .observe(std::tuple(2.0, std::array{3.0, 0.0}, 0.0)));

  // The posterior is proportional to x^3 exp(-x - (x - 2)^2 / 4) = x^3 exp(-x^2 / 4).
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{2, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::joint_likelihood(counter, above)};
  const auto check = [&](auto filter) {
    const pflow::Report report = filter.step(std::tuple(3.0, 0.0));
    REQUIRE(report.ok());
    const double error = 1 / std::sqrt(std::min(report.ess, report.ancestor_ess));
    near(filter.mean(), 1.5 * std::sqrt(pi), 5 * error);
    near(report.log_likelihood, std::log(8 / (6 * std::sqrt(4 * pi))) - 1, 5 * error);
    // A constraint that leaves the undefined states in protects nothing.
    filter.reset(1);
    CHECK(filter.step(std::tuple(3.0, -5.0)).status == pflow::Status::invalid_model);
  };
  pflow::Options options;
  options.particles = 20'000;
  check(pflow::Bootstrap{model, options});
  check(pflow::Guided{model, options});
}
