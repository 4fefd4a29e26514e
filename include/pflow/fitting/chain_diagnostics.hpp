/// @file
/// How much a Markov chain has learnt of one parameter, and whether it has settled.
#pragma once

#include <algorithm>
#include <cmath>
#include <pflow/fitting/detail/chains/split_chains.hpp>

namespace pflow {

/// The number of independent draws that would estimate the mean as well as this chain does, by the
/// initial monotone sequence of Geyer (1992). It needs four draws.
///
/// A chain that never moves counts as one draw. One that alternates can beat its length n, up to a
/// limit of n log10(n). The time is n times the lag at which the correlation dies out.
inline double chain_ess(Span<const double> draws) {
  detail::require(draws.size() >= 4, "draws.size()", draws.size(), "it must be at least 4");
  detail::require_finite_draws(draws);
  const double mean = detail::chain_mean(draws);
  const double squares = detail::lagged_products(draws, mean, 0);
  if (squares == 0) return 1;

  const auto correlation = [&](Index lag) {
    return detail::lagged_products(draws, mean, lag) / squares;
  };
  return detail::effective_draws(static_cast<std::size_t>(draws.size()),
                                 detail::correlation_time(correlation, draws.size() - 1).first);
}

/// The same for any Eigen vector or expression, such as a row of a matrix.
template <class Draws, class = detail::IfEigen<Draws>>
double chain_ess(const Draws& draws) {
  const std::vector<double> list = detail::listed(draws);
  return chain_ess(list);
}

/// The split R-hat of Gelman et al. (2013): near 1 when the halves of all the chains have one mean.
/// It misses a difference in their spread, which the R-hat of `summarise` sees.
///
/// `draws` holds `chains` chains of one length, at least 4, end to end. An odd length loses its
/// middle draw. The result is infinite if no half moves.
inline double split_r_hat(Span<const double> draws, Index chains = 1) {
  return detail::SplitChains(draws, chains).r_hat();
}

/// The same for any Eigen expression. A matrix has a chain in each row, or in each column.
template <class Draws, class = detail::IfEigen<Draws>>
double split_r_hat(const Draws& draws, Index chains = 1) {
  const std::vector<double> list = detail::listed_chains(draws, chains);
  return split_r_hat(list, chains);
}

}  // namespace pflow
