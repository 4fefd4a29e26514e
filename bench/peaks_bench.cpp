// The twisted likelihood and the samplers with default options, where the states' posterior has
// several peaks or the measurements are sharp. Errors are against exact answers.
#include <pflow/fitting/chain_set.hpp>
#include <pflow/fitting/particle_gibbs.hpp>
#include <pflow/fitting/pmmh.hpp>
#include <pflow/fitting/twisted_likelihood.hpp>

#include "fitting/exact_posteriors.hpp"
#include "recorded_series.hpp"
#include "timing.hpp"

namespace {

using namespace fitting;
using Eigen::VectorXd;

/// One estimate of each of 40 data sets. `estimate(seed, laps)` gives its error, if that is known.
template <class Estimate>
void score(benchmark::State& state, const Estimate& estimate) {
  timing::Laps laps;
  std::vector<double> errors;
  for ([[maybe_unused]] auto iteration : state) {
    for (std::uint64_t seed = 1; errors.size() < 40; ++seed) {
      if (const std::optional<double> error = estimate(seed, laps)) errors.push_back(*error);
    }
  }
  const Eigen::Map<Eigen::ArrayXd> all(errors.data(), static_cast<pflow::Index>(errors.size()));
  laps.report(state, "estimate");
  state.counters["too_low_by_1"] = static_cast<double>((all < -1).count());
  state.counters["mean_error"] = all.mean();
  state.counters["rms_error"] = std::sqrt(all.square().mean());
  state.counters["lowest"] = all.minCoeff();
  state.counters["highest"] = all.maxCoeff();
}

void few_peaks(benchmark::State& state, FewPeaks::Kind kind) {
  const FewPeaks model{kind};
  score(state, [&](std::uint64_t seed, timing::Laps& laps) -> std::optional<double> {
    const auto run = model.run(seed);
    if (!model.is_exact_for(run)) return {};
    double found = 0;
    laps.measure([&] { found = pflow::twisted_likelihood(model, run.readings)({}, seed); });
    return found - model.exact(run);
  });
}
BENCHMARK_CAPTURE(few_peaks, ring, FewPeaks::Kind::ring)->Iterations(1);
BENCHMARK_CAPTURE(few_peaks, terrain, FewPeaks::Kind::terrain)->Iterations(1);
BENCHMARK_CAPTURE(few_peaks, mirror, FewPeaks::Kind::mirror)->Iterations(1);

void growth_estimates(benchmark::State& state) {
  score(state, [](std::uint64_t seed, timing::Laps& laps) {
    const std::vector<double> data = Growth::squares(seed);
    const auto likelihood = pflow::twisted_likelihood(Growth{}, data, Growth::input_at);
    double found = 0;
    laps.measure([&] { found = likelihood(Growth::truth(), seed); });
    return found - Growth::exact(Growth::truth(), data);
  });
}
BENCHMARK(growth_estimates)->Iterations(1);

/// Four chains of 2000 draws.
template <class Make>
void sample(benchmark::State& state, const Moments& exact, const Make& make) {
  for ([[maybe_unused]] auto iteration : state) {
    const double start = timing::thread_seconds();
    pflow::ChainSet chains(4, make);
    chains.run(2000);
    state.counters["seconds"] = timing::thread_seconds() - start;
    state.counters["error"] = exact.error_of(chains);
    double& r_hat = state.counters["r_hat"];
    for (pflow::Index j = 0; j < exact.mean.size(); ++j)
      r_hat = std::max(r_hat, chains.summary(j).r_hat);
  }
}

template <class Options>
Options positive(std::size_t parameters, std::uint64_t seed) {
  Options options;
  options.bounds.assign(parameters, pflow::Bound::above(0));
  options.seed = seed;
  return options;
}

void growth_by_pmmh(benchmark::State& state) {
  const std::vector<double> data = Growth::squares(1);
  const auto likelihood = pflow::twisted_likelihood(Growth{}, data, Growth::input_at);
  sample(state, growth_posterior(data), [&](std::uint64_t c) {
    return pflow::Pmmh(flat_in_logs, likelihood, Eigen::Vector2d(3, 1.5),
                       positive<pflow::PmmhOptions>(2, c));
  });
}
BENCHMARK(growth_by_pmmh)->Iterations(1);

void growth_by_gibbs(benchmark::State& state) {
  const std::vector<double> data = Growth::squares(1);
  sample(state, growth_posterior(data), [&](std::uint64_t c) {
    return pflow::ParticleGibbs(flat_in_logs, Growth{}, data, Growth::input_at,
                                Eigen::Vector2d(3, 1.5),
                                positive<pflow::ParticleGibbsOptions>(2, c));
  });
}
BENCHMARK(growth_by_gibbs)->Iterations(1);

/// Output, consumption and investment in the United States, as 100 times the log of their growth.
void macro_by_gibbs(benchmark::State& state, double noise) {
  std::vector<Eigen::Vector3d> data;
  int j = 0;
  for (const char* name : {"realgdp", "realcons", "realinv"}) {
    const Eigen::ArrayXd logs = 100 * recorded::column("macrodata", name).log();
    if (logs.size() == 0) return state.SkipWithError(recorded::absent);
    data.resize(static_cast<std::size_t>(logs.size() - 1));
    for (pflow::Index k = 1; k < logs.size(); ++k) data[k - 1][j] = logs[k] - logs[0];
    ++j;
  }
  const Walks model{noise};
  sample(state, model.posterior(data), [&](std::uint64_t c) {
    return pflow::ParticleGibbs(flat_in_logs, model, data, VectorXd::Ones(3),
                                positive<pflow::ParticleGibbsOptions>(3, c));
  });
}
BENCHMARK_CAPTURE(macro_by_gibbs, half, 0.5)->Iterations(1);
BENCHMARK_CAPTURE(macro_by_gibbs, tenth, 0.1)->Iterations(1);
BENCHMARK_CAPTURE(macro_by_gibbs, hundredth, 0.01)->Iterations(1);

}  // namespace
