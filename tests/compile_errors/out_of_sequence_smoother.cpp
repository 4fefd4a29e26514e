// error: OutOfSequence takes a filter, not a tracker or a smoother
#include <pflow/filter/out_of_sequence.hpp>
#include <pflow/pflow.hpp>
#include <pflow/smoothing/rts.hpp>

void wrap_smoother() {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::OutOfSequence late{pflow::RtsSmoother{pflow::KalmanFilter{model}}, 2};
  late.predict(1);
  late.update(0.5, 1.0);
}
