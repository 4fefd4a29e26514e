// Whole steps of the bootstrap filter, resampling at each: against a plain loop, on two threads,
// in float, and for growing particle counts. Also a shell of one's own against the library's.
#include <pflow/cycle/custom_filter.hpp>
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/scenarios/acoustic.hpp>

#include "plain_bootstrap.hpp"
#include "support/my_auxiliary.hpp"
#include "support/paper_acoustic.hpp"
#include "support/scalar_scenarios.hpp"
#include "timing.hpp"

namespace {

namespace acoustic = pflow::acoustic;

constexpr pflow::Index many = 100'000;

struct PlainVolatility : scenarios::Volatility {
  using State = double;

  static double start(plain::Normals& normals) { return std::sqrt(variance) * normals(); }
  static double move(double x, plain::Normals& normals) { return rho * x + sigma * normals(); }
  static double log_likelihood(double x, double z) { return -0.5 * (x + z * z * std::exp(-x)); }
};

template <class S = double>
auto volatility_model() {
  return scenarios::Volatility::model<S>();
}

std::vector<double> returns(pflow::Index steps) {
  return scenarios::Volatility::simulate(1, steps).measurements;
}

/// It knows that R is a multiple of the identity.
struct PlainAcoustic {
  using State = acoustic::State;
  State prior_mean;
  acoustic::Covariance f = reference::Acoustic{}.f;
  acoustic::Covariance root = reference::Acoustic{}.q.covariance().llt().matrixL();

  static State draw(plain::Normals& normals) {
    return State::NullaryExpr([&] { return normals(); });
  }
  State start(plain::Normals& normals) const {
    return prior_mean + reference::Acoustic::initial_covariance().cwiseSqrt() * draw(normals);
  }
  State move(const State& x, plain::Normals& normals) const {
    return f.lazyProduct(x) + root.lazyProduct(draw(normals));
  }
  static double log_likelihood(const State& x, const acoustic::Measurement& z) {
    return -50 * (z - reference::Acoustic::h(x)).squaredNorm();
  }
};

template <class Model>
pflow::Bootstrap<Model> bootstrap(const Model& model, pflow::Index count,
                                  const pflow::Executor& executor = {}) {
  pflow::Options options;
  options.particles = count;
  options.resample_below = 1;
  options.executor = executor;
  return pflow::Bootstrap{model, options};
}

/// Each filter takes a run of steps in its turn, so that it works from a warm cache.
template <class First, class Second, class Z>
void race(benchmark::State& state, const First& first, const Second& second,
          const std::vector<Z>& measurements, double (*clock)() = timing::thread_seconds) {
  timing::Laps baseline(clock);
  timing::Laps ours(clock);
  const auto run = [&](timing::Laps& laps, auto filter) {
    filter.step(measurements[0]);
    for (std::size_t k = 1; k < measurements.size(); ++k) laps.step(filter, measurements[k]);
  };
  for ([[maybe_unused]] auto iteration : state) {
    run(baseline, first);
    run(ours, second);
  }
  timing::compare(state, baseline, ours);
}

const acoustic::Run& track() {
  static const acoustic::Run run = acoustic::simulate({}, 1);
  return run;
}

auto acoustic_model() { return acoustic::make_model({}, track().prior_mean); }

void volatility_against_loop(benchmark::State& state) {
  race(state, plain::Bootstrap(PlainVolatility{}, many), bootstrap(volatility_model(), many),
       returns(50));
}

/// As in PMMH: a new filter for each series. The clock costs as much as a step, so it times them
/// whole.
void few_particles_against_loop(benchmark::State& state) {
  const std::vector<double> series = returns(100);
  const auto model = volatility_model();
  const auto run = [&](auto filter) {
    for (const double z : series) {
      filter.step(z);
      auto estimate = filter.mean();
      benchmark::DoNotOptimize(estimate);
    }
  };
  const auto steps = static_cast<double>(series.size());
  timing::Laps baseline;
  timing::Laps ours;
  for ([[maybe_unused]] auto iteration : state) {
    baseline.measure([&] { run(plain::Bootstrap(PlainVolatility{}, 100)); }, steps);
    ours.measure([&] { run(bootstrap(model, 100)); }, steps);
  }
  timing::compare(state, baseline, ours);
}

void acoustic_against_loop(benchmark::State& state) {
  race(state, plain::Bootstrap(PlainAcoustic{track().prior_mean}, many),
       bootstrap(acoustic_model(), many), track().measurements);
}

void volatility_float_against_double(benchmark::State& state) {
  race(state, bootstrap(volatility_model(), many), bootstrap(volatility_model<float>(), many),
       returns(50));
}

void own_shell_against_auxiliary(benchmark::State& state) {
  race(state, pflow::Auxiliary{volatility_model()},
       pflow::CustomFilter{volatility_model(), manual::MyAuxiliary{}}, returns(500));
}

void volatility_by_count(benchmark::State& state) {
  timing::scale(state, returns(20),
                [](pflow::Index count) { return bootstrap(volatility_model(), count); });
}

#if defined(_OPENMP)
template <class Model, class Z>
void on_two_threads(benchmark::State& state, const Model& model, const std::vector<Z>& z) {
  race(state, bootstrap(model, state.range(0)), bootstrap(model, state.range(0), pflow::OpenMp{2}),
       z, timing::wall_seconds);
}

void volatility_two_threads(benchmark::State& state) {
  on_two_threads(state, volatility_model(), returns(200));
}

void acoustic_two_threads(benchmark::State& state) {
  on_two_threads(state, acoustic_model(), track().measurements);
}

BENCHMARK(volatility_two_threads)
    ->MinTime(2)
    ->RangeMultiplier(10)
    ->Range(100, many)
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);
BENCHMARK(acoustic_two_threads)
    ->MinTime(2)
    ->RangeMultiplier(10)
    ->Range(100, many)
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);
#endif

}  // namespace

BENCHMARK(volatility_against_loop)->Iterations(10)->Unit(benchmark::kMillisecond);
BENCHMARK(few_particles_against_loop)->Iterations(1000)->Unit(benchmark::kMillisecond);
BENCHMARK(acoustic_against_loop)->Iterations(2)->Unit(benchmark::kMillisecond);
BENCHMARK(volatility_float_against_double)->Iterations(10)->Unit(benchmark::kMillisecond);
BENCHMARK(own_shell_against_auxiliary)->Iterations(100)->Unit(benchmark::kMillisecond);
BENCHMARK(volatility_by_count)
    ->RangeMultiplier(10)
    ->Range(1000, 10'000'000)
    ->Unit(benchmark::kMillisecond);
