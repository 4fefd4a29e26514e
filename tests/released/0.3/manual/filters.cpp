#include <iostream>
#include <pflow/pflow.hpp>

namespace page_filters {
void blocks() {
{
const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                   pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
const std::vector<double> measurements{1, 2, 3};

pflow::Options options;
options.particles = 2000;
pflow::Bootstrap filter{model, options};
for (const double z : measurements) filter.step(z);

const auto& particles = filter.particles();
double positive = 0;
for (pflow::Index i = 0; i < particles.size(); ++i) {
  if (particles.state(i)[0] > 0) positive += particles.weight(i);
}
const pflow::Quantiles level(filter, /*component=*/0);
std::cout << filter.mean() << " in " << level(0.025) << " to " << level(0.975) << '\n';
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
std::cout << paths.mean(1) << ' ' << pflow::Quantiles(paths.particles(1), 0)(0.5) << '\n';
}}}
void main() {}
}
