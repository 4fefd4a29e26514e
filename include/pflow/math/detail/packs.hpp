/// @file
/// Lanes over neighbouring entries of one array, for work that has no particles to spread over.
#pragma once

#include <pflow/math/lane.hpp>

#if defined(__clang__)
#define PFLOW_UNROLL
#elif defined(__GNUC__)
#define PFLOW_UNROLL _Pragma("GCC unroll 8")
#else
#define PFLOW_UNROLL
#endif

namespace pflow::detail {

/// The most numbers, up to `size`, that exactly fill one of the processor's registers.
template <class T>
constexpr int pack_width(int size) {
  if constexpr (std::is_same_v<T, double> || std::is_same_v<T, float>) {
    for (int bytes = PFLOW_REGISTER_BYTES; bytes >= 16; bytes /= 2) {
      const int width = bytes / static_cast<int>(sizeof(T));
      if (width <= size) return width;
    }
  }
  return 1;
}

/// Covers `Size` numbers by `count` packs. The last may overlap the one before it, so what is
/// written in packs must not be read in the same pass.
template <class S, int Size>
struct Packs {
  static constexpr int width = pack_width<S>(Size);
  static constexpr int count = (Size + width - 1) / width;
  using Pack = LaneOf<S, width>;

  static constexpr int start(int p) { return std::min(p * width, Size - width); }

  PFLOW_INLINE static Pack get(const S* values, int p) { return load<Pack>(values + start(p)); }
  PFLOW_INLINE static void set(S* values, int p, const Pack& pack) {
    store(pack, values + start(p));
  }
};

}  // namespace pflow::detail
