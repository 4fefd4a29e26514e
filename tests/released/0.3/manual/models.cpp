#include <iostream>
#include <pflow/pflow.hpp>
#include <pflow/maps/grid_map.hpp>

namespace page_models {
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
filter.predict(0.1);                              // the control inputs: here dt
const pflow::Report report = filter.update(5.1);  // step(5.1, 0.1) does both
std::cout << filter.mean() << '\n' << filter.covariance() << '\n';
{


// Three values, 0.5 apart, from 0 on.
const pflow::GridMap<double, 1> table{{{3}, {0.5}, {0.0}}, std::vector{3.0, 3.7, 4.2}};
const auto voltage = [table](const auto& x) { return table.linear(x[0]); };
{
const auto anywhere_on_the_rail = pflow::sampled_prior(
    [](pflow::RandomStream<>& random) { return Eigen::Vector2d(10 * random.uniform(), 0); });
{
const auto driven = pflow::noise_driven_transition<1>(
    [](const auto& x, const auto& w, double push) {
      const auto speed = x[1] + push * (1 + 0.05 * w[0]);  // the push is good to 5 %
      return pflow::vector(x[0] + speed, speed);
    },
    pflow::inputs<double>);
{
const auto coasting = pflow::linear_transition(
    [](double dt) { return Eigen::Matrix2d{{1, dt}, {0, 1}}; },
    [](double dt) { return Eigen::Matrix2d{{dt * dt * dt / 3, dt * dt / 2}, {dt * dt / 2, dt}}; },
    pflow::inputs<double>);
{
const auto range_to = [](const auto& x, double beacon) { return pflow::abs(x[0] - beacon); };
const auto beacons = pflow::repeated_likelihood(pflow::gaussian_likelihood(range_to, 0.04));
const std::vector in_view{pflow::Reading{3.9, 0.0}, pflow::Reading{6.2, 10.0}};

pflow::ExtendedKalmanFilter ekf{model};
ekf.update(beacons, in_view);
{
ekf.update(pflow::with_noise(5.2, /*variance=*/0.09));
{
const auto lidar = pflow::gaussian_likelihood(range, [](const auto& x) { return 1e-4 * (x[0] * x[0] + 9); });
{
const auto dt_of_step = [](pflow::Index /*k*/) { return std::tuple{0.1}; };
const auto truth = pflow::simulate(model, 100, /*seed=*/1, dt_of_step);
filter.step(truth.measurements[0], 0.1);  // measures truth.states[0], one step after truth.start
}}}}}}}}}}
void main() {}
}
