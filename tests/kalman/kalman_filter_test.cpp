#include <Eigen/Dense>
#include <cfloat>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/state_space_model.hpp>
#include <random>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Matrix2d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::VectorXd;
using pflow::Index;

const Matrix2d unit = Matrix2d::Identity();

MatrixXd one(double value) { return MatrixXd::Constant(1, 1, value); }

auto linear_model(const MatrixXd& p, const MatrixXd& f, const MatrixXd& q, const MatrixXd& h,
                  const MatrixXd& r) {
  return pflow::StateSpaceModel{pflow::Gaussian<Eigen::Dynamic>{VectorXd::Zero(p.rows()), p},
                                pflow::linear_transition(f, q),
                                pflow::gaussian_likelihood(pflow::linear(h), r)};
}

using LinearModel = decltype(linear_model({}, {}, {}, {}, {}));
using Kf = pflow::KalmanFilter<LinearModel>;
using Ukf = pflow::UnscentedKalmanFilter<LinearModel>;

/// Either filter on the linear model, so that each test is compiled once.
class EitherFilter {
 public:
  EitherFilter(bool unscented, const LinearModel& model)
      : unscented_(unscented), kf_(model), ukf_(model) {}

  void predict() { unscented_ ? ukf_.predict() : kf_.predict(); }
  pflow::Report update(const VectorXd& z) {
    return unscented_ ? ukf_.update(pflow::nan_as_missing(z))
                      : kf_.update(pflow::nan_as_missing(z));
  }
  const VectorXd& mean() const { return unscented_ ? ukf_.mean() : kf_.mean(); }
  const MatrixXd& covariance() const { return unscented_ ? ukf_.covariance() : kf_.covariance(); }

 private:
  bool unscented_;
  Kf kf_;
  Ukf ukf_;
};

/// A point in the plane, seen in range and bearing.
auto radar_model(const Vector2d& mean, const Matrix2d& covariance) {
  const auto move = [](const auto& x, double dt) {
    return pflow::vector(x[0] + dt * pflow::sin(x[1]), x[1]);
  };
  const auto noise = [](const auto& /*x*/, double dt) -> Matrix2d { return dt * unit; };
  const auto look = [](const auto& p) { return pflow::vector(p.norm(), pflow::atan2(p[1], p[0])); };
  return pflow::StateSpaceModel{pflow::Gaussian<2>{mean, covariance},
                                pflow::additive_transition(move, noise, pflow::inputs<double>),
                                pflow::gaussian_likelihood(look, 0.01 * unit, pflow::angles<1>)};
}

}  // namespace

TEST_CASE("On random linear models with gaps, both filters follow the textbook's equations") {
  const bool unscented = GENERATE(false, true);
  std::mt19937 random(1);
  const auto uniform = [&] { return static_cast<double>(random()) / 2147483648.0 - 1; };
  const auto matrix = [&](Index rows, Index cols) {
    return pflow::detail::tabulate<MatrixXd>(rows, cols, [&](Index, Index) { return uniform(); });
  };
  const auto product = [](const MatrixXd& a, const MatrixXd& b) {
    return pflow::detail::times(a, b);
  };
  const auto spread = [&](Index size, Index rank) {
    return pflow::detail::outer_square(matrix(size, rank));
  };
  for (Index trial = 0; trial < 30; ++trial) {
    const Index n = 1 + trial % 5;
    const Index m = 1 + trial % 3;
    MatrixXd p = spread(n, 1 + trial % 4);
    VectorXd x = VectorXd::Zero(n);
    const MatrixXd f = matrix(n, n);
    const MatrixXd q = spread(n, 1 + trial % 7);
    const MatrixXd h = matrix(m, n);
    const MatrixXd r = spread(m, m + 2);
    EitherFilter filter(unscented, linear_model(p, f, q, h, r));
    for (int event = 0; event < 8; ++event) {
      if (uniform() < 0) {
        filter.predict();
        x = product(f, x);
        p = product(product(f, p), f.transpose()) + q;
        continue;
      }
      VectorXd z = matrix(m, 1);
      std::vector<Index> seen;
      for (Index i = 0; i < m; ++i)
        uniform() < -0.5 ? void(z[i] = not_a_number) : seen.push_back(i);
      const double log_likelihood = filter.update(z).log_likelihood;
      if (seen.empty()) continue;
      const MatrixXd rows = h(seen, Eigen::indexing::all);
      const MatrixXd cross = product(rows, p);
      const Eigen::LLT<MatrixXd> s(product(cross, rows.transpose()) + r(seen, seen));
      const MatrixXd miss = z(seen) - product(rows, x);
      const MatrixXd weighted = s.solve(miss);
      x += product(cross.transpose(), weighted);
      p -= product(cross.transpose(), s.solve(cross));
      double expected = 0;
      for (Index i = 0; i < miss.rows(); ++i) {
        expected += log_normal(0, std::pow(s.matrixLLT()(i, i), 2)) - miss(i) * weighted(i) / 2;
      }
      near(log_likelihood, expected, 1e-9);
    }
    near(filter.mean(), x, 1e-9);
    near(filter.covariance(), p, 1e-9);
  }
}

