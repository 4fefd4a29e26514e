/// @file
/// Standard normals for a run of particles, at the least cost.
///
/// A counter gives four normals, and here four particles of a group take one each, so that none is
/// wasted. A value still depends only on the key, the particle's index and the draw's number.
#pragma once

#include <pflow/random/stream.hpp>

namespace pflow::detail {

/// What an array needs for a size that is fixed, or dynamic and small.
constexpr int room_for(int size) { return size == Eigen::Dynamic ? largest_lane_matrix : size; }

/// `Draws` normals for each particle, which are read as numbers of type `T`. A dynamic count
/// is at most `largest_lane_matrix`.
template <class T, int Draws>
class NormalBatch {
  using Wide = std::conditional_t<width_of<T> == 1, double, LongLane>;
  using Words = WordsOf<Wide>;
  static constexpr Index width = width_of<Wide>;
  static constexpr Index counters = 8;
  static constexpr Index group = 4 * counters;

 public:
  static constexpr int particles = Draws == 1 || Draws == 2 ? 128 : 64;

  explicit NormalBatch(const RandomKey& key, Index draws = Draws)
      : key_(key.seed),
        step_(step_and_purpose(key)),
        first_particle_(key.first_particle),
        draws_(draws) {}

  /// Draws for `count` particles from `first` on. Each stage is a short loop, so that the processor
  /// overlaps the long chains of arithmetic.
  PFLOW_NOINLINE void draw(Index first, Index count) {
    const Index start = first_particle_ + first;
    skipped_ = start % group;
    const Index lanes = (skipped_ + count + group - 1) / group * (counters / width);
    std::array<std::array<Words, 2>, together * capacity / 4 / width> words;
    std::array<FloatsOf<Words>, together * capacity / 4 / width> radii;
    const Index draws = Draws == Eigen::Dynamic ? draws_ : Draws;
    for (Index from = 0; from < draws; from += together) {
      const Index to = std::min(from + together, draws);
      for (Index number = from, k = 0; number < to; ++number) {
        for (Index i = 0; i < lanes; ++i, ++k) {
          words[k] = philox(consecutive<Words>((start - skipped_) / 4 + i * width),
                            Words(static_cast<std::uint64_t>(number)), Words(step_),
                            Words(step_ >> 32U), key_);
        }
      }
      for (Index k = 0; k < (to - from) * lanes; ++k) radii[k] = signed_radii(words[k]);
      for (Index number = from, k = 0; number < to; ++number) {
        for (Index i = 0; i < lanes; ++i, ++k) {
          const auto normals = turned(radii[k], words[k][1]);
          const Index counter = i * width;
          float* const place =
              values_[number].data() + counter / counters * (group / 2) + 2 * counter;
          put(normals[0], place);
          put(normals[1], place + group / 2);
        }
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
  /// So many draws go through each stage at once. One alone has too few chains to overlap.
  static constexpr Index together = std::min(room_for(Draws), 8);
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

  alignas(64) std::array<std::array<float, capacity>, room_for(Draws)> values_;
  TabulatedKey key_;
  std::uint64_t step_;
  Index first_particle_;
  Index draws_;
  Index skipped_ = 0;
};

}  // namespace pflow::detail
