// Updates whose answers are known: from the Kalman filter, or from sums on a grid.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/simulate.hpp>

#include "series.hpp"
#include "support/checks.hpp"

namespace {

using One = pflow::Vector<double, 1>;

auto direct(double variance) { return pflow::gaussian_likelihood(pflow::linear(1.0), variance); }

auto walk(double prior_variance, double step_variance) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, prior_variance},
                                pflow::linear_transition(1.0, step_variance), direct(0.01)};
}

struct Moments {
  double log_evidence;
  double mean;
  double variance;
};

/// Of the density exp(`log_density(x)`), by the midpoint rule.
template <class F>
Moments integrate(const F& log_density, double reach) {
  constexpr int cells = 40000;
  const double width = 2 * reach / cells;
  Eigen::Vector3d sums = Eigen::Vector3d::Zero();
  for (int i = 0; i < cells; ++i) {
    const double x = (i + 0.5) * width - reach;
    sums += width * std::exp(log_density(x)) * Eigen::Vector3d(1, x, x * x);
  }
  return {std::log(sums[0]), sums[1] / sums[0],
          sums[2] / sums[0] - pflow::square(sums[1] / sums[0])};
}

template <class Filter>
void check_moments(const Filter& filter, const Moments& exact, double tolerance) {
  CHECK(std::abs(filter.log_likelihood() - exact.log_evidence) < tolerance);
  CHECK(std::abs(filter.mean()[0] - exact.mean) < tolerance * std::sqrt(exact.variance));
  CHECK(std::abs(filter.covariance()(0, 0) / exact.variance - 1) < 2 * tolerance);
}

/// One update of N(0, 1).
template <class Sensor, class Z>
void check_update(const Sensor& sensor, const Z& z, double tolerance = 0.03) {
  pflow::GaussianSum filter{walk(1, 1)};
  REQUIRE(filter.update(sensor, z).ok());
  const auto observation = sensor.observe(z);
  const auto& prior = filter.model().prior().noise();
  check_moments(
      filter,
      integrate(
          [&](double x) { return prior.log_density(One(x)) + observation.log_density(One(x)); },
          10),
      tolerance);
}

/// Sensors that share one type.
struct Shape {
  enum class Kind { hinge, wave, range, square, root, window } kind;
  double from = 0;
  double to = 0;

  template <class T>
  T operator()(const pflow::Vector<T, 1>& state) const {
    const T& x = state[0];
    if (kind == Kind::hinge) return pflow::max(x - 2.5, 0);
    if (kind == Kind::wave) return pflow::sin(6 * x);
    if (kind == Kind::range) return pflow::sqrt(x * x);
    if (kind == Kind::square) return x * x;
    if (kind == Kind::root) return pflow::sqrt(x);
    return pflow::select(x > from && x < to, T(1), T(0));
  }
};

auto sensor_of(const Shape& shape, double variance) {
  return pflow::gaussian_likelihood(shape, variance);
}

}  // namespace

TEST_CASE("GaussianSum is the Kalman filter on a linear model of dynamic size") {
  const Eigen::MatrixXd motion{{1, 0.5, 0}, {0, 0.9, 0.2}, {0, 0, 1}};
  const Eigen::MatrixXd singular{{0.25, 0.5, 0}, {0.5, 1, 0}, {0, 0, 0}};
  const Eigen::MatrixXd reads{{1, 0, 0.3}, {0.5, -1, 0}};
  const pflow::StateSpaceModel model{
      pflow::Gaussian<Eigen::Dynamic>{Eigen::Vector3d(1, 2, 3),
                                      Eigen::Vector3d(4, 0, GENERATE(9.0, 1e15)).asDiagonal()},
      pflow::linear_transition(motion, Eigen::MatrixXd{{0}, {1}, {0}}, singular),
      pflow::gaussian_likelihood(pflow::linear(reads), Eigen::MatrixXd{{0.3, 0.1}, {0.1, 0.2}})};
  pflow::GaussianSum sum{model};
  pflow::KalmanFilter kalman{model};
  for (int k = 0; k < 20; ++k) {
    const Eigen::VectorXd push = Eigen::VectorXd::Constant(1, std::sin(k));
    const auto z = pflow::nan_as_missing(
        Eigen::VectorXd(Eigen::Vector2d(k, k % 3 == 0 ? std::nan("") : 0.4 * k)));
    sum.predict(push);
    kalman.predict(push);
    CHECK(sum.innovation(z).squared_distance ==
          Approx(kalman.innovation(z).squared_distance).margin(1e-10));
    REQUIRE(sum.update(z).ok());
    kalman.update(z);
  }
  CHECK(sum.components().size() == 1);
  CHECK((sum.mean() - kalman.mean()).norm() < 1e-11);
  CHECK((sum.covariance() - kalman.covariance()).norm() < 1e-12);
  CHECK(sum.log_likelihood() == Approx(kalman.log_likelihood()).epsilon(1e-12));
}

