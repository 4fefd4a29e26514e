/// @file
/// exp, log and atan2 for lanes of `double`, within 2 ulp.
///
/// xsimd's convert between doubles and 64-bit integers, which only AVX-512 can do in registers.
/// Here a whole number is read from the low bits of its sum with a large constant. The polynomials
/// are Chebyshev interpolants. A slot's result never depends on its neighbours.
#pragma once

#include <pflow/math/detail/words.hpp>

#if PFLOW_HAS_XSIMD
namespace pflow::detail {

/// a b + c, fused where the processor can, whichever way the compiler leans.
template <class T>
PFLOW_INLINE T multiply_add(const T& a, const T& b, const T& c) {
#if PFLOW_REGISTER_BYTES == 64
  // xsimd 8 fuses only narrower registers.
  if constexpr (std::is_same_v<T, Lane<double, 8>>) {
    // NOLINTNEXTLINE(portability-simd-intrinsics)
    return T(typename T::Batch(_mm512_fmadd_pd(a.batch(), b.batch(), c.batch())));
  }
#endif
  return T(xsimd::fma(a.batch(), b.batch(), c.batch()));
}

/// c0 + c2 z + c4 z^2 + ..., of the coefficients c0, c1, c2 and so on.
template <class T, class... Rest>
PFLOW_INLINE T even_terms(const T& z, double c0, double /*c1*/, double c2, Rest... rest) {
  if constexpr (sizeof...(Rest) < 2) {
    return multiply_add(z, T(c2), T(c0));
  } else {
    return multiply_add(z, even_terms(z, c2, rest...), T(c0));
  }
}

/// c0 + c1 x + c2 x^2 + ..., as two chains of dependent operations that are half as long.
template <class T, class... Rest>
PFLOW_INLINE T polynomial(const T& x, const T& square, double c0, Rest... rest) {
  return multiply_add(x, even_terms(square, rest...), even_terms(square, c0, rest...));
}

/// Adding this rounds a number to a whole one, n, and leaves the exponent field of 2^n in the low
/// bits.
inline constexpr double exponent_shift = 0x1.8p52 + 1023;

/// log 2 in two parts. The first has so few bits that its product with an exponent is exact.
inline constexpr double log_two_high = 0x1.62e42feep-1;
inline constexpr double log_two_low = 0x1.a39ef35793c76p-33;

template <class T>
PFLOW_INLINE T power_of_two(const T& shifted) {
  return from_bits<T>(bits_of(shifted) << 52);
}

/// exp(x) / 2^n - 1, for the n that makes it least. Sets `shifted` to n + `exponent_shift`.
template <class T>
PFLOW_INLINE T exp_fraction(const T& x, T& shifted) {
  shifted = multiply_add(x, T(1.4426950408889634), T(exponent_shift));
  const T n = shifted - exponent_shift;
  const T r = multiply_add(n, T(-log_two_low), multiply_add(n, T(-log_two_high), x));
  const T square = r * r;
  const T rest = polynomial(r, square, 0.5000000000000001, 0.16666666666666669, 0.04166666666662413,
                            0.008333333333330062, 0.0013888888917213717, 0.00019841269863053618,
                            2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
                            2.510038549551032e-08);
  return multiply_add(square, rest, r);
}

/// For |x| < 708. Beyond 600 the product may be subnormal, and cost a last bit where it is not
/// fused.
template <class T>
PFLOW_INLINE T ordinary_exp(const T& x) {
  T shifted;
  const T fraction = exp_fraction(x, shifted);
  const T scale = power_of_two(shifted);
  return multiply_add(fraction, scale, scale);
}

/// Scales in two steps, so that results overflow and become subnormal where they should.
template <class T>
PFLOW_PURE PFLOW_NOINLINE T extreme_exp(const T x) {
  const auto vanishes = x < T(-746);
  T shifted;
  const T fraction = exp_fraction(select(vanishes, T(0), min(x, T(710))), shifted);
  const T step = select(x < T(0), T(-512), T(512));
  const T result =
      (fraction + 1) * power_of_two(shifted - step) * power_of_two(step + exponent_shift);
  return select(vanishes, T(0), result);
}

template <class T>
PFLOW_INLINE T lane_exp(const T& x) {
  if (all(abs(x) < T(600))) return ordinary_exp(x);
  return extreme_exp(x);
}

/// log(x / 2^k) for a positive normal x, where `bias` is 2^52 + 1023 + k.
template <class T>
PFLOW_INLINE T ordinary_log(const T& x, const T& bias = T(0x1p52 + 1023)) {
  using Words = WordsOf<T>;
  // x = 2^n (1 + f), with 1 + f between the roots of 1/2 and 2.
  constexpr std::uint64_t root_half = 0x3fe6a09e667f3bcd;
  const Words moved = bits_of(x) + Words(std::uint64_t{0x3ff0000000000000} - root_half);
  const T n = from_bits<T>((moved >> 52) | bits_of(T(0x1p52))) - bias;
  const T f = from_bits<T>((moved & Words(std::uint64_t{0xfffffffffffff})) + Words(root_half)) - 1;
  // log(1 + f) = 2 atanh(s) = f - s (f - z P(z)), since 2 s = f - s f.
  const T s = f / (f + 2);
  const T z = s * s;
  const T series = polynomial(z, z * z, -0.666666666666667, -0.39999999999899444,
                              -0.2857142862600327, -0.22222211130259878, -0.18182889455674947,
                              -0.15331710618210773, -0.14616585424888623);
  const T correction = multiply_add(s, multiply_add(z, series, f), n * -log_two_low);
  return multiply_add(n, T(log_two_high), f - correction);
}

template <class T>
PFLOW_PURE PFLOW_NOINLINE T extreme_log(const T x) {
  using Limits = std::numeric_limits<double>;
  const auto subnormal = x < T(Limits::min());
  const T result = ordinary_log(select(subnormal, x * 0x1p54, x),
                                select(subnormal, T(0x1p52 + 1023 + 54), T(0x1p52 + 1023)));
  const T rest = select(x < T(0), T(Limits::quiet_NaN()), select(x == 0, T(-infinity<T>), x));
  return select(x > T(0) && x < T(infinity<T>), result, rest);
}

template <class T>
PFLOW_INLINE T lane_log(const T& x) {
  if (all(x >= T(std::numeric_limits<double>::min()) && x < T(infinity<T>))) return ordinary_log(x);
  return extreme_log(x);
}

/// atan2 with one division, for sizes far from underflow and overflow.
template <class T>
PFLOW_INLINE T ordinary_atan2(const T& y, const T& x) {
  const T lesser(xsimd::min(abs(x).batch(), abs(y).batch()));
  const T greater(xsimd::max(abs(x).batch(), abs(y).batch()));
  // The angle is so many eighths of a turn, plus atan(t). From a half on, the difference in t is
  // exact.
  const T diagonal = select(lesser + lesser > greater, T(1), T(0));
  const T quotient =
      multiply_add(-diagonal, greater, lesser) / multiply_add(diagonal, lesser, greater);
  const auto steep = abs(y) > abs(x);
  const T sense =
      from_bits<T>(((bits_of(x) ^ bits_of(abs(x) - abs(y))) & bits_of(T(-0.0))) | bits_of(T(1)));
  const T t = sense * quotient;
  const T eighths =
      multiply_add(sense, diagonal, select(steep, T(2), select(x < T(0), T(4), T(0))));
  const T z = t * t;
  const T series = polynomial(
      z, z * z, -0.33333333333333326, 0.199999999999916, -0.14285714284106285, 0.11111110990139533,
      -0.09090904370311348, 0.07692198451257941, -0.06665052856794013, 0.058664967492257074,
      -0.05157516225552972, 0.04283578705573422, -0.02895352123252625, 0.011152908092096216);
  const T rest = t + multiply_add(t * z, series, eighths * 3.061616997868383e-17);
  return T(xsimd::copysign(multiply_add(eighths, T(pi / 4), rest).batch(), y.batch()));
}

}  // namespace pflow::detail
#endif
