// error: a particle smoother follows particles back
#include <pflow/pflow.hpp>

void make_smoother() {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  const pflow::FixedLagSmoother smoother{pflow::KalmanFilter{model}, 2};
}
