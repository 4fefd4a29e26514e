// A model of counts: the gain from lanes, and how often iterated filtering finds the maximum.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/fitting/iterated_filtering.hpp>
#include <pflow/fitting/log_mean_exp.hpp>

#include "support/outbreak.hpp"
#include "timing.hpp"

namespace {

constexpr int particles = 5000;

template <class Model>
double log_likelihood(const Model& model, std::uint64_t seed) {
  pflow::Options options;
  options.particles = particles;
  options.seed = seed;
  pflow::Bootstrap filter{model, options};
  for (const double count : outbreak::counts) filter.step(count);
  return filter.log_likelihood();
}

/// Whole runs of the filter. The baseline takes one particle at a time.
void outbreak_in_lanes(benchmark::State& state) {
  const auto model = outbreak::model(outbreak::truth);
  timing::Laps alone;
  timing::Laps together;
  std::vector<double> logs;
  for ([[maybe_unused]] auto iteration : state) {
    alone.measure([&] {
      benchmark::DoNotOptimize(log_likelihood(pflow::with_lanes<1>(model), logs.size()));
    });
    together.measure([&] { logs.push_back(log_likelihood(model, logs.size())); });
  }
  timing::compare(state, alone, together);
  state.counters["ns_each_binomial"] = 1e9 * together.mean() / (particles * 14 * 36);
  state.counters["log_likelihood"] = pflow::log_mean_exp(logs).value;
  state.counters["error"] = pflow::log_mean_exp(logs).standard_error;
}
BENCHMARK(outbreak_in_lanes)->Iterations(20)->Unit(benchmark::kMillisecond);

/// Each iteration is a fit with the default options, scored by five filters.
void outbreak_by_iterated_filtering(benchmark::State& state) {
  const auto make_model = [](const Eigen::VectorXd& theta) { return outbreak::model(theta); };
  pflow::IteratedFilteringOptions options;
  const auto positive = pflow::Bound::above(0);
  options.bounds = {positive, positive, positive, {0, 1}};
  timing::Laps laps;
  timing::Laps filters;
  std::vector<double> ends;
  for ([[maybe_unused]] auto iteration : state) {
    pflow::IteratedFit fit;
    laps.measure([&] {
      fit = pflow::iterated_filtering(make_model, outbreak::counts, Eigen::Vector4d(2, 1, 1, 0.5),
                                      options);
    });
    std::vector<double> logs;
    while (logs.size() < 5) {
      filters.measure(
          [&] { logs.push_back(log_likelihood(make_model(fit.parameters), logs.size())); });
    }
    ends.push_back(pflow::log_mean_exp(logs).value);
    ++options.seed;
  }
  laps.report(state, "fit");
  state.counters["particle_cost_over_bootstrap"] =
      laps.mean() / static_cast<double>(options.passes * options.particles) /
      (filters.mean() / particles);
  state.counters["worst"] = *std::min_element(ends.begin(), ends.end());
  state.counters["best"] = *std::max_element(ends.begin(), ends.end());
  state.counters["within_1_of_truth"] = static_cast<double>(
      std::count_if(ends.begin(), ends.end(), [](double end) { return end > -56; }));
}
BENCHMARK(outbreak_by_iterated_filtering)->Iterations(10)->Unit(benchmark::kSecond);

}  // namespace
