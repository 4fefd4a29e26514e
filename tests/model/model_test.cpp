#include <Eigen/Geometry>
#include <pflow/model/check_jacobian.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/quaternion.hpp>
#include <pflow/model/simulate.hpp>

#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Matrix2d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::Vector3d;
using Eigen::VectorXd;
using pflow::Index;

const Matrix2d unit = Matrix2d::Identity();
const Matrix2d correlated{{1, 0.8}, {0.8, 2}};
const pflow::Gaussian<2> standard{Vector2d::Zero(), unit};
const auto direct = pflow::gaussian_likelihood(pflow::linear(unit), correlated);
const auto range_bearing = [](const auto& p) {
  return pflow::vector(p.norm(), pflow::atan2(p[1], p[0]));
};

/// Collects a likelihood's rows as the gradient and curvature of its log-density.
struct Quadratic {
  Vector2d gradient = Vector2d::Zero();
  Matrix2d curvature = Matrix2d::Zero();

  template <class Observation>
  Quadratic(const Observation& observation, const Vector2d& point) {
    observation.linearise(point, *this);
  }

  template <class J, class V>
  void add(const J& jacobian, const V& residual) {
    for (Index k = 0; k < residual.size(); ++k) {
      const Vector2d row(jacobian(k, 0), jacobian(k, 1));
      gradient += row * residual[k];
      curvature += row * row.transpose();
    }
  }
  void add_diagonal(const Vector2d& slopes, const Vector2d& residual) {
    add(Matrix2d(slopes.asDiagonal()), residual);
  }
};

/// Compares 20 000 draws with a mean and covariance, to five standard errors.
void check_moments(const std::function<Vector2d(Index)>& draw, const Vector2d& mean,
                   const Matrix2d& covariance) {
  constexpr int count = 20000;
  Vector2d first = Vector2d::Zero();
  Matrix2d second = Matrix2d::Zero();
  for (Index i = 0; i < count; ++i) {
    const Vector2d offset = draw(i) - mean;
    first += offset / count;
    second += offset * offset.transpose() / count;
  }
  near(first, {0, 0}, 5 * std::sqrt(covariance.maxCoeff() / count));
  near(second, covariance, 5 * covariance.maxCoeff() * std::sqrt(2.0 / count));
}

}  // namespace

TEST_CASE("Priors draw from their distributions") {
  const pflow::Gaussian<2> gaussian{Vector2d(1, -2), correlated};
  check_moments([&](Index i) { return gaussian.sample<double>(pflow::Euclidean{}, {}, i); },
                {1, -2}, correlated);
  const auto box = pflow::sampled_prior([](pflow::RandomStream<double>& random) {
    const double x = random.uniform();
    return Vector2d(x, 6 * random.uniform());
  });
  check_moments([&](Index i) { return box.sample<double>(pflow::Euclidean{}, {}, i); }, {0.5, 3},
                Matrix2d{{1.0 / 12, 0}, {0, 3}});
  const pflow::Gaussian<2> flat{Vector2d(1, -2), Matrix2d{{1, 0}, {0, 0}}};
  near(flat.sample<double>(pflow::Euclidean{}, {}, 5)[1], -2, 0);
}

