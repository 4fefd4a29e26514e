// The kernels that a step is made of, and the core's arithmetic peak to hold them against.
#include <pflow/flow/detail/medoids.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/kalman/unscented.hpp>
#include <pflow/particles/resamplers.hpp>
#include <pflow/random/detail/normal_batch.hpp>
#include <pflow/scenarios/acoustic.hpp>
#include <random>

#include "timing.hpp"

namespace {

namespace acoustic = pflow::acoustic;
using pflow::Index;

const acoustic::Run track = acoustic::simulate({}, 1);
const auto model = acoustic::make_model({}, track.prior_mean);
using Model = std::remove_const_t<decltype(model)>;
using Lane = Model::Block;
constexpr int width = pflow::detail::width_of<Lane>;

/// Times `work`, which handles `items` values or particles, and reports the time for `each`.
template <class Work>
void time_each(benchmark::State& state, Index items, Work work) {
  for ([[maybe_unused]] auto iteration : state) {
    auto result = work();
    benchmark::DoNotOptimize(result);
  }
  state.counters["each"] = {
      static_cast<double>(items),
      benchmark::Counter::kIsIterationInvariantRate | benchmark::Counter::kInvert};
}

/// The chains are written out, so that each stays in a register.
template <int... Chain>
Lane multiply_adds(const Lane& factor, int rounds,
                   std::integer_sequence<int, Chain...> /*chains*/) {
  std::array<Lane, sizeof...(Chain)> sums{(factor + Chain)...};
  for (int round = 0; round < rounds; ++round) ((sums[Chain] = sums[Chain] * factor + 1), ...);
  return (sums[Chain] + ...);
}

/// Each item is one operation, and a multiply-add is two.
void peak_multiply_add(benchmark::State& state) {
  constexpr int chains = 12;
  constexpr int rounds = 1000;
  double factor = 0.999;
  time_each(state, 2 * chains * rounds * width, [&] {
    benchmark::DoNotOptimize(factor);
    return multiply_adds(factor, rounds, std::make_integer_sequence<int, chains>{});
  });
}

/// Each item is one root and one division.
void peak_root_and_division(benchmark::State& state) {
  std::vector<double> values(1024, 2.5);
  time_each(state, 1024, [&] {
    benchmark::ClobberMemory();
    Lane sum(0);
    for (std::size_t i = 0; i < values.size(); i += width) {
      sum += 1 / pflow::sqrt(pflow::detail::load<Lane>(values.data() + i));
    }
    return sum;
  });
}

void normal_from_std(benchmark::State& state) {
  std::mt19937_64 engine;
  std::normal_distribution<double> normal;
  time_each(state, 1, [&] { return normal(engine); });
}

void uniform_from_stream(benchmark::State& state) {
  pflow::RandomStream<Lane> random({1});
  time_each(state, width, [&] { return random.uniform(); });
}

void normal_from_stream(benchmark::State& state) {
  pflow::RandomStream<Lane> random({1});
  time_each(state, 4 * width, [&] { return random.normals<4>(); });
}

void normal_from_batch(benchmark::State& state) {
  using Batch = pflow::detail::NormalBatch<Lane, 1>;
  Batch batch({1});
  Index first = 0;
  time_each(state, Batch::particles, [&] {
    batch.draw(first += Batch::particles, Batch::particles);
    return &batch;
  });
}

template <class Function>
void elementary(benchmark::State& state, const Function& function) {
  const Eigen::ArrayXd arguments = Eigen::ArrayXd::LinSpaced(1024, 0.1, 5);
  Eigen::ArrayXd results(arguments.size());
  time_each(state, arguments.size(), [&] {
    for (Index i = 0; i < arguments.size(); i += width) {
      pflow::detail::store(function(pflow::detail::load<Lane>(arguments.data() + i)),
                           results.data() + i);
    }
    return results.data();
  });
}

template <class Scheme>
void resample(benchmark::State& state) {
  pflow::RandomStream<> random({1});
  std::vector<double> weights(100'000);
  for (double& weight : weights) weight = std::exp(random.normal());
  std::vector<pflow::ParticleIndex> ancestors(weights.size());
  time_each(state, 100'000, [&] {
    Scheme{}(weights, random, ancestors);
    return ancestors.data();
  });
}

template <class T>
pflow::Belief<Model, T> predicted() {
  return {pflow::detail::convert<T>(track.states[3]),
          pflow::detail::convert<T>(model.transition().noise().covariance())};
}

/// One step of one particle's LEDH map, with its determinant.
void flow_step(benchmark::State& state, const pflow::Schedule& schedule) {
  const auto observation = model.likelihood().observe(track.measurements[4]);
  const pflow::detail::Frame<Model, Model::Likelihood::Read, Lane> frame(model, predicted<Lane>());
  const auto problem = frame.problem(observation);
  const pflow::Ledh flow(schedule);
  time_each(state, width * static_cast<Index>(schedule.ends().size()),
            [&] { return flow.map(problem, problem.origin()); });
}

template <class Helper, class T>
void kalman_update(benchmark::State& state) {
  const auto observation = model.likelihood().observe(track.measurements[4]);
  auto belief = predicted<T>();
  time_each(state, pflow::detail::width_of<T>, [&] {
    benchmark::DoNotOptimize(&belief);
    return Helper{}.update(model, observation, belief, belief.mean);
  });
}

/// 100 medoids among 500 points of 16 components.
void cluster(benchmark::State& state, bool by_swaps) {
  const pflow::Matrix<double, 16, Eigen::Dynamic> points = Eigen::MatrixXd::Random(16, 500);
  const std::vector<double> copies(500, 1);
  pflow::RandomStream<> random({1});
  pflow::detail::Medoids medoids;
  time_each(state, 500, [&] {
    medoids.find(
        copies, 100, 1024, by_swaps,
        [&](Index i, Index j) { return (points.col(i) - points.col(j)).norm(); },
        [&] { return random.uniform(); });
    return medoids.cluster_of(0);
  });
}

}  // namespace

BENCHMARK(peak_multiply_add);
BENCHMARK(peak_root_and_division);
BENCHMARK(normal_from_std);
BENCHMARK(uniform_from_stream);
BENCHMARK(normal_from_stream);
BENCHMARK(normal_from_batch);
BENCHMARK_CAPTURE(elementary, exp, [](const Lane& x) { return pflow::exp(x); });
BENCHMARK_CAPTURE(elementary, log, [](const Lane& x) { return pflow::log(x); });
BENCHMARK_CAPTURE(elementary, atan2, [](const Lane& x) { return pflow::atan2(x, 2 - x); });
BENCHMARK_TEMPLATE(resample, pflow::Systematic);
BENCHMARK_TEMPLATE(resample, pflow::Stratified);
BENCHMARK_TEMPLATE(resample, pflow::Multinomial);
BENCHMARK_TEMPLATE(resample, pflow::Residual);
BENCHMARK_CAPTURE(flow_step, euler, pflow::Schedule::euler());
BENCHMARK_CAPTURE(flow_step, exact, pflow::Schedule::exact(pflow::Grid::geometric()));
BENCHMARK_TEMPLATE(kalman_update, pflow::EkfCovariance, double);
BENCHMARK_TEMPLATE(kalman_update, pflow::EkfCovariance, Lane);
BENCHMARK_TEMPLATE(kalman_update, pflow::UkfCovariance, double);
BENCHMARK_TEMPLATE(kalman_update, pflow::UkfCovariance, Lane);
BENCHMARK_CAPTURE(cluster, alternate, false);
BENCHMARK_CAPTURE(cluster, swap, true);
