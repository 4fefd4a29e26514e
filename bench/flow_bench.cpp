// Whole steps of the flow filters on the acoustic model, against the papers' equations in Eigen.
// An iteration is one track of 40 steps.
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <pflow/scenarios/acoustic.hpp>

#include "support/paper_acoustic.hpp"
#include "timing.hpp"

namespace {

namespace acoustic = pflow::acoustic;

const acoustic::Settings settings;
constexpr pflow::Index particles = 500;
constexpr int tracks = 30;

pflow::Options options_for(std::uint64_t seed, pflow::Index count = particles) {
  pflow::Options options;
  options.particles = count;
  options.seed = seed;
  return options;
}

/// The paper's algorithm.
template <class Model>
auto pfpf_ledh(const Model& model, const pflow::Options& options) {
  return pflow::PfPf{model, pflow::Ledh{pflow::Schedule::euler()}, options, pflow::EkfCovariance{}};
}

/// The transcription costs the same at every step, so two of each track are enough.
void time_baseline(timing::Laps& laps, const acoustic::Run& run, std::uint64_t seed) {
  reference::PaperPfPfLedh paper(reference::Acoustic{}, run.prior_mean, settings.prior_covariance,
                                 particles, seed);
  for (int k = 0; k < 2; ++k) laps.step(paper, run.measurements[k]);
}

/// Returns the mean error, so that no speed is bought with accuracy unseen.
template <class Filter>
double time_track(timing::Laps& laps, Filter filter, const acoustic::Run& run,
                  bool aligned = false) {
  double error = 0;
  for (std::size_t k = 0; k < run.states.size(); ++k) {
    typename Filter::State estimate;
    laps.measure([&] {
      filter.step(run.measurements[k]);
      estimate = aligned ? pflow::aligned_mean(filter, acoustic::targets, 2) : filter.mean();
    });
    error += acoustic::error(run.states[k], estimate.template cast<double>());
  }
  return error / static_cast<double>(run.states.size());
}

/// `first` and `second` take (laps, run, seed), and return an error or zero.
template <class First, class Second>
void race(benchmark::State& state, const First& first, const Second& second) {
  timing::Laps baseline;
  timing::Laps ours;
  std::uint64_t seed = 0;
  double baseline_error = 0;
  double error = 0;
  for ([[maybe_unused]] auto iteration : state) {
    const acoustic::Run run = acoustic::simulate(settings, ++seed);
    baseline_error += first(baseline, run, seed);
    error += second(ours, run, seed);
  }
  timing::compare(state, baseline, ours);
  if (baseline_error > 0)
    state.counters["baseline_omat"] = baseline_error / static_cast<double>(seed);
  state.counters["omat"] = error / static_cast<double>(seed);
}

double paper(timing::Laps& laps, const acoustic::Run& run, std::uint64_t seed) {
  time_baseline(laps, run, seed);
  return 0;
}

template <class Scalar>
double pfpf(timing::Laps& laps, const acoustic::Run& run, std::uint64_t seed) {
  return time_track(
      laps, pfpf_ledh(acoustic::make_model<Scalar>(settings, run.prior_mean), options_for(seed)),
      run);
}

double default_pfpf(timing::Laps& laps, const acoustic::Run& run, std::uint64_t seed) {
  const auto model = acoustic::make_model(settings, run.prior_mean);
  return time_track(laps, pflow::PfPf{model, pflow::Ledh{}, options_for(seed)}, run, true);
}

double pfpf_by_duals(timing::Laps& laps, const acoustic::Run& run, std::uint64_t seed) {
  const auto model = acoustic::make_model(settings, run.prior_mean, acoustic::Amplitudes{});
  return time_track(laps, pfpf_ledh(model, options_for(seed)), run);
}

template <class Scalar>
double guided(timing::Laps& laps, const acoustic::Run& run, std::uint64_t seed) {
  const auto model = acoustic::make_model<Scalar>(settings, run.prior_mean);
  return time_track(laps, pflow::Guided{model, options_for(seed)}, run, true);
}

void pfpf_against_paper(benchmark::State& state) { race(state, paper, pfpf<double>); }
void default_pfpf_against_recursion(benchmark::State& state) {
  race(state, pfpf<double>, default_pfpf);
}
void guided_against_paper(benchmark::State& state) { race(state, paper, guided<double>); }
void duals_against_analytic(benchmark::State& state) { race(state, pfpf<double>, pfpf_by_duals); }
void pfpf_float_against_double(benchmark::State& state) { race(state, pfpf<double>, pfpf<float>); }
void guided_float_against_double(benchmark::State& state) {
  race(state, guided<double>, guided<float>);
}

template <class Make>
void scale(benchmark::State& state, const Make& make) {
  const acoustic::Run run = acoustic::simulate(settings, 1);
  const auto model = acoustic::make_model(settings, run.prior_mean);
  timing::scale(state, run.measurements,
                [&](pflow::Index count) { return make(model, options_for(1, count)); });
}

void pfpf_by_count(benchmark::State& state) {
  scale(state, [](const auto& model, const auto& options) { return pfpf_ledh(model, options); });
}

void default_pfpf_by_count(benchmark::State& state) {
  scale(state, [](const auto& model, const auto& options) {
    return pflow::PfPf{model, pflow::Ledh{}, options};
  });
}

void guided_by_count(benchmark::State& state) {
  scale(state, [](const auto& model, const auto& options) {
    return pflow::Guided{model, options};
  });
}

#if defined(_OPENMP)
template <class Make>
void on_two_threads(benchmark::State& state, const Make& make) {
  const acoustic::Run run = acoustic::simulate(settings, 1);
  const auto model = acoustic::make_model(settings, run.prior_mean);
  pflow::Options options = options_for(1, state.range(0));
  const auto first_steps = [&](timing::Laps& laps, const pflow::Executor& executor) {
    options.executor = executor;
    auto filter = make(model, options);
    for (int k = 0; k < 3; ++k) filter.step(run.measurements[k]);
    for (int k = 3; k < 10; ++k) laps.step(filter, run.measurements[k]);
  };
  timing::Laps one(timing::wall_seconds);
  timing::Laps two(timing::wall_seconds);
  for ([[maybe_unused]] auto iteration : state) {
    first_steps(one, {});
    first_steps(two, pflow::OpenMp{2});
  }
  timing::compare(state, one, two);
}

void pfpf_two_threads(benchmark::State& state) {
  on_two_threads(state,
                 [](const auto& model, const auto& options) { return pfpf_ledh(model, options); });
}

void guided_two_threads(benchmark::State& state) {
  on_two_threads(state, [](const auto& model, const auto& options) {
    return pflow::Guided{model, options};
  });
}

BENCHMARK(pfpf_two_threads)
    ->Arg(100)
    ->Arg(100'000)
    ->MinTime(2)
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);
BENCHMARK(guided_two_threads)
    ->Arg(100)
    ->Arg(100'000)
    ->MinTime(2)
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);
#endif

}  // namespace

BENCHMARK(pfpf_against_paper)->Iterations(tracks)->Unit(benchmark::kMillisecond);
BENCHMARK(default_pfpf_against_recursion)->Iterations(tracks)->Unit(benchmark::kMillisecond);
BENCHMARK(guided_against_paper)->Iterations(tracks)->Unit(benchmark::kMillisecond);
BENCHMARK(duals_against_analytic)->Iterations(tracks)->Unit(benchmark::kMillisecond);
BENCHMARK(pfpf_float_against_double)->Iterations(100)->Unit(benchmark::kMillisecond);
BENCHMARK(guided_float_against_double)->Iterations(100)->Unit(benchmark::kMillisecond);
BENCHMARK(pfpf_by_count)
    ->RangeMultiplier(10)
    ->Range(1000, 100'000)
    ->Iterations(1)
    ->Unit(benchmark::kMillisecond);
BENCHMARK(default_pfpf_by_count)
    ->RangeMultiplier(10)
    ->Range(1000, 100'000)
    ->Iterations(1)
    ->Unit(benchmark::kMillisecond);
BENCHMARK(guided_by_count)
    ->RangeMultiplier(10)
    ->Range(1000, 100'000)
    ->Iterations(1)
    ->Unit(benchmark::kMillisecond);
