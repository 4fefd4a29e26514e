/// @file
/// The suite's statistical checks: a shell against the exact posterior, over many seeds.
#pragma once

#include <pflow/testing/detail/any_filter.hpp>
#include <pflow/testing/detail/posterior.hpp>

namespace pflow::detail::suite {

/// The mean of errors that should have none.
class Errors {
 public:
  void add(double error) {
    ++count_;
    sum_ += error;
    squares_ += error * error;
  }

  void expect_zero(const Settings& settings, const std::string& what) const {
    const double mean = sum_ / count_;
    const double standard_error =
        std::sqrt(std::max(0.0, squares_ / count_ - mean * mean) / (count_ - 1));
    expect_near(mean, 0, 5 * standard_error + settings.slack + 1e-9, what);
    expect_near(standard_error, 0, settings.resolution, "the standard error of " + what);
  }

 private:
  double count_ = 0;
  double sum_ = 0;
  double squares_ = 0;
};

/// Compares the likelihood, mean and covariance after `script` with the exact ones.
///
/// A weighted filter's moments are unbiased at any particle count once they are multiplied by its
/// likelihood estimate (Del Moral 2004, proposition 7.4.1), so the tolerance is sampling error
/// alone.
inline void expect_posterior(const Shell& shell, const Settings& settings, const Script& script,
                             const std::string& name, double resample_below = 0.75) {
  const Posterior exact(settings.model, script, shell.form());
  const double deviation[2] = {std::sqrt(exact.covariance[0][0]),
                               std::sqrt(exact.covariance[1][1])};
  Options options;
  options.particles = settings.particles;
  options.resample_below = resample_below;
  Errors likelihood;
  Errors mean[2];
  Errors covariance[3];
  for (int seed = 0; seed < settings.runs; ++seed) {
    options.seed = static_cast<std::uint64_t>(seed);
    const Filter::Pointer filter = shell.make(settings.model, options);
    run(*filter, script);
    const Snapshot found = filter->estimate();
    const double log_ratio = found.log_likelihood - exact.log_likelihood;
    const double weight = shell.is_weighted() ? std::exp(log_ratio) : 1;
    likelihood.add(shell.is_weighted() ? weight - 1 : log_ratio);
    const double miss[2] = {found.mean[0] - exact.mean[0], found.mean[1] - exact.mean[1]};
    for (int i = 0; i < 2; ++i) {
      mean[i].add(weight * miss[i] / deviation[i]);
      for (int j = 0; j <= i; ++j) {
        const double excess = found.covariance(i, j) + miss[i] * miss[j] - exact.covariance[i][j];
        covariance[i + j].add(weight * excess / (deviation[i] * deviation[j]));
      }
    }
  }
  likelihood.expect_zero(settings, name + ": the likelihood");
  for (const Errors& errors : mean) errors.expect_zero(settings, name + ": the mean");
  for (const Errors& errors : covariance) errors.expect_zero(settings, name + ": the covariance");
}

/// The Kalman filter's answer on the linear model.
inline void check_linear(const Shell& shell, const Settings& settings = {}) {
  expect_posterior(shell, settings,
                   {step(1.1, 0.2, 0.5, 1), step(0.3, -1.0, -1, 1.2), step(1.4, 0.9, 0.8, 0.9)},
                   "three linear steps");
}

/// Makes h nonlinear, and widens its noise. A flow that more than halved the variance would give
/// weights of infinite variance, for which a standard error means nothing.
inline void make_mildly_nonlinear(Parameters& model) {
  model.bend = 0.3;
  model.measurement_noise(0, 0) *= 8;
}

/// Quadrature's answer where h's slope grows fourfold across the cloud, so that determinants and
/// first-stage weights differ widely between ancestors, whose own weights are uneven.
inline void check_nonlinear(const Shell& shell, Settings settings = {}) {
  make_mildly_nonlinear(settings.model);
  settings.runs *= 2;
  const Script script{step(missing, 1.0, -0.5, 1), step(1.2, 0.1, -0.2, 1.2)};
  expect_posterior(shell, settings, script, "a nonlinear step after resampling", 1);
  expect_posterior(shell, settings, script, "a nonlinear step without resampling", 0);
}

/// The likelihood estimate has the right mean even with a handful of particles.
inline void check_unbiased(const Shell& shell, Settings settings = {}) {
  settings.particles = settings.few_particles;
  settings.runs = settings.many_runs;
  settings.resolution *= 2;
  make_mildly_nonlinear(settings.model);
  expect_posterior(
      shell, settings,
      {step(missing, 0.9, 0.3, 1), step(missing, -0.4, -0.5, 1.1), step(0.6, 0.2, 0.2, 1.2)},
      "few particles", 0.9);
}

/// Events in every order, each against the Kalman filter.
inline void check_event_orders(const Shell& shell, const Settings& settings = {}) {
  const auto compare = [&](const Script& script, const char* name) {
    expect_posterior(shell, settings, script, name);
  };
  compare({update(1.0, -0.8)}, "an update before any prediction");
  compare({predict(1, 0.3), predict(-2, 0.7)}, "uneven predictions and no update");
  compare({update(0.9, 0.1), predict(2, 0.2), predict(-1, 0.3), step(0.2, 0.7, 0.5, 1.5)},
          "uneven predictions before an update");
  compare({step(1.0, 0.4, 0, 1), update(1.6, -0.2)}, "two updates in a row");
  compare({step(missing, 1.2, 0, 1), step(missing, missing, 1, 0.2), step(1.9, missing, 0, 1.5)},
          "partly and wholly missing measurements");
  compare({step(0.8, 0.3, 0.5, 1), step(1.2, -0.2, 3, 0)}, "a step of no time");
  compare({step(0.8, 0.3, 0, 1), recount(0.6), step(0.1, -0.5, 0, 1), recount(2.1),
           step(0.5, 0.4, 0.5, 1)},
          "a changing particle count");
}

/// Every statistical check that applies. Only weights make a filter right on a nonlinear model.
inline void check_accuracy(const Shell& shell, const Settings& settings = {}) {
  check_linear(shell, settings);
  check_event_orders(shell, settings);
  if (!shell.is_weighted()) return;
  check_nonlinear(shell, settings);
  check_unbiased(shell, settings);
}

}  // namespace pflow::detail::suite
