// error: the measurement's size differs from the likelihood's
#include <pflow/filter/bootstrap.hpp>
#include <pflow/kalman/kalman_filter.hpp>

void filter() {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  const pflow::StateSpaceModel model{pflow::Gaussian<2>{{0, 0}, unit},
                                     pflow::linear_transition(unit, unit),
                                     pflow::gaussian_likelihood(pflow::linear(unit), unit)};
  pflow::Bootstrap{model}.step(Eigen::Vector3d(1, 2, 3));
  pflow::ExtendedKalmanFilter{model}.step(Eigen::Vector3d(1, 2, 3));
}
