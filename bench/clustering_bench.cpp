// Where clustering pays: PF-PF (LEDH) on the acoustic model with 100 clusters, against none.
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/scenarios/acoustic.hpp>

#include "timing.hpp"

namespace {

namespace acoustic = pflow::acoustic;

/// The arguments are the particle count, and 1 for the papers' Euler grid or 0 for adaptive steps.
template <class Helper, class MakeModel>
void compare_clusters(benchmark::State& state, const MakeModel& make_model) {
  acoustic::Settings settings;
  settings.steps = 10;
  pflow::Options options;
  options.particles = state.range(0);
  const pflow::Schedule schedule =
      state.range(1) == 1 ? pflow::Schedule::euler() : pflow::Schedule::adaptive();
  timing::Laps unclustered;
  timing::Laps clustered;
  for ([[maybe_unused]] auto iteration : state) {
    const acoustic::Run run = acoustic::simulate(settings, ++options.seed);
    const auto model = make_model(settings, run.prior_mean);
    for (const bool clusters : {false, true}) {
      pflow::Clustering clustering;
      if (!clusters) clustering.clusters = options.particles;
      pflow::PfPf filter{model, pflow::ClusteredLedh{clustering, schedule}, options, Helper{}};
      // At the first step every particle is distinct, which is not typical.
      filter.step(run.measurements[0]);
      for (std::size_t k = 1; k < run.measurements.size(); ++k) {
        (clusters ? clustered : unclustered).step(filter, run.measurements[k]);
      }
    }
  }
  timing::compare(state, unclustered, clustered);
}

template <class Helper>
void analytic_jacobian(benchmark::State& state) {
  compare_clusters<Helper>(state,
                           [](const acoustic::Settings& settings, const acoustic::State& mean) {
                             return acoustic::make_model(settings, mean);
                           });
}

/// A costly h: it is called for one particle at a time, and differentiated by differences.
template <class Helper>
void scalar_function(benchmark::State& state) {
  compare_clusters<Helper>(
      state, [](const acoustic::Settings& settings, const acoustic::State& mean) {
        return acoustic::make_model(settings, mean, pflow::scalar_only(acoustic::Amplitudes{}));
      });
}

}  // namespace

BENCHMARK_TEMPLATE(analytic_jacobian, pflow::CompatCovariance)
    ->ArgsProduct({{500, 5000, 50000}, {1}})
    ->Iterations(3)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_TEMPLATE(analytic_jacobian, pflow::TransitionCovariance)
    ->ArgsProduct({{500, 5000, 50000}, {0}})
    ->Iterations(3)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_TEMPLATE(scalar_function, pflow::CompatCovariance)
    ->ArgsProduct({{500, 5000}, {1}})
    ->Iterations(3)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_TEMPLATE(scalar_function, pflow::TransitionCovariance)
    ->ArgsProduct({{500, 5000}, {0}})
    ->Iterations(3)
    ->Unit(benchmark::kMillisecond);
