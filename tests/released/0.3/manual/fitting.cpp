#include <iostream>
#include <pflow/pflow.hpp>
#include <iostream>
#include <pflow/fitting.hpp>

namespace page_fitting {



// The parameters are the level, the memory and the noise's standard deviation.
auto make_model(const Eigen::VectorXd& p) {
  const auto revert = [level = p[0], memory = p[1]](const auto& x) {
    return level + memory * (x[0] - level);
  };
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{p[0], 1}, pflow::additive_transition(revert, p[2] * p[2]),
      pflow::poisson_likelihood<1>([](const auto& x) { return pflow::exp(x[0]); })};
}

double log_prior(const Eigen::VectorXd& p) { return -p[0] * p[0] / 18 - p[2] * p[2] / 2; }

const std::vector<double> counts{4, 7, 5, 12, 19, 14, 22, 9, 6, 8, 3, 1, 4, 2, 6, 11, 8, 15, 10, 5};
const Eigen::Vector3d start(2, 0.5, 0.5);

void main() {
  const auto likelihood = pflow::twisted_likelihood(make_model, counts);
  pflow::PmmhOptions options;
  options.bounds = {pflow::Bound{}, pflow::Bound{-1, 1}, pflow::Bound::above(0)};
  pflow::ChainSet chains{4, [&](std::uint64_t c) {
                           options.seed = c;
                           return pflow::Pmmh{log_prior, likelihood, start, options};
                         }};
  chains.run(5000);

  for (int j = 0; j < 3; ++j) {
    const pflow::ParameterSummary found = chains.summary(j);
    std::cout << found.mean << " +- " << found.deviation << ", R-hat " << found.r_hat << '\n';
  }
}
void blocks() {
{
const auto make_filter = [](const Eigen::VectorXd& parameters, std::uint64_t seed) {
  pflow::Options options;
  options.seed = seed;  // each estimate must have its own
  return pflow::Bootstrap{make_model(parameters), options};
};
const pflow::LikelihoodEstimate likelihood = pflow::filter_likelihood(make_filter, counts);
const pflow::Bounds bounds{pflow::Bound{}, pflow::Bound{-1, 1}, pflow::Bound::above(0)};
{
const pflow::MaximumFit top = pflow::maximum_likelihood(likelihood, start, bounds);
if (top.settled) std::cout << top.parameters[0] << " +- " << top.standard_errors[0] << '\n';
{
pflow::PmmhOptions options;
options.bounds = bounds;
pflow::Pmmh sampler{log_prior, likelihood, start, options};
std::cout << sampler.run(5000).summary(0).median << '\n';
{
const auto with_price = [](const Eigen::VectorXd& p) {
  const auto rate = [effect = p[1]](const auto& x, double price) {
    return pflow::exp(x[0] + effect * price);
  };
  return pflow::StateSpaceModel{pflow::Gaussian<1>{2, 1}, pflow::linear_transition(1.0, p[0]),
                                pflow::poisson_likelihood<1>(rate)};
};
const std::vector<pflow::Reading<double, double>> sales{{9, 1.0}, {4, 1.6}, {11, 0.9}, {6, 1.3}};
std::cout << pflow::twisted_likelihood(with_price, sales)(Eigen::Vector2d(0.01, -0.5), 1) << '\n';
{
// Susceptible and infectious people among 1000, and the week's new cases.
// Of those, the share theta[1] is reported.
const auto make_outbreak = [](const Eigen::Vector2d& theta) {
  const auto week = [=](const auto& x, auto& random) {
    auto now = pflow::vector(x[0], x[1], 0);
    for (int day = 0; day < 7; ++day) {
      const auto infected = random.exits(now[0], theta[0] * now[1] / 1000, /*dt=*/1);
      const auto recovered = random.exits(now[1], 0.3, 1);
      now += pflow::vector(-infected, infected - recovered, infected);
    }
    return now;
  };
  return pflow::StateSpaceModel{
      pflow::sampled_prior([](auto& /*random*/) { return pflow::vector(990, 10, 0); }),
      pflow::sampled_transition(week),
      pflow::binomial_likelihood([](const auto& x) { return x[2]; }, theta[1])};
};
const std::vector<double> cases{27, 88, 140, 77, 24, 7};

pflow::IteratedFilteringOptions search;
search.bounds = {pflow::Bound::above(0), {0, 1}};
const pflow::IteratedFit fit =
    pflow::iterated_filtering(make_outbreak, cases, Eigen::Vector2d(0.4, 0.3), search);
{
pflow::Bootstrap filter{make_outbreak(fit.parameters)};
std::vector<double> logs;
for (int seed = 0; seed < 10; ++seed) {
  filter.reset(seed);
  for (const double count : cases) filter.step(count);
  logs.push_back(filter.log_likelihood());
}
const auto [log_likelihood, standard_error] = pflow::log_mean_exp(logs);
{
const std::vector<pflow::Predictive> week = pflow::forecast_measurements(filter, 7);
const double at_most = pflow::Quantiles(week[6].draws.row(0))(0.95);
{
pflow::RandomStream<> random({/*seed=*/1});
filter.predict();
const double residual = pflow::uniform_residuals(filter, 71, random)[0];
filter.update(71);
}}}}}}}}}
}
