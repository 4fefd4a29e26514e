// error: a transition on_components needs a state that is a vector
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/state_space_model.hpp>

void follow() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<5, double, 4>{{0, 0, 0, 0, 1}, Eigen::Matrix4d::Identity()},
      pflow::on_components<0>(pflow::linear_transition(1.0, 1.0)),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 1.0),
      pflow::QuaternionSpace<5, 1>{}};
  pflow::ExtendedKalmanFilter{model}.step(1.0);
}
