// error: predict takes one argument for each type
#include <pflow/filter/bootstrap.hpp>
#include <pflow/kalman/kalman_filter.hpp>

void filter() {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  const pflow::StateSpaceModel model{pflow::Gaussian<2>{{0, 0}, unit},
                                     pflow::linear_transition(unit, unit, unit),
                                     pflow::gaussian_likelihood(pflow::linear(unit), unit)};
  pflow::Bootstrap{model}.step(Eigen::Vector2d(1, 2));
  pflow::ExtendedKalmanFilter{model}.step(Eigen::Vector2d(1, 2));
}
