#include <iostream>
#include <pflow/pflow.hpp>

namespace models_page {
void blocks() {
{
// A cart's position and speed on a rail. A beacon 3 m off the rail gives its range.
const auto motion = [](const auto& x, double dt) { return pflow::vector(x[0] + dt * x[1], x[1]); };
const auto motion_noise = [](const auto& /*x*/, double dt) {
  return Eigen::Matrix2d{{dt * dt * dt / 3, dt * dt / 2}, {dt * dt / 2, dt}};
};
const auto range = [](const auto& x) { return pflow::sqrt(x[0] * x[0] + 9); };

const pflow::StateSpaceModel model{
    pflow::Gaussian<2>{{4, 0}, Eigen::Matrix2d::Identity()},
    pflow::additive_transition(motion, motion_noise, pflow::inputs<double>),
    pflow::gaussian_likelihood(range, 0.01)};

pflow::Guided filter{model};
filter.predict(0.1);                              // the inputs: here dt
const pflow::Report report = filter.update(5.1);  // step(5.1, 0.1) does both
std::cout << filter.mean() << '\n' << filter.covariance() << '\n';
{
const auto anywhere_on_the_rail = pflow::sampled_prior(
    [](pflow::RandomStream<>& random) { return Eigen::Vector2d(10 * random.uniform(), 0); });
{
const auto range_to = [](const auto& x, double beacon) { return pflow::abs(x[0] - beacon); };
const auto beacons = pflow::repeated_likelihood(pflow::gaussian_likelihood(range_to, 0.04));
const std::vector in_view{pflow::Reading{3.9, 0.0}, pflow::Reading{6.2, 10.0}};

pflow::ExtendedKalmanFilter ekf{model};
ekf.update(beacons, in_view);
{
ekf.update(pflow::nan_as_missing(std::nan("")));
{
const auto dt_of_step = [](pflow::Index /*k*/) { return std::tuple{0.1}; };
const auto truth = pflow::simulate(model, 100, /*seed=*/1, dt_of_step);
filter.step(truth.measurements[0], 0.1);
}}}}}}
}
