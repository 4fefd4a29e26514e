// Whole paths from RtsSmoother over GaussianSum, with default options.
#include "gaussian_sum/hard_scores.hpp"
#include "gaussian_sum/navigation.hpp"
#include "gaussian_sum/urban_gnss.hpp"
#include "scored.hpp"
#include "smoothing/paths.hpp"

namespace {

using Eigen::MatrixXd;
using pflow::Index;

constexpr int runs = 100;

struct Ideal {
  double error;
  double claim;
};

/// The RMSE of Gauss-Newton steps from the true path, and the RMSE that they claim.
template <class Model>
Ideal ideal_of(const hard::Case<Model>& problem, const hard::Run<Model>& run) {
  const Model& model = problem.model;
  const auto [mode, precision] = hard::nearest_mode(model, run);
  const Eigen::Matrix4d root = model.prior().noise().colour_jacobian(1.0);
  Eigen::Vector4d x = model.prior().mean() + root * mode.template head<4>();
  MatrixXd slopes = MatrixXd::Zero(4, mode.size());
  slopes.leftCols(4) = root;
  double squares = 0;
  double claimed = 0;
  for (Index k = 0; k <= problem.steps; ++k) {
    if (k > 0) {
      slopes = MatrixXd(model.motion(x, std::tuple{}).state_jacobian()) * slopes;
      slopes.middleCols(4 * k, 4) = model.transition().noise().colour_jacobian(1.0);
      x = model.motion(x, std::tuple{}).next(mode.template segment<4>(4 * k));
    }
    squares += (x - run.states[k]).segment(problem.first, problem.scored).squaredNorm();
    claimed += precision.matrixL()
                   .solve(MatrixXd(slopes.middleRows(problem.first, problem.scored).transpose()))
                   .squaredNorm();
  }
  return {std::sqrt(squares / (problem.steps + 1)), std::sqrt(claimed / (problem.steps + 1))};
}

void report(const paths::Score& score, benchmark::UserCounters& counters) {
  counters["rmse"] = score.smoothed.rmse();
  counters["filter_rmse"] = score.filtered.rmse();
  counters["coverage"] = score.smoothed.coverage();
  counters["filter_coverage"] = score.filtered.coverage();
  counters["unsmoothed"] = score.unsmoothed;
  counters["time_ratio"] = score.backward_seconds / score.forward_seconds;
}

/// A run is lost if its RMSE is five times the ideal's claim. The `kept` figures are of the others.
template <class Model>
void add_case(const hard::Case<Model>& problem) {
  scored::add(problem.name, [=](benchmark::UserCounters& counters) {
    const paths::Score score = paths::score(problem, runs, scored::gaussian_sum);
    report(score, counters);
    double lost = 0;
    double squares = 0;
    double ideal_squares = 0;
    for (int seed = 1; seed <= runs; ++seed) {
      const Ideal ideal = ideal_of(problem, hard::simulate(problem, seed));
      const double error = score.errors[seed - 1];
      const bool is_kept = error <= 5 * ideal.claim;
      lost += is_kept ? 0 : 1;
      squares += is_kept ? error * error : 0;
      ideal_squares += is_kept ? ideal.error * ideal.error : 0;
    }
    counters["lost"] = lost;
    counters["kept_rmse"] = std::sqrt(squares / (runs - lost));
    counters["kept_over_ideal"] = std::sqrt(squares / ideal_squares);
  });
}

void score_robot(benchmark::UserCounters& counters) {
  const auto turn = [](Index k) {
    return std::tuple{0.04 * std::sin(static_cast<double>(k) / 20)};
  };
  const auto step = [](int k) { return std::tuple{k}; };
  const paths::Score score = paths::score(hard::robot({20, 20, pflow::detail::pi}), runs, 200, 5, 2,
                                          scored::gaussian_sum, turn, step);
  report(score, counters);
  counters["worst_rmse"] = *std::max_element(score.errors.begin(), score.errors.end());
}

void score_drive(benchmark::State& state) {
  const urban::Drive drive = urban::read_drive(PFLOW_DATA_DIR "/smartloc");
  if (drive.empty()) return state.SkipWithError("smartloc is not in " PFLOW_DATA_DIR);
  const std::vector<std::pair<double, urban::Epoch>> epochs(drive.begin(), drive.end());
  std::vector<urban::State> states(epochs.size(), urban::State::Zero());
  for (std::size_t k = 0; k < epochs.size(); ++k) states[k].head<3>() = epochs[k].second.truth;
  pflow::GaussianSum filter{urban::model(drive)};
  filter.update(epochs[0].second.ranges);
  paths::Score score;
  const auto advance = [&](auto& runner, int k) {
    const auto& [time, epoch] = epochs[k];
    runner.step(epoch.ranges, epoch.speed, epoch.turn_rate, time - epochs[k - 1].first);
  };
  for ([[maybe_unused]] auto iteration : state) score.add(filter, states, 0, 3, advance);
  report(score, state.counters);
}

}  // namespace

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  for (const auto& problem : {hard::ring(), hard::bearings(), hard::terrain()}) add_case(problem);
  add_case(hard::tdoa());
  add_case(hard::parameter());
  for (const auto& problem : {hard::radar(), hard::easy()}) add_case(problem);
  scored::add("robot", score_robot);
  using Kind = paths::Noiseless::Kind;
  for (const auto& named :
       {std::pair{"dose", Kind::dose}, {"swing", Kind::swing}, {"pendulum", Kind::pendulum}}) {
    scored::add(named.first, [kind = named.second](benchmark::UserCounters& counters) {
      report(paths::score(paths::noiseless(kind), 30, 300, 5, 1, scored::gaussian_sum), counters);
    });
  }
  benchmark::RegisterBenchmark("urban", score_drive)->Iterations(1)->Unit(benchmark::kSecond);
  benchmark::RunSpecifiedBenchmarks();
}
