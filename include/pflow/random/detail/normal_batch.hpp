/// @file
/// Standard normals for a run of particles, at the least cost.
///
/// A counter gives four normals, and here four particles of a group take one each, so that none is
/// wasted. A value still depends only on the key, the particle's index and the draw's number.
#pragma once

#include <pflow/random/stream.hpp>

namespace pflow::detail {

/// `Draws` normals for each particle, which are read as numbers of type `T`.
template <class T, int Draws>
class NormalBatch {
  using Wide = std::conditional_t<width_of<T> == 1, double, LongLane>;
  using Words = WordsOf<Wide>;
  static constexpr Index width = width_of<Wide>;
  static constexpr Index counters = 8;
  static constexpr Index group = 4 * counters;

 public:
  static constexpr int particles = Draws <= 2 ? 128 : 64;

  explicit NormalBatch(const RandomKey& key)
      : key_(key.seed), step_(step_and_purpose(key)), first_particle_(key.first_particle) {}

  /// Draws for `count` particles from `first` on. Each stage is a short loop, so that the processor
  /// overlaps the long chains of arithmetic.
  PFLOW_NOINLINE void draw(Index first, Index count) {
    const Index start = first_particle_ + first;
    skipped_ = start % group;
    const Index lanes = (skipped_ + count + group - 1) / group * (counters / width);
    std::array<std::array<Words, 2>, capacity / 4 / width> words;
    std::array<FloatsOf<Words>, capacity / 4 / width> radii;
    for (std::uint64_t number = 0; number < Draws; ++number) {
      for (Index i = 0; i < lanes; ++i) {
        words[i] = philox(consecutive<Words>((start - skipped_) / 4 + i * width), Words(number),
                          Words(step_), Words(step_ >> 32U), key_);
      }
      for (Index i = 0; i < lanes; ++i) radii[i] = signed_radii(words[i]);
      for (Index i = 0; i < lanes; ++i) {
        const auto normals = turned(radii[i], words[i][1]);
        const Index counter = i * width;
        float* const place =
            values_[number].data() + counter / counters * (group / 2) + 2 * counter;
        put(normals[0], place);
        put(normals[1], place + group / 2);
      }
    }
  }

  /// Draw `number` for the batch's particles from `offset` on.
  PFLOW_INLINE T block(Index number, Index offset) const {
    const float* const from = values_[number].data() + skipped_ + offset;
    if constexpr (std::is_same_v<ScalarOf<T>, float>) {
      return load<T>(from);
    } else if constexpr (width_of<T> == 1) {
      return *from;
    } else {
      return T(widened<typename T::Batch>(from));
    }
  }

 private:
  /// An MPI rank's share may start inside a group.
  static constexpr Index capacity = particles + group;

  PFLOW_INLINE static void put(const FloatsOf<Words>& values, float* to) {
    if constexpr (width == 1) {
      to[0] = values.low;
      to[1] = values.high;
    } else {
      values.store_unaligned(to);
    }
  }

  /// xsimd converts one value at a time.
  template <class R>
  PFLOW_INLINE static R widened(const float* from) {
    if constexpr (is_register_pair<R>) {
      using Half = decltype(R::low);
      return {widened<Half>(from), widened<Half>(from + Half::size)};
    } else {
#if PFLOW_HAS_XSIMD && defined(__AVX__)
      // NOLINTNEXTLINE(portability-simd-intrinsics)
      if constexpr (R::size == 4) return _mm256_cvtps_pd(_mm_loadu_ps(from));
#endif
      return R::load_unaligned(from);
    }
  }

  alignas(64) std::array<std::array<float, capacity>, Draws> values_;
  TabulatedKey key_;
  std::uint64_t step_;
  Index first_particle_;
  Index skipped_ = 0;
};

}  // namespace pflow::detail
