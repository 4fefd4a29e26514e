// What pflow_dispatched_sources gains over an ordinary build, with both at plain -O2.
#include <random>

#include "timing.hpp"

double ordinary_step(double z);
double dispatched_step(double z);

namespace {

void volatility_dispatched_against_ordinary(benchmark::State& state) {
  std::mt19937_64 random(1);
  std::normal_distribution<double> normal;
  ordinary_step(0);
  dispatched_step(0);
  timing::Laps ordinary;
  timing::Laps dispatched;
  for ([[maybe_unused]] auto iteration : state) {
    const double z = normal(random);
    ordinary.measure([&] { ordinary_step(z); });
    dispatched.measure([&] { dispatched_step(z); });
  }
  timing::compare(state, ordinary, dispatched);
}

}  // namespace

BENCHMARK(volatility_dispatched_against_ordinary)->Iterations(500);
