// GPFIS's flow and NZDDH against finite differences, closed forms and the plain equations.
#include <Eigen/LU>
#include <pflow/flow/gaussian_flow.hpp>
#include <pflow/flow/nzddh.hpp>
#include <pflow/kalman/belief.hpp>
#include <pflow/scenarios/acoustic.hpp>

#include "support/catch.hpp"

namespace {

using Eigen::Matrix2d;
using Eigen::Vector2d;
using pflow::Grid;
using pflow::Index;
using Stream = pflow::RandomStream<double>;

/// h = (x0 + bend x0 x1, slope x1 + bend x0^2).
struct Bent {
  double bend;
  double slope;

  template <class T>
  pflow::Vector<T, 2> operator()(const pflow::Vector<T, 2>& x) const {
    return pflow::vector(x[0] + bend * x[0] * x[1], slope * x[1] + bend * x[0] * x[0]);
  }
};

/// A prior N(0, I), so that the flows' coordinates are the state's.
struct Plane {
  Plane(double bend, double slope) : likelihood(pflow::gaussian_likelihood(Bent{bend, slope}, r)) {}

  auto problem() const {
    return pflow::WhitenedProblem<decltype(observation), double, 2>(observation, centre, lower);
  }

  Matrix2d r{{0.3, 0.1}, {0.1, 0.2}};
  Vector2d z{0.9, -0.4};
  Vector2d centre = Vector2d::Zero();
  Matrix2d lower = Matrix2d::Identity();
  decltype(pflow::gaussian_likelihood(Bent{}, Matrix2d{})) likelihood;
  decltype(likelihood.observe(z)) observation = likelihood.observe(z);
};

}  // namespace

TEST_CASE("Elimination solves and measures matrices that need pivoting") {
  const Eigen::Matrix3d a{{0, 2, 1}, {1e-20, 0, -3}, {4, 1, 1}};
  const Eigen::Vector3d b{1, -2, 0.5};
  CHECK((a * pflow::detail::solve_square(a, b) - b).norm() < 1e-14);
  CHECK_THAT(pflow::detail::determinant_of(a).log_magnitude, WithinAbs(std::log(24.0), 1e-14));
  CHECK_FALSE(pflow::detail::determinant_of(a).positive);
  CHECK(pflow::detail::determinant_of(Eigen::Matrix3d(-a)).positive);
  CHECK_FALSE(pflow::detail::determinant_of(Eigen::Matrix3d(Eigen::Matrix3d::Ones())).positive);
}

TEST_CASE("GPFIS's Jacobian agrees with finite differences on the acoustic model") {
  namespace acoustic = pflow::acoustic;
  using Point = pflow::Vector<double, 8>;
  const acoustic::Run run = acoustic::simulate({}, 5);
  const auto model = acoustic::make_model({}, run.prior_mean);
  const auto observation = model.likelihood().observe(run.measurements[0]);
  const pflow::detail::Frame<std::decay_t<decltype(model)>, decltype(observation)::Read, double>
      frame(model, {run.start, acoustic::Settings{}.assumed_noise});
  const auto problem = frame.problem(observation);

  const double diffusion = GENERATE(0.0, 0.3);
  const auto ends = GENERATE(std::pair{0.0, 0.001}, std::pair{0.02, 0.03}, std::pair{0.8, 1.0});
  const auto step_from = [&](const Point& s, const Point& u) {
    return pflow::detail::GaussianStep<std::decay_t<decltype(problem)>>(
        problem, problem.linearise(s), ends.first, ends.second, diffusion, u);
  };
  Stream random({11});
  const Point s = 0.5 * random.normals<8>();
  const Point u = random.normals<8>();

  Eigen::MatrixXd numerical(16, 16);
  for (Index j = 0; j < 16; ++j) {
    const pflow::Vector<double, 16> nudge = 1e-5 * pflow::Vector<double, 16>::Unit(j);
    const auto above = step_from(s + nudge.head<8>(), u + nudge.tail<8>());
    const auto below = step_from(s - nudge.head<8>(), u - nudge.tail<8>());
    numerical.col(j) << (above.end() - below.end()) / 2e-5,
        (above.spent_noise() - below.spent_noise()) / 2e-5;
  }
  const auto step = step_from(s, u);
  const double log_determinant = pflow::detail::determinant_of(step.jacobian()).log_magnitude;
  CHECK_THAT(log_determinant, WithinAbs(std::log(std::abs(numerical.determinant())), 1e-6));
  CHECK(std::abs(log_determinant - step.frozen_log_determinant()) > 1e-3);
  if (diffusion == 0) {
    const Eigen::MatrixXd basis = step.basis();
    const Eigen::MatrixXd jacobian = basis * Eigen::MatrixXd(step.jacobian()) * basis.transpose();
    CHECK((jacobian - numerical.topLeftCorner(8, 8)).norm() < 1e-6 * jacobian.norm());
  }
}

