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
}}
void main() {}
}
