// The models, data and objects of the kinds of checkpoint that release 0.3 added.
#pragma once

#include <pflow/particles/kld.hpp>

#include "../0.2/checkpoints.hpp"

namespace release_0_3 {

using namespace release_0_2;

inline const Eigen::Vector4d beacons(30, 40, -20, 10);
inline constexpr int warm_up_so_far = 100;

/// Two beacons that stand still. A range is from a place to one of them.
inline auto rings_model() {
  const auto range = [](const auto& x, const Eigen::Vector2d& place, int which) {
    return pflow::hypot(x[2 * which] - place[0], x[2 * which + 1] - place[1]);
  };
  const Eigen::Matrix4d unit = Eigen::Matrix4d::Identity();
  return pflow::StateSpaceModel{pflow::Gaussian<4>{Eigen::Vector4d::Zero(), 2500 * unit},
                                pflow::linear_transition(unit, 0 * unit),
                                pflow::gaussian_likelihood(range, 0.25)};
}

inline auto bent_model() {
  const auto sway = [](const auto& x) { return x[0] + 0.5 * pflow::sin(x[0]); };
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, 1}, pflow::additive_transition(sway, 0.1),
                                pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
}

// Each of these makes an object that has yet to run.

inline auto recovering_sum() {
  pflow::GaussianSum filter{model()};
  pflow::RecoveryOptions recovery;
  recovery.fast_rate = 0.9;
  pflow::enable_recovery(
      filter, pflow::Gaussian<2>{Eigen::Vector2d(outlier, 0), Eigen::Matrix2d::Identity()},
      recovery);
  return filter;
}

/// Its tracks are born below the existence at which others end.
inline auto wary_tracker() {
  pflow::TrackerOptions options;
  options.births = 1e-9;
  return pflow::MultiTargetTracker{pflow::KalmanFilter{clutter_model()}, options};
}

inline auto adapting(const pflow::Options& options) {
  pflow::Bootstrap filter{model(), options};
  filter.adapt_particle_count(pflow::Kld{{{0.5, 0.5}, 0.05, 0.99, 250, 2000}});
  return filter;
}

inline pflow::Pmmh self_starting(std::uint64_t seed) {
  const auto likelihood = [](const Eigen::VectorXd& parameters, std::uint64_t /*seed*/) {
    return 3 * std::log(parameters[0]);
  };
  pflow::PmmhOptions options;
  options.seed = seed;
  options.bounds = {pflow::Bound::above(0)};
  return {log_prior, likelihood, Eigen::VectorXd::Ones(1), options};
}

/// An exact range to each beacon.
template <class Filter>
void range_from(Filter& filter, const Eigen::Vector2d& place) {
  for (const int which : {0, 1}) {
    filter.update(pflow::Reading{(beacons.segment<2>(2 * which) - place).norm(), place, which});
  }
}

}  // namespace release_0_3