TEST_CASE("Every GPFIS weight is the evidence on a linear Gaussian model") {
  const Plane plane(0, 2);
  const Matrix2d spread = Matrix2d{{1, 0}, {0, 4}} + plane.r;
  const double log_evidence = -0.5 * plane.z.dot(spread.inverse() * plane.z) -
                              std::log(2 * std::acos(-1.0) * std::sqrt(spread.determinant()));
  pflow::detail::GaussianFlowOptions options;
  options.diffusion = GENERATE(0.0, 0.3, 5.0);
  options.weight = GENERATE(pflow::GpfisWeight::exact, pflow::GpfisWeight::frozen);
  if (GENERATE(false, true)) options.steps = pflow::StepControl{};
  Stream random({3});
  for (int i = 0; i < 20; ++i) {
    const Vector2d start = random.normals<2>();
    const auto moved =
        pflow::detail::GaussianFlow(options).move(plane.problem(), start, plane.lower, random);
    const Vector2d& end = moved.path.end;
    const double log_weight = (start.squaredNorm() - end.squaredNorm()) / 2 + moved.log_factor +
                              plane.observation.log_density(end);
    CHECK_THAT(log_weight, WithinAbs(log_evidence, 1e-10));
  }
}

TEST_CASE("A coordinate that moves no state leaves GPFIS's weights alone") {
  Plane plane(0, 2);
  plane.lower(1, 1) = 0;
  Stream random({3});
  const auto log_weight = [&](double start) {
    const auto moved = pflow::detail::GaussianFlow({Grid::uniform(3), 1.0})
                           .move(plane.problem(), Vector2d(start, 0), plane.lower, random);
    const Vector2d end = plane.lower * moved.path.end;
    return (start * start - end.squaredNorm()) / 2 + moved.log_factor +
           plane.observation.log_density(end);
  };
  CHECK_THAT(log_weight(0.3), WithinAbs(log_weight(-1), 1e-10));
}

TEST_CASE("Step control comes closer to the continuous flow as its tolerance falls") {
  const Plane plane(0.3, 1);
  const auto path = [&](const std::variant<Grid, pflow::StepControl>& steps) {
    Stream random({});
    return pflow::detail::GaussianFlow({steps})
        .move(plane.problem(), Vector2d(-1, 1.5), plane.lower, random)
        .path;
  };
  const Vector2d limit = path(Grid::uniform(5000)).end;
  const auto coarse = path(pflow::StepControl{0.1});
  const auto fine = path(pflow::StepControl{1e-4, 1000});
  CHECK(coarse.steps < 12);
  CHECK(fine.steps > 4 * coarse.steps);
  CHECK((fine.end - limit).norm() < (coarse.end - limit).norm() / 5);
  CHECK(path(pflow::StepControl{1e-4, 7}).steps == 7);
}

TEST_CASE("An NZDDH step is that of the plain equations") {
  const Plane plane(0.3, 1);
  const Vector2d x{0.5, -1.2};
  const Matrix2d h{{1 + 0.3 * x[1], 0.3 * x[0]}, {0.6 * x[0], 1}};
  const Vector2d pull = plane.r.inverse() * (plane.z - Bent{0.3, 1}(x));
  const Matrix2d gauss_newton = Matrix2d::Identity() + h.transpose() * plane.r.inverse() * h;
  const Matrix2d full =
      gauss_newton - pull[0] * Matrix2d{{0, 0.3}, {0.3, 0}} - pull[1] * Matrix2d{{0.6, 0}, {0, 0}};
  Stream random({});
  const auto miss = [&](const auto& flow, const Matrix2d& precision) {
    const Vector2d expected = x + precision.inverse() * h.transpose() * pull;
    return (flow.move(plane.problem(), x, random).end - expected).norm();
  };
  CHECK(miss(pflow::Nzddh<>(Grid::uniform(1), false), gauss_newton) < 1e-13);
  CHECK(miss(pflow::Nzddh<pflow::Hessian::full>(Grid::uniform(1), false), full) < 1e-13);
}

TEST_CASE(
    "NZDDH needs its diffusion to reach a linear posterior, whose curvature may be singular") {
  const double slope = GENERATE(2.0, 0.0);
  const bool diffusion = GENERATE(true, false);
  const Plane plane(0, slope);
  const Matrix2d h{{1, 0}, {0, slope}};
  const Matrix2d posterior = (Matrix2d::Identity() + h * plane.r.inverse() * h).inverse();
  const Vector2d mean = posterior * h * plane.r.inverse() * plane.z;
  const Matrix2d expected = diffusion ? posterior : Matrix2d(posterior * posterior);

  constexpr int count = 20000;
  const pflow::Nzddh<> flow(Grid::geometric(5, 2), diffusion);
  Stream random({8});
  Vector2d sum = Vector2d::Zero();
  Matrix2d squares = Matrix2d::Zero();
  for (int i = 0; i < count; ++i) {
    const Vector2d start = random.normals<2>();
    const Vector2d offset = flow.move(plane.problem(), start, random).end - mean;
    sum += offset;
    squares += offset * offset.transpose();
  }
  for (Index i = 0; i < 2; ++i) {
    CHECK_THAT(sum[i] / count, WithinAbs(0, 5 * std::sqrt(expected(i, i) / count)));
    for (Index j = 0; j <= i; ++j) {
      const double error = std::sqrt(2 * expected(i, i) * expected(j, j) / count);
      CHECK_THAT(squares(i, j) / count, WithinAbs(expected(i, j), 5 * error));
    }
  }
}
