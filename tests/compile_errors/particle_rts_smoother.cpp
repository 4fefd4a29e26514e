// error: RtsSmoother needs a Kalman filter, Imm or GaussianSum
#include <pflow/filter/bootstrap.hpp>
#include <pflow/smoothing/rts.hpp>

void make_smoother() {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  const pflow::RtsSmoother smoother{pflow::Bootstrap{model}};
}