TEST_CASE("GaussianSum takes a vague and a sharp measurement at one time in either order") {
  const bool vague_first = GENERATE(true, false);
  pflow::GaussianSum filter{walk(100, 1)};
  for (const bool vague : {vague_first, !vague_first})
    filter.update(direct(vague ? 1e4 : 1e-4), vague ? 50.0 : 5.0);
  CHECK(filter.mean()[0] == Approx(4.99999545).epsilon(1e-9));
  CHECK(std::sqrt(filter.covariance()(0, 0)) == Approx(0.01).epsilon(1e-5));
}

TEST_CASE("GaussianSum keeps a wide prior through any number of predictions") {
  pflow::GaussianSum filter{walk(1e6, 1e-4)};
  for (int k = 0; k < 5000; ++k) filter.predict();
  CHECK(filter.update(123.0).step == 5000);
  CHECK(filter.mean()[0] == Approx(123).epsilon(1e-7));
  CHECK(filter.covariance()(0, 0) == Approx(0.01).epsilon(1e-7));
}

TEST_CASE("GaussianSum's update agrees with quadrature for every kind of likelihood",
          "[quadrature]") {
  const auto curve = [](bool stairs) {
    return [stairs](const auto& x) { return stairs ? pflow::floor(x[0]) : x[0] * x[0] + x[0] / 4; };
  };
  const auto bent = curve(false);
  const auto student = pflow::student_t_likelihood(bent, 0.04, GENERATE(1.5, 30.0));
  const auto density = [](hard::Density::Kind kind, double level) {
    return pflow::log_density_likelihood(hard::Density{kind, level});
  };
  check_update(student, 2.0, 0.1);
  check_update(student, 1e4, 0.1);
  check_update(pflow::gaussian_likelihood(bent, 0.04), 2.0, 0.1);
  check_update(pflow::gaussian_likelihood(curve(true), 0.01), 1.0, 0.1);
  check_update(density(hard::Density::Kind::volatility, 0), 2.5);
  check_update(density(hard::Density::Kind::within, 0.7), 0.0);
  check_update(density(hard::Density::Kind::rounded, 0), 2.0);
  const auto counts =
      pflow::poisson_likelihood<1>([](const auto& x) { return 50 * pflow::exp(x[0]); });
  check_update(counts, 0.0, 0.2);
  check_update(counts, 180.0);
  const auto sharp = pflow::mixture_likelihood(
      pflow::linear(1.0), std::array{pflow::mixture_component(0.95, 0.0, 1e-4),
                                     pflow::mixture_component(0.05, 0.0, 100.0)});
  check_update(sharp, 1.0, 1e-6);
  check_update(pflow::joint_likelihood(sharp, density(hard::Density::Kind::within, 1.5)),
               std::tuple{2.0, 0.0});
}

TEST_CASE("GaussianSum sees past a flat stretch under every kind of noise", "[flat]") {
  const Shape hinge{Shape::Kind::hinge};
  const double z = GENERATE(0.0, 0.5, 2.0);
  const auto gaussian = pflow::gaussian_likelihood(hinge, 0.0025);
  check_update(gaussian, z, 0.05);
  check_update(pflow::student_t_likelihood(hinge, 0.0025, 8), z, 0.1);
  check_update(pflow::clutter_likelihood(gaussian, 0.9, 1e-6), std::vector{z, 40.0}, 0.1);
}

TEST_CASE("GaussianSum's splits keep the tails that a later reading needs", "[reach]") {
  const auto sensor = sensor_of({Shape::Kind::wave}, 0.25);
  const double far = GENERATE(3.0, 4.6);
  pflow::GaussianSum filter{walk(1, 1)};
  filter.update(sensor, 0.0);
  filter.update(direct(0.01), far);
  const auto exact = [&](double x) {
    return checks::log_normal(x, 1) + checks::log_normal(std::sin(6 * x), 0.25) +
           checks::log_normal(x - far, 0.01);
  };
  check_moments(filter, integrate(exact, 10), 0.4);
}

