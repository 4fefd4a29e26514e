// The right answers against each other, and the score against gaps that are known.
#include "reference/joint_gaussian.hpp"
#include "reference/score.hpp"
#include "reference/zoo.hpp"
#include "support/catch.hpp"

namespace {

using namespace reference;

/// Two states that turn into each other, of which one mixture is measured.
Case turning() {
  const auto f = [](const Point& x, int) {
    return Point{0.9 * x[0] + 0.3 * x[1] + 0.1, 0.8 * x[1] - 0.2 * x[0]};
  };
  const auto h = [](const Point& x, int) { return Point{x[0] + 0.5 * x[1]}; };
  return {"turning",     f, h, {0.5, 0}, {0.7, 0.5}, {0.2, 0.15}, {0.4}, 6, Method::grid,
          {-5, 5, 0.05}, 2};
}

/// The matrix of a linear function, and its value at 0.
std::pair<MatrixXd, VectorXd> affine(const Function& function, int rows, int columns) {
  const auto at = [&](const Point& x) {
    return VectorXd(Eigen::Map<const VectorXd>(function(x, 1).data(), rows));
  };
  MatrixXd matrix(rows, columns);
  for (int j = 0; j < columns; ++j) {
    Point unit{};
    unit[j] = 1;
    matrix.col(j) = at(unit) - at({});
  }
  return {matrix, at({})};
}

Terms gaussian(const VectorXd& mean, const MatrixXd& covariance) {
  return {VectorXd::Ones(1), mean, covariance.diagonal().cwiseSqrt()};
}

void expect_joint_gaussian(const Case& c, double most_gap, double most_error) {
  const Trial trial = trials_of(c, 1, 0, 20'000)[0];
  const auto [f, shift] = affine(c.f, c.states(), c.states());
  JointGaussian joint(to_vector(c.mean), variances(c.deviation));
  for (int k = 0; k < c.updates; ++k) {
    for (int i = 0; i < c.predictions_per_update; ++i) joint.predict(f, variances(c.q), shift);
    joint.update(affine(c.h, c.readings(), c.states()).first, variances(c.r),
                 trial.series.measurements[k]);
    const Terms terms = gaussian(joint.mean(joint.steps()), joint.covariance(joint.steps()));
    for (int s = 0; s < c.states(); ++s) {
      CHECK(gap(terms, s, trial.answer.marginals[k][s]) < most_gap);
    }
  }
  CHECK_THAT(trial.answer.log_likelihood, WithinAbs(joint.log_likelihood(), most_error));
}

}  // namespace

TEST_CASE("the grid filter agrees with the joint Gaussian") {
  expect_joint_gaussian(case_named("linear"), 0.002, 1e-5);
  expect_joint_gaussian(turning(), 0.003, 1e-4);
  Case fixed = turning();
  fixed.f = zoo_parts::same;
  fixed.q = {0, 0};
  expect_joint_gaussian(fixed, 0.003, 1e-6);
}

TEST_CASE("the large bootstrap agrees with the joint Gaussian") {
  Case c = turning();
  c.method = Method::large_bootstrap;
  // About 5,000 particles count, for which Kolmogorov's 99.99 % point is 0.03.
  expect_joint_gaussian(c, 0.03, 0.1);
}

TEST_CASE("the joint Gaussian smooths") {
  // x0 ~ N(0, 1), x1 = 2 x0 + 1 + N(0, 1) and z = x1 + N(0, 3), so that z ~ N(1, 8).
  const MatrixXd one = MatrixXd::Ones(1, 1);
  JointGaussian joint(VectorXd::Zero(1), one);
  joint.predict(2 * one, one, one);
  joint.update(one, 3 * one, 5 * one);
  CHECK(joint.mean(0)[0] == Approx(1));
  CHECK(joint.covariance(0)(0, 0) == Approx(0.5));
  CHECK(joint.mean(1)[0] == Approx(3.5));
  CHECK(joint.covariance(0, 1)(0, 0) == Approx(0.75));
  CHECK(joint.log_likelihood() == Approx(-1 - std::log(16 * std::acos(-1.0)) / 2));
}

TEST_CASE("the gap is the largest difference of two distribution functions") {
  const Quantiles standard = gaussian_quantiles(0, 1);
  const MatrixXd one = MatrixXd::Ones(1, 1);
  CHECK_THAT(gap(gaussian(0 * one, one), 0, standard), WithinAbs(0, 1e-9));
  CHECK_THAT(gap(gaussian(0.5 * one, one), 0, standard), WithinAbs(0.197, 0.001));
  CHECK_THAT(gap(gaussian(-1.35 * one, one), 0, standard), WithinAbs(0.5, 0.001));
  const Terms points{Eigen::Vector2d(0.3, 0.7), Eigen::RowVector2d(-9, 9), MatrixXd::Zero(1, 2)};
  CHECK_THAT(gap(points, 0, standard), WithinAbs(0.7, 1.0 / levels));
  CHECK_THAT(tail(gaussian(0 * one, one), 0, 5, 1), WithinRel(2.8665e-7, 1e-3));
}
