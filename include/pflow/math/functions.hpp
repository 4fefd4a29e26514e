/// @file
/// Elementary functions with one spelling for `double`, `float`, lanes and dual numbers.
///
/// Call them qualified, as `pflow::abs(x)`: an unqualified `abs(-0.7)` can pick C's integer `abs`.
#pragma once

#include <cmath>
#include <pflow/core/error.hpp>
#include <pflow/math/lane.hpp>
#include <string_view>

namespace pflow {
namespace detail {

template <class T>
using IfReal = std::enable_if_t<std::is_floating_point_v<T>, T>;

/// The type in which two different kinds of number meet.
template <class A, class B>
using Mixed = std::enable_if_t<is_number<A> && is_number<B> && !std::is_same_v<A, B> &&
                                   !(std::is_integral_v<A> && std::is_integral_v<B>),
                               decltype(std::declval<A>() + std::declval<B>())>;

/// Whether a function of lanes must take one slot at a time. xsimd rounds and converts by adding
/// and subtracting large constants, which a compiler that may reorder sums cancels.
constexpr bool goes_by_slot(std::string_view name) {
  return PFLOW_FAST_MATH && name != "abs" && name != "sqrt" && name != "min" && name != "max";
}

}  // namespace detail

// Lane overloads sit beside `Lane`, where Eigen's unqualified calls find them.
#if PFLOW_HAS_XSIMD
#define PFLOW_LANE_UNARY(name)                                                            \
  inline namespace PFLOW_ISA {                                                            \
  template <class S, int Width>                                                           \
  PFLOW_INLINE Lane<S, Width> name(const Lane<S, Width>& x) {                             \
    if constexpr (detail::goes_by_slot(#name)) {                                          \
      const auto each = detail::to_array(x);                                              \
      return detail::generate<Lane<S, Width>>([&](int l) { return std::name(each[l]); }); \
    } else {                                                                              \
      return Lane<S, Width>(xsimd::name(x.batch()));                                      \
    }                                                                                     \
  }                                                                                       \
  }
#define PFLOW_LANE_BINARY(name)                                                        \
  inline namespace PFLOW_ISA {                                                         \
  template <class S, int Width>                                                        \
  PFLOW_INLINE Lane<S, Width> name(const Lane<S, Width>& a, const Lane<S, Width>& b) { \
    if constexpr (detail::goes_by_slot(#name)) {                                       \
      const auto left = detail::to_array(a);                                           \
      const auto right = detail::to_array(b);                                          \
      return detail::generate<Lane<S, Width>>(                                         \
          [&](int l) { return std::name(left[l], right[l]); });                        \
    } else {                                                                           \
      return Lane<S, Width>(xsimd::name(a.batch(), b.batch()));                        \
    }                                                                                  \
  }                                                                                    \
  }
#else
#define PFLOW_LANE_UNARY(name)
#define PFLOW_LANE_BINARY(name)
#endif

#define PFLOW_UNARY(name)                    \
  template <class T>                         \
  PFLOW_INLINE detail::IfReal<T> name(T x) { \
    return std::name(x);                     \
  }                                          \
  PFLOW_LANE_UNARY(name)

#define PFLOW_BINARY(name)                                        \
  template <class T>                                              \
  PFLOW_INLINE detail::IfReal<T> name(T a, T b) {                 \
    return std::name(a, b);                                       \
  }                                                               \
  PFLOW_LANE_BINARY(name)                                         \
  template <class A, class B>                                     \
  PFLOW_INLINE detail::Mixed<A, B> name(const A& a, const B& b) { \
    return name(detail::Mixed<A, B>(a), detail::Mixed<A, B>(b));  \
  }

PFLOW_UNARY(abs)
PFLOW_UNARY(sqrt)
PFLOW_UNARY(exp)
PFLOW_UNARY(expm1)
PFLOW_UNARY(log)
PFLOW_UNARY(log1p)
PFLOW_UNARY(sin)
PFLOW_UNARY(cos)
PFLOW_UNARY(tan)
PFLOW_UNARY(asin)
PFLOW_UNARY(acos)
PFLOW_UNARY(atan)
PFLOW_UNARY(sinh)
PFLOW_UNARY(cosh)
PFLOW_UNARY(tanh)
PFLOW_UNARY(erf)
PFLOW_UNARY(floor)
PFLOW_BINARY(pow)
PFLOW_BINARY(min)
PFLOW_BINARY(max)

#undef PFLOW_UNARY
#undef PFLOW_BINARY
#undef PFLOW_LANE_UNARY
#undef PFLOW_LANE_BINARY

/// `yes` where the condition holds and `no` elsewhere: the branch that lanes can take.
template <class T>
PFLOW_INLINE std::enable_if_t<detail::is_number<T>, T> select(bool condition, const T& yes,
                                                              const T& no) {
  return condition ? yes : no;
}

template <class T>
PFLOW_INLINE detail::IfReal<T> atan2(T y, T x) {
  return std::atan2(y, x);
}

#if PFLOW_HAS_XSIMD
inline namespace PFLOW_ISA {

template <class S, int Width>
PFLOW_INLINE Lane<S, Width> select(const Mask<S, Width>& condition, const Lane<S, Width>& yes,
                                   const Lane<S, Width>& no) {
  return Lane<S, Width>(xsimd::select(condition.bits, yes.batch(), no.batch()));
}

template <class S, int Width, class U, class = std::enable_if_t<std::is_arithmetic_v<U>>>
PFLOW_INLINE Lane<S, Width> select(const Mask<S, Width>& condition, U yes, U no) {
  return select(condition, Lane<S, Width>(yes), Lane<S, Width>(no));
}

// xsimd's own atan2 is NaN at the origin, where the standard's is zero.
template <class S, int Width>
Lane<S, Width> atan2(const Lane<S, Width>& y, const Lane<S, Width>& x) {
  using T = Lane<S, Width>;
  const T ratio = select(abs(y) <= T(0), T(0), abs(y / x));
  const T acute = atan(ratio);
  const T angle = select(x < T(0), T(detail::pi) - acute, acute);
  return T(xsimd::copysign(angle.batch(), y.batch()));
}

}  // namespace PFLOW_ISA
#endif

template <class Condition, class A, class B, class = detail::Mixed<A, B>>
PFLOW_INLINE auto select(const Condition& condition, const A& yes, const B& no) {
  return select(condition, detail::Mixed<A, B>(yes), detail::Mixed<A, B>(no));
}

template <class A, class B>
PFLOW_INLINE detail::Mixed<A, B> atan2(const A& y, const B& x) {
  return atan2(detail::Mixed<A, B>(y), detail::Mixed<A, B>(x));
}

template <class T>
PFLOW_INLINE std::enable_if_t<detail::is_number<T>, T> square(const T& x) {
  return x * x;
}

/// The same angle in [-pi, pi).
template <class T>
PFLOW_INLINE T wrap_angle(const T& angle) {
  using S = detail::ScalarOf<T>;
  return angle - S(2 * detail::pi) * floor(angle * S(0.5 / detail::pi) + S(0.5));
}

/// A vector of its arguments, in the most general of their number types.
template <class... Numbers>
PFLOW_INLINE auto vector(const Numbers&... values) {
  using Sum = decltype((values + ...));
  using T = std::conditional_t<std::is_integral_v<detail::Plain<Sum>>, double, detail::Plain<Sum>>;
  Vector<T, sizeof...(Numbers)> result;
  Index i = 0;
  ((result[i++] = T(values)), ...);
  return result;
}

namespace detail {

/// Where `x` is neither NaN nor infinite.
template <class T>
PFLOW_INLINE MaskOf<T> finite_mask(const T& x) {
#if PFLOW_FAST_MATH
  const auto each = to_array(x);
  return T(0) < generate<T>([&](int l) { return is_finite(each[l]) ? 1 : 0; });
#else
  return abs(x) < T(infinity<T>);
#endif
}

/// log(exp(a) + exp(b)), which is minus infinity if both are.
template <class T>
T log_add(const T& a, const T& b) {
  const T larger = select(a > b, a, b);
  const T smaller = select(a > b, b, a);
  return select(smaller <= T(-infinity<T>), larger, larger + log(T(1) + exp(smaller - larger)));
}

}  // namespace detail
}  // namespace pflow
