/// @file
/// Finds the clusters of particles that lie so far apart that none will drift from one to another.
///
/// Occupied bins that share a face form a group. A group joins a heavier cluster unless, along some
/// component, their means m and deviations s have
///
///     |m_1 - m_2| > 4 (s_1 + s_2) + 2 bin widths.
///
/// That takes in a cluster's sparse tails, and its part beyond an angle's cut.
#pragma once

#include <numeric>
#include <pflow/model/space.hpp>
#include <pflow/particles/detail/bins.hpp>

namespace pflow::detail {

class SeparateClusters {
 public:
  /// `bins` holds these particles.
  template <class Set, class Space>
  void find(const Set& particles, const Space& space, const Bins& bins,
            const std::vector<double>& widths) {
    weights_.clear();
    weights_.reserve(most_groups);
    leaders_.clear();
    leaders_.reserve(most_groups);
    join_bins(bins);
    rank_groups(bins);
    if (ranked_.size() < 2) return;
    take_moments(particles, bins);
    for (Index g = 0; g < static_cast<Index>(ranked_.size()); ++g) {
      const auto is_near = [&](Index leader) {
        return !apart<typename Set::State>(space, widths, leader, g);
      };
      const Index cluster =
          std::find_if(leaders_.begin(), leaders_.end(), is_near) - leaders_.begin();
      if (cluster == static_cast<Index>(leaders_.size())) {
        leaders_.push_back(g);
        weights_.push_back(0);
      }
      weights_[cluster] += group_masses_[ranked_[g]];
      cluster_of_rank_[g] = cluster;
    }
  }

  /// The probability of each cluster. It may be empty if there is only one.
  const std::vector<double>& weights() const { return weights_; }

  /// -1 for a bin of a group that is too light to count.
  Index cluster_of(Index bin) const {
    const Index rank = rank_of_[group_of_[bin]];
    return rank < 0 ? -1 : cluster_of_rank_[rank];
  }

 private:
  /// Bounds the comparisons of pairs, while a search still has thousands of lone particles.
  static constexpr std::size_t most_groups = 64;
  /// Evidence has ruled a lighter group out.
  static constexpr double least_weight = 1e-9;

  /// Union-find, after which each bin names the first bin of its group.
  void join_bins(const Bins& bins) {
    group_of_.reserve(bins.masses().capacity());
    group_of_.resize(bins.masses().size());
    std::iota(group_of_.begin(), group_of_.end(), 0);
    const auto root_of = [&](Index bin) {
      while (group_of_[bin] != bin) bin = group_of_[bin] = group_of_[group_of_[bin]];
      return bin;
    };
    const auto count = static_cast<Index>(group_of_.size());
    for (Index bin = 0; bin < count; ++bin) {
      bins.for_each_next(bin, [&](Index next) {
        const Index a = root_of(bin);
        const Index b = root_of(next);
        group_of_[std::max(a, b)] = std::min(a, b);
      });
    }
    for (Index bin = 0; bin < count; ++bin) group_of_[bin] = root_of(bin);
  }

  void rank_groups(const Bins& bins) {
    const std::size_t count = group_of_.size();
    group_masses_.reserve(group_of_.capacity());
    group_masses_.assign(count, 0);
    for (std::size_t bin = 0; bin < count; ++bin)
      group_masses_[group_of_[bin]] += bins.masses()[bin];
    ranked_.reserve(group_of_.capacity());
    ranked_.clear();
    for (std::size_t bin = 0; bin < count; ++bin) {
      if (group_masses_[bin] > least_weight) ranked_.push_back(static_cast<Index>(bin));
    }
    const std::size_t kept = std::min(ranked_.size(), most_groups);
    const auto heavier = [&](Index a, Index b) {
      return group_masses_[a] > group_masses_[b] || (group_masses_[a] == group_masses_[b] && a < b);
    };
    std::partial_sort(ranked_.begin(), ranked_.begin() + static_cast<Index>(kept), ranked_.end(),
                      heavier);
    ranked_.resize(kept);
    rank_of_.reserve(group_of_.capacity());
    rank_of_.assign(count, -1);
    for (std::size_t g = 0; g < kept; ++g) rank_of_[ranked_[g]] = static_cast<Index>(g);
  }

  /// Each ranked group's mean and variances, by a running update that cannot cancel.
  template <class Set>
  void take_moments(const Set& particles, const Bins& bins) {
    const Index size = particles.state_components();
    moments_.assign(most_groups * static_cast<std::size_t>(size), {});
    std::array<double, most_groups> totals{};
    for (Index i = 0; i < particles.size(); ++i) {
      const Index g = rank_of_[group_of_[bins.bin_of(i)]];
      if (g < 0 || particles.weight(i) == 0) continue;
      const double share = particles.weight(i) / (totals[g] += particles.weight(i));
      const auto x = particles.state(i);
      for (Index c = 0; c < size; ++c) {
        Moments& own = moments_[g * size + c];
        const double offset = x[c] - own.mean;
        own.mean += share * offset;
        own.variance = (1 - share) * (own.variance + share * offset * offset);
      }
    }
  }

  template <class State, class Space>
  bool apart([[maybe_unused]] const Space& space, const std::vector<double>& widths, Index a,
             Index b) const {
    using S = typename State::Scalar;
    const auto size = static_cast<Index>(widths.size());
    const auto mean_of = [&](Index g) {
      return tabulate<State>(size,
                             [&](Index c) { return static_cast<S>(moments_[g * size + c].mean); });
    };
    State offset = subtract(mean_of(a), mean_of(b));
    // Bins lie along the state's components, which a curved space's tangents do not.
    constexpr int n = State::RowsAtCompileTime;
    if constexpr (tangent_size_of<Space, n>() == n) offset = space.minus(mean_of(a), mean_of(b));
    for (Index c = 0; c < size; ++c) {
      const double spread =
          std::sqrt(moments_[a * size + c].variance) + std::sqrt(moments_[b * size + c].variance);
      if (is_finite(widths[c]) && std::abs(offset[c]) > 4 * spread + 2 * widths[c]) return true;
    }
    return false;
  }

  struct Moments {
    double mean = 0;
    double variance = 0;
  };

  std::vector<Index> group_of_;
  std::vector<double> group_masses_;
  /// The heaviest groups, and each group's place among them or -1.
  std::vector<Index> ranked_;
  std::vector<Index> rank_of_;
  std::vector<Moments> moments_;
  /// The rank of each cluster's heaviest group.
  std::vector<Index> leaders_;
  std::array<Index, most_groups> cluster_of_rank_{};
  std::vector<double> weights_;
};

}  // namespace pflow::detail
