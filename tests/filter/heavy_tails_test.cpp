// Robust likelihoods, and the flows on them: with Student-t process noise, a state whose size is
// dynamic, and a sensor that reads one of its two correlated components.
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/filter/flow/pfapf.hpp>
#include <pflow/flow/nzddh.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/robust.hpp>

#include "support/catch.hpp"

namespace {

using Eigen::Matrix2d;
using Eigen::Vector2d;
using pflow::Index;

const double pi = std::acos(-1.0);

double normal(double x, double variance) {
  return std::exp(-x * x / (2 * variance)) / std::sqrt(2 * pi * variance);
}

double student(double x, double squared_scale, double degrees) {
  return std::tgamma((degrees + 1) / 2) / std::tgamma(degrees / 2) /
         std::sqrt(degrees * pi * squared_scale) *
         std::pow(1 + x * x / (degrees * squared_scale), -(degrees + 1) / 2);
}

struct Curve {
  template <class T>
  T operator()(const pflow::Vector<T, 1>& x) const {
    return x[0] + 0.3 * pflow::sin(x[0]);
  }
};

/// The log-density of logistic noise around the curve.
struct Logistic {
  template <class T>
  T operator()(const pflow::Vector<T, 1>& x, double z) const {
    return -2 * pflow::log(2 * pflow::cosh((z - Curve{}(x)) / 2));
  }
};

auto heavy_model() {
  const Eigen::MatrixXd scale = Matrix2d{{1, 0.6}, {0.6, 0.8}};
  return pflow::StateSpaceModel{
      pflow::Gaussian<Eigen::Dynamic>{Vector2d(1, -1), Eigen::MatrixXd::Zero(2, 2)},
      pflow::linear_transition(Eigen::MatrixXd::Identity(2, 2), pflow::student_t_noise(scale, 6)),
      pflow::mixture_likelihood(pflow::on_components<1>(Curve{}),
                                std::array{pflow::mixture_component(0.8, 0.1, 1.0),
                                           pflow::mixture_component(0.2, -0.5, 4.0)})};
}

double mixture(double noise) { return 0.8 * normal(noise - 0.1, 1) + 0.2 * normal(noise + 0.5, 4); }

/// Compares one step with quadrature over the second component, on which the first regresses.
template <class Filter, class Sensor>
void expect_quadrature(Filter filter, const Sensor& sensor, double (*density)(double)) {
  constexpr double z = 0.8;
  double evidence = 0;
  double shift = 0;
  for (int i = -6000; i <= 6000; ++i) {
    const double w = i * 0.01;
    const double mass = 0.01 * student(w, 0.8, 6) * density(z - (w - 1) - 0.3 * std::sin(w - 1));
    evidence += mass;
    shift += mass * w;
  }
  shift /= evidence;

  constexpr int runs = 24;
  Eigen::Array<double, runs, 3> errors;
  for (int run = 0; run < runs; ++run) {
    filter.reset(static_cast<std::uint64_t>(run));
    filter.predict();
    const double ratio = std::exp(filter.update(sensor, z).log_likelihood) / evidence;
    errors.row(run) << ratio - 1, ratio * (filter.mean()[0] - 1 - 0.75 * shift),
        ratio * (filter.mean()[1] + 1 - shift);
  }
  for (Index k = 0; k < 3; ++k) {
    const double mean = errors.col(k).mean();
    const double error = std::sqrt((errors.col(k) - mean).square().sum() / (runs - 1) / runs);
    CHECK(error < 0.03);
    CHECK_THAT(mean, WithinAbs(0, 5 * error));
  }
}

/// The rows' gradient must be the log-density's, or flows would steer to the wrong place.
template <class Observation>
void expect_exact_gradient(const Observation& observation) {
  const Vector2d p{0.4, -1.5};
  pflow::detail::NormalEquations<double, 2> rows(2);
  observation.linearise(p, rows);
  for (Index i = 0; i < 2; ++i) {
    const Vector2d above = p + 1e-6 * Vector2d::Unit(i);
    const Vector2d below = p - 1e-6 * Vector2d::Unit(i);
    const double slope = (observation.log_density(above) - observation.log_density(below)) / 2e-6;
    CHECK_THAT(rows.gradient()[i], WithinAbs(slope, 1e-7));
  }
}

}  // namespace

