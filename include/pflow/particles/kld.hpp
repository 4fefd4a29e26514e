/// @file
/// A particle count that follows the posterior's spread: KLD sampling (Fox 2003).
///
/// Fox draws particles one by one, until there are enough for the bins that they occupy. Lanes and
/// threads need the count beforehand, so this finds where that process is expected to stop.
#pragma once

#include <cmath>
#include <pflow/math/special.hpp>
#include <pflow/particles/particle_set.hpp>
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

  /// The count for the next step. Every change costs a resampling, so the present count stands
  /// while it is enough and at most a quarter too large.
  template <class Block, int N>
  Index operator()(const ParticleSet<Block, N>& particles) {
    const Index count = needed(particles);
    const Index present = particles.size();
    return present >= count && present <= std::min(options_.most, count + count / 4) ? present
                                                                                     : count;
  }

  /// @cond INTERNAL
  /// How many more particles the update that gave these should have had, with a margin.
  template <class Block, int N>
  Index shortfall(const ParticleSet<Block, N>& particles) {
    const Index count = needed(particles);
    if (count <= particles.size()) return 0;
    return std::min(options_.most, count + count / 5) - particles.size();
  }
  /// @endcond

 private:
  /// A slot of an open hash table. Two bins with one 64-bit key would count as one.
  struct Slot {
    std::uint64_t key = 0;
    Index bin = -1;
  };

  /// Fox's bound is for independent draws, and weighted particles are worth their effective number.
  template <class Set>
  Index needed(const Set& particles) {
    detail::require_size("the size of options.bin_widths",
                         static_cast<Index>(options_.bin_widths.size()),
                         particles.state_components());
    fill_bins(particles);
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

  template <class State>
  std::uint64_t key_of(const State& x) const {
    std::uint64_t key = 0;
    for (Index c = 0; c < x.size(); ++c) {
      const double place = std::floor(x[c] / options_.bin_widths[c]);
      key ^= detail::magnitude_bits(place) | (place < 0 ? 1ULL << 63U : 0);
      for (int round = 0; round < 2; ++round) key = (key ^ key >> 32U) * 0x9E3779B97F4A7C15ULL + 1;
    }
    return key ^ key >> 32U;
  }

  template <class Set>
  void fill_bins(const Set& particles) {
    std::size_t size = 2;
    while (size < 2 * static_cast<std::size_t>(particles.size())) size *= 2;
    slots_.assign(size, {});
    masses_.clear();
    masses_.reserve(size / 2);
    for (Index i = 0; i < particles.size(); ++i) {
      const std::uint64_t key = key_of(particles.state(i));
      std::size_t at = key & (size - 1);
      while (slots_[at].bin >= 0 && slots_[at].key != key) at = (at + 1) & (size - 1);
      if (slots_[at].bin < 0) {
        slots_[at] = {key, static_cast<Index>(masses_.size())};
        masses_.push_back(0);
      }
      masses_[slots_[at].bin] += particles.weight(i);
    }
  }

  /// How many bins so many draws would occupy, with Poisson counts in each.
  double expected_bins(double draws) const {
    double bins = 0;
    for (const double mass : masses_) bins -= std::expm1(-draws * mass);
    return bins;
  }

  KldOptions options_;
  double deviations_ = 0;
  std::vector<Slot> slots_;
  std::vector<double> masses_;
};

}  // namespace pflow
