#include <iostream>
#include <pflow/pflow.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/scenarios/sensor_grid.hpp>

namespace page_high_dimensions {
void blocks() {
{



const auto model = pflow::sensor_grid::skewed_t_model(400);
pflow::Options options;
options.particles = 200;
pflow::Guided filter{model, pflow::Edh{}, options};
for (const auto& counts : pflow::simulate(model, 10, 1).measurements) {
  const pflow::Report report = filter.step(counts);
  std::cout << report.ess << ' ' << report.ancestor_ess << ' ' << filter.mean()[0] << '\n';
}
{
const auto drive = [](const auto& p, double distance, double turn) {
  return pflow::vector(p[0] + distance * pflow::cos(p[2]), p[1] + distance * pflow::sin(p[2]), p[2] + turn);
};
const auto pose_and = [](int landmark, const auto&...) {
  return std::array{0, 1, 2, 3 + 2 * landmark, 4 + 2 * landmark};
};
// The landmark's place in the robot's frame.
const auto sight = [](const auto& p, int /*landmark*/) {
  const auto c = pflow::cos(p[2]), s = pflow::sin(p[2]);
  return pflow::vector(c * (p[3] - p[0]) + s * (p[4] - p[1]), c * (p[4] - p[1]) - s * (p[3] - p[0]));
};
// The landmark less the place that its first sighting z gives. It is measured to be zero.
const auto miss = [](const auto& p, int /*landmark*/, const Eigen::Vector2d& z) {
  const auto c = pflow::cos(p[2]), s = pflow::sin(p[2]);
  return pflow::vector(p[3] - p[0] - c * z[0] + s * z[1], p[4] - p[1] - s * z[0] - c * z[1]);
};

Eigen::VectorXd variances = Eigen::VectorXd::Constant(303, 1e12);  // no landmark is known
variances.head<3>().setZero();
const Eigen::Matrix3d q = Eigen::Vector3d(1e-4, 1e-4, 4e-6).asDiagonal();
const Eigen::Matrix2d r = 0.4 * Eigen::Matrix2d::Identity();
pflow::ExtendedKalmanFilter slam{pflow::StateSpaceModel{
    pflow::Gaussian<Eigen::Dynamic>{Eigen::VectorXd::Zero(303), variances.asDiagonal()},
    pflow::on_components<0, 1, 2>(pflow::additive_transition(drive, q, pflow::inputs<double, double>)),
    pflow::gaussian_likelihood(pflow::on_components(pose_and, sight), r), pflow::angles<2>}};
const auto first_sight = pflow::gaussian_likelihood(pflow::on_components(pose_and, miss), r);

slam.predict(1.0, 0.0);
slam.update(first_sight, pflow::Reading{Eigen::Vector2d(0, 0), 7, Eigen::Vector2d(9, 2)});
slam.predict(1.0, 0.0);
slam.update(pflow::Reading{Eigen::Vector2d(8.2, 2.0), 7});
std::cout << slam.mean().segment<2>(3 + 2 * 7).transpose() << '\n';  // near (10.1, 2)
}}}
void main() {}
}