TEST_CASE("GaussianSum keeps few components where the terms of a noise overlap", "[branches]") {
  const auto sensor = pflow::mixture_likelihood(
      pflow::linear(1.0), std::array{pflow::mixture_component(0.5, 0.0, 0.01),
                                     pflow::mixture_component(0.5, 0.0, 1.0)});
  pflow::GaussianSum filter{walk(1, 1)};
  std::vector<pflow::WeightedGaussian<decltype(walk(1, 1))>> start{{1e-5, One(40.0), One(1e-4)}};
  for (int i = 0; i < 200; ++i)
    start.push_back({1, One(0.01 * i - 1), One(i % 2 == 0 ? 1e-5 : 1.0)});
  filter.set_components(start);
  filter.update(pflow::mixture_likelihood(pflow::linear(1.0),
                                          std::array{pflow::mixture_component(0.5, 0.0, 1e4),
                                                     pflow::mixture_component(0.5, 0.0, 2e4)}),
                0.0);
  CHECK(filter.components().size() <= 40);
  // The light peak that lies apart is still there.
  filter.update(sensor, 40.0);
  CHECK(filter.mean()[0] == Approx(40).margin(0.01));
}

TEST_CASE("GaussianSum reports a measurement that is impossible, and stays as it was") {
  pflow::GaussianSum filter{walk(1, 1)};
  const auto rounded = pflow::log_density_likelihood(hard::Density{hard::Density::Kind::rounded});
  CHECK(filter.update(rounded, 50.0).status == pflow::Status::impossible);
  CHECK(filter.components().size() == 1);
  CHECK(filter.covariance()(0, 0) == 1);
  CHECK(filter.log_likelihood() == 0);
}

TEST_CASE("GaussianSum follows a jump under heavy-tailed process noise", "[tails]") {
  const double z = GENERATE(0.1, 1.0, 8.0);
  const auto noise = pflow::student_t_noise(0.04, 3);
  pflow::GaussianSum filter{pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 0}, pflow::linear_transition(1.0, noise), direct(0.25)}};
  REQUIRE(filter.step(z).ok());
  const auto sensor = direct(0.25);
  check_moments(filter,
                integrate(
                    [&](double x) {
                      return noise.log_density(One(x)) + sensor.observe(z).log_density(One(x));
                    },
                    20),
                0.1);
}

TEST_CASE("GaussianSum drops the components that cannot take a step, and throws if none can") {
  const auto same = [](const auto& x) { return x[0]; };
  pflow::GaussianSum filter{pflow::StateSpaceModel{
      pflow::Gaussian<1>{-1, 0}, pflow::additive_transition(same, same), direct(1)}};
  CHECK_THROWS_AS(filter.predict(), pflow::InvalidArgument);
  filter.set_components({{0.9, One(-1.0), One(0.0)}, {0.1, One(3.0), One(0.0)}});
  CHECK(filter.step(3.0).dropped == 1);
  CHECK(filter.mean()[0] == Approx(3));
  CHECK(filter.covariance()(0, 0) == Approx(0.75));
}

TEST_CASE("GaussianSum keeps the modes of a sampled prior apart", "[sampled]") {
  const auto draw = [](pflow::RandomStream<double>& random) {
    return (random.uniform() < 0.3 ? -10 : 10) + 0.5 * random.normal();
  };
  pflow::GaussianSum filter{pflow::StateSpaceModel{pflow::sampled_prior(draw),
                                                   pflow::linear_transition(1.0, 0.0), direct(1)}};
  CHECK(filter.mean()[0] == Approx(4).margin(0.3));
  REQUIRE(filter.update(-9.0).ok());
  check_moments(
      filter, {std::log(0.3) - 0.4 - std::log(2 * pflow::detail::pi * 1.25) / 2, -9.8, 0.2}, 0.07);
}

TEST_CASE("GaussianSum's likelihood of a series is close to that of a fine grid", "[series]") {
  using Kind = hard::Density::Kind;
  const hard::Autoregression series{0, 0.95, 0.4};
  // Half the error of a bootstrap with 1,000 particles, on 60 steps.
  for (const auto& [density, tolerance] : {std::pair{hard::Density{Kind::volatility}, 0.06},
                                           {{Kind::count, 0.3}, 0.04},
                                           {{Kind::rounded}, 0.2},
                                           {{Kind::within, 2}, 0.02}}) {
    const auto model = series.model(density);
    const auto data = series.simulate(density, 60, 1);
    CHECK(hard::log_likelihood_of(pflow::GaussianSum{model}, data) ==
          Approx(hard::grid_log_likelihood(model, data, 6, 0.02)).margin(tolerance));
  }
}

TEST_CASE("GaussianSum follows a surprise under a log-density, and warns of it", "[surprise]") {
  const hard::Density density{hard::Density::Kind::volatility};
  const hard::Autoregression series{-1, 0.97, 0.18};
  const auto model = series.model(density);
  auto data = series.simulate(density, 50, 1);
  data.push_back(40 * std::exp(-0.5));
  pflow::GaussianSum filter{model};
  for (std::size_t k = 0; k < data.size(); ++k) {
    if (k > 0) filter.predict();
    CHECK((filter.update(data[k]).warning == pflow::Warning::inconsistent) == (k == 50));
  }
  // So far out, even one Gaussian's tail is lighter than the posterior's.
  CHECK(filter.log_likelihood() ==
        Approx(hard::grid_log_likelihood(model, data, 7, 0.04)).margin(8));
}

