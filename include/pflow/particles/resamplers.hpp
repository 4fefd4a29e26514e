/// @file
/// Resampling schemes.
///
/// A resampler fills `ancestors` with indices into `weights`, so that index i is expected in
/// proportion to weight i. The weights need not add up to 1. These four never choose a zero weight,
/// and give sorted indices, which lets copies of a parent share one flow.
#pragma once

#include <functional>
#include <numeric>
#include <pflow/exec/executor.hpp>
#include <pflow/particles/table.hpp>
#include <pflow/random/stream.hpp>

namespace pflow {

/// Any resampling scheme. It is called once in a step, not in a loop over particles.
using Resampler = std::function<void(Span<const double> weights, RandomStream<double>& random,
                                     Span<ParticleIndex> ancestors)>;

namespace detail {

inline double total_of(Span<const double> weights) {
  // Separate sums do not wait for each other.
  std::array<double, 8> sums{};
  Index i = 0;
  for (; i + 8 <= weights.size(); i += 8) {
    for (Index l = 0; l < 8; ++l) sums[l] += weights[i + l];
  }
  double total = 0;
  for (; i < weights.size(); ++i) total += weights[i];
  for (const double sum : sums) total += sum;
  return total;
}

inline double checked_total(Span<const double> weights) {
  const double total = total_of(weights);
  require_positive("the sum of the weights", total);
  return total;
}

/// Rounding can carry a point past the last sum; it then belongs to this index.
template <class MassOf>
Index last_positive(Index count, const MassOf& mass_of) {
  Index last = count - 1;
  while (last > 0 && !(mass_of(last) > 0)) --last;
  return last;
}

/// Gives each of the rising points `next_point(k)` in [0, 1) the index whose share holds it.
template <class NextPoint>
void invert_sums(Span<const double> weights, NextPoint next_point, Span<ParticleIndex> ancestors) {
  const double total = checked_total(weights);
  const Index last = last_positive(weights.size(), [&](Index i) { return weights[i]; });
  Index i = 0;
  double sum = weights[0];
  for (Index k = 0; k < ancestors.size(); ++k) {
    const double point = next_point(k) * total;
    while (i < last && sum <= point) sum += weights[++i];
    ancestors[k] = static_cast<ParticleIndex>(i);
  }
}

inline void shuffle(Span<ParticleIndex> indices, RandomStream<double>& random) {
  for (Index i = indices.size() - 1; i > 0; --i)
    std::swap(indices[i], indices[random.index_below(i + 1)]);
}

/// Independent uniform numbers in rising order, one at a time.
class SortedUniforms {
 public:
  SortedUniforms(Index count, RandomStream<double>& random) : left_(count), random_(&random) {}

  double operator()(Index /*k*/ = 0) {
    log_gap_ += std::log(random_->uniform()) / static_cast<double>(left_--);
    return -std::expm1(log_gap_);
  }

