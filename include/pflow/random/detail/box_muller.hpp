/// @file
/// Four standard normals from four random words, by Box and Muller (1958): it has no rejection, so
/// lanes stay in step.
///
/// The arithmetic is in `float`, two to each 64-bit slot. Its errors of about 1e-7 would take 1e14
/// draws to show. No product is fused with a sum, so every processor and width gives the same bits.
#pragma once

#include <cmath>
#include <pflow/random/detail/philox.hpp>

namespace pflow::detail {

/// Two floats for each slot of `Words`.
template <class Words>
using FloatsOf = std::conditional_t<std::is_class_v<Words>, typename Retyped<float, Words>::Type,
                                    RegisterPair<float>>;

template <class Words>
PFLOW_INLINE FloatsOf<Words> floats_with_bits(const Words& bits) {
  if constexpr (std::is_class_v<Words>) {
    return with_bits_of<FloatsOf<Words>>(bits);
  } else {
    return {with_bits_of<float>(static_cast<std::uint32_t>(bits)),
            with_bits_of<float>(static_cast<std::uint32_t>(bits >> 32U))};
  }
}

template <class Words>
PFLOW_INLINE Words bits_of_floats(const FloatsOf<Words>& x) {
  if constexpr (std::is_class_v<Words>) {
    return with_bits_of<Words>(x);
  } else {
    return with_bits_of<std::uint32_t>(x.low) | Words{with_bits_of<std::uint32_t>(x.high)} << 32U;
  }
}

/// The values of the words, as signed integers.
template <class Words>
PFLOW_INLINE FloatsOf<Words> floats_with_values(const Words& words) {
  if constexpr (is_register_pair<Words>) {
    return {floats_with_values(words.low), floats_with_values(words.high)};
  } else if constexpr (std::is_class_v<Words>) {
    return to_float(with_bits_of<typename Retyped<std::int32_t, Words>::Type>(words));
  } else {
    return {static_cast<float>(static_cast<std::int32_t>(words)),
            static_cast<float>(static_cast<std::int32_t>(words >> 32U))};
  }
}

template <class F>
PFLOW_INLINE bool any_below(const F& x, float bound) {
  if constexpr (is_register_pair<F>) {
    return any_below(x.low, bound) || any_below(x.high, bound);
  } else {
    return any(x < F(bound));
  }
}

/// A product that the compiler cannot fuse with the next sum.
template <class F>
PFLOW_INLINE F rounded_product(const F& a, const F& b) {
  if constexpr (is_register_pair<F>) {
    return {rounded_product(a.low, b.low), rounded_product(a.high, b.high)};
  } else {
    const auto opaque = [](auto value) {
#if defined(__GNUC__) && defined(__x86_64__)
      __asm__("" : "+v"(value));
#elif defined(__GNUC__) && defined(__aarch64__)
      __asm__("" : "+w"(value));
#endif
      return value;
    };
    if constexpr (std::is_class_v<F>) {
      return opaque((a * b).data);
    } else {
      return opaque(a * b);
    }
  }
}

/// c0 + c1 z + c2 z^2 + ...
template <class F, class... Rest>
PFLOW_INLINE F rounded_polynomial([[maybe_unused]] const F& z, float c0, Rest... rest) {
  if constexpr (sizeof...(Rest) == 0) {
    return F(c0);
  } else {
    return F(c0) + rounded_product(z, rounded_polynomial(z, rest...));
  }
}

/// `word` in both halves of every slot.
template <class Words>
PFLOW_INLINE Words twice(std::uint64_t word) {
  return Words(word << 32U | word);
}

/// 31 bits reach only 6.6 deviations. So one radius in 2^16, the longest, is drawn again with 62
/// bits from Philox of its own words, and can reach 10.4.
inline constexpr float coarse_below = 0x1p15F;

PFLOW_COLD inline std::uint64_t refine_tail(std::uint64_t coarse, std::uint64_t radius_words,
                                            std::uint64_t angle_words) {
  const auto fresh =
      philox(radius_words, radius_words >> 32U, angle_words, angle_words >> 32U, PhiloxKey(0));
  const auto refined = [](float value, std::uint64_t bits) {
    const auto whole = static_cast<std::int64_t>(bits >> 2U | 1U);
    return value < coarse_below ? static_cast<float>(whole) * (coarse_below * 0x1p-62F) : value;
  };
  const RegisterPair<float> both = floats_with_bits(coarse);
  return bits_of_floats<std::uint64_t>({refined(both.low, fresh[0]), refined(both.high, fresh[1])});
}

template <class Words>
PFLOW_COLD Words refine_tails(const Words coarse, const std::array<Words, 2>& words) {
  std::array<std::array<std::uint64_t, sizeof(coarse) / 8>, 3> stored;
  store_words(coarse, stored[0].data());
  store_words(words[0], stored[1].data());
  store_words(words[1], stored[2].data());
  for (std::size_t l = 0; l < stored[0].size(); ++l) {
    stored[0][l] = refine_tail(stored[0][l], stored[1][l], stored[2][l]);
  }
  return load_words<Words>(stored[0].data());
}

/// The root of -2 log u. Each of the first two words gives a sign, and 31 bits of a u.
template <class Words>
PFLOW_INLINE FloatsOf<Words> signed_radii(const std::array<Words, 2>& words) {
  using F = FloatsOf<Words>;
  const F scaled = floats_with_values((words[0] & twice<Words>(0x7fffffff)) | twice<Words>(1));
  Words bits = bits_of_floats<Words>(scaled);
  if (any_below(scaled, coarse_below)) bits = refine_tails(bits, words);
  // u = m / 2^n, with m between the roots of 1/2 and 2, and log m = 2 atanh s.
  constexpr std::uint64_t root_half = 0x3f3504f3;
  bits = bits + twice<Words>(0x3f800000 - root_half);
  const Words shifted_n = twice<Words>((127 + 31) << 23) - (bits & twice<Words>(0x7f800000));
  const F m = floats_with_bits((bits & twice<Words>(0x7fffff)) + twice<Words>(root_half));
  const F s = quotients(F(m - F(1.0F)), F(m + F(1.0F)));
  const F series = rounded_polynomial(s * s, -4.0F, -1.33333631F, -0.799496908F, -0.598490607F);
  // The small term is for a u that has rounded up to 1: no normal is exactly zero.
  const F whole =
      rounded_polynomial(floats_with_values(shifted_n), 0x1p-25F, 1.38629436F * 0x1p-23F);
  const F radius = square_roots(whole + rounded_product(s, series));
  return floats_with_bits(bits_of_floats<Words>(radius) | (words[0] & twice<Words>(0x80000000)));
}

/// The radii times the sines, and times the cosines, of one of 2^24 angles in half a turn.
template <class Words>
PFLOW_INLINE std::array<FloatsOf<Words>, 2> turned(const FloatsOf<Words>& radii,
                                                   const Words& words) {
  using F = FloatsOf<Words>;
  const Words middle = (words & twice<Words>(0xffffff00)) | twice<Words>(0x80);
  const F t = floats_with_values(middle) * F(0x1p-31F);
  const F z = rounded_product(t, t);
  const F sine = t * rounded_polynomial(z, 1.57079632F, -0.64596376F, 0.0796899183F,
                                        -0.00467414384F, 0.000151671704F);
  const F cosine = (F(1.0F) - z) * rounded_polynomial(z, 1.0F, -0.233700547F, 0.0199688446F,
                                                      -0.000893956074F, 2.38249186e-05F);
  return {radii * sine, radii * cosine};
}

/// The float in the upper half of each slot, which must be a normal number, as a `double`.
template <class T>
PFLOW_INLINE T upper_float(const WordsOf<T>& bits) {
  using Words = WordsOf<T>;
  const Words size = (bits >> 3) & Words(std::uint64_t{0x0fffffffe0000000});
  const Words sign = bits & Words(std::uint64_t{1} << 63U);
  return from_bits<T>((size | sign) + Words(std::uint64_t{1023 - 127} << 52U));
}

/// The four normals, in each slot.
template <class T>
PFLOW_INLINE std::array<T, 4> to_normals(const std::array<WordsOf<T>, 2>& words) {
  using Words = WordsOf<T>;
  const auto normals = turned(signed_radii(words), words[1]);
  const auto sines = bits_of_floats<Words>(normals[0]);
  const auto cosines = bits_of_floats<Words>(normals[1]);
  return {upper_float<T>(sines), upper_float<T>(cosines), upper_float<T>(sines << 32),
          upper_float<T>(cosines << 32)};
}

}  // namespace pflow::detail
