/// @file
/// The draws of a Markov chain over a model's parameters, and their summaries.
#pragma once

#include <pflow/fitting/chain_diagnostics.hpp>
#include <pflow/posterior/quantiles.hpp>
#include <vector>

namespace pflow {

/// What a chain says of one parameter, and how far to trust it.
struct ParameterSummary {
  double mean = 0;
  double deviation = 0;
  double lower = 0;  ///< The 2.5 % quantile.
  double median = 0;
  double upper = 0;  ///< The 97.5 % quantile.
  /// The effective number of draws, pooled over the chains: the bulk ESS of Vehtari et al. (2021).
  /// The mean's standard error is about `deviation` over its root.
  double ess = 0;
  /// Their rank-normalised and folded R-hat. Above 1.01, the chains have not settled.
  double r_hat = 0;
};

/// Summarises `chains` chains of one parameter, of one length and laid end to end.
inline ParameterSummary summarise(Span<const double> draws, Index chains = 1) {
  const detail::SplitChains halves(draws, chains);
  const detail::SplitChains bulk = halves.rank_normalised();
  const detail::SplitChains tails = halves.folded().rank_normalised();
  ParameterSummary summary;
  // Draws of two values, each as common as the other, fold into one.
  summary.r_hat = tails.all_equal() ? bulk.r_hat() : std::max(bulk.r_hat(), tails.r_hat());
  summary.ess = bulk.ess();
  summary.mean = detail::chain_mean(draws);
  summary.deviation = std::sqrt(detail::chain_variance(draws));
  const Quantiles quantile(draws);
  summary.lower = quantile(0.025);
  summary.median = quantile(0.5);
  summary.upper = quantile(0.975);
  return summary;
}

/// The same for any Eigen expression. A matrix has a chain in each row, or in each column.
template <class Draws, class = detail::IfEigen<Draws>>
ParameterSummary summarise(const Draws& draws, Index chains = 1) {
  const std::vector<double> list = detail::listed_chains(draws, chains);
  return summarise(list, chains);
}

/// The iterations after the warm-up.
struct Chain {
  /// `draws[j][k]` is parameter j at iteration k.
  std::vector<std::vector<double>> draws;
  /// The estimate that the chain held at each iteration. In `ParticleGibbs` it is the log-density
  /// of the path and the data together.
  std::vector<double> log_likelihoods;
  Index accepted = 0;
  /// Proposals that were rejected because the model gave NaN, or the library refused it.
  Index failures = 0;
  /// The most rejections in a row. Hundreds mean that the filter needs more particles.
  Index longest_stall = 0;
  /// With `path_every` = n, `paths[i]` belongs to iteration i n. Its column k is the state after k
  /// predictions.
  std::vector<Eigen::MatrixXd> paths = {};

  Index size() const { return static_cast<Index>(log_likelihoods.size()); }

  /// The share of proposals that were accepted.
  double acceptance() const {
    return size() > 0 ? static_cast<double>(accepted) / static_cast<double>(size()) : 0;
  }

  ParameterSummary summary(Index parameter) const {
    detail::require(parameter >= 0 && parameter < static_cast<Index>(draws.size()), "the parameter",
                    parameter, "it must name one of the chain's");
    return summarise(draws[parameter]);
  }
};

}  // namespace pflow
