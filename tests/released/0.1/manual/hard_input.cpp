#include <iostream>
#include <pflow/pflow.hpp>

namespace hard_input_page {
void blocks() {
{
const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
const pflow::StateSpaceModel model{pflow::Gaussian<2>{{0, 0}, unit},
                                   pflow::linear_transition(unit, unit),
                                   pflow::gaussian_likelihood(pflow::linear(unit), unit)};
pflow::Bootstrap filter{model};
{
filter.update(pflow::nan_as_missing(Eigen::Vector2d(NAN, 1.0)));
{
const auto above_ground = pflow::log_density_likelihood([](const auto& x, double ground) {
  return pflow::select(x[1] < ground, -HUGE_VAL, 0 * x[1]);
});
filter.update(above_ground, 0.0);
{
const auto turn = [](const auto& q, const Eigen::Vector3d& by) {
  using T = typename std::decay_t<decltype(q)>::Scalar;
  return pflow::quaternion_product(q, pflow::quaternion_exp(by.cast<T>().eval()));
};
const auto gravity = [](const auto& q) {
  return pflow::rotated(pflow::quaternion_inverse(q), Eigen::Vector3d(0, 0, 9.81));
};
const Eigen::Matrix3d small = 1e-4 * Eigen::Matrix3d::Identity();
const pflow::StateSpaceModel attitude{
    pflow::Gaussian<4, double, 3>{{0, 0, 0, 1}, small},
    pflow::additive_transition(turn, small, pflow::inputs<Eigen::Vector3d>),
    pflow::gaussian_likelihood(gravity, small), pflow::QuaternionSpace<4>{}};
{
pflow::KldOptions kld;
kld.bin_widths = {0.1, 0.1};
kld.least = 200;
kld.most = 50'000;
filter.adapt_particle_count(pflow::Kld{kld});
}}}}}}
}
