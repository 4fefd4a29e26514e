// Sigma points that would wrap round an angle, and negative weights on the centre point.

#include <pflow/model/quaternion.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/smoothing/rts.hpp>

#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Matrix3d;
using Eigen::MatrixXd;
using Eigen::Vector3d;
using Eigen::VectorXd;

const auto same = [](const auto& x) { return x; };

/// (x, heading, turn rate), with a compass.
auto compass_model(const Vector3d& variances, double noise = 0) {
  const auto compass = pflow::on_components<1>(pflow::linear(1.0));
  return pflow::StateSpaceModel{pflow::Gaussian<3>{{0, 0.5, 0}, variances.asDiagonal()},
                                pflow::linear_transition(Matrix3d{{1, 0, 0}, {0, 1, 1}, {0, 0, 1}},
                                                         noise * Matrix3d::Identity()),
                                pflow::gaussian_likelihood(compass, 0.01, pflow::angles<0>),
                                pflow::angles<1>};
}

/// The hour of the day.
struct Clock {
  static constexpr int size = 1;
  static constexpr int tangent_size = 1;

  template <class T>
  pflow::Vector<T, 1> plus(const pflow::Vector<T, 1>& x, const pflow::Vector<T, 1>& by) const {
    return pflow::vector(pflow::wrap_angle((x[0] + by[0]) * (pi / 12)) * (12 / pi));
  }
  template <class T>
  pflow::Vector<T, 1> minus(const pflow::Vector<T, 1>& a, const pflow::Vector<T, 1>& b) const {
    return plus(a, pflow::vector(-b[0]));
  }
};

}  // namespace

TEST_CASE("On a model that is linear in its angles, the UKF and its smoother are Kalman's") {
  const double wide = GENERATE(1.0, 3.0, 3.3, 13.16, 52.6, 1e3, 1e6);
  const bool in_rate = GENERATE(false, true);
  const auto setting = GENERATE(pflow::UkfCovariance{}, pflow::UkfCovariance{0.5, 2, 12});
  CAPTURE(wide, in_rate);
  const auto model = compass_model(in_rate ? Vector3d(1, 0.1, wide) : Vector3d(1, wide, 0.01));
  pflow::RtsSmoother exact{pflow::ExtendedKalmanFilter{model}};
  pflow::RtsSmoother unscented{pflow::UnscentedKalmanFilter{model, setting}};
  exact.predict();
  unscented.predict();
  near(unscented.filter().covariance(), exact.filter().covariance(), 1e-9 * wide);
  near(unscented.update(2.0).log_likelihood, exact.update(2.0).log_likelihood, 1e-8);
  near(unscented.filter().mean()[1], 2, 0.02);
  near(unscented.filter().covariance(), exact.filter().covariance(), 1e-7);
  near(unscented.smooth()[0].mean, exact.smooth()[0].mean, 1e-7);
  near(unscented.smooth()[0].covariance, exact.smooth()[0].covariance, 1e-7);
}

TEST_CASE("Each particle's sigma points stay unwrapped") {
  using Model = decltype(compass_model({}));
  using Lane = Model::Block;
  const auto model = compass_model({1, 1, 1});
  pflow::Belief<Model, Lane> belief{pflow::detail::convert<Lane>(Vector3d(0, 0.5, 0)),
                                    pflow::detail::zeros<pflow::Matrix<Lane, 3>>(3, 3)};
  const auto variance = [](int slot) { return slot % 2 == 0 ? 13.16 : 0.1; };
  belief.covariance(1, 1) = pflow::detail::generate<Lane>(variance);
  const pflow::UkfCovariance helper;
  belief = helper.predict(model, belief, {});
  const auto updated = helper.update(model, model.likelihood().observe(2.0), belief, belief.mean);
  int slot = 0;
  for (const double heading : pflow::detail::to_array(updated.belief.mean[1])) {
    near(heading, 2 - 1.5 * 0.01 / (variance(slot++) + 0.01));
  }
}

