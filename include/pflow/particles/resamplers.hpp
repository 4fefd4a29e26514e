/// @file
/// Resampling schemes.
///
/// A resampler fills `ancestors` with indices into `weights`, so that index i is expected in
/// proportion to weight i. The weights need not add up to 1. These four never choose a zero weight,
/// and give sorted indices, which lets copies of a parent share one flow. The later three are
/// templates so that only a program that uses them compiles their lanes.
#pragma once

#include <functional>
#include <pflow/particles/detail/random_points.hpp>

namespace pflow {

/// Any resampling scheme. It is called once in a step, not in a loop over particles.
using Resampler = std::function<void(Span<const double> weights, RandomStream<double>& random,
                                     Span<ParticleIndex> ancestors)>;

namespace detail {

inline void shuffle(Span<ParticleIndex> indices, RandomStream<double>& random) {
  for (Index i = indices.size() - 1; i > 0; --i)
    std::swap(indices[i], indices[random.index_below(i + 1)]);
}

template <template <class> class NextPoints, class T>
void resample_by(Span<const double> weights, RandomStream<double>& random,
                 Span<ParticleIndex> ancestors) {
  invert_sums<T>(
      weights.size(), [&](Index i) { return weights[i]; }, checked_total(weights),
      NextPoints<T>{key_from(random), ancestors.size()}, ancestors);
}

template <class T>
void resample_remainders(Span<const double> weights, RandomStream<double>& random,
                         Span<ParticleIndex> ancestors) {
  const double scale = static_cast<double>(ancestors.size()) / checked_total(weights);
  // The nudge keeps an expected count of 0.9999999999999999 whole.
  const double nudged = scale * (1 + 1e-12);
  const auto sure = [&](Index i) { return static_cast<ParticleIndex>(weights[i] * nudged); };
  const auto remainder = [&](Index i) { return std::abs(weights[i] * scale - sure(i)); };
  Index certain = 0;
  for (Index i = 0; i < weights.size(); ++i) certain += sure(i);
  // The remainders add up to the number of draws.
  const Index draws = ancestors.size() - certain;
  invert_sums<T>(weights.size(), remainder, static_cast<double>(draws),
                 SortedUniforms<T>{key_from(random), draws}, {ancestors.data() + certain, draws});
  merge_copies(weights.size(), sure, certain, ancestors);
}

}  // namespace detail

/// Evenly spaced points with one random offset: the fastest scheme, and the default.
struct Systematic {
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    with_offset(weights, random.uniform(), ancestors);
  }

  /// @cond INTERNAL
  /// Uses the points (k + `offset`) / N, for an offset in [0, 1).
  static void with_offset(Span<const double> weights, double offset,
                          Span<ParticleIndex> ancestors) {
    detail::resample_in_turn(weights, offset, ancestors);
  }
  /// @endcond
};

/// One independent point in each of N equal intervals.
struct Stratified {
  template <class T = detail::LongLane>
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    detail::resample_by<detail::StratifiedPoints, T>(weights, random, ancestors);
  }
};

/// Independent draws.
struct Multinomial {
  template <class T = detail::LongLane>
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    detail::resample_by<detail::SortedUniforms, T>(weights, random, ancestors);
  }
};

/// The whole part of each expected count for sure, and independent draws from the remainders.
struct Residual {
  template <class T = detail::LongLane>
  void operator()(Span<const double> weights, RandomStream<double>& random,
                  Span<ParticleIndex> ancestors) const {
    detail::resample_remainders<T>(weights, random, ancestors);
  }
};

}  // namespace pflow
