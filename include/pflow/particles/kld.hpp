/// @file
/// A particle count that follows the posterior's spread: KLD sampling (Fox 2003).
///
/// With k occupied bins, n draws keep the divergence below e if n >= chi^2_{k-1}(confidence) / 2e.
/// Fox draws particles one by one until that holds. Lanes and threads need the count beforehand, so
/// this finds where that process is expected to stop.
///
/// That bound is for one update. But clusters that exchange no particles never forget an error in
/// their weights: an update with n particles in each adds about 2 / n to the variance of their log
/// odds. So each cluster gets particles of its own, on top of Fox's, whatever its weight.
#pragma once

#include <cmath>
#include <pflow/math/special.hpp>
#include <pflow/particles/detail/clusters.hpp>
#include <vector>

namespace pflow {

/// The settings of `Kld`.
struct KldOptions {
  /// The width of a bin along each component of the state. Infinity leaves a component out.
  std::vector<double> bin_widths;
  /// The Kullback-Leibler divergence allowed between the binned particles and the posterior.
  double error = 0.05;
  /// The probability with which the divergence stays below `error`.
  double confidence = 0.99;
  Index least = 100;
  Index most = 100'000;
  /// While few of the prior's draws come near the likelihood's peak, the first update chooses its
  /// particles from up to so many times their number.
  Index first_rounds = 32;
};

/// The rule for `filter.adapt_particle_count`.
class Kld {
 public:
  explicit Kld(KldOptions options) : options_(std::move(options)) {
    const KldOptions& o = options_;
    detail::require(!o.bin_widths.empty(), "options.bin_widths", "empty",
                    "it needs a width for each component of the state");
    for (const double width : o.bin_widths) {
      detail::require(!detail::is_nan(width) && width > 0, "an entry of options.bin_widths", width,
                      "it must be positive");
    }
    detail::require_positive("options.error", o.error);
    detail::require(detail::is_finite(o.confidence) && o.confidence >= 0.5 && o.confidence < 1,
                    "options.confidence", o.confidence, "it must lie in [0.5, 1)");
    detail::require(o.least >= 1, "options.least", o.least, "it must be at least 1");
    detail::require(o.most >= o.least && o.most <= Index{1} << 30, "options.most", o.most,
                    "it must lie between options.least and 2^30");
    detail::require(o.first_rounds >= 1, "options.first_rounds", o.first_rounds,
                    "it must be at least 1");
    deviations_ = normal_quantile(o.confidence);
  }

  /// How many draws suffice for so many occupied bins, before the limits are applied.
  double bound(double bins) const {
    // The Wilson-Hilferty form of a chi-squared quantile, which needs one degree of freedom.
    const double degrees = std::max(1.0, bins - 1);
    const double variance = 2 / (9 * degrees);
    const double root = 1 - variance + std::sqrt(variance) * deviations_;
    return std::max(0.0, bins - 1) * root * root * root / (2 * options_.error);
  }

  /// The count for the next step, by Fox's bound alone.
  template <class Block, int N>
  Index operator()(const ParticleSet<Block, N>& particles) {
    return settled(needed(particles), particles.size());
  }

  /// @cond INTERNAL
  const KldOptions& options() const { return options_; }

  /// The same with the clusters' own particles.
  template <class Set, class Space>
  Index count_with_clusters(const Set& particles, const Space& space) {
    const auto by_bins = static_cast<double>(needed(particles));
    const double count = std::min(by_bins + reserve(particles, space), double(options_.most));
    return settled(static_cast<Index>(count), particles.size());
  }

  /// The log of each particle's share of `count` children, over its weight. Returns false if there
  /// is only one cluster.
  template <class Set, class Space>
  bool allocate(const Set& particles, const Space& space, Index count,
                std::vector<double>& log_factors) {
    bins_.fill(particles, options_.bin_widths);
    const double total = reserve(particles, space);
    if (total == 0) return false;
    // Half the children always go by weight, which bounds what the heavy clusters lose.
    const double share = std::min(0.5, total / static_cast<double>(count));
    for (std::size_t k = 0; k < reserved_.size(); ++k) {
      reserved_[k] = std::log(1 - share + share * reserved_[k] / total / clusters_.weights()[k]);
    }
    const double log_rest = std::log1p(-share);
    log_factors.resize(static_cast<std::size_t>(particles.size()));
    for (Index i = 0; i < particles.size(); ++i) {
      const Index cluster = clusters_.cluster_of(bins_.bin_of(i));
      log_factors[i] = cluster < 0 ? log_rest : reserved_[cluster];
    }
    return true;
  }

  /// How many more particles the update that gave these should have had, with a margin.
  template <class Block, int N>
  Index shortfall(const ParticleSet<Block, N>& particles) {
    const Index count = needed(particles);
    if (count <= particles.size()) return 0;
    return std::min(options_.most, count + count / 5) - particles.size();
  }
  /// @endcond

 private:
  /// A cluster has `updates_kept / error` particles. The divergence of two clusters' weights, an
  /// eighth of that variance, then stays below `error` for over a thousand updates.
  static constexpr double updates_kept = 400;
  /// Below this weight an error matters less, and the number falls with the weight's square root.
  static constexpr double light_cluster = 0.1;

  /// Every change costs a resampling, so the present count stands while it is enough and at most a
  /// quarter too large.
  Index settled(Index count, Index present) const {
    return present >= count && present <= std::min(options_.most, count + count / 4) ? present
                                                                                     : count;
  }

  /// Finds the clusters in the bins, and the particles of each. Returns their sum.
  template <class Set, class Space>
  double reserve(const Set& particles, const Space& space) {
    clusters_.find(particles, space, bins_, options_.bin_widths);
    reserved_ = clusters_.weights();
    if (reserved_.size() < 2) return 0;
    // The heaviest needs no more than its closest rival, since only their ratio matters.
    double& heaviest = *std::max_element(reserved_.begin(), reserved_.end());
    heaviest = 0;
    heaviest = *std::max_element(reserved_.begin(), reserved_.end());
    for (double& own : reserved_) {
      own = updates_kept / options_.error * std::sqrt(std::min(1.0, own / light_cluster));
    }
    return std::accumulate(reserved_.begin(), reserved_.end(), 0.0);
  }

  /// Fox's bound is for independent draws, and weighted particles are worth their effective number.
  template <class Set>
  Index needed(const Set& particles) {
    bins_.fill(particles, options_.bin_widths);
    const double worth = particles.ess() / static_cast<double>(particles.size());
    const auto most = static_cast<double>(options_.most);
    auto count = static_cast<double>(options_.least);
    while (count < most) {
      // A few heavy particles show nothing of the bins that they have missed.
      const double draws =
          std::max(bound(expected_bins(worth * count)), worth < 0.5 ? bound(2) : 0);
      if (draws <= worth * count) break;
      count = 1.02 * draws / worth;
    }
    return static_cast<Index>(std::min(most, std::ceil(count)));
  }

  /// How many bins so many draws would occupy, with Poisson counts in each.
  double expected_bins(double draws) const {
    double bins = 0;
    for (const double mass : bins_.masses()) bins -= std::expm1(-draws * mass);
    return bins;
  }

  KldOptions options_;
  double deviations_ = 0;
  detail::Bins bins_;
  detail::SeparateClusters clusters_;
  std::vector<double> reserved_;
};

}  // namespace pflow
