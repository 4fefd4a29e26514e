// Cases that each need one rule of the Gaussian sum, and whose answers are known.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/model/transition/switching.hpp>

#include "support/checks.hpp"

namespace {

/// x + square x^2 + cube x^3.
struct Cubic {
  double square;
  double cube;

  template <class X>
  auto operator()(const X& x) const {
    return x[0] * (1 + x[0] * (square + cube * x[0]));
  }
};

auto curved(Cubic curve, double sensor_variance) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, 1}, pflow::additive_transition(curve, 1.0),
                                pflow::gaussian_likelihood(curve, sensor_variance)};
}

struct Circle {
  static constexpr int tangent_size = 1;

  template <class V>
  V plus(const V& x, const V& tangent) const {
    return V(pflow::wrap_angle(x[0] + tangent[0]));
  }
  template <class V>
  V minus(const V& a, const V& b) const {
    return V(pflow::wrap_angle(a[0] - b[0]));
  }
};

/// The posterior's mean after one measurement of N(0, 1), by the midpoint rule.
double exact_mean(Cubic curve, double variance, double z) {
  double total = 0;
  double sum = 0;
  for (int i = -25000; i < 25000; ++i) {
    const double x = (i + 0.5) / 1000;
    const double density =
        std::exp(checks::log_normal(x, 1) + checks::log_normal(z - curve(std::array{x}), variance));
    total += density;
    sum += density * x;
  }
  return sum / total;
}

}  // namespace

TEST_CASE("GaussianSum's prediction has the second-order terms of a slight curve") {
  pflow::GaussianSum filter{curved({0.1, 0}, 1)};
  filter.predict();
  checks::near(filter.mean(), 0.1, 0.005);
  checks::near(filter.covariance(), 2.02, 0.01);
}

TEST_CASE("GaussianSum's update allows for the bias of a slight curve") {
  // The last two are too slight to be split for.
  const Cubic curve{GENERATE(0.1, -0.05, 0.03, -0.02), 0};
  pflow::GaussianSum filter{curved(curve, 0.25)};
  REQUIRE(filter.update(0.3).ok());
  // The bias moves the mean by 0.8 of the curve's coefficient.
  const double exact = exact_mean(curve, 0.25, 0.3);
  checks::near(filter.mean(), exact, 0.45 * std::abs(curve.square));
}

TEST_CASE("GaussianSum linearises again where a surprising measurement carries it") {
  // The last is straight wherever the prior is checked.
  const auto [cube, x] = GENERATE(table<double, double>({{0.01, 8}, {0.01, -6}, {1e-4, 20}}));
  const Cubic curve{0, cube};
  const double z = curve(std::array{x});
  pflow::GaussianSum filter{curved(curve, 0.01)};
  REQUIRE(filter.update(z).ok());
  checks::near(filter.mean(), exact_mean(curve, 0.01, z), 0.02);
}

TEST_CASE("GaussianSum keeps the mean, on average, when its ceiling forces components out") {
  const auto move = [](double share) { return pflow::linear_transition(1.0, share, 1e-6); };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1e-6},
      pflow::switching_transition(Eigen::Matrix2d{{0.8, 0.2}, {0.8, 0.2}}, Eigen::Vector2d(1, 0),
                                  move(0), move(1)),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::Options options;
  options.particles = 3;
  pflow::GaussianSum filter{model, options};
  constexpr int runs = 400;
  double sum = 0;
  double squares = 0;
  for (int seed = 0; seed < runs; ++seed) {
    filter.reset(seed);
    for (const double jump : {1.0, 10.0}) filter.predict(jump);
    REQUIRE(filter.components().size() <= 3);
    sum += filter.mean()[0];
    squares += pflow::square(filter.mean()[0]);
  }
  const double error = std::sqrt(std::max(squares / runs - pflow::square(sum / runs), 0.0) / runs);
  checks::near(sum / runs, 0.2 * 11, 4 * error + 1e-6);
}

TEST_CASE("GaussianSum's moments of a wide angle do not depend on the components' order") {
  pflow::GaussianSum filter{pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0), pflow::angles<0>}};
  using One = pflow::Vector<double, 1>;
  std::array angles{-1.7, 0.0, 1.7};
  do {
    filter.set_components({{1, One(angles[0]), One(0.01)},
                           {1, One(angles[1]), One(0.01)},
                           {1, One(angles[2]), One(0.01)}});
    checks::near(filter.mean(), 0);
    checks::near(filter.covariance(), 0.01 + 2 * 1.7 * 1.7 / 3);
  } while (std::next_permutation(angles.begin(), angles.end()));
}

TEST_CASE("GaussianSum finds the angle in a space of one's own, and splits it when it is wide") {
  pflow::GaussianSum filter{pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 4}, pflow::linear_transition(1.0, 1e-6),
      pflow::gaussian_likelihood(pflow::linear(1.0), 4.0, pflow::angles<0>), Circle{}}};
  filter.predict();
  for (const auto& component : filter.components()) CHECK(component.covariance(0, 0) < 0.25);
  // The circular moment of a wrapped normal.
  double cosine = 0;
  for (const auto& c : filter.components())
    cosine += c.weight * std::cos(c.mean[0]) * std::exp(-c.covariance(0, 0) / 2);
  checks::near(cosine, std::exp(-2), 0.02);
}
