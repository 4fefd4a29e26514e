// error: which simulate cannot give
#include <pflow/model/simulate.hpp>

void simulate_once() {
  const auto range = [](const auto& x, double beacon) { return x[0] - beacon; };
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(range, 1.0)};
  pflow::simulate(model, 1, 0);
}
