// The headers follow <windows.h>, whose macros take the names min, max, near, far and more.
#if defined(_WIN32)
#include <windows.h>
#endif

#include <pflow/fitting.hpp>
#include <pflow/localisation.hpp>
#include <pflow/pflow.hpp>
#include <pflow/tracking.hpp>

int main() {
  pflow::GaussianSum filter{
      pflow::StateSpaceModel{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0),
                             pflow::gaussian_likelihood([](const auto& x) { return x[0]; }, 2.0)}};
  filter.step(1.0);
  return std::abs(filter.mean()[0] - 0.5) < 1e-9 ? 0 : 1;
}
