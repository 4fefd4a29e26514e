/// @file
/// Benchmarks that score filters on one problem. The name of each is `<problem>/<filter>`.
#pragma once

#include <benchmark/benchmark.h>

#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "gaussian_sum/scores.hpp"

namespace scored {

inline pflow::Options seeded(int seed) {
  pflow::Options options;
  options.seed = static_cast<std::uint64_t>(seed);
  return options;
}

// Each makes a filter with its default options, from a model and a seed.
inline const auto ekf = [](const auto& model, int /*seed*/) {
  return pflow::ExtendedKalmanFilter{model};
};
inline const auto bootstrap = [](const auto& model, int seed) {
  return pflow::Bootstrap{model, seeded(seed)};
};
inline const auto guided = [](const auto& model, int seed) {
  return pflow::Guided{model, seeded(seed)};
};
inline const auto gaussian_sum = [](const auto& model, int seed) {
  return pflow::GaussianSum{model, seeded(seed)};
};

/// Registers `work(counters)`, which runs once.
template <class Work>
void add(const std::string& name, const Work& work) {
  const auto once = [work](benchmark::State& state) {
    for ([[maybe_unused]] auto iteration : state) work(state.counters);
  };
  benchmark::RegisterBenchmark(name.c_str(), once)->Iterations(1)->Unit(benchmark::kSecond);
}

inline void report(const hard::Score& score, benchmark::UserCounters& counters) {
  counters["lost"] = score.lost;
  counters["coverage"] = score.coverage();
  counters["step_us"] = 1e6 * score.mean_seconds();
  counters["worst_us"] = 1e6 * score.worst_seconds();
}

}  // namespace scored