TEST_CASE("Robust likelihoods give their densities, marginals and gradients") {
  const auto h = pflow::linear(Matrix2d{{1, 0.5}, {0, 2}});
  const Matrix2d scale{{1, 0.8}, {0.8, 2}};
  const auto t = pflow::student_t_likelihood(h, scale, 3);
  const auto mixed = pflow::mixture_likelihood(
      h, std::array{pflow::mixture_component(0.7, Vector2d(0, 0.2), scale),
                    pflow::mixture_component(0.3, Vector2d(1, -1), Matrix2d{{9, 0}, {0, 4}})});
  const Vector2d origin = Vector2d::Zero();
  const Vector2d z{2, 1};
  const double distance = (2 * 4 - 1.6 * 2 + 1) / 1.36;
  CHECK_THAT(std::exp(t.observe(z).log_density(origin)),
             WithinRel(std::pow(1 + distance / 3, -2.5) / (2 * pi * std::sqrt(1.36)), 1e-12));
  CHECK_THAT(
      std::exp(mixed.observe(z).log_density(origin)),
      WithinRel(0.7 * normal(2, 1) * normal(0.8 - 1.6, 1.36) + 0.3 * normal(1, 9) * normal(2, 4),
                1e-12));

  const auto half = pflow::nan_as_missing(Vector2d(std::nan(""), 1));
  CHECK_THAT(std::exp(t.observe(half).log_density(origin)), WithinRel(student(1, 2, 3), 1e-12));
  CHECK_THAT(std::exp(mixed.observe(half).log_density(origin)),
             WithinRel(0.7 * normal(0.8, 2) + 0.3 * normal(2, 4), 1e-12));

  expect_exact_gradient(t.observe(z));
  expect_exact_gradient(t.observe(half));
  expect_exact_gradient(mixed.observe(z));
  expect_exact_gradient(mixed.observe(half));
}

TEST_CASE("Robust likelihoods draw from their own densities") {
  const auto t = pflow::student_t_likelihood(Curve{}, 2.0, 1);
  const auto model = heavy_model();
  pflow::RandomStream<double> random({4});
  constexpr int count = 20000;
  double within_scale = 0;
  double sum = 0;
  for (int i = 0; i < count; ++i) {
    within_scale += std::abs(t.sample(pflow::vector(0), random)[0]) < std::sqrt(2.0) ? 1 : 0;
    sum += model.likelihood().sample(pflow::vector(5, 0), random)[0] < -3 ? 1 : 0;
  }
  CHECK_THAT(within_scale / count, WithinAbs(0.5, 5 * std::sqrt(0.25 / count)));
  const double tail = 0.4 * std::erfc(3.1 / std::sqrt(2.0)) + 0.1 * std::erfc(2.5 / std::sqrt(8.0));
  CHECK_THAT(sum / count, WithinAbs(tail, 5 * std::sqrt(tail / count)));
}

TEST_CASE("Robust likelihoods refuse what is no distribution") {
  using pflow::mixture_component;
  CHECK_THROWS_WITH(pflow::student_t_likelihood(Curve{}, 1.0, 0),
                    ContainsSubstring("freedom is 0"));
  CHECK_THROWS_WITH(pflow::student_t_likelihood(Curve{}, 0.0, 3), ContainsSubstring("singular"));
  CHECK_THROWS_WITH(mixture_component(-1, 0.0, 1.0), ContainsSubstring("weight is -1"));
  CHECK_THROWS_WITH(
      pflow::mixture_likelihood(Curve{}, std::array{mixture_component(0.5, 0.0, 1.0)}),
      ContainsSubstring("weights is 0.5"));
}

TEST_CASE("Flows are exact under heavy tails", "[slow]") {
  const auto model = heavy_model();
  pflow::Options options;
  options.particles = 400;
  const pflow::Grid grid = pflow::Grid::uniform(5);
  SECTION("PF-PF, on each kind of likelihood") {
    const pflow::PfPf filter{model, pflow::Ledh{}, options};
    expect_quadrature(filter, model.likelihood(), mixture);
    expect_quadrature(filter, pflow::student_t_likelihood(pflow::on_components<1>(Curve{}), 1.5, 3),
                      [](double noise) { return student(noise, 1.5, 3); });
    expect_quadrature(filter, pflow::log_density_likelihood(pflow::on_components<1>(Logistic{})),
                      [](double noise) { return std::pow(2 * std::cosh(noise / 2), -2); });
  }
  SECTION("GPFIS") {
    pflow::GpfisOptions own = options;
    own.steps = grid;
    own.diffusion = GENERATE(0.0, 0.3);
    expect_quadrature(pflow::Gpfis{model, own}, model.likelihood(), mixture);
  }
  SECTION("PF-APF") {
    expect_quadrature(pflow::PfApf{model, pflow::Nzddh<>{grid, false}, options}, model.likelihood(),
                      mixture);
  }
  SECTION("MIS") {
    const std::tuple proposals{pflow::TransitionProposal{}, pflow::FlowProposal<pflow::Ledh>{}};
    expect_quadrature(pflow::MisAuxiliary{model, proposals, options}, model.likelihood(), mixture);
  }
}

TEST_CASE("A mixture likelihood lets one outlier pass") {
  // The prior N(0, 1) meets z = 30, with the noise 0.95 N(0, 1) + 0.05 N(0, 400).
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 0}, pflow::linear_transition(1.0, 1.0),
      pflow::mixture_likelihood(pflow::linear(1.0),
                                std::array{pflow::mixture_component(0.95, 0.0, 1.0),
                                           pflow::mixture_component(0.05, 0.0, 400.0)})};
  pflow::Options options;
  options.particles = 10000;
  pflow::PfPf filter{model, pflow::Edh{}, options};
  CHECK_THAT(filter.step(30.0).log_likelihood, WithinAbs(-8.0338460, 1e-6));
  CHECK_THAT(filter.mean()[0], WithinAbs(0.0748130, 5 / std::sqrt(10000.0)));
}
