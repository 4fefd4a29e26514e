/// @file
/// An unbiased likelihood from particles that are steered by all the measurements, later ones
/// included. The idea is that of the psi-APF (Vihola, Helske and Franks 2020) and the iterated APF
/// (Guarniero, Johansen and Lee 2017). It is no filter: its particles depend on later measurements.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <memory>
#include <pflow/fitting/detail/twisted/twisted_run.hpp>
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
  using Run = std::function<double(const Eigen::VectorXd&, const detail::TwistedRunSettings&)>;

  TwistedLikelihood(Run run, const TwistedOptions& options)
      : PathLikelihood([run, count = options.particles](const Eigen::VectorXd& parameters,
                                                        std::uint64_t seed, Eigen::MatrixXd* path) {
          return run(parameters, {count, seed, true, path});
        }),
        run_(std::move(run)),
        particles_(options.particles) {
    detail::require_series_particles("options.particles", options.particles, 1);
  }
  /// @endcond

  /// One run's effective sample size before resampling, averaged over the steps. 0 if it fails.
  double ess(const Eigen::VectorXd& parameters, std::uint64_t seed) const {
    double mean = 0;
    run_(parameters, {particles_, seed, true, nullptr, &mean});
    return mean;
  }

  /// Compares `runs` bootstrap filters of `particles` with five times as many of its own estimates.
  /// Where the path's posterior has several peaks the twisted estimate is too low, and its own
  /// noise does not show that. Call this at the posterior mean of every fit. It throws if the model
  /// gives NaN.
  TwistedCheck check(const Eigen::VectorXd& parameters, Index particles = 2000, Index runs = 20,
                     std::uint64_t seed = 0) const {
    detail::require_series_particles("the bootstrap's particles", particles, 1);
    detail::require(runs >= 10, "runs", runs, "it must be at least 10");
    std::vector<double> twisted;
    std::vector<double> bootstrap;
    const auto next_seed = [&] {
      return RandomKey{seed}.in_round(twisted.size() + bootstrap.size()).seed;
    };
    for (Index run = 0; run < runs; ++run) {
      bootstrap.push_back(run_(parameters, {particles, next_seed(), false}));
      for (int k = 0; k < 5; ++k) twisted.push_back((*this)(parameters, next_seed()));
    }
    TwistedCheck result{{}, log_mean_exp(twisted), log_mean_exp(bootstrap)};
    result.verdict = verdict_on(result.twisted, result.bootstrap);
    return result;
  }

 private:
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
///
/// It can be far too low if the posterior of the states has several peaks: see `check`.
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
              const Eigen::VectorXd& parameters, const detail::TwistedRunSettings& settings) {
      const Model model = make(parameters);
      const detail::ObservedSeries observed(model, *series);
      return detail::TwistedRun(observed, settings).run();
    };
  }
  return {std::move(run), options};
}

/// The same for a model without inputs.
template <class MakeModel, class Measurements>
TwistedLikelihood twisted_likelihood(MakeModel make_model, const Measurements& measurements,
                                     const TwistedOptions& options = {}) {
  return twisted_likelihood(std::move(make_model), measurements, detail::NoInputs{}, options);
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
