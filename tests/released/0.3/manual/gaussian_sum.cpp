#include <iostream>
#include <pflow/pflow.hpp>

namespace page_gaussian_sum {
void blocks() {
{
const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
const pflow::StateSpaceModel model{
    pflow::Gaussian<2>{{0, 0}, unit}, pflow::linear_transition(unit, unit),
    pflow::gaussian_likelihood([](const auto& x) { return x.norm(); }, 0.01)};
const double z = 1;
{
pflow::GaussianSum filter{model};
filter.step(z);
for (const auto& component : filter.components()) {
  std::cout << component.weight << ": " << component.mean.transpose() << '\n';
}
const auto points = filter.draw(500, /*seed=*/1);  // one in each column
filter.set_components({{0.5, {1, 0}, unit}, {0.5, {-1, 0}, unit}});
}}}
void main() {}
}
