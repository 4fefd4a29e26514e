/// @file
/// R-hat and the effective sample size of chains that are cut in halves (Vehtari, Gelman, Simpson,
/// Carpenter and Bürkner 2021).
///
/// For halves of length n, let W be their mean variance and B the variance of their means. With
/// V = W (n - 1) / n + B, R-hat is sqrt(V / W). The correlation at lag k is 1 - (W - C_k) / V, for
/// the mean autocovariance C_k, and the effective size is the count over 1 + 2 (the sum of those).
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <pflow/core/detail/error.hpp>
#include <pflow/fitting/detail/chains/autocovariance.hpp>
#include <pflow/math/special.hpp>
#include <pflow/particles/detail/listed.hpp>
#include <vector>

namespace pflow::detail {

inline void require_finite_draws(Span<const double> draws) {
  for (Index i = 0; i < draws.size(); ++i) {
    if (is_finite(draws[i])) continue;
    throw InvalidArgument("draws(" + to_text(i) + ")", to_text(draws[i]), "it must be finite");
  }
}

/// Summed about the first draw, so that a chain that never moves has a variance of exactly zero.
inline double chain_mean(Span<const double> draws) {
  double sum = 0;
  for (const double draw : draws) sum += draw - draws[0];
  return draws[0] + sum / static_cast<double>(draws.size());
}

inline double lagged_products(Span<const double> draws, double mean, Index lag) {
  double sum = 0;
  for (Index i = lag; i < draws.size(); ++i) sum += (draws[i] - mean) * (draws[i - lag] - mean);
  return sum;
}

inline double chain_variance(Span<const double> draws) {
  return lagged_products(draws, chain_mean(draws), 0) / static_cast<double>(draws.size() - 1);
}

/// The autocorrelation time -1 + 2 (the sum of rho(k)), by Geyer's (1992) initial monotone
/// sequence: true sums of neighbouring autocorrelations are positive and falling, so the rest is
/// noise. It starts no pair at `end` or later, and also gives the lag at which it stopped.
template <class Correlation>
std::pair<double, Index> correlation_time(const Correlation& correlation, Index end) {
  double time = -1;
  double pair = 2;
  Index lag = 0;
  for (; lag == 0 || lag < end; lag += 2) {
    pair = std::min(pair, correlation(lag) + correlation(lag + 1));
    if (pair <= 0) break;
    time += 2 * pair;
  }
  return {time, lag};
}

/// A chain that alternates can beat its length n, up to a limit of n log10(n).
inline double effective_draws(std::size_t draws, double time) {
  const auto count = static_cast<double>(draws);
  return count / std::max(time, 1 / std::max(1.0, std::log10(count)));
}

/// Lays the chains end to end. In a matrix they are the rows or the columns, whichever are as many.
template <class Draws>
std::vector<double> listed_chains(const Draws& draws, Index chains) {
  const bool in_rows = draws.rows() == chains;
  return in_rows != (draws.cols() == chains) ? listed(draws, in_rows) : listed(draws);
}

/// The halves of chains of one length. An odd length loses its middle draw.
class SplitChains {
 public:
  SplitChains(Span<const double> draws, Index chains) {
    require(chains >= 1, "chains", chains, "it must be at least 1");
    const Index length = draws.size() / chains;
    require(length >= 4 && length * chains == draws.size(), "draws.size()", draws.size(),
            "it must be the same number, at least 4, for each chain");
    require_finite_draws(draws);
    halves_ = 2 * chains;
    length_ = length / 2;
    for (const double* chain = draws.begin(); chain != draws.end(); chain += length) {
      draws_.insert(draws_.end(), chain, chain + length_);
      draws_.insert(draws_.end(), chain + length - length_, chain + length);
    }
  }

  /// Normal scores of the pooled ranks, in which ties share their mean rank.
  SplitChains rank_normalised() const {
    std::vector<double> sorted = draws_;
    std::sort(sorted.begin(), sorted.end());
    SplitChains result = *this;
    for (double& draw : result.draws_) {
      const auto [first, last] = std::equal_range(sorted.begin(), sorted.end(), draw);
      const double rank =
          static_cast<double>((first - sorted.begin()) + (last - sorted.begin()) + 1) / 2;
      draw = normal_quantile((rank - 0.375) / (static_cast<double>(sorted.size()) + 0.25));
    }
    return result;
  }

  /// Distances from the pooled median, which show halves that differ only in their spread.
  SplitChains folded() const {
    std::vector<double> sorted = draws_;
    std::sort(sorted.begin(), sorted.end());
    const double median = sorted[sorted.size() / 2 - 1] / 2 + sorted[sorted.size() / 2] / 2;
    SplitChains result = *this;
    for (double& draw : result.draws_) draw = std::abs(draw - median);
    return result;
  }

  bool all_equal() const { return std::equal(draws_.begin() + 1, draws_.end(), draws_.begin()); }

  /// Infinite if no half moves.
  double r_hat() const {
    const double within = within_variance();
    if (within == 0) return std::numeric_limits<double>::infinity();
    return std::sqrt(pooled_variance() / within);
  }

  /// The effective number of draws in all the halves. Their disagreement counts as correlation.
  /// Chains that never move count as one draw each.
  double ess() const {
    const double within = within_variance();
    if (within == 0) return static_cast<double>(halves_) / 2;
    const double pooled = pooled_variance();
    const std::vector<double> covariances = mean_autocovariances();
    const auto correlation = [&](Index lag) {
      return lag == 0 ? 1 : 1 - (within - covariances[lag]) / pooled;
    };

    auto [time, lag] = correlation_time(correlation, length_ - 4);
    // The last even lag steadies it for chains that alternate.
    if (lag < length_) time += std::max(correlation(lag), 0.0);
    return effective_draws(draws_.size(), time);
  }

 private:
  Span<const double> half(Index h) const { return {draws_.data() + h * length_, length_}; }

  double within_variance() const {
    double sum = 0;
    for (Index h = 0; h < halves_; ++h) sum += chain_variance(half(h));
    return sum / static_cast<double>(halves_);
  }

  double pooled_variance() const {
    std::vector<double> means;
    for (Index h = 0; h < halves_; ++h) means.push_back(chain_mean(half(h)));
    const auto n = static_cast<double>(length_);
    return (n - 1) / n * within_variance() + chain_variance(means);
  }

  /// At every lag, since halves that disagree need them all.
  std::vector<double> mean_autocovariances() const {
    std::vector<double> means(static_cast<std::size_t>(length_));
    for (Index h = 0; h < halves_; ++h) {
      const std::vector<double> own = autocovariances(half(h), chain_mean(half(h)));
      for (Index lag = 0; lag < length_; ++lag)
        means[lag] += own[lag] / static_cast<double>(halves_);
    }
    return means;
  }

  std::vector<double> draws_;
  Index halves_;
  Index length_;
};

}  // namespace pflow::detail
