#include <iostream>
#include <pflow/pflow.hpp>

namespace page_contract {
template <class Filter>
double upper_limit(Filter filter, const std::vector<double>& measurements) {
  filter.reset();
  for (const double z : measurements) filter.step(z);
  return pflow::Quantiles(filter, 0)(0.95);
}
void blocks() {
{
const pflow::StateSpaceModel model{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                                   pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
std::cout << upper_limit(pflow::KalmanFilter{model}, {1, 2}) << ' '
          << upper_limit(pflow::Bootstrap{model}, {1, 2}) << '\n';
}}
void main() {}
}