TEST_CASE("GaussianSum sees a window between its probes", "[window]") {
  check_update(sensor_of({Shape::Kind::window, 0.4, 1.3}, 0.0025), 0.0, 0.05);
  check_update(sensor_of({Shape::Kind::window, 2.1, 2.5}, 0.0025), 1.0, 0.3);
}

TEST_CASE("GaussianSum takes a range from its own mean", "[beacon]") {
  check_update(sensor_of({Shape::Kind::range}, 0.01), 1.0, 0.05);
}

TEST_CASE("GaussianSum splits a bent component whose tangent misses the reading", "[promise]") {
  pflow::GaussianSum filter{walk(1, 1)};
  const double root = std::sqrt(12.0);
  filter.set_components({{1, One(0.0), One(1.0)}, {1e-4, One(root), One(1e-6)}});
  filter.update(sensor_of({Shape::Kind::square}, 0.04), 12.0);
  // The evidence of each of the first one's two peaks, and of the second.
  const double peak = std::exp(checks::log_normal(root, 1)) / (2 * root);
  const double narrow = 1e-4 * std::exp(checks::log_normal(0, 0.04));
  CHECK(filter.mean()[0] == Approx(root * narrow / (narrow + 2 * peak)).margin(0.2));
}

TEST_CASE("GaussianSum lets only a light component leave a function's domain", "[domain]") {
  pflow::GaussianSum filter{walk(1, 1)};
  const double outside = GENERATE(0.005, 0.5);
  filter.set_components({{1 - outside, One(4.0), One(0.01)}, {outside, One(-9.0), One(0.01)}});
  CHECK(filter.update(sensor_of({Shape::Kind::root}, 0.01), 2.0).ok() == (outside < 0.01));
}

TEST_CASE("GaussianSum finds a log-density's second peak", "[second peak]") {
  const auto two_peaks = [](const auto& x, double /*z*/) {
    return pflow::log_add(-50 * pflow::square(x[0] - 0.2), 3 - 12 * pflow::square(x[0] + 2.5));
  };
  check_update(pflow::log_density_likelihood(two_peaks), 0.0, 0.1);
}

TEST_CASE("GaussianSum's quadrature serves many components, and warns of too few points",
          "[sparse]") {
  const auto within = [](double bound) {
    return pflow::log_density_likelihood(hard::Density{hard::Density::Kind::within, bound});
  };
  pflow::GaussianSum filter{walk(1, 1)};
  filter.set_components(
      std::vector<pflow::WeightedGaussian<decltype(walk(1, 1))>>(500, {1, One(0.0), One(1.0)}));
  filter.update(within(0.3), 0.0);
  CHECK(std::exp(filter.log_likelihood()) == Approx(std::erf(0.3 / std::sqrt(2))).margin(0.04));
  pflow::Options one;
  one.particles = 1;
  pflow::GaussianSum coarse{walk(1, 1), one};
  CHECK(coarse.update(within(0.0016), 0.0).warning == pflow::Warning::degenerate);
}

TEST_CASE("GaussianSum's cells of a sampled prior add up to a smooth density", "[ripples]") {
  const auto draw = [](pflow::RandomStream<double>& random) { return random.uniform(); };
  pflow::Options options;
  options.particles = 16;
  pflow::GaussianSum filter{
      pflow::StateSpaceModel{pflow::sampled_prior(draw), pflow::linear_transition(1.0, 0.0),
                             direct(1e-8)},
      options};
  for (int k = 30; k <= 70; ++k) CHECK(std::abs(filter.innovation(0.01 * k).log_likelihood) < 0.25);
}

TEST_CASE("A message leaves every component a Gaussian, and lets no light one take over",
          "[message]") {
  const auto model = walk(1, 1);
  using Model = std::decay_t<decltype(model)>;
  pflow::detail::sum::List<double> gains;
  // The ratio is exp(x^2 / 4), under which a variance above 2 has no finite product.
  const pflow::detail::sum::Message<Model> wider(model, {One(0.0), One(1.0)}, {One(0.0), One(2.0)});
  pflow::detail::sum::Mixture<Model> mixture;
  mixture.assign(
      {{1, One(0.0), One(1.0)}, {1e-6, One(20.0), One(0.01)}, {1e-3, One(0.0), One(3.0)}});
  wider.multiply(mixture, gains);
  REQUIRE(mixture.size() == 3);
  CHECK(mixture[0].covariance(0, 0) == Approx(2));
  CHECK(mixture[1].weight < 1e-5);
  CHECK(mixture[2].covariance(0, 0) == Approx(12));
}
