// Filtering, smoothing and fitting models that can only be simulated.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/fitting/iterated_filtering.hpp>
#include <pflow/fitting/log_mean_exp.hpp>
#include <pflow/fitting/pmmh.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/smoothing/fixed_lag.hpp>

#include "support/checks.hpp"
#include "support/outbreak.hpp"

namespace simulated_models_test {

using checks::near;
using checks::refused;
using pflow::Index;

pflow::Options with(Index particles, std::uint64_t seed = 0) {
  pflow::Options options;
  options.particles = particles;
  options.seed = seed;
  return options;
}

template <class Model, class Data>
pflow::LogMean estimate(const Model& model, const Data& data, Index particles, int runs) {
  std::vector<double> logs;
  for (int seed = 0; seed < runs; ++seed) {
    pflow::Bootstrap filter{model, with(particles, seed)};
    for (const double y : data) REQUIRE(filter.step(y).ok());
    logs.push_back(filter.log_likelihood());
  }
  return pflow::log_mean_exp(logs);
}

void backwards(Index count, pflow::Task task) {
  while (count-- > 0) task(count);
}

/// A regime of 0 or 1 that flips with this chance. Its particles take different branches.
auto regimes(double flip) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, 0},
                                pflow::sampled_transition([=](auto x, auto& random) {
                                  // The chance is only valid on this side of the branch.
                                  if (x[0] > 0.5) return 1 - random.bernoulli(flip / x[0]);
                                  return random.bernoulli(flip);
                                }),
                                pflow::gaussian_likelihood(pflow::linear(3.0), 1.0)};
}
constexpr std::array regime_data{0.1, -0.4, 2.9, 3.3, 2.5, 0.2};

/// The forward algorithm. With `third`, only over paths that have that regime at the third step.
double regime_likelihood(double flip, int third = -1) {
  Eigen::Vector2d mass(1, 0);
  for (std::size_t k = 0; k < regime_data.size(); ++k) {
    mass = (1 - flip) * mass + flip * mass.reverse().eval();
    for (int x = 0; x < 2; ++x) mass[x] *= std::exp(checks::log_normal(regime_data[k] - 3 * x, 1));
    if (k == 2 && third >= 0) mass[1 - third] = 0;
  }
  return mass.sum();
}

TEST_CASE("Sampled transitions give the exact likelihoods of an outbreak and of two regimes") {
  const auto few = estimate(outbreak::among_few(), outbreak::few_counts, 1000, 100);
  near(few.value, -16.93782292, 4.5 * few.standard_error);
  CHECK(few.standard_error < 0.01);
  const auto flips = estimate(regimes(0.1), regime_data, 10001, 100);
  near(flips.value, -10.592618, 4.5 * flips.standard_error);
  CHECK(flips.standard_error < 0.01);
}

TEST_CASE("A sampled transition draws the same in lanes, alone, and in any order of tasks") {
  const auto model = outbreak::model(outbreak::truth, 5000, 20, 2);
  pflow::Options options = with(601);
  pflow::Bootstrap plain{model, options};
  options.executor = backwards;
  pflow::Bootstrap shuffled{model, options};
  for (const double y : {10, 50, 140}) REQUIRE((plain.step(y).ok() && shuffled.step(y).ok()));
  near(plain.particles().states(), shuffled.particles().states(), 0);

  using Block = decltype(model)::Block;
  const Eigen::Vector3d x(3000, 60, 9);
  const pflow::RandomKey key{5, 2};
  const auto together = model.propagate(pflow::detail::convert<Block>(x), {}, key, 16);
  for (int l = 0; l < pflow::detail::width_of<Block>; ++l) {
    const auto alone = model.propagate(x, {}, key, 16 + l);
    for (int i = 0; i < 3; ++i) near(pflow::detail::to_array(together[i])[l], alone[i], 0);
  }
}

