/// @file
/// Elementary functions with one spelling for `double`, `float`, lanes and dual numbers.
///
/// Call them qualified, as `pflow::abs(x)`: an unqualified `abs(-0.7)` can pick C's integer `abs`.
#pragma once

#include <cmath>
#include <pflow/core/detail/error.hpp>
#include <pflow/math/detail/elementary.hpp>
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
  return PFLOW_FAST_MATH && name != "abs" && name != "sqrt";
}

/// `fast`, with `exact(l)` in each slot l that is `odd`. Being pure, it lets the compiler see that
/// a model function does not branch.
template <class T, class Exact>
PFLOW_PURE PFLOW_COLD T with_exact_slots(const MaskOf<T> odd, const T fast, const Exact exact) {
  return select(odd, generate<T>(exact), fast);
}

}  // namespace detail

// Lane overloads sit beside `Lane`, where Eigen's unqualified calls find them. `odd` marks the
// arguments x for which xsimd is wrong. Those go to the standard library.
#if PFLOW_HAS_XSIMD
#define PFLOW_LANE_UNARY(name, odd)                                                         \
  inline namespace PFLOW_ISA {                                                              \
  template <class S, int Width>                                                             \
  PFLOW_INLINE Lane<S, Width> name(const Lane<S, Width>& x) {                               \
    using T = Lane<S, Width>;                                                               \
    constexpr bool is_double = std::is_same_v<S, double>;                                   \
    if constexpr (detail::goes_by_slot(#name)) {                                            \
      return detail::generate<T>([&](int l) { return std::name(detail::to_array(x)[l]); }); \
    } else if constexpr (std::string_view(#name) == "sqrt") {                               \
      return T(detail::square_roots(x.batch()));                                            \
    } else if constexpr (is_double && std::string_view(#name) == "exp") {                   \
      return detail::lane_exp(x);                                                           \
    } else if constexpr (is_double && std::string_view(#name) == "log") {                   \
      return detail::lane_log(x);                                                           \
    } else {                                                                                \
      const T fast(xsimd::name(x.batch()));                                                 \
      if constexpr (!std::is_same_v<decltype(odd), bool>) {                                 \
        const auto exact = [x](int l) { return std::name(detail::to_array(x)[l]); };        \
        if (pflow::any(odd)) return detail::with_exact_slots(odd, fast, exact);             \
      }                                                                                     \
      return fast;                                                                          \
    }                                                                                       \
  }                                                                                         \
  }
#else
#define PFLOW_LANE_UNARY(name, odd)
#endif

#define PFLOW_UNARY(name, odd)               \
  template <class T>                         \
  PFLOW_INLINE detail::IfReal<T> name(T x) { \
    return std::name(x);                     \
  }                                          \
  PFLOW_LANE_UNARY(name, odd)

PFLOW_UNARY(abs, false)
PFLOW_UNARY(sqrt, false)
// For floats. xsimd overflows a little early, and has no subnormal results.
PFLOW_UNARY(exp, abs(abs(x) - T(96)) < T(9))
PFLOW_UNARY(expm1, x > T(sizeof(S) == 8 ? 709 : 88))
PFLOW_UNARY(log, x<T(std::numeric_limits<S>::min()) && x> T(0))
PFLOW_UNARY(log1p, false)
PFLOW_UNARY(sin, false)
PFLOW_UNARY(cos, false)
PFLOW_UNARY(tan, false)
PFLOW_UNARY(asin, false)
PFLOW_UNARY(acos, false)
PFLOW_UNARY(atan, false)
PFLOW_UNARY(sinh, false)
PFLOW_UNARY(cosh, false)
PFLOW_UNARY(tanh, false)
PFLOW_UNARY(erf, abs(x) > T(1e9))
PFLOW_UNARY(floor, false)

#undef PFLOW_UNARY
#undef PFLOW_LANE_UNARY

/// `yes` where the condition holds and `no` elsewhere: the branch that lanes can take.
template <class T>
PFLOW_INLINE std::enable_if_t<detail::is_number<T>, T> select(bool condition, const T& yes,
                                                              const T& no) {
  return condition ? yes : no;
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

// As in the standard, these two give `a` if either is NaN. Processors differ in that.
template <class S, int Width>
PFLOW_INLINE Lane<S, Width> min(const Lane<S, Width>& a, const Lane<S, Width>& b) {
  return select(b < a, b, a);
}

template <class S, int Width>
PFLOW_INLINE Lane<S, Width> max(const Lane<S, Width>& a, const Lane<S, Width>& b) {
  return select(a < b, b, a);
}

// xsimd takes exp(b log a), which holds only while the base and the power are normal numbers,
// and it takes a huge exponent for an odd one.
template <class S, int Width>
PFLOW_PURE Lane<S, Width> pow(const Lane<S, Width>& a, const Lane<S, Width>& b) {
  using T = Lane<S, Width>;
  const auto exact = [a, b](int l) {
    return std::pow(detail::to_array(a)[l], detail::to_array(b)[l]);
  };
  if constexpr (detail::goes_by_slot("pow")) return detail::generate<T>(exact);
  const T fast(xsimd::pow(a.batch(), b.batch()));
  const T least(std::numeric_limits<S>::min());
  const auto odd = !(abs(a) >= least && abs(fast) >= least && abs(fast) < T(detail::infinity<S>) &&
                     abs(b) < T(1 / detail::epsilon<S>));
  return any(odd) ? detail::with_exact_slots(odd, fast, exact) : fast;
}

template <class S, int Width>
PFLOW_PURE Lane<S, Width> atan2(const Lane<S, Width>& y, const Lane<S, Width>& x) {
  using T = Lane<S, Width>;
  if constexpr (std::is_same_v<S, double> && !PFLOW_FAST_MATH) {
    const T fast = detail::ordinary_atan2(y, x);
    const T size = abs(x) + abs(y);
    const auto odd = !(size > T(1e-300) && size < T(1e300));
    const auto exact = [y, x](int l) {
      return std::atan2(detail::to_array(y)[l], detail::to_array(x)[l]);
    };
    return any(odd) ? detail::with_exact_slots(odd, fast, exact) : fast;
  } else {
    // xsimd's own atan2 is NaN at the origin, where the standard's is zero. Equal sizes include
    // 0 / 0 and inf / inf.
    const T diagonal = select(abs(y) > T(0), T(1), T(0));
    const T acute = atan(select(abs(y) == abs(x), diagonal, abs(y / x)));
    const auto behind = T(xsimd::copysign(T(1).batch(), x.batch())) < T(0);
    const T angle = select(behind, T(detail::pi) - acute, acute);
    return T(xsimd::copysign(angle.batch(), y.batch()));
  }
}

}  // namespace PFLOW_ISA
#endif

template <class Condition, class A, class B, class = detail::Mixed<A, B>>
PFLOW_INLINE auto select(const Condition& condition, const A& yes, const B& no) {
  return select(condition, detail::Mixed<A, B>(yes), detail::Mixed<A, B>(no));
}

#define PFLOW_BINARY(name)                                        \
  template <class T>                                              \
  PFLOW_INLINE detail::IfReal<T> name(T a, T b) {                 \
    return std::name(a, b);                                       \
  }                                                               \
  template <class A, class B>                                     \
  PFLOW_INLINE detail::Mixed<A, B> name(const A& a, const B& b) { \
    return name(detail::Mixed<A, B>(a), detail::Mixed<A, B>(b));  \
  }
PFLOW_BINARY(pow)
PFLOW_BINARY(min)
PFLOW_BINARY(max)
PFLOW_BINARY(atan2)
#undef PFLOW_BINARY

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

template <class T>
inline constexpr bool is_lane = std::is_same_v<T, Lane<ScalarOf<T>, width_of<T>>>;

template <class T>
inline constexpr bool is_float_lane = is_lane<T>&& std::is_same_v<ScalarOf<T>, float>;

/// `log` and `exp` for hot loops, which need not be exact near underflow and overflow.
template <class T>
PFLOW_INLINE T log_in_range(const T& x) {
#if PFLOW_HAS_XSIMD && !PFLOW_FAST_MATH
  if constexpr (is_float_lane<T>) return T(xsimd::log(x.batch()));
#endif
  return log(x);
}

template <class T>
PFLOW_INLINE T exp_in_range(const T& x) {
#if PFLOW_HAS_XSIMD && !PFLOW_FAST_MATH
  if constexpr (is_float_lane<T>) return T(xsimd::exp(x.batch()));
#endif
  return exp(x);
}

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
  return select(smaller <= T(-infinity<T>), larger,
                larger + log_in_range(T(1) + exp_in_range(smaller - larger)));
}

}  // namespace detail
}  // namespace pflow
