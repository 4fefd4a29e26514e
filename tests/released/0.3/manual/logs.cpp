#include <iostream>
#include <pflow/pflow.hpp>
#include <pflow/fitting.hpp>
#include <pflow/localisation.hpp>

namespace page_logs {
void blocks() {
{
const auto range = [](const auto& x, const Eigen::Vector2d& beacon) {
  return pflow::hypot(x[0] - beacon[0], x[1] - beacon[1]);
};
const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
const pflow::StateSpaceModel boat{pflow::Gaussian<2>{{0, 0}, 2500 * unit},
                                  pflow::linear_transition(unit, 0.01 * unit),
                                  pflow::gaussian_likelihood(range, 0.01)};
const std::vector<pflow::Reading<double, Eigen::Vector2d>> log{
    {50.0, Eigen::Vector2d(0, 0)}, {40.1, Eigen::Vector2d(30, 0)}, {29.9, Eigen::Vector2d(0, 40)}};

pflow::RtsSmoother smoother{pflow::GaussianSum{boat}};
for (const auto& reading : log) {
  const pflow::Report report = smoother.step(reading);
  if (!report.ok() || report.warning != pflow::Warning::none) std::cout << report.message() << '\n';
}
{
const auto path = smoother.smooth();
std::cout << path[0].mean.transpose() << '\n';  // near (30, 40), where the filter had (0, 0)
for (const std::size_t k : path.unsmoothed) std::cout << "step " << k << " is only filtered\n";
std::cout << smoother.smooth_components()[0].size() << '\n';
{



// The parameters are the antenna's place on the robot, and its noise's deviation.
const auto robot = [=](const Eigen::Vector3d& p) {
  const auto antenna = [arm = Eigen::Vector2d(p[0], p[1])](const auto& pose) {
    return pflow::transform_point(pose, arm);
  };
  return pflow::StateSpaceModel{
      pflow::Gaussian<3>{{0, 0, 0}, 0.01 * Eigen::Matrix3d::Identity()}, pflow::odometry_transition(),
      pflow::gaussian_likelihood(antenna, p[2] * p[2] * unit), pflow::angles<2>};
};
const auto odometry = [](pflow::Index k) { return Eigen::Vector3d(0.5, 0, 0.4 * std::sin(k / 4.0)); };
const auto inputs = [&](pflow::Index k) { return std::tuple{odometry(k)}; };
const auto fixes = pflow::simulate(robot({0.8, -0.3, 0.05}), 300, /*seed=*/1, inputs).measurements;

const auto likelihood = pflow::filter_likelihood(
    [&](const Eigen::VectorXd& p, std::uint64_t /*seed*/) { return pflow::ExtendedKalmanFilter{robot(p)}; },
    300, [&](auto& filter, pflow::Index k) { return filter.step(fixes[k], odometry(k)); });
const pflow::MaximumFit fit = pflow::maximum_likelihood(likelihood, Eigen::Vector3d(0, 0, 3),
                                                        {{}, {}, pflow::Bound::above(0)});
std::cout << fit.parameters.transpose() << " +- " << fit.standard_errors.transpose() << '\n';
{
const std::vector<double> series{0.3, 0.9, 0.4, -0.6, -0.2};
const Eigen::Matrix2d f{{0.7, 1}, {0, 0}};
const Eigen::Vector2d shock(1, 0.4);
const Eigen::Matrix2d q = 0.5 * shock * shock.transpose();
pflow::KalmanFilter arma{pflow::StateSpaceModel{
    pflow::stationary_prior(f, q), pflow::linear_transition(f, q),
    pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 0.0)}};
for (const double z : series) arma.step(z);
std::cout << arma.log_likelihood() << '\n';
{
const std::vector<double> prices{1.0, 1.4, 1.1, 0.6, 0.8};
const double k = 1e12;
const auto at = [](double price) {
  return pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, price)), 0.01);
};
pflow::RtsSmoother regression{pflow::KalmanFilter{pflow::StateSpaceModel{
    pflow::Gaussian<2>{{0, 0}, k * unit},
    pflow::linear_transition(unit, Eigen::Vector2d(0.001, 0).asDiagonal()), at(0)}}};
for (std::size_t t = 0; t < series.size(); ++t) {
  if (t > 0) regression.predict();
  regression.update(at(prices[t]), series[t]);
}
const double two_pi = 2 * std::acos(-1.0);
std::cout << regression.smooth()[0].mean[1] << ' '
          << regression.filter().log_likelihood() + std::log(two_pi * k) << '\n';  // d = 2
}}}}}}
void main() {}
}
