// Small problems with known answers on which flow filters go wrong.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/model/likelihood/log_density.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using pflow::Index;

/// h = a x + b x^2 + c x^3.
struct Cubic {
  double a = 1;
  double b = 0;
  double c = 0;

  template <class T>
  T operator()(const pflow::Vector<T, 1>& x) const {
    return x[0] * (a + x[0] * (b + c * x[0]));
  }
};

auto random_walk(double mean, double variance, double q, Cubic h, double r) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{mean, variance},
                                pflow::linear_transition(1.0, q), pflow::gaussian_likelihood(h, r)};
}

pflow::Options with(Index particles, std::uint64_t seed = 1) {
  pflow::Options options;
  options.particles = particles;
  options.seed = seed;
  return options;
}

/// Half of the particles at each place.
Eigen::RowVectorXd two_parents(double first, double second, Index count) {
  Eigen::RowVectorXd states = Eigen::RowVectorXd::Constant(count, first);
  states.tail(count / 2).setConstant(second);
  return states;
}

template <class Filter>
double mass_below(const Filter& filter, double limit) {
  const auto& cloud = filter.particles();
  double mass = 0;
  for (Index i = 0; i < cloud.size(); ++i) mass += cloud.state(i)[0] < limit ? cloud.weight(i) : 0;
  return mass;
}

/// `draw(seed)` must have the mean `expected`, which is given to `rounding`.
void expect_mean(const std::function<double(std::uint64_t)>& draw, double expected,
                 double resolution, double rounding = 0, int runs = 20) {
  double sum = 0;
  double squares = 0;
  for (int seed = 0; seed < runs; ++seed) {
    const double error = draw(static_cast<std::uint64_t>(seed)) - expected;
    sum += error;
    squares += error * error;
  }
  const double standard_error = std::sqrt((squares - sum * sum / runs) / (runs - 1) / runs);
  INFO("expected " << expected);
  CHECK(standard_error < resolution);
  CHECK_THAT(sum / runs, WithinAbs(0, 4.5 * standard_error + rounding));
}

}  // namespace

