/// @file
/// Shares the particles out among proposals, and weights them by multiple importance sampling.
#pragma once

#include <pflow/cycle/options.hpp>

namespace pflow {

/// With shares a_k and densities q_k, what divides the target's density at a draw from proposal p.
enum class MisWeights : std::uint8_t {
  /// The sum of a_k q_k. It is the safe choice: together, the proposals must cover the posterior.
  balance,
  /// a_p q_p times the number of proposals. Each of them must cover the posterior.
  uniform,
  /// The sum of (a_k q_k)^c, over (a_p q_p)^(c - 1), with c = `MisAuxiliaryOptions::power`.
  power,
  /// As `balance`, but each particle draws its proposal at random, so their counts vary.
  random_mixture,
};

/// The settings of `MisAuxiliary`.
struct MisAuxiliaryOptions : Options {
  MisAuxiliaryOptions() = default;
  MisAuxiliaryOptions(const Options& common) : Options(common) {}

  MisWeights weights = MisWeights::balance;
  /// The exponent of `MisWeights::power`.
  double power = 2;
  /// Each proposal's share of the particles, up to a common factor. Empty means equal shares.
  std::vector<double> shares;
};

namespace detail {

template <std::size_t Count>
class Mixing {
 public:
  explicit Mixing(const MisAuxiliaryOptions& options)
      : scheme_(options.weights), power_(options.power) {
    require_positive("options.power", power_);
    require(scheme_ == MisWeights::power || power_ == MisAuxiliaryOptions().power, "options.power",
            power_, "only MisWeights::power uses it");
    shares_.fill(1);
    if (!options.shares.empty()) {
      require_size("the size of options.shares", static_cast<Index>(options.shares.size()), Count);
      std::copy(options.shares.begin(), options.shares.end(), shares_.begin());
    }
    for (const double share : shares_) require_positive("an entry of options.shares", share);
    const double total = checked_total(shares_);
    for (std::size_t k = 0; k < Count; ++k) log_shares_[k] = std::log(shares_[k] / total);
  }

  /// Gives each of `count` children a proposal. Counts are rounded at random, so that a child's
  /// chances are exactly the shares, however few children there are.
  void assign(Index count, const RandomKey& key) {
    labels_.assign(static_cast<std::size_t>(padded(count)), 0);
    const Span<ParticleIndex> live(labels_.data(), count);
    RandomStream<double> random(key);
    if (scheme_ == MisWeights::random_mixture) {
      Multinomial{}(shares_, random, live);
    } else {
      Systematic{}(shares_, random, live);
    }
    // Ancestors come sorted, so without a shuffle each lineage would stay with one proposal.
    // Shuffling the proposals instead of the ancestors keeps a family together, to share one flow.
    shuffle(live, random);
  }

  /// Where the children from `first` on draw from proposal `k`.
  template <class T>
  MaskOf<T> draws_from(std::size_t k, Index first) const {
    const auto label = static_cast<ParticleIndex>(k);
    return T(0) < generate<T>([&](int l) { return labels_[first + l] == label ? 1 : 0; });
  }

  /// The log of what divides the target, from every proposal's log-density at the children.
  template <class T>
  T log_divisor(Index first, const std::array<T, Count>& log_densities) const {
    using S = ScalarOf<T>;
    const auto power = static_cast<S>(scheme_ == MisWeights::power ? power_ : 1);
    T own(0);
    T sum(0);
    for (std::size_t k = 0; k < Count; ++k) {
      const T term = log_densities[k] + static_cast<S>(log_shares_[k]);
      own = select(draws_from<T>(k, first), term, own);
      sum = k == 0 ? T(power * term) : log_add(sum, T(power * term));
    }
    if (scheme_ == MisWeights::uniform) return own + std::log(static_cast<S>(Count));
    return scheme_ == MisWeights::power ? T(sum - (power - 1) * own) : sum;
  }

 private:
  MisWeights scheme_;
  double power_;
  std::array<double, Count> shares_;
  std::array<double, Count> log_shares_;
  std::vector<ParticleIndex> labels_;
};

}  // namespace detail
}  // namespace pflow
