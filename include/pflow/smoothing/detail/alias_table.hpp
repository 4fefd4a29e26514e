/// @file
/// Independent draws from n weights in constant time, by the alias method (Vose 1991).
///
/// The weights are poured into n buckets of equal mass. Bucket i holds index i and at most one
/// other. One uniform number picks a bucket, and a second picks between its two.
#pragma once

#include <pflow/particles/resamplers.hpp>
#include <vector>

namespace pflow::detail {

/// Each index has a bucket of equal mass, which it shares with at most one other.
class AliasTable {
 public:
  /// Takes a time linear in the number of weights.
  void assign(Span<const double> weights) {
    const Index count = weights.size();
    const double scale = static_cast<double>(count) / checked_total(weights);
    const auto heaviest = std::max_element(weights.begin(), weights.end()) - weights.begin();
    buckets_.resize(static_cast<std::size_t>(count));
    light_.clear();
    heavy_.clear();
    for (ParticleIndex i = 0; i < count; ++i) {
      // Rounding can leave a bucket unfilled, and what it lacks must not go to a zero weight.
      buckets_[i] = {weights[i] * scale, static_cast<ParticleIndex>(heaviest)};
      (buckets_[i].own_share < 1 ? light_ : heavy_).push_back(i);
    }
    while (!light_.empty() && !heavy_.empty()) {
      Bucket& filled = buckets_[light_.back()];
      light_.pop_back();
      filled.other = heavy_.back();
      buckets_[filled.other].own_share -= 1 - filled.own_share;
      if (buckets_[filled.other].own_share >= 1) continue;
      heavy_.pop_back();
      light_.push_back(filled.other);
    }
  }

  /// The index that two uniform numbers stand for.
  ParticleIndex operator()(double across, double up) const {
    const auto count = static_cast<Index>(buckets_.size());
    const Index i = std::min(count - 1, static_cast<Index>(across * static_cast<double>(count)));
    return up < buckets_[i].own_share ? static_cast<ParticleIndex>(i) : buckets_[i].other;
  }

 private:
  struct Bucket {
    double own_share;
    ParticleIndex other;
  };

  std::vector<Bucket> buckets_;
  std::vector<ParticleIndex> light_;
  std::vector<ParticleIndex> heavy_;
};

}  // namespace pflow::detail