TEST_CASE("A wide orientation, or a wide point of a user's space, keeps its variance") {
  const double wide = GENERATE(0.5, 4.0, 13.16, 600.0, 1e6);
  CAPTURE(wide);
  const Matrix3d unit = Matrix3d::Identity();
  pflow::UnscentedKalmanFilter attitude{pflow::StateSpaceModel{
      pflow::Gaussian<4, double, 3>{{0, 0, 0, 1}, wide * unit},
      pflow::additive_transition(same, 0.01 * unit),
      pflow::gaussian_likelihood(same, 0.01 * unit, pflow::QuaternionSpace<4>{}),
      pflow::QuaternionSpace<4>{}}};
  attitude.predict();
  near(attitude.covariance(), (wide + 0.01) * unit, 1e-9 * wide);
  const double gain = (wide + 0.01) / (wide + 0.02);
  const Vector3d turn(1, -0.5, 0.8);
  attitude.update(pflow::quaternion_exp(turn));
  near(attitude.mean(), pflow::quaternion_exp(Vector3d(gain * turn)), 1e-8);
  near(attitude.covariance(), 0.01 * gain * unit, 1e-8);

  pflow::UnscentedKalmanFilter clock{
      pflow::StateSpaceModel{pflow::Gaussian<1>{11, wide}, pflow::additive_transition(same, 0.01),
                             pflow::gaussian_likelihood(same, 0.01, Clock{}), Clock{}}};
  clock.step(-9.0);
  near({clock.mean()[0], clock.covariance()(0)}, {11 + 4 * gain - 24, 0.01 * gain}, 1e-8);
}

TEST_CASE("An unknown heading moves the mean by less than a step, and a bearing keeps its points") {
  const auto drive = [](const auto& x) {
    return pflow::vector(x[0] + pflow::cos(x[2]), x[1] + pflow::sin(x[2]), x[2]);
  };
  const auto bearing = [](const auto& x) { return pflow::atan2(x[1], x[0]); };
  const auto filter_with = [&](const Vector3d& variances) {
    return pflow::UnscentedKalmanFilter{pflow::StateSpaceModel{
        pflow::Gaussian<3>{{1, 0, 0}, variances.asDiagonal()},
        pflow::additive_transition(drive, Matrix3d::Zero().eval()),
        pflow::gaussian_likelihood(bearing, 0.01, pflow::angles<0>), pflow::angles<2>}};
  };
  auto lost = filter_with({0, 0, GENERATE(13.16, 1e6)});
  lost.predict();
  near(lost.mean(), {1, 0, 0}, 0.01);  // the steps in all directions cancel
  CHECK(lost.covariance()(0, 0) >= 0.5);
  CHECK(lost.covariance()(1, 1) >= 0.5);

  auto close = filter_with({0, 100, 0});
  const double slope = std::atan(std::sqrt(300.0)) / std::sqrt(3.0);
  near(close.update(0.2).log_likelihood, log_normal(0.2, slope * slope + 0.01));
}

TEST_CASE("A negative centre weight gives the textbook's answer, unless that is no covariance") {
  constexpr int n = 8;
  const auto bowl = [](const auto& x, double bend) {
    auto y = x;
    y[0] += bend * x.squaredNorm();
    return y;
  };
  const MatrixXd unit = MatrixXd::Identity(n, n);
  const pflow::StateSpaceModel model{pflow::Gaussian<Eigen::Dynamic>{VectorXd::Zero(n), unit},
                                     pflow::additive_transition(bowl, unit, pflow::inputs<double>),
                                     pflow::gaussian_likelihood(bowl, unit)};
  // The points give |x|^2 the mean n, and the variance 3 n - n^2 < 0; about the centre it is 3 n.
  const auto check = [&](const pflow::UkfCovariance& setting, double bend, double variance) {
    const double total = 2 + bend * bend * variance;
    pflow::UnscentedKalmanFilter filter{model, setting};
    filter.predict(bend);
    near({filter.mean()[0], filter.covariance()(0, 0)}, {bend * n, total}, 1e-9);
    filter.reset();
    const pflow::Report report = filter.update(pflow::Reading(VectorXd::Zero(n).eval(), bend));
    REQUIRE(report.ok());
    near(report.log_likelihood, log_normal(bend * n, total) + (n - 1) * log_normal(0, 2), 1e-9);
    near(filter.covariance()(0, 0), 1 - 1 / total, 1e-9);
  };
  check({1, 0, 3 - n}, 0.05, 3 * n - n * n);
  check({1, 0, 3 - n}, 0.3, 3 * n);
  check({1, 0, 3 - n}, 5, 3 * n);
  check({0.5, 2, 3 - n}, 5, 0.75 * n + 1.75 * n * n);
}
