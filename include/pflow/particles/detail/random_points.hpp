/// @file
/// Stratified, multinomial and residual resampling.
///
/// Each gives a child the parent whose share of [0, 1) holds a random point. The points are drawn
/// in rising order (Bentley and Saxe 1980), so that one pass over the weights' running sums places
/// them all. Both are done in lanes.
#pragma once

#include <pflow/particles/detail/systematic.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

/// So many points or parents at a time, on the stack.
inline constexpr Index points_at_once = 256;
using Points = std::array<double, points_at_once>;

/// A key for lanes of streams, from one number of a scalar stream.
inline RandomKey key_from(RandomStream<double>& random) {
  return {bits_of(random.uniform()), 0, Purpose::resampling};
}

/// `map(k, u)` for `count` or a few more k from `first` on, each with a uniform number of its own.
template <class T, class Map>
void map_uniforms(const RandomKey& key, Index first, Index count, const Map& map, Points& points) {
  constexpr Index half = 8;
  const T offsets = generate<T>([](int l) { return l; });
  for (Index group = 0; group < count; group += 2 * half) {
    for (Index k = group; k < group + half; k += width_of<T>) {
      RandomStream<T> random(key, first + k);
      for (const Index place : {k, k + half}) {
        store(T(map(offsets + static_cast<double>(first + place), random.uniform())),
              points.data() + place);
      }
    }
  }
}

/// One point in each of `total` equal parts of [0, 1).
template <class T>
struct StratifiedPoints {
  RandomKey key;
  Index total;

  void operator()(Index first, Index count, Points& points) const {
    const double spacing = 1 / static_cast<double>(total);
    map_uniforms<T>(
        key, first, count, [&](const T& k, const T& u) { return (k + u) * spacing; }, points);
  }
};

/// `total` independent points. Each is the least of those that are left (Bentley and Saxe 1980).
template <class T>
struct SortedUniforms {
  RandomKey key;
  Index total;
  double log_gap = 0;

  void operator()(Index first, Index count, Points& points) {
    const auto log_shrink = [&](const T& k, const T& u) {
      return log(u) / max(static_cast<double>(total) - k, T(1));
    };
    map_uniforms<T>(key, first, count, log_shrink, points);
    double sum = log_gap;
    for (Index k = 0; k < count; ++k) points[k] = sum += points[k];
    log_gap = sum;
    for (Index k = 0; k < count; k += width_of<T>) {
      store(T(1 - exp(load<T>(points.data() + k))), points.data() + k);
    }
  }
};

/// The running sums of `count` masses, a window at a time. From the last positive mass on they are
/// endless, since rounding can carry a point past the total.
template <class MassOf>
class RunningSums {
 public:
  static constexpr Index run = 8;

  RunningSums(Index count, const MassOf& mass_of)
      : mass_of_(mass_of), last_(last_positive(count, mass_of)) {
    fill(0, 0);
  }

  /// A run of sums from index `i` on. The index never falls, nor rises by more than a run.
  const double* from(Index i) {
    if (i + run > start_ + points_at_once) fill(i, sums_[i - 1 - start_]);
    return sums_.data() + (i - start_);
  }

 private:
  void fill(Index start, double sum) {
    start_ = start;
    const Index known = std::clamp<Index>(last_ - start, 0, points_at_once);
    for (Index i = 0; i < known; ++i) sums_[i] = sum += mass_of_(start + i);
    std::fill(sums_.begin() + known, sums_.begin() + std::min(known + run, points_at_once),
              std::numeric_limits<double>::max());
  }

  Points sums_;
  const MassOf& mass_of_;
  Index last_;
  Index start_ = 0;
};

/// Gives each of the rising points in [0, 1) the index whose share of the `total` mass holds it,
/// which is the number of running sums that it has reached.
template <class T, class MassOf, class NextPoints>
void invert_sums(Index count, const MassOf& mass_of, double total, NextPoints next_points,
                 Span<ParticleIndex> ancestors) {
  constexpr Index run = RunningSums<MassOf>::run;
  RunningSums<MassOf> sums(count, mass_of);
  Points points;
  Index passed = 0;
  for (Index first = 0; first < ancestors.size(); first += points_at_once) {
    const Index live = std::min(points_at_once, ancestors.size() - first);
    next_points(first, live, points);
    std::fill(points.begin() + live, points.begin() + padded(live), points[live - 1]);
    for (Index k = 0; k < live; k += width_of<T>) {
      const T point = load<T>(points.data() + k) * total;
      T reached(static_cast<double>(passed));
      for (;; passed += run) {
        const double* const next = sums.from(passed);
        T more(0);
        for (Index i = 0; i < run; ++i) more += select(point >= next[i], T(1), T(0));
        reached += more;
        if (!any(point >= next[run - 1])) break;
      }
      store(reached, points.data() + k);
    }
    for (Index k = 0; k < live; ++k) ancestors[first + k] = static_cast<ParticleIndex>(points[k]);
  }
  // Two points may be out of order by rounding.
  running_maximum(0, ancestors);
}

/// Merges `sure(i)` copies of each of `count` parents into the sorted `ancestors` from `drawn` on.
template <class Sure>
void merge_copies(Index count, const Sure& sure, Index drawn, Span<ParticleIndex> ancestors) {
  std::array<ParticleIndex, points_at_once> copies;
  for (Index first = 0, done = 0; first < count; first += points_at_once) {
    const Index live = std::min(points_at_once, count - first);
    for (Index i = 0; i < live; ++i) copies[i] = sure(first + i);
    for (; drawn < ancestors.size() && ancestors[drawn] < first + live; ++drawn) {
      ++copies[ancestors[drawn] - first];
    }
    // These children end before the draws that are still to be read.
    const Span<ParticleIndex> children(
        ancestors.data() + done, std::accumulate(copies.begin(), copies.begin() + live, Index{0}));
    std::fill(children.begin(), children.end(), 0);
    for (Index i = 0, place = 0; place < children.size(); place += copies[i++]) {
      children[place] = static_cast<ParticleIndex>(first + i);
    }
    running_maximum(0, children);
    done += children.size();
  }
}

}  // namespace pflow::detail
