/// @file
/// An unbiased likelihood from particles that are steered by all the measurements, later ones
/// included. The idea is that of the psi-APF (Vihola, Helske and Franks 2020) and the iterated APF
/// (Guarniero, Johansen and Lee 2017). It is no filter: its particles depend on later measurements.
/// detail/twisted/twisted_estimate.hpp tells how it meets a posterior with several peaks.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <memory>
#include <pflow/fitting/chain_diagnostics.hpp>
#include <pflow/fitting/detail/twisted/twisted_estimate.hpp>
#include <pflow/fitting/log_mean_exp.hpp>

namespace pflow {

/// The settings of `twisted_likelihood`.
struct TwistedOptions {
  Index particles = 16;
  /// Whether the first measurement is of the prior's state. Otherwise a prediction comes before it,
  /// as in a filter's `step`.
  bool prior_is_measured = false;
};

/// The twisted likelihood beside a bootstrap filter's.
struct TwistedCheck {
  enum class Verdict : std::uint8_t {
    agrees,     ///< Within four standard errors, which are at most 0.5 together.
    too_low,    ///< It misses part of the posterior. A chain on it would be wrong.
    undecided,  ///< One of the two is too noisy to tell. Use more particles or runs.
  };

  Verdict verdict = Verdict::undecided;
  LogMean twisted;
  LogMean bootstrap;
};

/// See `twisted_likelihood`. Its copies share the data, and any threads may call it at once.
class TwistedLikelihood : public PathLikelihood {
 public:
  /// @cond INTERNAL
  using Run = std::function<double(const Eigen::VectorXd& parameters,
                                   const detail::TwistedRunSettings& settings, bool steers)>;

  TwistedLikelihood(const Run& run, const TwistedOptions& options)
      : PathLikelihood(estimate_by(run, options.particles, true),
                       fallback_for(run, options.particles)),
        run_(run),
        particles_(options.particles) {
    detail::require_series_particles("options.particles", options.particles, 1);
  }
  /// @endcond

  /// One run's effective sample size before resampling, averaged over the steps. 0 if it fails.
  double ess(const Eigen::VectorXd& parameters, std::uint64_t seed) const {
    double mean = 0;
    run_(parameters, {particles_, seed, nullptr, &mean}, true);
    return mean;
  }

  /// Compares `runs` bootstrap filters of `particles` with five times as many of its own estimates.
  /// An estimate that misses a peak of the path's posterior is too low, and its own noise does not
  /// show that. It throws if the model gives NaN.
  TwistedCheck check(const Eigen::VectorXd& parameters, Index particles = 2000, Index runs = 20,
                     std::uint64_t seed = 0) const {
    detail::require_series_particles("the bootstrap's particles", particles, 1);
    detail::require(runs >= 10, "runs", runs, "it must be at least 10");
    return compared(logs_of(estimate_by(run_, particles_, true), parameters, 5 * runs, seed, 0),
                    logs_of(estimate_by(run_, particles, false), parameters, runs, seed, 1));
  }

 private:
  static Function estimate_by(const Run& run, Index particles, bool steers) {
    return [=](const Eigen::VectorXd& parameters, std::uint64_t seed, Eigen::MatrixXd* path) {
      return run(parameters, {particles, seed, path}, steers);
    };
  }

  static std::vector<double> logs_of(const Function& estimate, const Eigen::VectorXd& parameters,
                                     Index runs, std::uint64_t seed, Index use) {
    std::vector<double> logs;
    for (Index run = 0; run < runs; ++run)
      logs.push_back(estimate(parameters, detail::scrambled_seed(seed, run, use), nullptr));
    return logs;
  }

  static TwistedCheck compared(const std::vector<double>& twisted,
                               const std::vector<double>& bootstrap) {
    TwistedCheck result{{}, log_mean_exp(twisted), log_mean_exp(bootstrap)};
    result.verdict = verdict_on(result.twisted, result.bootstrap);
    return result;
  }

