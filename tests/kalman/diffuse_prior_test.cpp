// Priors so wide that a covariance matrix cannot hold what the first measurements say.
#include <Eigen/Dense>
#include <pflow/model/state_space_model.hpp>
#include <pflow/smoothing/rts.hpp>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

const std::vector<double> data{1.3, 1.9, 3.4, 3.8, 5.3};

auto dynamic_model(double variance, const MatrixXd& f, const MatrixXd& h) {
  const Index n = f.rows();
  return pflow::StateSpaceModel{
      pflow::Gaussian<Eigen::Dynamic>{VectorXd::Zero(n), variance * MatrixXd::Identity(n, n)},
      pflow::linear_transition(f, MatrixXd::Zero(n, n).eval()),
      pflow::gaussian_likelihood(pflow::linear(h), MatrixXd::Identity(h.rows(), h.rows()).eval())};
}

template <class S>
auto position_model(S variance, S dt) {
  using M = pflow::Matrix<S, 2>;
  const auto position = pflow::on_components<1>([](const auto& p) { return p[0]; });
  return pflow::StateSpaceModel{pflow::Gaussian<2, S>{{0, 0}, variance * M::Identity()},
                                pflow::linear_transition(M{{1, 0}, {dt, 1}}, M::Zero().eval()),
                                pflow::gaussian_likelihood(position, S(1))};
}

/// With no process noise and a diffuse prior, a filter is a least-squares fit of the first state.
template <class Filter>
void check_fit(Filter filter, double variance, const MatrixXd& f, const MatrixXd& h, double error) {
  pflow::RtsSmoother smoother{filter};
  const Index n = f.rows();
  const Index m = h.rows();
  const auto steps = static_cast<Index>(data.size());
  MatrixXd design(steps * m, n);
  VectorXd values(steps * m);
  MatrixXd power = MatrixXd::Identity(n, n);
  for (Index k = 0; k < steps; ++k) {
    power = f * power;
    design.middleRows(k * m, m) = h * power;
    values.segment(k * m, m).setConstant(data[k]);
    // A checkpoint keeps all the precision.
    std::istringstream stream(saved(filter));
    filter.reset();
    filter.load(stream);
    filter.predict();
    const VectorXd z = values.segment(k * m, m);
    const double previewed = filter.innovation(z).log_likelihood;
    REQUIRE(filter.update(z).log_likelihood == previewed);
    smoother.step(z);
  }
  const Eigen::LLT<MatrixXd> information(design.transpose() * design);
  const VectorXd first = information.solve(design.transpose() * values);
  power.setIdentity();
  for (const auto& smoothed : smoother.smooth()) {
    const MatrixXd covariance = power * information.solve(power.transpose());
    const double scale = covariance.maxCoeff();
    near(smoothed.mean.template cast<double>(), power * first, error * std::sqrt(scale));
    near(smoothed.covariance.template cast<double>(), covariance, error * scale);
    power = f * power;
  }
  near(filter.covariance(), smoother.filter().covariance(), 0);
  double evidence = -static_cast<double>(n) * std::log(variance) / 2;
  for (Index i = 0; i < n; ++i) evidence -= std::log(information.matrixLLT()(i, i));
  for (const double miss : (values - design * first).eval()) evidence += log_normal(miss, 1);
  near(filter.log_likelihood(), evidence, 10 * error);
}

}  // namespace

TEST_CASE("With a diffuse prior the Kalman filters and smoothers give the least-squares fit") {
  const double variance = GENERATE(1e10, 1e13, 1e15, 1e16, 1e20);
  const double dt = GENERATE(1.0, 0.37);
  CAPTURE(variance, dt);
  const auto check = [&](const MatrixXd& f, const MatrixXd& h) {
    CAPTURE(f.rows(), h.row(0));
    check_fit(pflow::KalmanFilter{dynamic_model(variance, f, h)}, variance, f, h, 1e-5);
    check_fit(pflow::UnscentedKalmanFilter{dynamic_model(variance, f, h)}, variance, f, h, 1e-4);
  };
  const MatrixXd velocity{{1, dt}, {0, 1}};
  check(velocity, MatrixXd{{1, 0}});
  check(velocity, MatrixXd{{0.7, -0.3}});
  check(MatrixXd{{1, dt, dt * dt / 2}, {0, 1, dt}, {0, 0, 1}}, MatrixXd{{1, 0, 0}});
  MatrixXd many = MatrixXd::Identity(26, 26);
  many.topRightCorner(13, 13).diagonal().setConstant(dt);
  check(many, MatrixXd::Identity(13, 26));

  const MatrixXd reversed = velocity.transpose();
  const MatrixXd second{{0, 1}};
  check_fit(pflow::ExtendedKalmanFilter{position_model(variance, dt)}, variance, reversed, second,
            1e-5);
}

TEST_CASE("A float takes a wide prior too, and allocates nothing for it") {
  pflow::ExtendedKalmanFilter filter{position_model(1e7F, 0.37F)};
  check_fit(filter, 1e7, MatrixXd{{1, 0}, {0.37, 1}}, MatrixXd{{0, 1}}, 2e-3);
  const auto steps = [&] {
    for (const double z : data) filter.step(z);
  };
  if (allocations::are_counted()) CHECK(allocations::made_by(steps) == 0);
}

TEST_CASE("A prior too wide even for a square root is refused, and a singular one is not") {
  const double variance = GENERATE(1e30, 1e60);
  pflow::KalmanFilter filter{
      dynamic_model(variance, MatrixXd{{1, 0.37}, {0, 1}}, MatrixXd{{0.7, -0.3}})};
  filter.step(1.0);
  const std::string before = saved(filter);
  refused("its precision is lost; give the prior a smaller variance", [&] { filter.step(2.0); });
  CHECK(saved(filter) == before);

  // The second component is a copy of the first.
  pflow::RtsSmoother copies{
      pflow::KalmanFilter{dynamic_model(1e15, MatrixXd{{1, 0}, {1, 0}}, MatrixXd{{0, 1}})}};
  for (const double z : {1.0, 2.0, 6.0}) REQUIRE(copies.step(z).ok());
  for (const int k : {1, 3}) {
    near(copies.smooth()[k].mean, {3, 3}, 1e-6);
    near(copies.smooth()[k].covariance, MatrixXd::Constant(2, 2, 1.0 / 3), 1e-6);
  }
  near(copies.smooth()[0].mean, {3, 0}, 1e-6);
}
