// error: lag-one covariances need a Kalman filter
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/smoothing/rts.hpp>

void ask_for_lags() {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::RtsSmoother{pflow::GaussianSum{model}}.lag_one_covariances();
}