TEST_CASE("A wrong covariance or size is refused with field, value and rule") {
  using Prior = pflow::Gaussian<Eigen::Dynamic>;
  const MatrixXd two = unit;
  const MatrixXd three = MatrixXd::Identity(3, 3);
  const auto prior = [](const MatrixXd& p) { return Prior(VectorXd::Zero(2), p); };
  refused("the prior covariance is indefinite", [&] { prior(Matrix2d{{1, 2}, {2, 1}}); });
  refused("the prior covariance(0, 1) is 0.5, but a covariance must be symmetric", [&] {
    prior(Matrix2d{{1, 0.5}, {0, 1}});
  });
  refused("the prior covariance(1, 1) is nan, but it must be finite", [&] {
    prior(Matrix2d{{1, 0}, {0, not_a_number}});
  });
  refused("the prior covariance's size is 3, but it must be 2", [&] { prior(three); });
  refused("the prior mean(0) is inf", [] { pflow::Gaussian<1>(infinity, 1); });
  refused("a draw from the prior(0) is nan",
          [] { pflow::sampled_prior([](pflow::RandomStream<double>&) { return not_a_number; }); });
  refused("the process covariance(0, 0) is -1, but a variance cannot be negative",
          [&] { pflow::linear_transition(two, MatrixXd(-two)); });
  refused("the measurement covariance(0, 0) is -1, but a variance cannot be negative",
          [&] { pflow::gaussian_likelihood(pflow::linear(two), MatrixXd(-two)); });
  refused("the control matrix's row count is 3",
          [&] { pflow::linear_transition(two, three, two); });

  const auto model = [&](const MatrixXd& f, const MatrixXd& q, const MatrixXd& h,
                         const MatrixXd& r) {
    return pflow::StateSpaceModel{prior(two), pflow::linear_transition(f, q),
                                  pflow::gaussian_likelihood(pflow::linear(h), r)};
  };
  refused("the transition matrix's row count is 3", [&] { model(three, two, two, two); });
  refused("the process covariance's size is 3", [&] { model(two, three, two, two); });
  refused("the measurement matrix's column count is 3", [&] { model(two, two, three, three); });
  refused("the measurement matrix's row count is 2", [&] { model(two, two, two, three); });
  refused("the measurement's size is 3, but it must be 2",
          [&] { model(two, two, two, two).likelihood().observe(VectorXd::Zero(3)); });

  const auto walk = pflow::linear_transition(unit, unit);
  refused("an angle's index is 2",
          [&] { pflow::StateSpaceModel(standard, walk, direct, pflow::angles<2>); });
  refused("an index of on_components is 2", [&] {
    pflow::StateSpaceModel(
        standard, walk,
        pflow::gaussian_likelihood(pflow::on_components<0, 2>(range_bearing), unit));
  });
}

TEST_CASE("Additive transitions take inputs, and noise that depends on the state") {
  const pflow::StateSpaceModel pushed{
      standard, pflow::linear_transition(Matrix2d{{1, 2}, {0, 1}}, Vector2d(0.5, 1), correlated),
      direct};
  const Vector2d x(1, 3);
  const auto push = pushed.checked_input(x, 4.0);
  check_moments([&](Index i) { return pushed.propagate(x, push, {}, i); }, {9, 7}, correlated);
  refused("an input(0) is nan", [&] { pushed.checked_input(x, not_a_number); });

  const auto noise = [](const auto& s, double dt) { return (correlated * (s[1] * dt)).eval(); };
  const auto drift = [](const auto& s, double dt) { return pflow::vector(s[0] + dt * s[1], s[1]); };
  const pflow::StateSpaceModel varying{
      standard, pflow::additive_transition(drift, noise, pflow::inputs<double>), direct};
  check_moments([&](Index i) { return varying.propagate(x, {0.5}, {}, i); }, {2.5, 3},
                1.5 * correlated);
  near(varying.propagate(x, {0.0}, {}, 0), x, 0);
  refused("a variance cannot be negative", [&] { varying.checked_input(x, -0.1); });
  near(varying.transition().state_jacobian(pflow::Euclidean{}, x, {0.5}), {1, 0, 0.5, 1});

  using Block = decltype(varying)::Block;
  const auto lanes = varying.propagate(pflow::detail::convert<Block>(x), {0.5}, {}, 16);
  near(pflow::detail::to_array(lanes[1]).back(),
       varying.propagate(x, {0.5}, {}, 15 + pflow::detail::width_of<Block>)[1]);
}

TEST_CASE("Singular process noise stays on its line") {
  for (const double dt : {0.1, 1.0, 2.0}) {
    const Vector2d g(dt * dt / 2, dt);
    const Matrix2d q = g * g.transpose();
    const pflow::StateSpaceModel model{standard, pflow::linear_transition(unit, q), direct};
    CHECK_FALSE(model.transition().noise().regular());
    const auto draw = [&](Index i) { return model.propagate(Vector2d(0, 0), {}, {}, i); };
    check_moments(draw, {0, 0}, q);
    for (Index i = 0; i < 20; ++i) near(draw(i)[0], draw(i)[1] * dt / 2, 1e-15);
  }
}

TEST_CASE("A noise-driven transition has derivatives by state and noise") {
  const auto drive = [](const auto& x, const auto& w, double dt) {
    return pflow::vector(x[0] + dt * pflow::sin(x[1]) * (1 + w[0]), x[1] + dt);
  };
  const auto transition = pflow::noise_driven_transition<1>(drive, pflow::inputs<double>);
  const Vector2d x(1, 3);
  near(transition.mean(pflow::angles<1>, x, {0.5}), {1 + 0.5 * std::sin(3), 3.5 - 2 * pi});
  near(transition.state_jacobian(pflow::angles<1>, x, {0.5}), {1, 0, 0.5 * std::cos(3), 1});
  near(transition.noise_jacobian(pflow::angles<1>, x, 1.0, {0.5}), {0.5 * std::sin(3), 0});
}

