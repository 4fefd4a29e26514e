#include <iostream>
#include <pflow/pflow.hpp>

namespace page_hard_input {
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
filter.predict();
const pflow::Innovation fit = filter.innovation(Eigen::Vector2d(9, 9));
std::cout << fit.squared_distance << " on " << fit.degrees_of_freedom << " degrees of freedom\n";
const pflow::Report report = filter.update(Eigen::Vector2d(9, 9), pflow::Gate{0.999});
if (report.status == pflow::Status::rejected) std::cout << report.message() << '\n';
{
const auto above_ground = pflow::log_density_likelihood([](const auto& x, double ground) {
  return pflow::select(x[1] < ground, -HUGE_VAL, 0 * x[1]);
});
filter.update(above_ground, 0.0);
}}}}}
void main() {}
}