TEST_CASE("A sampled transition may take inputs and plain numbers, and names a bad argument") {
  const auto births = [](const Eigen::Matrix<double, 1, 1>& x, pflow::RandomStream<>& random,
                         double dt) { return x[0] + random.poisson(4 * dt); };
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 0},
                                     pflow::sampled_transition(births, pflow::inputs<double>),
                                     pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  pflow::Bootstrap filter{model, with(10000)};
  filter.predict(0.5);
  refused("the Poisson rate is -4", [&] { filter.predict(-1.0); });
  filter.predict(1.0);
  near(filter.mean(), 6, 0.12);
  near(filter.covariance(), 6, 0.4);
  near(filter.innovation(13.0).squared_distance, 7, 0.6);
  const auto path = pflow::simulate(model, 2500, 1, [](Index /*k*/) { return std::tuple(1.0); });
  near(path.states.back(), 10000, 450);

  const auto marked = pflow::scalar_only([](const auto& x, auto& random, double dt) {
    return std::abs(x[0]) + random.poisson(4 * dt);
  });
  const pflow::StateSpaceModel same{
      model.prior(), pflow::sampled_transition(marked, pflow::inputs<double>), model.likelihood()};
  near(same.propagate(pflow::vector(2.0), {9.0}, {}, 3),
       model.propagate(pflow::vector(2.0), {9.0}, {}, 3), 0);
}

TEST_CASE("The fixed-lag smoother and PMMH take a sampled transition") {
  pflow::FixedLagSmoother smoother{pflow::Bootstrap{regimes(0.1), with(100000)}, 3};
  for (const double y : regime_data) REQUIRE(smoother.step(y).ok());
  near(smoother.mean(3), regime_likelihood(0.1, 1) / regime_likelihood(0.1), 0.01);

  Eigen::Vector2d sums = Eigen::Vector2d::Zero();
  for (double flip = 0.0005; flip < 1; flip += 0.001) {
    sums += regime_likelihood(flip) * Eigen::Vector2d(1, flip);
  }
  const auto make_filter = [](const Eigen::VectorXd& theta, std::uint64_t seed) {
    return pflow::Bootstrap{regimes(theta[0]), with(100, seed)};
  };
  const auto flat = [](const Eigen::VectorXd& theta) {
    return theta[0] > 0 && theta[0] < 1 ? 0 : -checks::infinity;
  };
  pflow::Pmmh pmmh(flat, pflow::filter_likelihood(make_filter, regime_data), pflow::vector(0.5));
  const pflow::ParameterSummary flip = pmmh.run(6000).summary(0);
  near(flip.mean, sums[1] / sums[0], 5 * flip.deviation / std::sqrt(flip.ess));
  CHECK(flip.ess > 300);
}

TEST_CASE("Iterated filtering finds the maximum of a Gaussian likelihood") {
  // A level that is known but for its start, and grows by a given input.
  const auto make_model = [](const Eigen::VectorXd& theta) {
    return pflow::StateSpaceModel{
        pflow::Gaussian<1>{theta[0], 0},
        pflow::additive_transition([=](const auto& x, double u) { return x[0] + theta[2] * u; },
                                   0.0, pflow::inputs<double>),
        pflow::gaussian_likelihood(pflow::linear(1.0), theta[1])};
  };
  const Eigen::ArrayXd noise = 2 * pflow::RandomStream<>({3}).normals<Eigen::Dynamic>(40);
  std::vector<decltype(pflow::nan_as_missing(0.0))> data;
  for (int k = 0; k < 40; ++k) data.push_back(pflow::nan_as_missing(4 + (k + 1) + noise[k]));
  data.push_back(pflow::nan_as_missing(checks::not_a_number));
  pflow::IteratedFilteringOptions options;
  options.particles = 300;
  options.bounds = {{}, pflow::Bound::above(0), {}};
  options.first_steps = Eigen::Vector3d(0.3, 0.05, 0);
  options.prior_parameters = {0};
  const auto run = [&] {
    return pflow::iterated_filtering(make_model, data, Eigen::Vector3d(0, 30, 2), options,
                                     [](Index /*k*/) { return std::tuple(0.5); });
  };
  const pflow::IteratedFit fit = run();
  const double variance = (noise - noise.mean()).square().mean();
  near(fit.parameters[0], 4 + noise.mean(), 0.15);
  near(fit.parameters[1] / variance, 1, 0.12);
  near(fit.parameters[2], 2, 0);
  near(fit.log_likelihoods[49], 40 * (checks::log_normal(0, variance) - 0.5), 0.5);

  options.passes = 2;
  const Eigen::MatrixXd in_order = run().trace;
  options.executor = backwards;
  near(run().trace, in_order, 0);
  options.executor = {};
  options.cooling = 0;
  refused("options.cooling", run);
  options.cooling = 1;
  options.prior_parameters = {3};
  refused("options.prior_parameters", run);
  options.first_steps = Eigen::Vector3d(1, -1, 0);
  refused("options.first_steps", run);
}