TEST_CASE("A Gaussian likelihood's density and rows follow the entries that are present") {
  const Vector2d p(0.3, -0.2);
  const Vector2d r = Vector2d(1, 2) - p;
  const auto whole = direct.observe(Vector2d(1, 2));
  near(whole.log_density(p),
       -std::log(2 * pi * std::sqrt(1.36)) - r.dot(correlated.inverse() * r) / 2);
  near(Quadratic(whole, p).gradient, correlated.inverse() * r);
  near(Quadratic(whole, p).curvature, correlated.inverse());

  const auto part = direct.observe(pflow::nan_as_missing(Vector2d(not_a_number, 2)));
  CHECK(part.count() == 1);
  near(part.log_density(p), log_normal(2.2, 2));
  near(Quadratic(part, p).curvature, {0, 0, 0, 0.5});
  refused("wrap it in nan_as_missing", [] { direct.observe(Vector2d(not_a_number, 2)); });
  refused("the measurement(0) is inf",
          [] { direct.observe(pflow::nan_as_missing(Vector2d(infinity, 2))); });
}

TEST_CASE("Every Jacobian policy gives the same rows, also on the angle's cut") {
  const auto jacobian = [](const Vector2d& p) -> Matrix2d {
    const double r = p.norm();
    return Matrix2d{{p[0] / r, p[1] / r}, {-p[1] / (r * r), p[0] / (r * r)}};
  };
  const auto check = [&](const auto& function, double tolerance) {
    const auto sensor = pflow::gaussian_likelihood(function, unit, pflow::angles<1>);
    const Quadratic found(sensor.observe(Vector2d(11, -3.1)), {-10, 0});
    near(found.curvature, {1, 0, 0, 0.01}, tolerance);
    near(found.gradient, {-1, -0.1 * (pi - 3.1)}, tolerance);
  };
  check(range_bearing, 1e-14);
  check(pflow::with_jacobian(range_bearing, jacobian), 1e-14);
  check(pflow::finite_differences(range_bearing, 1e-6), 1e-8);
  check(pflow::scalar_only(range_bearing), 1e-8);
  check([](const Vector2d& p) -> Vector2d { return range_bearing(p); }, 1e-8);

  const Vector2d p(3, 4);
  const auto wrong = [&](const Vector2d& x) -> Matrix2d { return jacobian(x).cwiseAbs(); };
  CHECK(pflow::check_jacobian(pflow::with_jacobian(range_bearing, jacobian), p).error < 1e-8);
  const auto worst = pflow::check_jacobian(pflow::with_jacobian(range_bearing, wrong), p);
  near({worst.error, double(worst.row), double(worst.column), worst.given, worst.numerical},
       {0.4, 1, 0, 0.16, -0.16}, 1e-8);
  CHECK(pflow::check_jacobian(range_bearing, Vector2d(0, 0)).error == infinity);

  const auto cubes = pflow::elementwise([](const auto& x) { return x * x * x; });
  const auto sensor = pflow::gaussian_likelihood(cubes, unit);
  near(Quadratic(sensor.observe(Vector2d(0, 0)), {1, 2}).curvature, {9, 0, 0, 144});
}

TEST_CASE("Dual numbers differentiate more components than they carry at once") {
  const auto chain = [](const auto& x) { return x.cwiseProduct(x.reverse()).eval(); };
  CHECK(pflow::check_jacobian(chain, VectorXd::LinSpaced(11, 1, 2).eval()).error < 1e-9);
}

TEST_CASE("A bare log-density gives its gradient, and its curvature where that is positive") {
  const auto density = [](const auto& x, double z) {
    return -(x[0] * x[0] + x[0] * x[1] + x[1] * x[1]) + z * x[1] * x[1];
  };
  const auto sensor = pflow::log_density_likelihood(density);
  near(Quadratic(sensor.observe(0.0), {1, 2}).gradient, {-4, -5});
  near(Quadratic(sensor.observe(0.0), {1, 2}).curvature, {2, 1, 1, 2});
  const Quadratic saddle(sensor.observe(3.0), {1, 2});
  near(saddle.gradient, {-4, 7});
  CHECK(saddle.curvature.determinant() > 0);
  const auto plain = pflow::log_density_likelihood(pflow::scalar_only(density));
  near(Quadratic(plain.observe(0.0), {1, 2}).curvature, {2, 1, 1, 2}, 1e-5);
  CHECK(sensor.observe(pflow::nan_as_missing(not_a_number)).count() == 0);
  refused("the measurement is nan", [&] { sensor.observe(not_a_number); });
}

