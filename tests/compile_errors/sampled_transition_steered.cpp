// error: a sampled_transition can only be simulated
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>

void filter_once() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{5, 0},
      pflow::sampled_transition([](const auto& x, auto& random) { return random.poisson(x[0]); }),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::Guided{model}.step(1.0);
  pflow::GaussianSum{model}.step(1.0);
  pflow::ExtendedKalmanFilter{model}.step(1.0);
  pflow::UnscentedKalmanFilter{model}.step(1.0);
}