  /// A smaller check than the default, which costs a chain about 200 iterations.
  static Fallback fallback_for(const Run& run, Index own_particles) {
    const auto needed = [=](const Eigen::VectorXd& parameters, std::uint64_t seed) -> Index {
      constexpr Index particles = 1000;
      constexpr Index runs = 12;
      const auto twisted =
          logs_of(estimate_by(run, own_particles, true), parameters, 3 * runs, seed, 0);
      const auto bootstrap = logs_of(estimate_by(run, particles, false), parameters, runs, seed, 1);
      // A model that gives NaN somewhere leaves the check undecided.
      for (const std::vector<double>* logs : {&twisted, &bootstrap}) {
        if (std::any_of(logs->begin(), logs->end(), detail::is_nan)) return 0;
      }
      if (compared(twisted, bootstrap).verdict != TwistedCheck::Verdict::too_low) return 0;
      // For a variance of a half, within a factor of 10 of what was tried.
      const double variance = detail::chain_variance(bootstrap);
      const double factor = detail::is_finite(variance) ? std::clamp(2 * variance, 0.1, 10.0) : 10;
      return static_cast<Index>(particles * factor);
    };
    return {needed, [run](Index particles) { return estimate_by(run, particles, false); }};
  }

  /// Both are unbiased, so either can fall far short, but seldom far exceed.
  static TwistedCheck::Verdict verdict_on(const LogMean& twisted, const LogMean& bootstrap) {
    using Verdict = TwistedCheck::Verdict;
    if (!detail::is_finite(bootstrap.value)) return Verdict::undecided;
    if (!detail::is_finite(twisted.value)) return Verdict::too_low;
    const double error = std::hypot(twisted.standard_error, bootstrap.standard_error);
    if (!detail::is_finite(error)) return Verdict::undecided;
    const double margin = std::max(4 * error, 0.1);
    const double excess = twisted.value - bootstrap.value;
    if (excess < -margin) return Verdict::too_low;
    return margin > 0.5 || excess > margin ? Verdict::undecided : Verdict::agrees;
  }

  Run run_;
  Index particles_;
};

/// The likelihood of `measurements` under `make_model(parameters)`, for `Pmmh`. A row that is
/// missing is an empty `std::optional`, or NaN inside `nan_as_missing`. `input_at(k)` returns the
/// inputs of the prediction before measurement k, as a `std::tuple`. It keeps copies of all three.
template <class MakeModel, class Measurements, class InputAt, class = detail::IfInputAt<InputAt>>
TwistedLikelihood twisted_likelihood(MakeModel make_model, const Measurements& measurements,
                                     const InputAt& input_at, const TwistedOptions& options = {}) {
  using Model = detail::ModelFrom<MakeModel>;
  constexpr bool is_gaussian = Model::Prior::is_gaussian && !Model::Transition::has_scale &&
                               !detail::has_modes<Model> &&
                               !detail::is_sampled<typename Model::Transition>;
  static_assert(
      is_gaussian,
      "pflow: twisted_likelihood steers Gaussian noise, so it needs a Gaussian prior, and "
      "a transition without heavy tails, modes or draws of its own. filter_likelihood "
      "takes any model.");
  TwistedLikelihood::Run run;
  if constexpr (is_gaussian) {
    run = [make = std::move(make_model),
           series = std::make_shared<const detail::WholeSeriesOf<Model, Measurements>>(
               measurements, input_at, options.prior_is_measured)](
              const Eigen::VectorXd& parameters, const detail::TwistedRunSettings& settings,
              bool steers) {
      const Model model = make(parameters);
      const detail::ObservedSeries observed(model, *series);
      const detail::TwistedEstimate estimate(observed, settings);
      return steers ? estimate.steered() : estimate.unsteered();
    };
  }
  return {run, options};
}

/// The same for a model without inputs.
template <class MakeModel, class Measurements>
TwistedLikelihood twisted_likelihood(MakeModel make_model, const Measurements& measurements,
                                     const TwistedOptions& options = {}) {
  return twisted_likelihood(std::move(make_model), measurements, detail::NoInputs{}, options);
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
