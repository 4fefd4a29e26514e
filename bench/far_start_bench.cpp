// `maximum_likelihood` from deviations that are 10 to 100 times off, and on a recorded drive.
#include <pflow/fitting/maximum_likelihood.hpp>

#include "fitting/rough_cases.hpp"
#include "gaussian_sum/urban_gnss.hpp"
#include "timing.hpp"

namespace {

using namespace fitting;
using Eigen::VectorXd;

/// A wild noise can make one pass of the mixture filter take seconds, so a fit gets a minute.
std::optional<pflow::MaximumFit> fit_in_time(const pflow::LikelihoodEstimate& likelihood,
                                             const VectorXd& start, const pflow::Bounds& bounds) {
  struct Late : std::exception {};
  const double deadline = timing::thread_seconds() + 60;
  const auto watched = [&](const VectorXd& p, std::uint64_t seed) {
    if (timing::thread_seconds() > deadline) throw Late();
    return likelihood(p, seed);
  };
  try {
    return pflow::maximum_likelihood(watched, start, bounds);
  } catch (const Late&) {
    return {};
  }
}

/// Each iteration fits other data. A fit is wrong if it ends two standard errors from one that
/// starts at the truth, and lower. Coverage is that of all 95 % intervals, wrong fits included.
void from_far(benchmark::State& state, const FitCase& problem) {
  const VectorXd truth = problem.truth();
  timing::Laps laps;
  std::uint64_t seed = 0;
  const auto mean = [&](const char* name, double value) {
    state.counters[name].flags = benchmark::Counter::kAvgIterations;
    state.counters[name].value += value;
  };
  for ([[maybe_unused]] auto iteration : state) {
    const pflow::LikelihoodEstimate likelihood = problem.likelihood(truth, ++seed);
    std::optional<pflow::MaximumFit> found;
    laps.measure(
        [&] { found = fit_in_time(likelihood, problem.far_start(seed), problem.bounds()); });
    state.counters["stopped"] += found ? 0 : 1;
    if (!found) continue;
    const pflow::MaximumFit& fit = *found;
    const pflow::MaximumFit close = pflow::maximum_likelihood(likelihood, truth, problem.bounds());
    const bool is_apart =
        ((fit.parameters - close.parameters).array().abs() > 2 * close.standard_errors.array())
            .any();
    const bool is_wrong = fit.log_likelihood < close.log_likelihood - (is_apart ? 0 : 2);
    state.counters["wrong"] += is_wrong ? 1 : 0;
    state.counters["wrong_but_settled"] += is_wrong && fit.settled ? 1 : 0;
    state.counters["unsettled"] += fit.settled ? 0 : 1;
    mean("passes", static_cast<double>(fit.passes));
    mean("coverage", (fit.lower.array() <= truth.array() && truth.array() <= fit.upper.array())
                         .cast<double>()
                         .mean());
  }
  laps.report(state, "fit");
}
BENCHMARK_CAPTURE(from_far, linear_2, linear_case(2))->Iterations(100);
BENCHMARK_CAPTURE(from_far, linear_6, linear_case(6))->Iterations(100);
BENCHMARK_CAPTURE(from_far, linear_12, linear_case(12))->Iterations(100);
BENCHMARK_CAPTURE(from_far, ring, ring_case())->Iterations(30);
BENCHMARK_CAPTURE(from_far, terrain, terrain_case())->Iterations(30);
BENCHMARK_CAPTURE(from_far, growth, growth_case())->Iterations(30);
BENCHMARK_CAPTURE(from_far, robot, robot_case())->Iterations(6);

/// The noise of a range is a mixture of three Gaussians, of which the first has no bias. It starts
/// with equal weights and no biases. Only the score uses the true positions.
void urban_drive(benchmark::State& state) {
  const urban::Drive drive = urban::read_drive(PFLOW_DATA_DIR "/smartloc");
  if (drive.empty()) return state.SkipWithError("the recording is absent");
  const auto run = [&](const VectorXd& p) {
    const double total = 1 + p[0] + p[1];
    pflow::GaussianSum filter{
        urban::model(drive, {pflow::mixture_component(1 / total, 0.0, p[2] * p[2]),
                             pflow::mixture_component(p[0] / total, p[5], p[3] * p[3]),
                             pflow::mixture_component(p[1] / total, p[6], p[4] * p[4])})};
    const hard::Score score = urban::score(drive, filter);
    return std::pair{filter.log_likelihood(), score.rmse()};
  };
  pflow::Bounds bounds(5, pflow::Bound::above(0));
  bounds.resize(7);
  for ([[maybe_unused]] auto iteration : state) {
    const pflow::MaximumFit fit = pflow::maximum_likelihood(
        [&](const VectorXd& p, std::uint64_t /*seed*/) { return run(p).first; },
        pflow::Vector<double, 7>{1, 1, 5, 20, 50, 0, 0}, bounds);
    std::ostringstream text;
    text << std::lround(fit.log_likelihood) << " at " << fit.parameters.transpose();
    state.SetLabel(text.str());
    state.counters["rmse"] = run(fit.parameters).second;
    state.counters["passes"] = static_cast<double>(fit.passes);
    state.counters["settled"] = fit.settled ? 1 : 0;
  }
}
BENCHMARK(urban_drive)->Iterations(1)->Unit(benchmark::kSecond);

}  // namespace