TEST_CASE("Kalman filters survive hard input") {
  const bool unscented = GENERATE(false, true);
  const auto make = [&](const MatrixXd& p, const MatrixXd& h, const MatrixXd& r) {
    const MatrixXd same = MatrixXd::Identity(p.rows(), p.rows());
    return EitherFilter(unscented, linear_model(p, same, same, h, r));
  };
  SECTION("a missing entry takes the block of R, not of its factor") {
    auto filter = make(unit, unit, Matrix2d{{1, 0.8}, {0.8, 2}});
    near(filter.update(Vector2d(not_a_number, 1)).log_likelihood, -1.6349113, 1e-7);
    near(filter.update(Vector2d(not_a_number, not_a_number)).log_likelihood, 0, 0);
    near(filter.mean(), {0, 1.0 / 3});
    near(filter.covariance(), {1, 0, 0, 2.0 / 3});
  }
  SECTION("a very sharp measurement leaves a positive variance") {
    auto filter = make(one(1e8), one(1), one(1e-9));
    filter.update(one(1));
    near(filter.covariance(), 1e-9, 1e-20);
    filter.update(one(1));
    near(filter.covariance(), 0.5e-9, 1e-15);
  }
  SECTION("a very sharp measurement of a sum keeps its likelihood") {
    auto filter = make(1e8 * unit, MatrixXd::Ones(1, 2), one(1e-9));
    near(filter.update(one(3)).log_likelihood, log_normal(3, 2e8), 1e-6);
    near(filter.mean(), {1.5, 1.5}, 1e-6);
  }
  SECTION("a component with no variance stays where it is") {
    auto filter = make(Matrix2d{{1, 0}, {0, 0}}, unit, unit);
    filter.update(Vector2d(1, 5));
    near(filter.mean()[0], 0.5);
    near({filter.mean()[1], filter.covariance()(1, 1)}, {0, 0}, 0);
  }
  SECTION("the largest variance means no measurement") {
    auto filter = make(unit, unit, Matrix2d{{1, 0}, {0, DBL_MAX}});
    CHECK(filter.update(Vector2d(1, 5)).ok());
    near(filter.mean(), {0.5, 0});
  }
  SECTION("each update of one step starts from the last") {
    auto filter = make(one(1), one(1), one(1));
    filter.predict();
    filter.update(one(1));
    near({filter.mean()[0], filter.covariance()(0)}, {2.0 / 3, 2.0 / 3});
    filter.update(one(2));
    near({filter.mean()[0], filter.covariance()(0)}, {1.2, 0.4});
  }
  SECTION("200 states") {
    const MatrixXd large = MatrixXd::Identity(200, 200);
    auto filter = make(large, large, large);
    filter.predict();
    near(filter.update(VectorXd::Ones(200)).log_likelihood, 200 * log_normal(1, 3), 1e-9);
    near({filter.mean()[199], filter.covariance()(199, 199)}, {2.0 / 3, 2.0 / 3});
  }
}

