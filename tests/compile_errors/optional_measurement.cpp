// error: this takes no std::optional
#include <optional>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/state_space_model.hpp>

void update_once() {
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::KalmanFilter{model}.update(std::optional<double>{});
}