TEST_CASE("Repeated and joint likelihoods multiply their parts") {
  const auto along = [](const auto& x, const Vector2d& axis) {
    return x[0] * axis[0] + x[1] * axis[1];
  };
  using Reading = pflow::Reading<double, Vector2d>;
  const auto many = pflow::repeated_likelihood(pflow::gaussian_likelihood(along, 1.0));
  const auto second = pflow::gaussian_likelihood(pflow::on_components<1>(pflow::linear(1.0)), 4.0);
  const auto both = pflow::joint_likelihood(many, second);
  const std::tuple z{std::vector{Reading(1, {1, 0}), Reading(2, {1, 1})}, 3.0};
  const auto observation = both.observe(z);
  CHECK(observation.count() == 3);
  near(observation.log_density(Vector2d(0, 1)), 2 * log_normal(1, 1) + log_normal(2, 4));
  near(Quadratic(observation, {0, 1}).curvature, {2, 1, 1, 1.25});
  near(Quadratic(observation, {0, 1}).gradient, {2, 1.5});
  CHECK(many.observe(std::vector<Reading>{}).count() == 0);
}

TEST_CASE("Angles wrap in differences and sums") {
  near(pflow::angles<1>.minus(Vector2d(-3.1, -3.1), Vector2d(3.1, 3.1)), {-6.2, 0.0831853}, 1e-7);
  near(pflow::angles<1>.plus(Vector2d(3.1, 3.1), Vector2d(1, 1)), {4.1, 4.1 - 2 * pi});
}

TEST_CASE("The quaternion space agrees with Eigen's rotations") {
  using Point = pflow::Vector<double, 6>;
  using Tangent = pflow::Vector<double, 5>;
  const pflow::QuaternionSpace<6, 1> space;
  const Eigen::Quaterniond q(Eigen::AngleAxisd(2, Vector3d(1, 2, 2) / 3));
  const Point x{7, q.x(), q.y(), q.z(), q.w(), 9};
  const Vector3d axis(0.6, 0, -0.8);
  for (const double angle : {0.0, 1e-9, 0.9e-4, 1.1e-4, 2.1e-4, 0.3, 3.1}) {
    const Tangent tangent{1, angle * axis[0], 0, angle * axis[2], -2};
    const Eigen::Quaterniond r = q * Eigen::Quaterniond(Eigen::AngleAxisd(angle, axis));
    near(space.plus(x, tangent), {8, r.x(), r.y(), r.z(), r.w(), 7}, 1e-15);
    near(space.minus(space.plus(x, tangent), x), tangent, 1e-14);
    near(space.minus(Point{8, -r.x(), -r.y(), -r.z(), -r.w(), 7}, x), tangent, 1e-14);
  }
  near(pflow::rotated(q.coeffs(), axis), q * axis);
  near(pflow::detail::times(pflow::detail::minus_jacobian(space, x, x),
                            pflow::detail::plus_jacobian(space, x)),
       Eigen::Matrix<double, 5, 5>::Identity());
}

TEST_CASE("simulate draws the model's noises, from streams that no filter uses") {
  const pflow::StateSpaceModel model{standard, pflow::linear_transition(unit, unit, unit), direct};
  const auto input = [](Index k) { return std::tuple{Vector2d(static_cast<double>(k), 0)}; };
  const auto path = pflow::simulate(model, 20000, 3, input);
  const auto move = [&](Index k) -> Vector2d {
    return path.states[k] - (k > 0 ? path.states[k - 1] : path.start) - std::get<0>(input(k));
  };
  const auto error = [&](Index k) -> Vector2d { return path.measurements[k] - path.states[k]; };
  check_moments(move, {0, 0}, unit);
  check_moments(error, {0, 0}, correlated);
  check_moments([&](Index k) { return Vector2d(move(k)[0], error(k)[0]); }, {0, 0}, unit);
  near(pflow::simulate(model, 2, 3, input).measurements[1], path.measurements[1], 0);
  CHECK(model.propagate(path.start, input(0), {3, 1}, 0)[0] != path.states[0][0]);
  refused("steps is -1", [&] { pflow::simulate(model, -1, 3, input); });
}