 private:
  Index left_;
  RandomStream<double>* random_;
  double log_gap_ = 0;
};

/// Fills `ancestors` with copies of the parents from `first` on, which have these `weights`. Those
/// up to one with the running sum s get the children below `scale` s + `shift`.
PFLOW_NOINLINE inline void space_evenly(Span<const double> weights, Index first, double scale,
                                        double shift, Span<ParticleIndex> ancestors) {
  const Index last = last_positive(weights.size(), [&](Index i) { return weights[i]; });
  // Each index marks the place of its first copy, and a later mark there replaces one that had no
  // copies. A running maximum then fills the gaps. Neither loop has a branch to mispredict.
  std::fill(ancestors.begin(), ancestors.end(), 0);
  if (ancestors.size() == 0) return;
  // The sum runs in fixed point, which takes a fraction of the instructions.
  const int bits = 60 - std::ilogb(static_cast<double>(ancestors.size()));
  const double unit = std::ldexp(1.0, bits);
  const double factor = scale * unit;
  auto sum = (std::int64_t{1} << bits) - 1 + static_cast<std::int64_t>(shift * unit);
  const auto mark = [&](Index i, std::int64_t share) {
    sum += share;
    const Index place = sum >> bits;
    if (place < ancestors.size()) ancestors[place] = static_cast<ParticleIndex>(first + i + 1);
  };
  constexpr Index chunk = 16;
  Index i = 0;
  for (; i + chunk <= last; i += chunk) {
    std::array<std::int64_t, chunk> shares;
    for (Index k = 0; k < chunk; ++k)
      shares[k] = static_cast<std::int64_t>(weights[i + k] * factor);
    PFLOW_UNROLL
    for (Index k = 0; k < chunk; ++k) mark(i + k, shares[k]);
  }
  for (; i < last; ++i) mark(i, static_cast<std::int64_t>(weights[i] * factor));
  auto current = static_cast<ParticleIndex>(first);
  PFLOW_UNROLL
  for (ParticleIndex& ancestor : ancestors) ancestor = current = std::max(current, ancestor);
}

/// Systematic resampling with a task for each range of parents. `sums` is scratch space.
inline void resample_by_ranges(const Executor& executor, Span<const double> weights, double offset,
                               Span<ParticleIndex> ancestors, std::vector<double>& sums) {
  sums.assign(static_cast<std::size_t>(task_count(weights.size(), light_grain) + 1), 0);
  for_each_range(executor, weights.size(), light_grain, [&](Index begin, Index end) {
    sums[begin / light_grain + 1] = total_of({weights.data() + begin, end - begin});
  });
  std::partial_sum(sums.begin(), sums.end(), sums.begin());
  require_positive("the sum of the weights", sums.back());
  const auto count = static_cast<double>(ancestors.size());
  const double scale = count / sums.back();
  // Stored, so that two neighbours cannot round their common edge differently.
  for (double& sum : sums) sum = sum < sums.back() ? std::min(count, sum * scale - offset) : count;
  for_each_range(executor, weights.size(), light_grain, [&](Index begin, Index end) {
    const double edge = sums[begin / light_grain];
    const auto first = static_cast<Index>(std::ceil(edge));
    const auto past = static_cast<Index>(std::ceil(sums[begin / light_grain + 1]));
    space_evenly({weights.data() + begin, end - begin}, begin, scale,
                 std::max(edge - static_cast<double>(first), std::nextafter(-1.0, 0.0)),
                 {ancestors.data() + first, past - first});
  });
}

}  // namespace detail

/// Evenly spaced points with one random offset: the fastest scheme, and the default.
struct Systematic {
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    with_offset(weights, random.uniform(), ancestors);
  }

  /// Uses the points (k + `offset`) / N, for an offset in [0, 1).
  static void with_offset(Span<const double> weights, double offset,
                          Span<ParticleIndex> ancestors) {
    const double scale = static_cast<double>(ancestors.size()) / detail::checked_total(weights);
    detail::space_evenly(weights, 0, scale, -offset, ancestors);
  }
};

/// One independent point in each of N equal intervals.
struct Stratified {
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    const double spacing = 1 / static_cast<double>(ancestors.size());
    const auto point = [&](Index k) {
      return (static_cast<double>(k) + random.uniform()) * spacing;
    };
    detail::invert_sums(weights, point, ancestors);
  }
};

/// Independent draws.
struct Multinomial {
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    detail::invert_sums(weights, detail::SortedUniforms(ancestors.size(), random), ancestors);
  }
};

/// The whole part of each expected count for sure, and independent draws from the remainders.
struct Residual {
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    const double scale = static_cast<double>(ancestors.size()) / detail::checked_total(weights);
    // The nudge keeps an expected count of 0.9999999999999999 whole.
    const auto sure = [&](Index i) { return std::floor(weights[i] * scale * (1 + 1e-12)); };
    const auto remainder = [&](Index i) { return std::max(0.0, weights[i] * scale - sure(i)); };
    Index draws = ancestors.size();
    double total = 0;
    for (Index i = 0; i < weights.size(); ++i) {
      draws -= static_cast<Index>(sure(i));
      total += remainder(i);
    }
    const Index last = detail::last_positive(weights.size(), remainder);
    detail::SortedUniforms next(draws, random);
    double point = draws > 0 ? next() * total : 0;
    double sum = 0;
    ParticleIndex* out = ancestors.begin();
    for (Index i = 0; i < weights.size(); ++i) {
      auto copies = static_cast<Index>(sure(i));
      sum += remainder(i);
      for (; draws > 0 && (point < sum || i == last); ++copies) {
        if (--draws > 0) point = next() * total;
      }
      out = std::fill_n(out, copies, static_cast<ParticleIndex>(i));
    }
  }
};

}  // namespace pflow
