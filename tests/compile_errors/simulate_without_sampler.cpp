// error: this likelihood cannot draw measurements
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/simulate.hpp>

void simulate_once() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
      pflow::log_density_likelihood([](const auto& x, double z) { return -pflow::abs(z - x[0]); })};
  pflow::simulate(model, 1, 0);
}
