/// @file
/// Fits a model's parameters by particle marginal Metropolis-Hastings, and by maximum likelihood.
#pragma once

#include <optional>
#include <pflow/fitting/chain.hpp>
#include <pflow/fitting/maximum_likelihood.hpp>

#include "time_series/series.hpp"

namespace series {

struct FitSettings {
  int chains = 1;
  std::optional<pflow::Index> warm_up;
  int draws = 2000;
  std::uint64_t seed = 0;
  int threads = 1;  ///< For the chains.
};

struct Fit {
  std::vector<std::string> names;    ///< Of the unknowns.
  std::vector<pflow::Chain> chains;  ///< On the unknowns' natural scales.
  /// For each unknown, on its natural scale and over all chains.
  std::vector<pflow::ParameterSummary> summaries;
  /// All the parameters, with each unknown at its posterior median.
  Values parameters;
  /// The same at the posterior means.
  Values means;
  /// Of the unknowns, with no prior.
  pflow::MaximumFit maximum;
  double acceptance = 0;
  /// The deviation of the log-likelihood's estimate at `parameters`.
  double likelihood_noise = 0;
  /// Of the unknown with the fewest, by the clock on the wall and with the warm-up.
  double effective_draws_per_second = 0;

  /// The draws of one unknown, chain after chain.
  Values pooled(std::size_t j) const;
};

/// `likelihood` takes all the parameters. Those that are not unknown stay as in `start`.
Fit fit(const pflow::LikelihoodEstimate& likelihood, const std::vector<Unknown>& unknowns,
        const Values& start, const FitSettings& settings, const std::string& label);

/// A header, and a row for each draw: its chain and number, from 1, and the unknowns.
void write_draws(std::ostream& out, const Fit& fit);

}  // namespace series
