/// @file
/// Square roots of lanes of `double`, shared between the divider and the multipliers.
///
/// A processor has one divider, which starts a root about every nine cycles, and a sum of ranges
/// waits for it while the multipliers idle. So every other root is made of products instead.
/// Halving the bits of x gives a y with t = x y^2 between 3/4 and 27/32, and a Chebyshev
/// interpolant p(t) of 1 / sqrt(t) makes g = x y p the root to 3e-10. Newton's step, g + (x - g^2)
/// y p / 2, leaves 0.502 ulp. A processor's own estimate would save two products, but its bits
/// differ by maker.
#pragma once

#include <pflow/math/functions.hpp>

namespace pflow::detail {

/// Newton's step needs fused products. The root of a `float` is too cheap to gain, and so is that
/// of some ARM processors.
template <class T>
inline constexpr bool shares_roots =
#if PFLOW_HAS_XSIMD && defined(__AVX2__) && defined(__FMA__) && !PFLOW_FAST_MATH
    is_lane<T>&& std::is_same_v<ScalarOf<T>, double> && (width_of<T> >= 4);
#else
    false;
#endif

/// The least argument of `root_in_turn`. Below it, x - g^2 would be subnormal.
template <class T>
inline constexpr ScalarOf<T> least_square = std::numeric_limits<ScalarOf<T>>::min() /
                                            (shares_roots<T> ? epsilon<T> : 1);

#if PFLOW_HAS_XSIMD
template <class T>
PFLOW_INLINE T root_by_products(const T& x) {
  using Words = WordsOf<T>;
  constexpr std::uint64_t origin = 0x5fe4000000000000;
  constexpr std::uint64_t exponent_step = std::uint64_t{1} << 52U;
  const Words halved = bits_of(x) >> 1;
  const T y = from_bits<T>(Words(origin) - halved);
  const T half_y = from_bits<T>(Words(origin - exponent_step) - halved);
  const T rough = x * y;
  const T t = rough * y;
  T p = multiply_add(t, T(-0.8617385870337305), T(4.196383581897769));
  p = multiply_add(t, p, T(-8.595651332512865));
  p = multiply_add(t, p, T(9.58264737564337));
  p = multiply_add(t, p, T(-6.356709451775417));
  p = multiply_add(t, p, T(3.0350164973605183));
  const T g = rough * p;
  // xsimd 8 fuses `fnma` only in narrow registers.
  const T rest = PFLOW_REGISTER_BYTES == 32 ? T(xsimd::fnma(g.batch(), g.batch(), x.batch()))
                                            : multiply_add(-g, g, x);
  return multiply_add(rest, half_y * p, g);
}
#endif

/// The root of a finite x of at least `least_square`, as number `turn` of several roots that do not
/// wait for each other.
template <class T>
PFLOW_INLINE T root_in_turn(const T& x, [[maybe_unused]] Index turn) {
#if PFLOW_HAS_XSIMD
  if constexpr (shares_roots<T>) {
    if (turn % 2 == 1) return root_by_products(x);
  }
#endif
  return sqrt(x);
}

}  // namespace pflow::detail