TEST_CASE("An outlier shows before it is taken in, and a gate turns it away") {
  Kf filter(linear_model(one(1), one(1), one(1), one(1), one(1)));
  const std::string before = saved(filter);
  const pflow::Innovation innovation = filter.innovation(30.0);
  near({innovation.squared_distance, innovation.log_likelihood}, {450, log_normal(30, 2)}, 1e-9);
  CHECK(filter.update(30.0, pflow::Gate{0.999}).status == pflow::Status::rejected);
  refused("the measurement(0) is nan", [&] { filter.step(not_a_number); });
  CHECK(saved(filter) == before);
  CHECK(filter.update(2.0, pflow::Gate{0.999}).ok());
  near(filter.mean(), 1);
  filter.reset();
  CHECK(saved(filter) == before);

  refused("the gate's coverage is 1", [] { pflow::Gate(1.0); });
  for (const auto& [degrees, limit] :
       {std::pair{1, 6.634897}, {2, 9.210340}, {5, 15.086272}, {100, 135.806723}}) {
    CHECK(pflow::Gate{0.99}.passes({limit - 1e-5, degrees}));
    CHECK_FALSE(pflow::Gate{0.99}.passes({limit + 1e-5, degrees}));
  }
}

TEST_CASE("The EKF linearises at the mean, and the UKF passes sigma points") {
  const Vector2d mean(-10, 0.1);
  const Matrix2d p{{0.5, 0.1}, {0.1, 0.3}};
  const Vector2d z(10.2, -3.12);
  const auto look = [](const Vector2d& x) {
    return Vector2d(x.norm(), pi - std::atan(-x[1] / x[0]));
  };
  const Vector2d unwrapped = z + Vector2d(0, 2 * pi);

  pflow::ExtendedKalmanFilter ekf{radar_model(mean, p)};
  ekf.update(z);
  const double r = mean.norm();
  const Matrix2d h{{mean[0] / r, mean[1] / r}, {-mean[1] / (r * r), mean[0] / (r * r)}};
  const Matrix2d gain = p * h.transpose() * (h * p * h.transpose() + 0.01 * unit).inverse();
  near(ekf.mean(), mean + gain * (unwrapped - look(mean)));
  const Matrix2d updated = p - gain * h * p;
  const Matrix2d f{{1, 2 * std::cos(ekf.mean()[1])}, {0, 1}};
  ekf.predict(2.0);
  near(ekf.covariance(), f * updated * f.transpose() + 2 * unit);

  // With alpha 1, beta 2 and kappa 1 the weights are 1/3 and 1/6, and the centre's 7/3 for spread.
  pflow::UnscentedKalmanFilter ukf{radar_model(mean, p), {1, 2, 1}};
  ukf.update(z);
  const Matrix2d root = Matrix2d(3 * p).llt().matrixL();
  const Vector2d offsets[] = {{0, 0}, root.col(0), -root.col(0), root.col(1), -root.col(1)};
  Vector2d expected = look(mean) / 6;
  for (const Vector2d& offset : offsets) expected += look(mean + offset) / 6;
  Matrix2d s = 0.01 * unit;
  Matrix2d cross = Matrix2d::Zero();
  for (const Vector2d& offset : offsets) {
    const Vector2d miss = look(mean + offset) - expected;
    s += (offset.isZero() ? 7.0 / 3 : 1.0 / 6) * miss * miss.transpose();
    cross += offset * miss.transpose() / 6;
  }
  near(ukf.mean(), mean + cross * s.inverse() * (unwrapped - expected));
  near(ukf.covariance(), p - cross * s.inverse() * cross.transpose());
  refused("the UKF's kappa is -2", [&] { decltype(ukf)(ukf.model(), {1, 2, -2}); });
  refused("the UKF's alpha is 0", [] { pflow::UkfCovariance(0, 2, 0); });

  const auto steps = [&] {
    ekf.step(pflow::nan_as_missing(Vector2d(10, not_a_number)), 0.1);
    ukf.step(z, 0.1);
    ukf.update(z, pflow::Gate{0.99});
  };
  if (allocations::are_counted()) CHECK(allocations::made_by(steps) == 0);
}

