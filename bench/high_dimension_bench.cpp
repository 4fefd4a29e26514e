// Speed and memory with hundreds of states, on one thread. Times are given as ratios to work that
// is timed in the same run.
#include <benchmark/benchmark.h>
#include <sys/resource.h>

#include <ctime>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/scenarios/sensor_grid.hpp>

namespace {

namespace grid = pflow::sensor_grid;
using pflow::Index;

template <class Work>
double cpu_seconds(const Work& work) {
  const std::clock_t start = std::clock();
  work();
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}

double cholesky_seconds(const Eigen::MatrixXd& matrix) {
  constexpr int repeats = 20;
  Eigen::LLT<Eigen::MatrixXd> factor(matrix);
  return cpu_seconds([&] {
           for (int i = 0; i < repeats; ++i)
             benchmark::DoNotOptimize(factor.compute(matrix).info());
         }) /
         repeats;
}

pflow::Options with_particles(Index count) {
  pflow::Options options;
  options.particles = count;
  return options;
}

/// One step and its estimate.
template <class Filter>
double step_seconds(benchmark::State& state, Filter& filter, const Eigen::VectorXd& z) {
  return cpu_seconds([&] {
    if (!filter.step(z).ok()) state.SkipWithError("an update failed");
    benchmark::DoNotOptimize(filter.mean().sum());
  });
}

double peak_megabytes() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
#if defined(__APPLE__)
  return static_cast<double>(usage.ru_maxrss) / 1e6;
#else
  return static_cast<double>(usage.ru_maxrss) * 1024 / 1e6;
#endif
}

/// An iteration is a step, and every ten are a new run. `peak_MB` is that of the whole process so
/// far, so run one case alone to see its own.
template <class Make>
void time_steps(benchmark::State& state, const Make& make) {
  Eigen::setNbThreads(1);
  const auto model = grid::skewed_t_model(400);
  const Eigen::MatrixXd matrix = grid::dispersion(400);
  auto filter = make(model, with_particles(state.range(0)));
  std::vector<Eigen::VectorXd> measurements;
  double stepping = 0;
  double factoring = 0;
  std::uint64_t count = 0;
  for ([[maybe_unused]] auto iteration : state) {
    state.PauseTiming();
    if (count % grid::steps == 0) {
      measurements = pflow::simulate(model, grid::steps, count).measurements;
      filter.reset(count);
    }
    factoring += cholesky_seconds(matrix);
    state.ResumeTiming();
    stepping += step_seconds(state, filter, measurements[count++ % grid::steps]);
  }
  state.counters["choleskys"] = stepping / factoring;
  state.counters["peak_MB"] = peak_megabytes();
}

void guided(benchmark::State& state) {
  time_steps(state, [](const auto& model, const pflow::Options& options) {
    return pflow::Guided{model, pflow::Edh{}, options};
  });
}

void pfpf_edh(benchmark::State& state) {
  time_steps(state, [](const auto& model, const pflow::Options& options) {
    return pflow::PfPf{model, pflow::Edh{}, options};
  });
}

void paper_pfpf_edh(benchmark::State& state) {
  time_steps(state, [](const auto& model, const pflow::Options& options) {
    return pflow::PfPf{model, pflow::Edh{pflow::Schedule::euler()}, options,
                       pflow::EkfCovariance{pflow::LineariseAt::estimate}};
  });
}

/// `exponent` is the power of d by which a step's time grows from 400 to 1,600 states.
void guided_linear_growth(benchmark::State& state) {
  Eigen::setNbThreads(1);
  pflow::Guided small{grid::linear_model(400, 1), pflow::Edh{}, with_particles(200)};
  pflow::Guided large{grid::linear_model(1600, 1), pflow::Edh{}, with_particles(200)};
  const auto small_data = pflow::simulate(small.model(), grid::steps, 1).measurements;
  const auto large_data = pflow::simulate(large.model(), grid::steps, 1).measurements;
  double small_seconds = 0;
  double large_seconds = 0;
  std::size_t count = 0;
  for ([[maybe_unused]] auto iteration : state) {
    const std::size_t k = count++ % grid::steps;
    state.PauseTiming();
    small_seconds += step_seconds(state, small, small_data[k]);
    state.ResumeTiming();
    large_seconds += step_seconds(state, large, large_data[k]);
  }
  state.counters["exponent"] = std::log(large_seconds / small_seconds) / std::log(4.0);
  state.counters["peak_MB"] = peak_megabytes();
}

BENCHMARK(guided)->Arg(200)->Iterations(50)->Unit(benchmark::kMillisecond);
BENCHMARK(pfpf_edh)->Arg(200)->Iterations(50)->Unit(benchmark::kMillisecond);
BENCHMARK(paper_pfpf_edh)->Arg(200)->Iterations(10)->Unit(benchmark::kMillisecond);
BENCHMARK(guided)->Arg(10'000)->Iterations(5)->Unit(benchmark::kMillisecond);
BENCHMARK(guided_linear_growth)->Iterations(5)->Unit(benchmark::kMillisecond);

}  // namespace
