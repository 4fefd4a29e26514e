// error: Call pflow::sqrt and its kin in place of std's
#include <pflow/filter/bootstrap.hpp>
#include <pflow/kalman/kalman_filter.hpp>

void filter() {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  const auto range = [](const auto& x) { return std::sqrt(x[0] * x[0] + std::exp(x[1])); };
  const pflow::StateSpaceModel model{pflow::Gaussian<2>{{0, 0}, unit},
                                     pflow::linear_transition(unit, unit),
                                     pflow::gaussian_likelihood(range, 1.0)};
  pflow::Bootstrap{model}.step(1.0);
  pflow::ExtendedKalmanFilter{model}.step(1.0);
}