TEST_CASE("Time steps may be uneven or zero, but not negative") {
  const auto check = [](auto filter) {
    for (const double dt : {0.3, 0.0, 0.7}) filter.predict(dt);
    near(filter.covariance()(1, 1), 2);
    const std::string before = saved(filter);
    refused("a variance cannot be negative", [&] { filter.step(Vector2d(5, 0), -0.1); });
    CHECK(saved(filter) == before);
    CHECK(filter.step(Vector2d(5, 0), 0.0).ok());
  };
  check(pflow::ExtendedKalmanFilter{radar_model({5, 0}, unit)});
  check(pflow::UnscentedKalmanFilter{radar_model({5, 0}, unit)});
}

TEST_CASE("At the sensor the EKF says that it cannot linearise, and keeps its state") {
  pflow::ExtendedKalmanFilter filter{radar_model({0, 0}, unit)};
  const std::string before = saved(filter);
  CHECK(filter.update(Vector2d(1, 0)).status == pflow::Status::cannot_linearise);
  CHECK(std::isnan(filter.innovation(Vector2d(1, 0)).squared_distance));
  CHECK(saved(filter) == before);
}

TEST_CASE("Angles stay right under negative sigma-point weights and across the cut") {
  const auto heading = [](double mean, double variance) {
    return pflow::StateSpaceModel{
        pflow::Gaussian<1>{mean, variance}, pflow::linear_transition(1.0, 1.0, 0.0),
        pflow::gaussian_likelihood(pflow::linear(1.0), 1.0, pflow::angles<0>), pflow::angles<0>};
  };
  pflow::UnscentedKalmanFilter wide{heading(0, 2.5), {0.1, 2, 0}};
  wide.predict(0.0);
  near({wide.mean()[0], wide.covariance()(0)}, {0, 2.5});

  const auto check = [&](auto filter) {
    filter.update(-3.0);
    near(filter.mean(), -3.0915927, 1e-7);
    for (const double turn : {1.0, 10.0}) filter.predict(turn);
    near(filter.mean(), 11 - 3.0915927 - 2 * pi, 1e-7);
  };
  check(pflow::ExtendedKalmanFilter{heading(3.1, 1)});
  check(pflow::UnscentedKalmanFilter{heading(3.1, 1)});
}

TEST_CASE("Noise-driven motion, part of the state and several sensors give the Kalman answer") {
  const auto drive = [](const auto& x, const auto& w) {
    return pflow::vector(x[0] + x[1] + w[0] / 2, x[1] + w[0]);
  };
  const auto first = pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 2.0);
  const auto second = pflow::gaussian_likelihood(pflow::on_components<1>(pflow::linear(1.0)), 3.0);
  const pflow::StateSpaceModel model{pflow::Gaussian<2>{Vector2d::Zero(), unit},
                                     pflow::noise_driven_transition<1>(drive),
                                     pflow::joint_likelihood(first, second)};
  Kf exact(linear_model(unit, Matrix2d{{1, 1}, {0, 1}}, Matrix2d{{0.25, 0.5}, {0.5, 1}}, unit,
                        Matrix2d{{2, 0}, {0, 3}}));
  for (const Vector2d& z : {Vector2d(1, 2), Vector2d(4, not_a_number)}) {
    exact.step(pflow::nan_as_missing(VectorXd(z)));
  }
  const auto check = [&](auto filter) {
    filter.step(std::tuple{1.0, 2.0});
    filter.predict();
    filter.update(first, 4.0);
    near(filter.mean(), exact.mean());
    near(filter.covariance(), exact.covariance());
    near(filter.log_likelihood(), exact.log_likelihood());
  };
  check(pflow::ExtendedKalmanFilter{model});
  check(pflow::UnscentedKalmanFilter{model});
}

TEST_CASE("A Kalman checkpoint restores the filter, and one of another size is refused") {
  Kf filter(linear_model(unit, unit, unit, unit, unit));
  Ukf other(filter.model());
  filter.predict();
  filter.update(VectorXd::Ones(2));
  std::istringstream stream(saved(filter));
  other.load(stream);
  CHECK(saved(other) == saved(filter));
  Kf small(linear_model(one(1), one(1), one(1), one(1), one(1)));
  stream.seekg(0);
  CHECK_THROWS_WITH(small.load(stream), ContainsSubstring("state size is 2, but this one's is 1"));
}
