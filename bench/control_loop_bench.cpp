// What it costs to read the estimate after each of 100 predictions between two updates.
#include <pflow/filter/guided.hpp>

#include "timing.hpp"

namespace {

template <class Transition>
void reading_against_not(benchmark::State& state, const Transition& transition) {
  const auto position = pflow::on_components<0, 1>([](const auto& p) { return p; });
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{Eigen::Vector4d(0, 0, 0, 1), 0.01 * Eigen::Matrix4d::Identity()},
      transition, pflow::gaussian_likelihood(position, 0.01 * Eigen::Matrix2d::Identity())};
  const auto run = [&](timing::Laps& laps, bool reads) {
    pflow::Guided filter{model};
    for (int second = 1; second <= 5; ++second) {
      const Eigen::Vector2d fix = filter.mean().template head<2>();
      laps.measure([&] {
        for (int k = 0; k < 100; ++k) {
          filter.predict(0.01);
          if (reads) benchmark::DoNotOptimize(filter.mean());
        }
        filter.update(fix);
        benchmark::DoNotOptimize(filter.mean());
      });
    }
  };
  timing::Laps silent;
  timing::Laps reading;
  for ([[maybe_unused]] auto iteration : state) {
    run(silent, false);
    run(reading, true);
  }
  state.counters["silent_ms"] = 1e3 * silent.mean();
  state.counters["cost_of_reading"] = reading.mean() / silent.mean();
}

void linear(benchmark::State& state) {
  const auto matrix = [](double dt) {
    Eigen::Matrix4d f = Eigen::Matrix4d::Identity();
    f(0, 2) = f(1, 3) = dt;
    return f;
  };
  const auto noise = [](double dt) { return (dt * Eigen::Matrix4d::Identity()).eval(); };
  reading_against_not(state, pflow::linear_transition(matrix, noise, pflow::inputs<double>));
}

/// The state is x, y, heading and speed.
void unicycle(benchmark::State& state) {
  const auto drive = [](const auto& x, double dt) {
    return pflow::vector(x[0] + dt * x[3] * pflow::cos(x[2]), x[1] + dt * x[3] * pflow::sin(x[2]),
                         x[2], x[3]);
  };
  reading_against_not(state, pflow::additive_transition(drive, 1e-3 * Eigen::Matrix4d::Identity(),
                                                        pflow::inputs<double>));
}

}  // namespace

BENCHMARK(linear)->Unit(benchmark::kMillisecond);
BENCHMARK(unicycle)->Unit(benchmark::kMillisecond);
BENCHMARK_MAIN();
