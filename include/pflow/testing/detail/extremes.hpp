/// @file
/// The suite's checks on extreme numbers: weights that underflow, covariances that are singular or
/// huge, and coordinates far from the origin.
#pragma once

#include <cfloat>
#include <pflow/testing/detail/behaviour.hpp>

namespace pflow::detail::suite {

/// Weights on a given cloud that is never resampled, where the likelihoods are known exactly.
inline void check_known_weights(const Shell& shell, const Settings& /*settings*/ = {}) {
  if (!shell.is_weighted() || !shell.has_particles()) return;
  const auto weigh = [&](const std::vector<double>& places, const Script& script) {
    Options options;
    options.particles = odd_count;
    options.resample_below = 0;
    Parameters still;
    if (shell.form() == Form::linear) still.process_noise.setZero();  // It has no step of no time.
    const Filter::Pointer filter = shell.make(still, options);
    Eigen::Matrix2Xd states = Eigen::Matrix2Xd::Zero(2, static_cast<Index>(places.size()));
    for (Index i = 0; i < states.cols(); ++i) states(0, i) = places[i];
    filter->set_particles(states);
    run(*filter, script);
    return filter->snapshot();
  };
  const Snapshot remote = weigh({0, 0.01, 0.02}, {update(50, missing)});
  expect_near(remote.log_likelihood, -1250.3373978, 1e-7, "a likelihood that underflows");
  expect_near(std::exp(remote.particles[2]), 0.1863454596, 1e-9, "a weight that underflows");

  // Log-likelihoods of (0, -800), and after a step of no time (-800, 0).
  const Snapshot revived = weigh({0, 40}, {update(0, missing), step(40, missing, 0, 0)});
  expect_near(revived.mean[0], 20, 1e-9, "the mean once a weight has come back from underflow");
  expect_near(revived.log_likelihood, -800 - std::log(2 * std::acos(-1.0)), 1e-9,
              "the likelihood once a weight has come back from underflow");

  const Snapshot distant = weigh({5399999.99, 5400000, 5400000.01}, {step(5400000, missing, 0, 0)});
  expect_near(distant.covariance(0, 0), 2e-4 / 3, 1e-8, "a small variance far from the origin");
}

inline void check_extreme_models(const Shell& shell, const Settings& settings = {}) {
  const auto after = [&](const Parameters& parameters, const Script& script) {
    const Filter::Pointer filter = shell.make(parameters, odd_count);
    run(*filter, script);
    return filter->snapshot();
  };
  const Script script{step(0.9, 0.4, 0, 1), step(0.3, 0.6, 0, 0.5)};

  Parameters sharp = settings.model;
  sharp.prior_covariance *= 1e8;
  sharp.measurement_noise *= 1e-9;
  expect_sound(after(sharp, script), "a measurement 1e17 times as sharp as the prior");

  Parameters blind = settings.model;
  blind.measurement_noise = Matrix{{1, 0}, {0, DBL_MAX}};
  expect_sound(after(blind, script), "the largest measurement variance");

  if (!settings.keeps_correlations) return;
  Parameters on_a_line = settings.model;
  on_a_line.coupling = 0;
  on_a_line.prior_mean.setZero();
  on_a_line.prior_covariance = on_a_line.process_noise = Matrix{{0.0025, 0.05}, {0.05, 1}};
  const std::vector<double> line = after(on_a_line, script).particles;
  double distance = 0;
  for (std::size_t i = 0; i < line.size(); i += 3) {
    if (std::isinf(line[i + 2])) continue;
    distance = std::max(distance, std::abs(line[i] - 0.05 * line[i + 1]));
  }
  expect_near(distance, 0, 1e-7, "the distance from the line of singular noise");
}

}  // namespace pflow::detail::suite
