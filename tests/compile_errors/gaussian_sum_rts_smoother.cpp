// error: RtsSmoother needs one Gaussian at each step
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/smoothing/rts.hpp>

void make_smoother() {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  const pflow::RtsSmoother smoother{pflow::GaussianSum{model}};
}
