/// @file
/// The whole-series likelihood in the place of a filter. It has no filtered estimates.
#pragma once

#include <pflow/fitting/twisted_likelihood.hpp>

#include "support/statistics.hpp"
#include "time_series/series.hpp"

namespace series {

inline double require_fits(double log_likelihood) {
  if (std::isfinite(log_likelihood)) return log_likelihood;
  throw std::runtime_error("the series does not fit the model: its twisted likelihood is " +
                           std::string(std::isnan(log_likelihood) ? "not a number" : "zero"));
}

/// The moments of one path from each of many runs, weighted by the runs' estimates.
inline std::vector<Estimate> smooth_by_paths(const pflow::PathLikelihood& likelihood,
                                             const Eigen::VectorXd& parameters,
                                             std::uint64_t seed) {
  std::vector<Estimate> estimates;
  Eigen::MatrixXd path;
  double log_total = -std::numeric_limits<double>::infinity();
  for (std::uint64_t run = 0; run < 2000; ++run) {
    const double log_weight =
        require_fits(likelihood(parameters, pflow::RandomKey{seed}.in_round(run).seed, &path));
    log_total = pflow::log_add(log_total, log_weight);
    const double share = std::exp(log_weight - log_total);
    estimates.resize(static_cast<std::size_t>(path.cols()));
    for (pflow::Index k = 0; k < path.cols(); ++k) {
      Estimate& estimate = estimates[k];
      const double offset = path(0, k) - estimate.mean;
      estimate.mean += share * offset;
      estimate.variance = (1 - share) * (estimate.variance + share * offset * offset);
    }
  }
  return estimates;
}

/// `Kind::model(parameters)` builds the model.
template <class Kind>
pflow::TwistedLikelihood twisted_on(const Values& measurements, pflow::Index particles) {
  std::vector<std::optional<double>> rows;
  for (const double z : measurements)
    rows.push_back(std::isnan(z) ? std::nullopt : std::optional(z));
  const auto model = [](const Eigen::VectorXd& p) { return Kind::model({p.begin(), p.end()}); };
  return pflow::twisted_likelihood(model, rows, {particles, true});
}

inline FilterKind twisted_kind(pflow::TwistedLikelihood (*make)(const Values&, pflow::Index)) {
  FilterKind kind{"twisted", true, true, {}, {}, {}};
  kind.filter = [=](const Values& parameters, const pflow::Options& options, const Values& z) {
    const pflow::TwistedLikelihood likelihood = make(z, options.particles);
    Pass pass;
    examples::Stopwatch watch;
    watch.start();
    pass.log_likelihood = require_fits(likelihood(as_vector(parameters), options.seed));
    watch.stop();
    pass.seconds = watch.seconds();
    pass.ess = likelihood.ess(as_vector(parameters), options.seed);
    return pass;
  };
  kind.smooth = [=](const Values& parameters, const pflow::Options& options, const Values& z,
                    int /*lag*/) {
    return smooth_by_paths(make(z, options.particles), as_vector(parameters), options.seed);
  };
  kind.likelihood = [=](const OptionsFor& options_for, const Values& z) {
    return pflow::LikelihoodEstimate(make(z, options_for(0).particles));
  };
  kind.check = [=](const Values& parameters, const pflow::Options& options, const Values& z) {
    using Verdict = pflow::TwistedCheck::Verdict;
    const pflow::TwistedCheck found =
        make(z, options.particles).check(as_vector(parameters), 3000, 20, options.seed);
    return Check{found.verdict == Verdict::agrees    ? "agrees"
                 : found.verdict == Verdict::too_low ? "too low"
                                                     : "undecided",
                 found.twisted, found.bootstrap};
  };
  return kind;
}

}  // namespace series
