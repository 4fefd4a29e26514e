// error: so call update without a Gate
#include <pflow/tracking.hpp>

void follow() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
      pflow::clutter_likelihood(pflow::gaussian_likelihood(pflow::linear(1.0), 1.0), 0.9, 0.1)};
  pflow::MultiTargetTracker tracker{pflow::KalmanFilter{model}};
  tracker.update(std::vector<double>{1}, pflow::Gate{0.99});
}
