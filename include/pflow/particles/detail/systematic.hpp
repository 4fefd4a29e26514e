/// @file
/// Systematic resampling, without a branch to mispredict.
///
/// Child k of N takes the parent whose share of [0, 1) holds (k + u) / N, for one uniform u. So a
/// parent's first child follows from the sum of the weights before it. Each parent writes its index
/// there, and a later one overwrites a parent that has no children. A running maximum fills the
/// gaps.
#pragma once

#include <numeric>
#include <pflow/exec/executor.hpp>
#include <pflow/math/detail/words.hpp>
#include <pflow/particles/detail/table.hpp>

namespace pflow::detail {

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

/// Raises each index to the largest before it, and to `least`.
inline void running_maximum(ParticleIndex least, Span<ParticleIndex> indices) {
  Index i = 0;
#if PFLOW_HAS_XSIMD && defined(__SSE4_1__)
  // NOLINTBEGIN(portability-simd-intrinsics): xsimd 8 cannot move values between slots
  __m128i before = _mm_set1_epi32(least);
  for (; i + 4 <= indices.size(); i += 4) {
    auto* const place = reinterpret_cast<__m128i*>(indices.data() + i);
    __m128i four = _mm_loadu_si128(place);
    four = _mm_max_epi32(four, _mm_slli_si128(four, 4));
    four = _mm_max_epi32(four, _mm_slli_si128(four, 8));
    _mm_storeu_si128(place, _mm_max_epi32(four, before));
    before = _mm_max_epi32(before, _mm_shuffle_epi32(four, 0xff));
  }
  least = _mm_cvtsi128_si32(before);
  // NOLINTEND(portability-simd-intrinsics)
#endif
  for (; i < indices.size(); ++i) indices[i] = least = std::max(least, indices[i]);
}

/// Fills `ancestors` with copies of the parents from `first` on, which have these `weights`. Those
/// up to one with the running sum s get the children below `scale` s + `shift`.
PFLOW_NOINLINE inline void space_evenly(Span<const double> weights, Span<ParticleIndex> ancestors,
                                        Index first, double scale, double shift) {
  if (ancestors.size() == 0) return;
  const Index last = last_positive(weights.size(), [&](Index i) { return weights[i]; });
  std::fill(ancestors.begin(), ancestors.end(), 0);
  // The sum runs in fixed point. A share below 2^52 is in the low bits of its sum with 2^52.
  const auto size = static_cast<std::uint64_t>(ancestors.size());
  const std::uint64_t bits = 50 + 1023 - (bits_of(static_cast<double>(size)) >> 52U);
  const std::int64_t unit = std::int64_t{1} << bits;
  const double factor = scale * static_cast<double>(unit);
  const auto share_of = [factor](double weight) {
    return bits_of(weight * factor + 0x1p52) - bits_of(0x1p52);
  };
  auto sum = static_cast<std::uint64_t>(std::max<std::int64_t>(
      0, unit - 1 + static_cast<std::int64_t>(shift * static_cast<double>(unit))));
  const auto mark = [&](Index i, std::uint64_t share) {
    sum += share;
    const std::uint64_t place = sum >> bits;
    if (place < size) ancestors.data()[place] = static_cast<ParticleIndex>(first + i + 1);
  };
  constexpr Index chunk = 8;
  Index i = 0;
  for (; i + chunk <= last; i += chunk) {
    std::array<std::uint64_t, chunk> shares;
    // No lanes here, since files for different instruction sets share this function.
    for (Index k = 0; k < chunk; ++k) shares[k] = share_of(weights.data()[i + k]);
    // Or the compiler takes each share out of its register, which costs more than a load.
    const std::uint64_t* volatile stored = shares.data();
    const std::uint64_t* const from = stored;
    PFLOW_UNROLL
    for (Index k = 0; k < chunk; ++k) mark(i + k, from[k]);
  }
  for (; i < last; ++i) mark(i, share_of(weights[i]));
  running_maximum(static_cast<ParticleIndex>(first), ancestors);
}

/// Where, among `count` children, those of the weights up to the running `sum` end.
inline double edge_of(double sum, double total, double count, double offset) {
  return sum < total ? std::min(count, sum * (count / total) - offset) : count;
}

/// Resamples the range of parents from `begin` on, whose children lie between two edges.
inline void resample_range(Span<const double> weights, Index begin, double total, double edge,
                           double next_edge, Span<ParticleIndex> ancestors) {
  const auto first = static_cast<Index>(std::ceil(edge));
  const auto past = static_cast<Index>(std::ceil(next_edge));
  space_evenly({weights.data() + begin, std::min(light_grain, weights.size() - begin)},
               {ancestors.data() + first, past - first}, begin,
               static_cast<double>(ancestors.size()) / total, edge - static_cast<double>(first));
}

inline double range_total(Span<const double> weights, Index begin) {
  return total_of({weights.data() + begin, std::min(light_grain, weights.size() - begin)});
}

/// Systematic resampling with a task for each range of parents. `sums` holds a zero and then the
/// sum of each range's weights, and is overwritten.
inline void resample_by_ranges(const Executor& executor, Span<const double> weights, double offset,
                               Span<ParticleIndex> ancestors, std::vector<double>& sums) {
  std::partial_sum(sums.begin(), sums.end(), sums.begin());
  const double total = sums.back();
  require_positive("the sum of the weights", total);
  // Stored, so that two neighbours cannot round their common edge differently.
  for (double& sum : sums) sum = edge_of(sum, total, static_cast<double>(ancestors.size()), offset);
  for_each_range(executor, weights.size(), light_grain, [&](Index begin, Index /*end*/) {
    const double* const edges = sums.data() + begin / light_grain;
    resample_range(weights, begin, total, edges[0], edges[1], ancestors);
  });
}

/// The same on the calling thread, with no scratch space.
inline void resample_in_turn(Span<const double> weights, double offset,
                             Span<ParticleIndex> ancestors) {
  double total = 0;
  for (Index i = 0; i < weights.size(); i += light_grain) total += range_total(weights, i);
  require_positive("the sum of the weights", total);
  double sum = 0;
  double edge = -offset;
  for (Index i = 0; i < weights.size(); i += light_grain) {
    sum = weights.size() > light_grain ? sum + range_total(weights, i) : total;
    const double next_edge = edge_of(sum, total, static_cast<double>(ancestors.size()), offset);
    resample_range(weights, i, total, std::exchange(edge, next_edge), next_edge, ancestors);
  }
}

}  // namespace pflow::detail
