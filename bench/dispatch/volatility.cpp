// Built twice at plain -O2, once of them for each x86-64 level, with STEP as the function's name.
#include <pflow/filter/bootstrap.hpp>

#include "support/scalar_scenarios.hpp"

/// One step of a bootstrap filter of 100,000 particles, and its estimate.
double STEP(double z) {
  static pflow::Bootstrap filter = [] {
    pflow::Options options;
    options.particles = 100'000;
    options.resample_below = 1;
    return pflow::Bootstrap{scenarios::Volatility::model(), options};
  }();
  filter.step(z);
  return filter.mean()[0];
}
