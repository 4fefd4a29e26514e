// What every particle filter shares: its mean, its check of inputs, its gate and its count.
#include <map>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/model/simulate.hpp>

#include "support/checks.hpp"

namespace {

using namespace checks;
using pflow::Index;

pflow::Options with(Index particles, std::uint64_t seed = 1) {
  pflow::Options options;
  options.particles = particles;
  options.seed = seed;
  return options;
}

auto walk(double mean, double prior, double process, double noise) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{mean, prior},
                                pflow::linear_transition(1.0, process),
                                pflow::gaussian_likelihood(pflow::linear(1.0), noise)};
}

/// A tank that leaks by the root of its level.
auto tank(double level, double spread) {
  const auto fill = [](const auto& x, double u) { return x[0] + u - 0.1 * pflow::sqrt(x[0] + u); };
  return pflow::StateSpaceModel{pflow::Gaussian<1>{level, spread},
                                pflow::additive_transition(fill, 1e-6, pflow::inputs<double>),
                                pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
}

}  // namespace

TEST_CASE("The mean of a wide angle is its centre, wherever the heaviest particle lies") {
  const auto [centre, deviation] =
      GENERATE(std::pair{0.5, 1.5}, std::pair{-3.0, 1.2}, std::pair{2.0, 2.0}, std::pair{3.1, 0.3});
  constexpr Index count = 100'000;
  const Eigen::Vector2d mean(1e4, centre);
  const pflow::StateSpaceModel model{
      pflow::Gaussian<2>{mean, Eigen::Vector2d(1, deviation * deviation).asDiagonal()},
      pflow::linear_transition(Eigen::Matrix2d::Identity(), Eigen::Matrix2d::Zero()),
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 1.0), pflow::angles<1>};
  // At least the standard errors of the circular and of the intrinsic mean.
  const double error = std::exp(deviation * deviation / 2) / std::sqrt(count);
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    const pflow::Bootstrap filter{model, with(count, seed)};
    near(pflow::wrap_angle(filter.mean()[1] - centre), 0, 4 * error);
    near(filter.mean()[0], 1e4, 4 / std::sqrt(count));
    CHECK(filter.covariance()(1, 1) < std::min(1.03 * deviation * deviation, pi * pi / 3));
  }
}