TEST_CASE("Iterated filtering finds the maximum in any units", "[slow]") {
  const double unit = GENERATE(1.0, 1e-4, 100.0);
  // A state that is always d, measured with noise: the maximum is the data's mean.
  const auto make_model = [=](const Eigen::VectorXd& theta) {
    return pflow::StateSpaceModel{
        pflow::Gaussian<1>{0, 0},
        pflow::sampled_transition([d = theta[0]](auto /*x*/, auto& /*random*/) { return d; }),
        pflow::gaussian_likelihood(pflow::linear(1.0), unit * unit)};
  };
  const Eigen::VectorXd data =
      unit * (pflow::RandomStream<>({3}).normals<Eigen::Dynamic>(40).array() + 2);
  pflow::IteratedFilteringOptions options;
  options.particles = 800;
  for (const double start : {0.0, 1.0, 100.0}) {
    const auto fit =
        pflow::iterated_filtering(make_model, data, pflow::vector(start * unit), options);
    near(fit.parameters[0] / unit, data.mean() / unit, 0.3 / std::sqrt(40));
  }
}

TEST_CASE("Iterated filtering says where a model is invalid or the data impossible") {
  const auto make_model = [](const Eigen::VectorXd& theta) {
    return outbreak::model(theta, 30, 2, 2);
  };
  pflow::IteratedFilteringOptions options;
  options.particles = 100;
  options.passes = 2;
  options.first_steps = Eigen::Vector4d(0, 0, 0, 1);
  const auto run = [&] {
    pflow::iterated_filtering(make_model, outbreak::few_counts, outbreak::truth, options);
  };
  refused("valid within options.bounds", run);
  options.first_steps.setZero();
  refused("measurement 1 is impossible", [&] {
    const auto never = [](const Eigen::VectorXd& /*theta*/) {
      return pflow::StateSpaceModel{pflow::Gaussian<1>{0, 0}, pflow::linear_transition(1.0, 0.0),
                                    pflow::poisson_likelihood<1>(pflow::linear(1.0))};
    };
    pflow::iterated_filtering(never, std::array{0, 1, 0}, outbreak::truth, options);
  });
}

TEST_CASE("The log of a mean of likelihoods has the jackknife's error") {
  const auto mean = pflow::log_mean_exp({-1000, -1000 + std::log(3), -checks::infinity});
  near(mean.value, -1000 + std::log(4.0 / 3));
  const Eigen::Array3d without = Eigen::Array3d(3, 1, 4).log();
  near(mean.standard_error, std::sqrt(2 * (without - without.mean()).square().mean()));
  near(pflow::log_mean_exp({0, -2000}).standard_error, 1000);
  CHECK(pflow::log_mean_exp({1}).standard_error == checks::infinity);
  CHECK(pflow::log_mean_exp({-checks::infinity}).value == -checks::infinity);
  refused("empty", [] { pflow::log_mean_exp({}); });
  refused("an estimate", [] { pflow::log_mean_exp({0, checks::not_a_number}); });
}

}  // namespace simulated_models_test
