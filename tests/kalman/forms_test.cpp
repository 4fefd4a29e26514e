// Each form of the update, at the sizes and sharpnesses that choose it, against the joint Gaussian.
#include <pflow/model/simulate.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/smoothing/rts.hpp>

#include "reference/joint_gaussian.hpp"
#include "support/checks.hpp"

namespace {

using checks::near;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

constexpr int any = Eigen::Dynamic;

MatrixXd normals(std::uint64_t seed, Index rows, Index cols) {
  pflow::RandomStream<double> random({seed, 0, pflow::Purpose::simulated_state});
  return MatrixXd::NullaryExpr(rows, cols, [&] { return random.normal(); });
}

template <int N>
auto model_of(const MatrixXd& f, const MatrixXd& q, const MatrixXd& h, const MatrixXd& r) {
  using Square = pflow::Matrix<double, N>;
  const Index n = f.rows();
  return pflow::StateSpaceModel{pflow::Gaussian<N>{VectorXd::Zero(n), Square::Identity(n, n)},
                                pflow::linear_transition(Square(f), Square(q)),
                                pflow::gaussian_likelihood(pflow::linear(h), r)};
}

/// The largest error in a covariance, in units of the deviations on its diagonal.
double correlation_gap(const MatrixXd& found, const MatrixXd& expected) {
  const VectorXd scales = expected.diagonal().cwiseSqrt().cwiseInverse();
  return (scales.asDiagonal() * (found - expected) * scales.asDiagonal()).norm();
}

template <int N>
void check_steps(Index n, Index m, double noise, double process_noise) {
  CAPTURE(n, m, noise, process_noise);
  const double scale = 1 / std::sqrt(static_cast<double>(n));
  const MatrixXd f = 0.7 * MatrixXd::Identity(n, n) + 0.2 * scale * normals(1, n, n);
  const MatrixXd q = process_noise * MatrixXd::Identity(n, n);
  const MatrixXd h = scale * normals(2, m, n);
  const MatrixXd r = noise * MatrixXd::Identity(m, m);
  pflow::RtsSmoother smoother{pflow::KalmanFilter{model_of<N>(f, q, h, r)}};
  reference::JointGaussian joint(VectorXd::Zero(n), MatrixXd::Identity(n, n));
  for (const VectorXd& z : pflow::simulate(smoother.filter().model(), 4, 1).measurements) {
    REQUIRE(smoother.step(z).ok());
    joint.predict(f, q);
    joint.update(h, r, z);
  }
  const auto& filter = smoother.filter();
  CHECK(filter.covariance() == filter.covariance().transpose());
  CHECK(correlation_gap(filter.covariance(), joint.covariance(4)) < 1e-9);
  CHECK((filter.mean() - joint.mean(4)).norm() < 1e-9);
  near(filter.log_likelihood() / joint.log_likelihood(), 1, 1e-9);
  const auto second = smoother.smooth()[1];
  CHECK(correlation_gap(second.covariance, joint.covariance(1)) < 1e-9);
  CHECK((second.mean - joint.mean(1)).norm() < 1e-9);
}

}  // namespace

TEST_CASE("The Kalman filter and its smoother are exact at any size and sharpness") {
  for (const double noise : {1.0, 1e-5, 1e-8}) {
    for (const double process_noise : {0.1, 1e-7}) {
      for (const Index m : {1, 3}) check_steps<5>(5, m, noise, process_noise);
      for (const Index m : {2, 9}) check_steps<any>(13, m, noise, process_noise);
    }
  }
  // Several blocks of rows, and too many for the gain form.
  for (const Index m : {25, 53, 130}) check_steps<any>(30, m, 1, 0.1);
}

TEST_CASE("A sharp reading of a small state keeps all its digits") {
  const MatrixXd unit = MatrixXd::Identity(5, 5);
  const MatrixXd h = unit.topRows(2);
  const MatrixXd r = 1e-6 * MatrixXd::Identity(2, 2);
  const MatrixXd f = unit + 0.3 * normals(1, 5, 5);
  pflow::KalmanFilter filter{model_of<5>(f, unit, h, r)};
  reference::JointGaussian joint(VectorXd::Zero(5), unit);
  filter.step(VectorXd::Ones(2));
  joint.predict(f, unit);
  joint.update(h, r, VectorXd::Ones(2));
  // The plain subtraction errs by 1e-9.
  CHECK(correlation_gap(filter.covariance(), joint.covariance(1)) < 1e-11);
}

TEST_CASE("Mild updates that add up to a singular covariance are noticed, with or without a load") {
  const MatrixXd unit = MatrixXd::Identity(3, 3);
  const MatrixXd h{{1, -1, 0}};
  const double noise = 1e-3;
  pflow::KalmanFilter filter{model_of<any>(unit, unit, h, MatrixXd{{noise}})};
  filter.predict();
  auto reloaded = filter;
  // The second component's variance is 1, and noise / count given the first.
  const auto needed = static_cast<int>(noise / std::sqrt(pflow::detail::epsilon<double>));
  for (int count = 1; count < needed + 100; ++count) {
    if (count == needed - 100) CHECK_FALSE(filter.current().root);
    if (count % 10000 == 0) {
      std::istringstream stream(checks::saved(reloaded));
      reloaded.load(stream);
    }
    filter.update(0.0);
    reloaded.update(0.0);
  }
  CHECK(filter.current().root);
  CHECK(checks::saved(reloaded) == checks::saved(filter));
}

TEST_CASE("A UKF with many rows agrees with the textbook's") {
  const Index m = 40;
  const auto ranges = [](const auto& x) {
    return pflow::detail::tabulate<pflow::Vector<pflow::detail::EntryOf<decltype(x)>, any>>(
        m, [&](Index k) { return pflow::hypot(x[0] - std::sin(k), x[1] - 2 * std::cos(k)); });
  };
  const MatrixXd unit = MatrixXd::Identity(2, 2);
  const MatrixXd r = 0.01 * MatrixXd::Identity(m, m);
  pflow::UnscentedKalmanFilter filter{pflow::StateSpaceModel{
      pflow::Gaussian<any>{VectorXd::Zero(2), unit}, pflow::linear_transition(unit, unit),
      pflow::gaussian_likelihood(ranges, r)}};
  const VectorXd z = ranges(VectorXd{{0.3, -0.4}});
  filter.update(z);

  // With alpha = 1, beta = 2 and kappa = 0, the centre has the weights 0 and 2.
  const double c = std::sqrt(2.0);
  const MatrixXd points{{c, -c, 0, 0, 0}, {0, 0, c, -c, 0}};
  const VectorXd weights{{0.25, 0.25, 0.25, 0.25, 2}};
  MatrixXd images(m, 5);
  for (Index j = 0; j < 5; ++j) images.col(j) = ranges(VectorXd(points.col(j)));
  const VectorXd expected = images.leftCols(4).rowwise().mean();
  images.colwise() -= expected;
  const MatrixXd weighted = images * weights.asDiagonal();
  const MatrixXd slopes = weighted.lazyProduct(points.transpose());
  reference::JointGaussian joint(VectorXd::Zero(2), unit);
  joint.update(
      slopes, r + weighted.lazyProduct(images.transpose()) - slopes.lazyProduct(slopes.transpose()),
      z - expected);
  near(filter.mean(), joint.mean(0), 1e-10);
  near(filter.covariance(), joint.covariance(0), 1e-10);
  near(filter.log_likelihood(), joint.log_likelihood(), 1e-9);
}
