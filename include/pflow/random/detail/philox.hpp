/// @file
/// Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), one counter in each lane.
///
/// Each 64-bit slot carries one 32-bit word, and its upper half may hold anything.
#pragma once

#include <array>
#include <pflow/math/detail/words.hpp>

namespace pflow::detail {

/// The 64-bit products of the words in `a` and `b`, which xsimd lacks.
template <class Words>
PFLOW_INLINE Words widening_product(const Words& a, const Words& b) {
  if constexpr (is_register_pair<Words>) {
    return {widening_product(a.low, b.low), widening_product(a.high, b.high)};
  } else {
    constexpr int width = sizeof a / 8;
    // NOLINTBEGIN(portability-simd-intrinsics)
#if PFLOW_HAS_XSIMD && defined(__AVX512F__)
    if constexpr (width == 8) return _mm512_maskz_mul_epu32(0xff, a, b);
#endif
#if PFLOW_HAS_XSIMD && defined(__AVX2__)
    if constexpr (width == 4) return _mm256_mul_epu32(a, b);
#endif
#if PFLOW_HAS_XSIMD && (defined(__SSE2__) || defined(_M_X64))
    if constexpr (width == 2) return _mm_mul_epu32(a, b);
#elif PFLOW_HAS_XSIMD && defined(__aarch64__)
    if constexpr (width == 2) return vmull_u32(vmovn_u64(a), vmovn_u64(b));
#endif
    // NOLINTEND(portability-simd-intrinsics)
    std::array<std::uint64_t, width> left{};
    std::array<std::uint64_t, width> right{};
    store_words(a, left.data());
    store_words(b, right.data());
    for (int l = 0; l < width; ++l) left[l] = (left[l] & 0xffffffffU) * right[l];
    return load_words<Words>(left.data());
  }
}

/// The two words of the key in each round.
class PhiloxKey {
 public:
  PFLOW_INLINE explicit PhiloxKey(std::uint64_t key) : low_(key), high_(key >> 32U) {}
  PFLOW_INLINE std::uint64_t low(std::uint64_t round) const { return low_ + round * 0x9E3779B9U; }
  PFLOW_INLINE std::uint64_t high(std::uint64_t round) const { return high_ + round * 0xBB67AE85U; }

 private:
  std::uint64_t low_;
  std::uint64_t high_;
};

/// The same from a table, since a register fills sooner from memory than from a sum.
class TabulatedKey {
 public:
  explicit TabulatedKey(std::uint64_t key) {
    for (std::uint64_t round = 0; round < words_.size(); ++round) {
      words_[round] = {PhiloxKey(key).low(round), PhiloxKey(key).high(round)};
    }
  }
  PFLOW_INLINE std::uint64_t low(std::uint64_t round) const { return words_[round][0]; }
  PFLOW_INLINE std::uint64_t high(std::uint64_t round) const { return words_[round][1]; }

 private:
  std::array<std::array<std::uint64_t, 2>, 10> words_;
};

/// Four random words, two in each result, from a counter of four words.
template <class Words, class Key>
PFLOW_INLINE std::array<Words, 2> philox(Words a, Words b, Words c, Words d, const Key& key) {
  const Words first_multiplier(std::uint64_t{0xD2511F53});
  const Words second_multiplier(std::uint64_t{0xCD9E8D57});
  for (std::uint64_t round = 0; round < 10; ++round) {
    const Words first = widening_product(a, first_multiplier);
    const Words second = widening_product(c, second_multiplier);
    a = (second >> 32) ^ (b ^ Words(key.low(round)));
    c = (first >> 32) ^ (d ^ Words(key.high(round)));
    b = second;
    d = first;
  }
  const Words lower(std::uint64_t{0xffffffff});
  return {(a << 32) | (b & lower), (c << 32) | (d & lower)};
}

/// A uniform number strictly inside (0, 1), from the upper 52 bits.
template <class T>
PFLOW_INLINE T to_uniform(const WordsOf<T>& bits) {
  return from_bits<T>((bits >> 12) | bits_of(T(1))) - T(1 - 0x1p-53);
}

}  // namespace pflow::detail
