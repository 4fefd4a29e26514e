#include <iostream>
#include <pflow/pflow.hpp>

namespace smoothing_and_fitting_page {
void blocks() {
{
const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                   pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
const std::vector<double> measurements{1, 2, 3};
{
pflow::RtsSmoother exact{pflow::KalmanFilter{model}};
pflow::FixedLagSmoother recent{pflow::Bootstrap{model}, 10};
pflow::BackwardSmoother whole{pflow::Bootstrap{model}};
for (const double z : measurements) {
  exact.step(z);
  recent.step(z);
  whole.step(z);
  std::cout << recent.mean(recent.reach()) << '\n';  // 10 steps ago, once there are so many
}
std::cout << exact.smooth()[1].mean << '\n';

const auto paths = whole.sample();
const pflow::Quantiles level(paths.particles(1), 0);  // component 0 at step 1
std::cout << paths.mean(1) << " in " << level(0.025) << " to " << level(0.975) << '\n';
{
const auto make_filter = [](const Eigen::VectorXd& log_variances, std::uint64_t seed) {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, std::exp(log_variances[0])),
      pflow::gaussian_likelihood(pflow::linear(1.0), std::exp(log_variances[1]))};
  pflow::Options options;
  options.seed = seed;  // each estimate must have its own
  return pflow::Bootstrap{model, options};
};
const auto log_prior = [](const Eigen::VectorXd& x) { return -x.squaredNorm() / 18; };

pflow::Pmmh sampler{log_prior, pflow::filter_likelihood(make_filter, measurements),
                    Eigen::Vector2d(0, 0)};
const pflow::ParameterSummary first = sampler.run(5000).summary(0);
std::cout << first.mean << " +- " << first.deviation << ", R-hat " << first.r_hat << '\n';
}}}}
}
