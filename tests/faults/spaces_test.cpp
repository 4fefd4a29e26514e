// Angles, quaternions, points with no Jacobian, and states too large for fixed sizes.
#include <memory>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/metrics/nees.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/smoothing/backward.hpp>
#include <pflow/smoothing/rts.hpp>

#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Matrix3d;
using Eigen::Vector2d;
using Eigen::Vector3d;
using Eigen::Vector4d;
using pflow::Index;

pflow::Options with_particles(Index count) {
  pflow::Options options;
  options.particles = count;
  return options;
}

/// A position and a heading, measured in range from the origin and by compass.
auto robot() {
  const auto look = [](const auto& x) { return pflow::vector(pflow::hypot(x[0], x[1]), x[2]); };
  const Matrix3d spread = Vector3d(0.5, 0.5, 0.01).asDiagonal();
  return pflow::StateSpaceModel{
      pflow::Gaussian<3>{Vector3d(0, 0, 3.1), spread},
      pflow::linear_transition(Matrix3d::Identity(), spread),
      pflow::gaussian_likelihood(look, Vector2d(0.01, 0.02).asDiagonal(), pflow::angles<1>),
      pflow::angles<2>};
}

template <class Filter>
void check_robot(const Filter& fresh) {
  // Filters hold lanes, whose alignment containers must respect.
  std::vector<Filter> filters(2, fresh);
  Filter& compass = filters[1];
  compass.step(pflow::nan_as_missing(Vector2d(not_a_number, -3.0)));
  near(compass.mean()[2], -3.0915927, 0.005);
  near(compass.covariance()(2, 2), 0.01, 0.001);
  near(compass.log_likelihood(), log_normal(2 * pi - 6.1, 0.04), 0.05);
  near(compass.particles().states().row(2).cwiseAbs().maxCoeff(), pi - 0.001, 0.001);

  compass.set_particles(Eigen::Matrix<double, 3, 2>{{0, 0}, {0, 0}, {3.1, -3.0}});
  near({compass.mean()[2], compass.covariance()(2, 2)}, {-3.0915927, 0.0083892}, 1e-7);

  // Every particle sits on the sensor, where the range has no Jacobian. The posterior is a ring.
  const auto ring = std::make_unique<Filter>(fresh);
  ring->set_particles(Eigen::Matrix3Xd::Zero(3, fresh.particles().size()));
  const pflow::Report report = ring->step(pflow::nan_as_missing(Vector2d(1, not_a_number)));
  double mass = 0;
  double moment = 0;
  for (double r = 0.0005; r < 2; r += 0.001) {
    const double weight = 0.001 * 2 * r * std::exp(log_normal(1 - r, 0.01) - r * r);
    mass += weight;
    moment += weight * r * r;
  }
  CHECK((report.ok() && report.unflowed > 0));
  near(ring->mean().template head<2>(), {0, 0}, 0.04);
  near(ring->covariance()(0, 0) + ring->covariance()(1, 1), moment / mass, 0.015);
  near(report.log_likelihood, std::log(mass), 0.05);
}

/// An attitude, turned by a gyroscope's readings, that sees two known directions.
auto attitude() {
  const auto turn = [](const auto& q, const Vector3d& by) {
    using T = typename std::decay_t<decltype(q)>::Scalar;
    return pflow::quaternion_product(q, pflow::quaternion_exp(by.cast<T>().eval()));
  };
  const auto look = [](const auto& q) {
    const auto down = pflow::rotated(pflow::quaternion_inverse(q), Vector3d(0, 0, 1));
    const auto north = pflow::rotated(pflow::quaternion_inverse(q), Vector3d(1, 0, 0));
    return pflow::vector(down[0], down[1], down[2], north[0], north[1], north[2]);
  };
  return pflow::StateSpaceModel{
      pflow::Gaussian<4, double, 3>{Vector4d(0.6, 0, 0.8, 0), 1e-3 * Matrix3d::Identity()},
      pflow::additive_transition(turn, Vector3d(1e-4, 4e-4, 9e-4).asDiagonal().toDenseMatrix(),
                                 pflow::inputs<Vector3d>),
      pflow::gaussian_likelihood(look, 2e-3 * Eigen::Matrix<double, 6, 6>::Identity()),
      pflow::QuaternionSpace{}};
}

}  // namespace

TEST_CASE("Flow filters cross the angle's cut, and survive a point with no Jacobian") {
  check_robot(pflow::Guided{robot(), with_particles(20000)});
  check_robot(pflow::PfPf{robot(), pflow::Ledh{}, with_particles(20000)});
}

TEST_CASE("A tumbling attitude is filtered and smoothed on the quaternion space") {
  constexpr Index steps = 100;
  const auto model = attitude();
  const Vector3d gyroscope(0.5, -0.3, 0.7);
  const auto truth =
      pflow::simulate(model, steps, 1, [&](Index /*k*/) { return std::tuple{gyroscope}; });
  pflow::RtsSmoother extended{pflow::ExtendedKalmanFilter{model}};
  pflow::UnscentedKalmanFilter unscented{model};
  pflow::BackwardSmoother guided{pflow::Guided{model, with_particles(1000)}};
  for (const auto& z : truth.measurements) {
    extended.step(z, gyroscope);
    unscented.step(z, gyroscope);
    guided.step(z, gyroscope);
  }
  const auto& space = model.space();
  const auto& reference = extended.filter();
  // The posterior's deviations are about 0.02, so all three see a nearly linear problem.
  near(space.minus(unscented.mean(), reference.mean()), {0, 0, 0}, 2e-4);
  near(unscented.covariance(), reference.covariance(), 1e-5);
  near(space.minus(guided.filter().mean(), reference.mean()), {0, 0, 0}, 4e-3);
  near(guided.filter().covariance(), reference.covariance(), 1.2e-4);
  near(guided.filter().log_likelihood(), reference.log_likelihood(), 1.5);
  near(guided.filter().particles().state(7).norm(), 1, 1e-15);

  const auto smoothed = extended.smooth();
  const auto paths = guided.sample();
  double against_truth = 0;
  double against_paths = 0;
  for (Index k = 1; k <= steps; ++k) {
    const auto& [mean, covariance] = smoothed[k];
    against_truth += pflow::nees(space.minus(truth.states[k - 1], mean), covariance) / steps;
    against_paths += pflow::nees(space.minus(paths.mean(k), mean), covariance) / steps;
  }
  near(against_truth, 3, 1);
  near(against_paths, 0, 0.05);
}

TEST_CASE("A state of 200 components works with dynamic sizes") {
  const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(200, 200);
  const pflow::StateSpaceModel model{
      pflow::Gaussian<Eigen::Dynamic>{Eigen::VectorXd::Zero(200), unit},
      pflow::linear_transition(unit, unit),
      pflow::gaussian_likelihood(pflow::on_components<199>(pflow::linear(1.0)), 2.0)};
  pflow::Bootstrap filter{model, with_particles(3000)};
  near(filter.step(1.0).log_likelihood, log_normal(1, 4), 0.05);
  near({filter.mean()[0], filter.mean()[199]}, {0, 0.5}, 0.12);
}
