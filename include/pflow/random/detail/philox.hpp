/// @file
/// Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), one counter in each lane.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <pflow/math/lane.hpp>

namespace pflow::detail {

/// Integer lanes beside the lanes of `double` in `T`. Each 64-bit slot carries one 32-bit word,
/// and its upper half may hold anything.
template <class T>
struct WordLanes {
  using Words = std::uint64_t;

  static Words load(const std::uint64_t* words) { return *words; }
  static Words widening_product(Words a, Words b) { return (a & 0xffffffffU) * b; }
  static double as_double(Words bits) {
    double value = 0;
    std::memcpy(&value, &bits, sizeof value);
    return value;
  }
};

#if PFLOW_HAS_XSIMD
template <int Width>
struct WordLanes<Lane<double, Width>> {
  using Batch = typename Lane<double, Width>::Batch;
  using Words = xsimd::batch<std::uint64_t, typename Batch::arch_type>;

  PFLOW_INLINE static Words load(const std::uint64_t* words) {
    return Words::load_unaligned(words);
  }

  // xsimd has no 32 x 32 -> 64 bit product.
  PFLOW_INLINE static Words widening_product(const Words& a, const Words& b) {
    // NOLINTBEGIN(portability-simd-intrinsics)
#if defined(__AVX512F__)
    if constexpr (Width == 8) return _mm512_maskz_mul_epu32(0xff, a, b);
#endif
#if defined(__AVX2__)
    if constexpr (Width == 4) return _mm256_mul_epu32(a, b);
#endif
#if defined(__SSE2__)
    if constexpr (Width == 2) return _mm_mul_epu32(a, b);
#elif defined(__aarch64__)
    if constexpr (Width == 2) return vmull_u32(vmovn_u64(a), vmovn_u64(b));
#endif
    // NOLINTEND(portability-simd-intrinsics)
    std::array<std::uint64_t, Width> left{};
    std::array<std::uint64_t, Width> right{};
    a.store_unaligned(left.data());
    b.store_unaligned(right.data());
    for (int l = 0; l < Width; ++l) left[l] = (left[l] & 0xffffffffU) * right[l];
    return load(left.data());
  }

  PFLOW_INLINE static Lane<double, Width> as_double(const Words& bits) {
    Batch value;
    std::memcpy(static_cast<void*>(&value), &bits, sizeof value);
    return Lane<double, Width>(value);
  }
};
#endif

template <class T>
using PhiloxBlock = std::array<typename WordLanes<T>::Words, 4>;

/// Four random words from a counter of four words and a 64-bit key.
template <class T>
PFLOW_INLINE PhiloxBlock<T> philox(PhiloxBlock<T> counter, std::uint64_t key) {
  using Words = typename WordLanes<T>::Words;
  const Words first_multiplier(std::uint64_t{0xD2511F53});
  const Words second_multiplier(std::uint64_t{0xCD9E8D57});
  std::uint64_t low_key = key;
  std::uint64_t high_key = key >> 32U;
  for (int round = 0; round < 10; ++round) {
    const Words first = WordLanes<T>::widening_product(counter[0], first_multiplier);
    const Words second = WordLanes<T>::widening_product(counter[2], second_multiplier);
    counter[0] = (second >> 32) ^ counter[1] ^ Words(low_key);
    counter[2] = (first >> 32) ^ counter[3] ^ Words(high_key);
    counter[1] = second;
    counter[3] = first;
    low_key += 0x9E3779B9U;
    high_key += 0xBB67AE85U;
  }
  return counter;
}

/// A uniform number strictly inside (0, 1), from 52 bits of two words.
template <class T>
PFLOW_INLINE T to_uniform(const typename WordLanes<T>::Words& high,
                          const typename WordLanes<T>::Words& low) {
  using Words = typename WordLanes<T>::Words;
  const Words bits = (high << 32) | (low & Words(std::uint64_t{0xffffffff}));
  const T from_one_to_two =
      WordLanes<T>::as_double((bits >> 12) | Words(std::uint64_t{0x3ff0000000000000}));
  return from_one_to_two - T(1 - 0x1p-53);
}

}  // namespace pflow::detail
