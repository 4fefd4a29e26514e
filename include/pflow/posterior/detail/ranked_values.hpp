/// @file
/// Weighted values in enough order to give any quantile, at the cost of two passes and no sort.
///
/// Each value joins the chain of one of many equally wide buckets, whose weights are summed. A
/// quantile then sorts only the bucket in which the sum reaches its probability. Buckets that are
/// too crowded for that are sorted at once and cut up, so the worst case costs one full sort.
#pragma once

#include <algorithm>
#include <array>
#include <pflow/math/lane.hpp>
#include <vector>

namespace pflow::detail {

class RankedValues {
 public:
  RankedValues() = default;

  /// A value of zero weight is never read.
  template <class ValueOf, class WeightOf>
  RankedValues(Index count, const ValueOf& value_of, const WeightOf& weight_of)
      : entries_(static_cast<std::size_t>(count)) {
    Entry* next = entries_.data();
    for (Index i = 0; i < count; ++i) {
      const double weight = weight_of(i);
      require(is_finite(weight) && weight >= 0, "a weight", weight,
              "it must be finite and not negative");
      if (weight == 0) continue;
      const auto value = static_cast<double>(value_of(i));
      require(!is_nan(value), "a value", value, "it must be a number");
      next->value = value;
      next++->weight = weight;
    }
    entries_.resize(static_cast<std::size_t>(next - entries_.data()));
    for (const Bucket& bucket : distributed()) {
      if (bucket.count > crowded) {
        cut_up(bucket);
      } else if (bucket.count > 0) {
        buckets_.push_back(bucket);
      }
    }
    double total = 0;
    for (Bucket& bucket : buckets_) bucket.weight = total += bucket.weight;
    require_positive("the sum of the weights", total);
  }

  /// The least value that has at least the share `probability` of the weight at or below it.
  double quantile(double probability) const {
    // The nudge keeps a sum that rounding left just short, such as eight weights of 0.1, in reach.
    const double wanted =
        buckets_.back().weight * (probability == 1 ? 2 : probability * (1 - 1e-12));
    const auto bucket = std::partition_point(buckets_.begin(), buckets_.end() - 1,
                                             [&](const Bucket& b) { return b.weight < wanted; });
    std::array<Entry, crowded> own;
    sort_into(*bucket, own.data());
    double reached = bucket == buckets_.begin() ? 0 : (bucket - 1)->weight;
    Index i = 0;
    while (i + 1 < bucket->count && (reached += own[i].weight) < wanted) ++i;
    return own[i].value;
  }

 private:
  /// The mean count of a bucket. With fewer, the buckets would leave the cache sooner.
  static constexpr Index usual = 32;
  /// The most that a quantile sorts, which takes some microseconds.
  static constexpr Index crowded = 512;

  struct Entry {
    // NOLINTNEXTLINE(modernize-use-equals-default): a vector would then fill it with zeros first
    Entry() {}
    double value;
    double weight;
    Index next;  ///< In its bucket's chain.
  };

  struct Bucket {
    double weight = 0;  ///< In `buckets_`, of this and all earlier ones.
    Index first = 0;
    Index count = 0;
  };

  void join(Bucket& bucket, Index i) {
    entries_[i].next = std::exchange(bucket.first, i);
    bucket.weight += entries_[i].weight;
    ++bucket.count;
  }

  /// The buckets span a sample of the values, so that an outlier does not crowd the rest into one.
  /// The first and last take what lies beyond.
  PFLOW_NOINLINE std::vector<Bucket> distributed() {
    const auto count = static_cast<Index>(entries_.size());
    double low = std::numeric_limits<double>::max();
    double high = -low;
    for (Index i = 0; i < count; i += count / crowded + 1) {
      if (!is_finite(entries_[i].value)) continue;
      low = std::min(low, entries_[i].value);
      high = std::max(high, entries_[i].value);
    }
    const Index last = count / usual;
    double scale = static_cast<double>(last) / (high - low);
    if (!is_finite(scale) || scale <= 0) scale = 1;
    std::vector<Bucket> buckets(static_cast<std::size_t>(last + 1));
    for (Index i = 0; i < count; ++i) {
      const double place = std::max((entries_[i].value - low) * scale, 0.0);
      join(buckets[static_cast<Index>(std::min(place, static_cast<double>(last)))], i);
    }
    return buckets;
  }

  /// Copies a bucket's entries, each with its own index as `next`.
  void sort_into(const Bucket& bucket, Entry* sorted) const {
    for (Index k = 0, i = bucket.first; k < bucket.count; ++k, i = entries_[i].next) {
      sorted[k] = entries_[i];
      sorted[k].next = i;
    }
    std::sort(sorted, sorted + bucket.count,
              [](const Entry& a, const Entry& b) { return a.value < b.value; });
  }

  PFLOW_NOINLINE void cut_up(const Bucket& bucket) {
    std::vector<Entry> sorted(static_cast<std::size_t>(bucket.count));
    sort_into(bucket, sorted.data());
    for (Index k = 0; k < bucket.count; ++k) {
      if (k % usual == 0) buckets_.emplace_back();
      join(buckets_.back(), sorted[k].next);
    }
  }

  std::vector<Entry> entries_;
  std::vector<Bucket> buckets_;  ///< In order of their values. None is empty.
};

}  // namespace pflow::detail