TEST_CASE("A particle that a constraint has ruled out cannot spoil a later likelihood") {
  const auto positive = pflow::log_density_likelihood(
      [](const auto& x, double /*z*/) { return pflow::select(x[0] > 0, 0.0, -infinity); });
  const auto counts = pflow::poisson_likelihood<1>(pflow::linear(1.0));
  pflow::Bootstrap filter{walk(2, 2, 0, 1), with(100'000)};
  REQUIRE(filter.update(positive, 0.0).ok());
  const pflow::Report report = filter.update(counts, 3.0);
  REQUIRE(report.ok());
  double mass = 0;
  double moment = 0;
  for (int i = 0; i < 2000; ++i) {
    const double x = 0.01 * i;
    mass += std::exp(log_normal(x - 2, 2) - x) * x * x * x;
    moment += std::exp(log_normal(x - 2, 2) - x) * x * x * x * x;
  }
  near(filter.mean(), moment / mass, 4 / std::sqrt(report.ess));
}

TEST_CASE("Inputs are checked where the pending predictions lead") {
  pflow::Bootstrap filter{tank(1, 1e-6), with(100)};
  SECTION("one that only an earlier one makes valid") {
    filter.predict(10.0);
    filter.predict(-5.0);
    const double first = 11 - 0.1 * std::sqrt(11.0) - 5;
    near(filter.mean(), first - 0.1 * std::sqrt(first), 1e-3);
  }
  SECTION("one that an earlier one makes invalid") {
    filter.predict(-0.6);
    const std::string before = saved(filter);
    refused("the inputs must lead to a finite one", [&] { filter.predict(-0.6); });
    CHECK(saved(filter) == before);
    CHECK(filter.step(1.0, 1.0).ok());
  }
}

TEST_CASE("An input that suits a single particle is taken") {
  const Index lucky = GENERATE(0, 37, 998);
  pflow::Bootstrap filter{tank(1, 1), with(999)};
  Eigen::RowVectorXd levels = Eigen::RowVectorXd::Zero(999);
  levels[lucky] = 6;
  filter.set_particles(levels);
  filter.predict(-1.0);
  const pflow::Report report = filter.step(4.0, -1.0);
  CHECK((report.ok() && report.dropped == 998));
  // The dropped weight is missing from the likelihood, though an earlier prediction dropped it.
  near(report.log_likelihood, log_normal(4 - filter.mean()[0], 1) - std::log(999), 1e-3);
}

TEST_CASE("A sentinel reading leaves weights that add up to 1, and a warning") {
  pflow::Bootstrap filter{walk(0, 1, 1, 1), with(10'000)};
  const double sentinel = GENERATE(1e17, -9.9e37);
  CHECK(filter.step(sentinel).warning == pflow::Warning::inconsistent);
  double total = 0;
  for (Index i = 0; i < 10'000; ++i) total += std::exp(filter.particles().log_weight(i));
  near(total, 1, 1e-9);
  // Rounding has made the particles equally unlikely, so the reading said nothing.
  near(filter.step(0.5).log_likelihood, log_normal(0.5, 4), 0.05);
}

TEST_CASE("KLD sampling keeps its bound when the weights are uneven") {
  const double noise = GENERATE(0.01, 0.2);
  const double width = std::sqrt(noise) / 2;
  const auto model = walk(0, 1, 1, noise);
  const pflow::KldOptions options{{width}, 0.05, 0.99, 100, 1'000'000};
  pflow::Bootstrap filter{model};
  filter.adapt_particle_count(pflow::Kld{options});
  constexpr int steps = 400;
  double mean = 0;
  double variance = 1;
  int passed = 0;
  for (const auto& z : pflow::simulate(model, steps, 3).measurements) {
    REQUIRE(filter.step(z).ok());
    const double gain = (variance + 1) / (variance + 1 + noise);
    mean += gain * (z[0] - mean);
    variance = gain * noise;
    std::map<double, double> bins;
    const auto& cloud = filter.particles();
    for (Index i = 0; i < cloud.size(); ++i) {
      if (cloud.weight(i) > 1e-9) bins[std::floor(cloud.state(i)[0] / width)] += cloud.weight(i);
    }
    const auto below = [&](double bin) {
      return std::erfc((mean - bin * width) / std::sqrt(2 * variance)) / 2;
    };
    double divergence = 0;
    for (const auto& [bin, mass] : bins)
      divergence += mass * std::log(mass / (below(bin + 1) - below(bin)));
    passed += divergence > options.error ? 1 : 0;
  }
  INFO(passed);
  CHECK(passed <= 0.01 * steps + 3 * std::sqrt(0.01 * steps));
}

TEST_CASE("New particles leave the count that a rule has chosen") {
  pflow::Bootstrap filter{walk(0, 1, 1, 1)};
  filter.adapt_particle_count([](const auto& /*cloud*/) { return Index{321}; });
  filter.step(0.0);
  filter.set_particles(Eigen::RowVectorXd::Ones(5));
  filter.step(0.0);
  CHECK(filter.particles().size() == 321);
}

TEST_CASE("A gate sees all the noise of a prediction, however few the particles") {
  pflow::Bootstrap nonlinear{tank(100, 0), with(1)};
  nonlinear.predict(0.0);
  near(nonlinear.innovation(102.0).squared_distance, 9 / (1 + 1e-6), 1e-9);

  pflow::Bootstrap linear{walk(1, 2, 3, 4), with(1)};
  linear.predict();
  near(linear.innovation(7.0).squared_distance, 4);
}
