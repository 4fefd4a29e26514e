// GaussianSum's speed: against an EKF on range and bearing, and against the papers' equations on
// the acoustic one. An iteration is one track.
#include <pflow/flow/exact_flow.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <pflow/scenarios/acoustic.hpp>

#include "gaussian_sum/scores.hpp"
#include "support/paper_acoustic.hpp"
#include "timing.hpp"

namespace {

namespace acoustic = pflow::acoustic;

void easy_against_ekf(benchmark::State& state) {
  Eigen::Matrix4d motion = Eigen::Matrix4d::Identity();
  motion(0, 2) = motion(1, 3) = 1;
  const auto polar = [](const auto& p) {
    return pflow::vector(p.norm(), pflow::atan2(p[1], p[0]));
  };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{Eigen::Vector4d(100, 50, 1, 0),
                         Eigen::Vector4d(25, 25, 1, 1).asDiagonal()},
      pflow::linear_transition(motion, 0.01 * Eigen::Matrix4d::Identity()),
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(polar),
                                 Eigen::Vector2d(0.01, 1e-6).asDiagonal(), pflow::angles<1>)};
  pflow::ExtendedKalmanFilter ekf{model};
  pflow::GaussianSum sum{model};
  timing::Laps baseline;
  timing::Laps ours;
  std::uint64_t seed = 0;
  double split_steps = 0;
  for ([[maybe_unused]] auto iteration : state) {
    const auto path = pflow::simulate(model, 50, ++seed);
    const auto track = [&](auto& filter, const auto& after_step) {
      for (const auto& z : path.measurements) {
        filter.step(z);
        Eigen::Vector4d estimate = filter.mean();
        benchmark::DoNotOptimize(estimate);
        after_step();
      }
    };
    ekf.reset();
    sum.reset(seed);
    baseline.measure([&] { track(ekf, [] {}); });
    ours.measure([&] { track(sum, [&] { split_steps += sum.components().size() > 1 ? 1 : 0; }); });
  }
  state.counters["ekf_us"] = 1e6 * baseline.mean() / 50;
  state.counters["step_us"] = 1e6 * ours.mean() / 50;
  state.counters["ekf_steps"] = ours.mean() / baseline.mean();
  state.counters["split_share"] = split_steps / (50 * static_cast<double>(seed));
}

/// Whether the true positions lie in the 95 % ellipsoid of the relabelled components.
template <class Components>
bool covers(const Components& components, const acoustic::State& mean,
            const acoustic::State& truth) {
  using Positions = pflow::Components<0, 1, 4, 5, 8, 9, 12, 13>;
  pflow::detail::Relabeller<acoustic::State> relabeller(16, acoustic::targets, 2);
  relabeller.aim_at(mean);
  pflow::Matrix<double, 8> claim = pflow::Matrix<double, 8>::Zero();
  for (const auto& component : components) {
    // The velocities play no part in matching, so they can carry the old labels.
    acoustic::State labelled = component.mean;
    for (int first = 0; first < 16; first += 4) labelled[first + 2] = first;
    labelled = relabeller.matched(labelled);
    const auto source = [&](int i) { return static_cast<int>(labelled[i / 2 * 4 + 2]) + i % 2; };
    const pflow::Vector<double, 8> offset = Positions::read(acoustic::State(labelled - mean));
    for (int i = 0; i < 8; ++i) {
      for (int j = 0; j < 8; ++j) {
        claim(i, j) +=
            component.weight * (component.covariance(source(i), source(j)) + offset[i] * offset[j]);
      }
    }
  }
  return hard::distance(Positions::read(acoustic::State(relabeller.matched(truth) - mean)), claim) <
         15.507;
}

/// The argument says whether the filter is told the true process noise.
template <class Climber>
void acoustic_against_paper(benchmark::State& state) {
  acoustic::Settings settings;
  if (state.range(0) == 1) settings.assumed_noise = settings.true_noise;
  timing::Laps baseline;
  timing::Laps ours;
  pflow::Options options;
  for ([[maybe_unused]] auto iteration : state) {
    const acoustic::Run run = acoustic::simulate(settings, ++options.seed);
    if (options.seed % 10 == 1) {
      reference::PaperPfPfLedh paper(reference::Acoustic{}, run.prior_mean,
                                     settings.prior_covariance, 500, options.seed);
      baseline.step(paper, run.measurements[0]);
    }
    pflow::GaussianSum filter{acoustic::make_model(settings, run.prior_mean), Climber{}, options};
    const auto steps = static_cast<double>(run.states.size());
    double error = 0;
    for (std::size_t k = 0; k < run.states.size(); ++k) {
      acoustic::State estimate;
      ours.measure([&] {
        filter.step(run.measurements[k]);
        estimate = pflow::aligned_mean(filter, acoustic::targets, 2);
      });
      error += acoustic::error(run.states[k], estimate) / steps;
      state.counters["coverage"] +=
          covers(filter.components(), estimate, run.states[k]) ? 1 / steps : 0;
    }
    state.counters["omat"] += error;
    state.counters["lost"] += error > 2 ? 1 : 0;
  }
  for (const char* name : {"omat", "coverage"})
    state.counters[name] /= static_cast<double>(options.seed);
  timing::compare(state, baseline, ours);
}

}  // namespace

BENCHMARK(easy_against_ekf)->Iterations(5000);
BENCHMARK_TEMPLATE(acoustic_against_paper, pflow::detail::sum::GaussNewton)
    ->Arg(0)
    ->Arg(1)
    ->Iterations(200)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_TEMPLATE(acoustic_against_paper, pflow::Ledh)
    ->Arg(0)
    ->Arg(1)
    ->Iterations(200)
    ->Unit(benchmark::kMillisecond);
