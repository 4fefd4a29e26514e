/// @file
/// One standard normal for each of a run of particles, at the least cost.
///
/// A counter gives two normals, and here two particles 16 apart take one each, so that none is
/// wasted. A value still depends only on the key, the particle's index and the draw's number.
#pragma once

#include <pflow/random/stream.hpp>

namespace pflow::detail {

class NormalBatch {
 public:
  static constexpr int particles = 64;

  /// Makes draw `number` for `count` particles from `first` on, in lanes as wide as `T`. Each stage
  /// is a short loop, so that the processor overlaps the lanes' long chains of arithmetic.
  template <class T>
  void draw(RandomKey key, Index first, Index count, int number) {
    using Stream = RandomStream<typename RandomStream<T>::Wide>;
    constexpr Index width = Stream::width;
    const Index start = std::exchange(key.first_particle, 0) + first;
    skipped_ = start % group;
    const Index counters = (skipped_ + count + group - 1) / group * half;
    std::array<typename Stream::Pairs, capacity / 2 / width> pairs;
    for (Index i = 0; i < counters; i += width) {
      pairs[i / width] = Stream(key, (start - skipped_) / 2 + i).uniforms_at(number);
    }
    for (Index i = 0; i < counters / width; ++i) Stream::to_radius(pairs[i]);
    for (Index i = 0; i < counters; i += width) {
      Stream::to_normals(pairs[i / width]);
      double* const place = values_.data() + i / half * half + i;
      store(pairs[i / width][0][0], place);
      store(pairs[i / width][0][1], place + half);
    }
  }

  /// The values from the batch's particle `offset` on.
  template <class T>
  PFLOW_INLINE T block(Index offset) const {
    const double* const from = values_.data() + skipped_ + offset;
    if constexpr (std::is_same_v<ScalarOf<T>, double>) {
      return load<T>(from);
    } else {
      return generate<T>([&](int l) { return from[l]; });
    }
  }

 private:
  static constexpr Index half = 16;
  static constexpr Index group = 2 * half;
  /// An MPI rank's share may start inside a group.
  static constexpr Index capacity = particles + group;

  alignas(64) std::array<double, capacity> values_;
  Index skipped_;
};

}  // namespace pflow::detail
