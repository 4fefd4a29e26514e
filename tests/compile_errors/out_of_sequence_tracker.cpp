// error: OutOfSequence takes a filter, not a tracker or a smoother
#include <pflow/filter/out_of_sequence.hpp>
#include <pflow/tracking.hpp>

void wrap_tracker() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
      pflow::clutter_likelihood(pflow::gaussian_likelihood(pflow::linear(1.0), 1.0), 0.9, 0.01)};
  pflow::OutOfSequence late{pflow::MultiTargetTracker{pflow::KalmanFilter{model}}, 2};
  late.predict(1);
  late.update(0.5, std::vector{1.0});
}