TEST_CASE("The determinant gives each parent its share of the posterior", "[slow]") {
  // By quadrature the second parent has 0.2706. Without the determinant it would get 0.443.
  const auto model = random_walk(0, 1, 0.25, {0, 1, 1.0 / 6}, 0.25);
  const auto second_share = [](auto filter) {
    filter.set_particles(two_parents(-2.5, 1.5, 40'000));
    filter.step(4.0);
    return 1 - mass_below(filter, 0);
  };
  const pflow::Ledh flow{pflow::Schedule::euler()};
  expect_mean(
      [&](auto seed) {
        return second_share(pflow::PfPf{model, flow, with(1, seed)});
      },
      0.2706, 1e-3, 5e-5);
  expect_mean(
      [&](auto seed) {
        return second_share(pflow::Guided{model, with(1, seed)});
      },
      0.2706, 1e-3, 5e-5);
}

TEST_CASE("A very sharp measurement is reached, where Euler's steps fall short") {
  constexpr Index count = 20'000;
  const auto model = random_walk(0, 1e-12, 1 - 1e-12, {}, 1e-6);
  const auto check = [](auto filter, double mean, double deviation) {
    const pflow::Report report = filter.step(1.0);
    // Fewer than all are steered, and an unweighted cloud's own mean shifts its flow.
    near(filter.mean(), mean, 6 * deviation / std::sqrt(count));
    near(std::sqrt(filter.covariance()(0, 0)), deviation, 5 * deviation / std::sqrt(2 * count));
    return report;
  };
  const double evidence = checks::log_normal(1, 1 + 1e-6);
  const pflow::Report guided = check(pflow::Guided{model, with(count)}, 0.999999, 0.001);
  near(guided.log_likelihood, evidence, 5 * std::sqrt(0.1 / 0.9 / count));
  CHECK(guided.flow_steps <= 2);
  const pflow::Report flowed = check(
      pflow::PfPf{random_walk(0, 0, 1, {}, 1e-6), pflow::Ledh{}, with(count)}, 0.999999, 0.001);
  near(flowed.log_likelihood, evidence, 1e-5);
  CHECK(flowed.flow_steps <= 2);

  const auto unweighted = [&](const pflow::Schedule& schedule) {
    return pflow::DaumHuang{model, pflow::Edh{schedule}, with(count)};
  };
  check(unweighted({}), 0.999999, 0.001);
  check(unweighted(pflow::Schedule::exact(pflow::Grid::uniform(10))), 0.999999, 0.001);
  check(unweighted(pflow::Schedule::euler()), 0.97923, 0.02081);
  check(unweighted(pflow::Schedule::euler(pflow::Grid::uniform(10))), 0.82380, 0.17620);
}

TEST_CASE("An adaptive flow takes more steps on a sharper nonlinear measurement") {
  const auto steps = [](double r) {
    pflow::DaumHuang filter{random_walk(0, 1, 1, {1, 0, 0.3}, r), pflow::Edh{}, with(100)};
    const pflow::Report report = filter.step(4.4);
    if (r < 1) near(filter.mean(), 2.0, 0.01);
    return report.flow_steps;
  };
  CHECK(steps(100) <= 2);
  CHECK(steps(1e-4) > 4);
}

TEST_CASE("A flow's determinant does not underflow in 200 dimensions") {
  using Eigen::MatrixXd;
  using Eigen::VectorXd;
  const MatrixXd unit = MatrixXd::Identity(200, 200);
  const VectorXd origin = VectorXd::Zero(200);
  const auto sensor = pflow::gaussian_likelihood(pflow::linear(unit), MatrixXd(unit / 9999));
  const auto observation = sensor.observe(origin);
  const pflow::WhitenedProblem problem(observation, origin, unit);
  const auto map = pflow::Edh{}.map(problem, origin);
  near(map.matrix(7, 7), 0.01);
  near(map.log_determinant, -921.0340372, 1e-6);
}

TEST_CASE("The guided filter needs no transition density") {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<2>{Eigen::Vector2d::Zero(), Eigen::Matrix2d::Zero()},
      pflow::noise_driven_transition<1>([](const auto& x, const auto& w) {
        return pflow::vector(x[0] + 0.5 * w[0], x[1] + w[0]);
      }),
      pflow::gaussian_likelihood([](const auto& x) { return x[0]; }, 0.01)};
  pflow::Guided filter{model, with(20'000)};
  const pflow::Report report = filter.step(1.0);
  near(filter.mean(), {0.9615385, 1.9230769}, 5 * std::sqrt(1 / 26.0 / report.ess));
  near(report.log_likelihood, -2.1684786, 5 * std::sqrt(0.1 / 0.9 / 20'000));
  const Eigen::Matrix2Xd states = filter.particles().states();
  CHECK((states.row(1) - 2 * states.row(0)).cwiseAbs().maxCoeff() < 1e-12);
}

TEST_CASE("The guided filter's weights survive small process noise") {
  const auto [q, bootstrap_ess] =
      GENERATE(std::pair{1.0, 720}, std::pair{1e-2, 830}, std::pair{1e-4, 831});
  pflow::GuidedOptions options = with(1000);
  options.resample_below = 0;
  double ess = 0;
  double ancestor_ess = 0;
  for (options.seed = 0; options.seed < 200; ++options.seed) {
    pflow::Guided filter{random_walk(0, 1, q, {}, 1), options};
    // As a plain cloud the prior cannot be steered.
    filter.set_particles(filter.particles().states());
    const pflow::Report report = filter.step(0.5);
    ess += report.ess / 200;
    ancestor_ess += report.ancestor_ess / 200;
  }
  // E[v]^2 / E[v^2] for v = N(0.5; x, s) and x ~ N(0, 1).
  const double s = 1 + q;
  const double exact = std::exp(2 * checks::log_normal(0.5, 1 + s) - checks::log_normal(0, 2 * s) -
                                checks::log_normal(0.5, 1 + s / 2));
  near(ancestor_ess, 1000 * exact, 3);
  CHECK(ess > bootstrap_ess - 3);
}

TEST_CASE("The guided filter weighs two modes of its first update rightly") {
  expect_mean(
      [](auto seed) {
        pflow::Guided filter{random_walk(0.5, 1, 1, {0, 1}, 0.01), with(5000, seed)};
        CHECK(filter.update(1.0).ess > 4000);
        return mass_below(filter, 0);
      },
      0.270, 3e-3, 5e-4);
}

TEST_CASE("The guided filter keeps the evidence of ancestors whose mode breaks a constraint") {
  const auto positive = pflow::log_density_likelihood([](const auto& x, double z) {
    return pflow::select(x[0] > 0, -0.5 * pflow::square(z - x[0]) + checks::log_normal(0, 1),
                         -checks::infinity);
  });
  // The two ancestors' chances of a positive state add up to 1.
  expect_mean(
      [&](auto seed) {
        pflow::Guided filter{random_walk(0, 1, 1, {}, 1), with(1, seed)};
        filter.set_particles(two_parents(-0.5, 0.5, 20'000));
        filter.predict();
        return std::exp(filter.update(positive, 0.0).log_likelihood);
      },
      std::exp(checks::log_normal(0.5, 2)) / 2, 2e-3);
}

TEST_CASE("The Daum-Huang filter honours a constraint") {
  const auto above = pflow::log_density_likelihood([](const auto& x, double bound) {
    return pflow::select(x[0] < bound, -checks::infinity, 0 * x[0]);
  });
  constexpr Index count = 20'000;
  const double bound = GENERATE(-0.1, 0.8);
  const double share = std::erfc(bound / std::sqrt(2.0)) / 2;
  const double mean = std::exp(checks::log_normal(bound, 1)) / share;
  const double variance = 1 + bound * mean - mean * mean;
  pflow::DaumHuang filter{random_walk(0, 1, 0, {}, 1), pflow::Edh{}, with(count)};
  // The likelihood and the next prediction come from a rule of 1024 points.
  near(filter.update(above, bound).log_likelihood, std::log(share), 0.02);
  for (int predictions = 0; predictions < 3; ++predictions) {
    near({filter.mean()[0], filter.covariance()(0, 0)}, {mean, variance},
         0.01 + 5 * std::sqrt(variance / (share * count)));
    filter.predict();
  }
}
