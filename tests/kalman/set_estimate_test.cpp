#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/state_space_model.hpp>

#include "support/catch.hpp"

namespace set_estimate_test {

auto model_from(const Eigen::Vector2d& mean, const Eigen::Matrix2d& covariance) {
  const Eigen::Matrix2d motion{{1, 1}, {0, 1}};
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{mean, covariance},
      pflow::linear_transition(motion, Eigen::Matrix2d{{0.25, 0.5}, {0.5, 1}}),
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 1.0)};
}

TEST_CASE("A Kalman filter goes on from a given estimate as it would from that prior") {
  const Eigen::Matrix2d given{{4, 1}, {1, 2}};
  // The diffuse prior leaves a square root behind, and the outlier a warning.
  pflow::KalmanFilter filter{model_from({0, 0}, GENERATE(1.0, 1e15) * Eigen::Matrix2d::Identity())};
  filter.step(1e9);
  filter.predict();
  const double before = filter.log_likelihood();
  filter.set_estimate({3, -1}, given);
  CHECK(filter.log_likelihood() == before);
  pflow::KalmanFilter fresh{model_from({3, -1}, given)};
  const pflow::Report report = filter.step(2.5);
  CHECK(report.log_likelihood == fresh.step(2.5).log_likelihood);
  CHECK(report.step == 3);
  CHECK(report.warning == pflow::Warning::none);
  CHECK(filter.mean() == fresh.mean());
  CHECK(filter.covariance() == fresh.covariance());
}

TEST_CASE("A Kalman filter refuses an estimate that is no Gaussian, and keeps its own") {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  pflow::KalmanFilter filter{model_from({1, 2}, unit)};
  CHECK_THROWS_WITH(filter.set_estimate({0, std::nan("")}, unit), ContainsSubstring("the mean(1)"));
  CHECK_THROWS_WITH(filter.set_estimate(Eigen::VectorXd::Zero(3), unit),
                    ContainsSubstring("mean's size"));
  CHECK_THROWS_WITH(filter.set_estimate({0, 0}, Eigen::MatrixXd::Zero(2, 3)),
                    ContainsSubstring("column"));
  CHECK_THROWS_WITH(filter.set_estimate({0, 0}, Eigen::Matrix2d{{1, 1}, {0, 1}}),
                    ContainsSubstring("symmetric"));
  CHECK_THROWS_WITH(filter.set_estimate({0, 0}, Eigen::Matrix2d{{1, 2}, {2, 1}}),
                    ContainsSubstring("semidefinite"));
  CHECK(filter.mean() == Eigen::Vector2d(1, 2));
  CHECK(filter.covariance() == unit);
}

}  // namespace set_estimate_test
