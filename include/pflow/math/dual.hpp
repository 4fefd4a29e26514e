/// @file
/// Dual numbers: a value with its derivatives, which every operation carries along.
///
/// Calling a generic function on `Dual<T, N>` arguments gives N exact directional derivatives with
/// the value. `T` may be a lane, or itself a dual number for second derivatives.
#pragma once

#include <array>
#include <functional>
#include <pflow/math/detail/packs.hpp>
#include <pflow/math/functions.hpp>

namespace pflow {

/// @cond INTERNAL
template <class T, int N>
struct Dual;
/// @endcond

namespace detail {

template <class T, int N>
struct NumberTraits<Dual<T, N>> : NumberTraits<T> {};

template <class T>
inline constexpr int dual_depth = 0;
template <class T, int N>
inline constexpr int dual_depth<Dual<T, N>> = 1 + dual_depth<T>;

/// Enabled when `U` is a constant next to a `Dual<T, N>`.
template <class U, class T, class Result = void>
using IfConstant = std::enable_if_t<is_number<U> && (dual_depth<U> <= dual_depth<T>), Result>;

/// A constant in the type that is cheapest to combine with `T`.
template <class T, class U>
PFLOW_INLINE auto constant_for(const U& value) {
  if constexpr (std::is_arithmetic_v<U>) {
    return static_cast<ScalarOf<T>>(value);
  } else {
    return value;
  }
}

/// Sets each slope to `rule` of the same slope of the operands. Many scalars go in packs.
template <class T, std::size_t N, class Rule, class... Operands>
PFLOW_INLINE void set_slopes(std::array<T, N>& slopes, const Rule& rule,
                             const Operands&... operands) {
  constexpr int size = static_cast<int>(N);
  if constexpr (size > 4 && pack_width<T>(size) > 1) {
    using Cover = Packs<T, size>;
    PFLOW_UNROLL
    for (int p = 0; p < Cover::count; ++p)
      Cover::set(slopes.data(), p, rule(Cover::get(operands.data(), p)...));
  } else {
    for (int i = 0; i < size; ++i) slopes[i] = rule(operands[i]...);
  }
}

struct SameSlope {
  template <class T>
  PFLOW_INLINE const T& operator()(const T& slope) const {
    return slope;
  }
};

}  // namespace detail

/// @cond INTERNAL
template <class T, int N>
struct Dual {
  T value;
  std::array<T, N> slope;

  Dual() = default;
  template <class U, class = detail::IfConstant<U, T>>
  PFLOW_INLINE Dual(const U& constant) : value(detail::constant_for<T>(constant)) {
    detail::set_slopes(slope, [] { return T(0); });
  }

  // Slopes that are read in packs must be written in packs, or each load waits for several stores.
  // GCC takes the copy of a matrix that is still to be filled for a mistake.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif
  PFLOW_INLINE Dual(const Dual& other) noexcept { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): each number is copied onto itself
  PFLOW_INLINE Dual& operator=(const Dual& other) noexcept {
    value = other.value;
    detail::set_slopes(slope, detail::SameSlope{}, other.slope);
    return *this;
  }
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic pop
#endif

  /// Turns `std::sqrt(x)` or `double y = x` into one error that says what to do.
  template <class U, class = std::enable_if_t<std::is_same_v<U, double>>>
  operator U() const {
    static_cast<void>(detail::NotPlainNumber<detail::ScalarOf<T>>{});
    return 0;
  }

  /// The chain rule: f(this), given f and f' at this value.
  template <class U>
  PFLOW_INLINE Dual chain(const T& f, const U& derivative) const {
    Dual result;
    result.value = f;
    detail::set_slopes(
        result.slope, [&](const auto& s) { return s * derivative; }, slope);
    return result;
  }

  template <class U>
  PFLOW_INLINE Dual& operator+=(const U& other) {
    return *this = *this + other;
  }
  template <class U>
  PFLOW_INLINE Dual& operator-=(const U& other) {
    return *this = *this - other;
  }
  template <class U>
  PFLOW_INLINE Dual& operator*=(const U& other) {
    return *this = *this * other;
  }
  template <class U>
  PFLOW_INLINE Dual& operator/=(const U& other) {
    return *this = *this / other;
  }
};
/// @endcond

namespace detail {

/// The dual number with this value whose slope i is `slope_at(i)`.
template <int N, class T, class Slope>
PFLOW_INLINE Dual<T, N> make_dual(const T& value, const Slope& slope_at) {
  Dual<T, N> result;
  result.value = value;
  for (int i = 0; i < N; ++i) result.slope[i] = slope_at(i);
  return result;
}

/// The dual number with this value whose slopes follow from the operands' by a generic `rule`.
template <class T, int N, class Rule, class... More>
PFLOW_INLINE Dual<T, N> derive(const T& value, const Rule& rule, const Dual<T, N>& first,
                               const More&... more) {
  Dual<T, N> result;
  result.value = value;
  set_slopes(result.slope, rule, first.slope, more.slope...);
  return result;
}

/// A number without its derivatives.
template <class T>
PFLOW_INLINE const auto& value_of(const T& x) {
  if constexpr (dual_depth<T> == 0) {
    return x;
  } else {
    return value_of(x.value);
  }
}

/// Where a sum of squares has overflowed, or has lost digits by underflow.
template <class V>
PFLOW_INLINE MaskOf<V> out_of_range(const V& squares) {
  using Limits = std::numeric_limits<ScalarOf<V>>;
  return !(squares >= V(Limits::min()) && squares <= V(Limits::max()));
}

/// The power of two by which to multiply the terms, to bring their sum of squares back in range.
template <class V>
V rescaling(const V& squares) {
  constexpr double factor = sizeof(ScalarOf<V>) == 4 ? 0x1p90 : 0x1p600;
  return select(out_of_range(squares), select(squares < V(1), V(factor), V(1 / factor)), V(1));
}

template <class T>
PFLOW_PURE PFLOW_COLD T rescaled_hypot(const T x, const T y) {
  using V = Plain<decltype(value_of(x))>;
  const V scale = rescaling(V(value_of(x * x + y * y)));
  const auto endless = abs(value_of(x)) >= V(infinity<V>) || abs(value_of(y)) >= V(infinity<V>);
  return select(endless, T(infinity<V>), T(sqrt(square(x * scale) + square(y * scale)) / scale));
}

}  // namespace detail

template <class T, int N>
PFLOW_INLINE Dual<T, N> operator+(const Dual<T, N>& a) {
  return a;
}
template <class T, int N>
PFLOW_INLINE Dual<T, N> operator-(const Dual<T, N>& a) {
  return detail::derive(T(-a.value), std::negate<>{}, a);
}
template <class T, int N>
PFLOW_INLINE Dual<T, N> operator+(const Dual<T, N>& a, const Dual<T, N>& b) {
  return detail::derive(T(a.value + b.value), std::plus<>{}, a, b);
}
template <class T, int N>
PFLOW_INLINE Dual<T, N> operator-(const Dual<T, N>& a, const Dual<T, N>& b) {
  return detail::derive(T(a.value - b.value), std::minus<>{}, a, b);
}
template <class T, int N>
PFLOW_INLINE Dual<T, N> operator*(const Dual<T, N>& a, const Dual<T, N>& b) {
  const auto rule = [&](const auto& da, const auto& db) { return da * b.value + a.value * db; };
  return detail::derive(T(a.value * b.value), rule, a, b);
}
template <class T, int N>
PFLOW_INLINE Dual<T, N> operator/(const Dual<T, N>& a, const Dual<T, N>& b) {
  const T inverse = 1 / b.value;
  const T ratio = a.value * inverse;
  const auto rule = [&](const auto& da, const auto& db) { return (da - ratio * db) * inverse; };
  return detail::derive(ratio, rule, a, b);
}

template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator+(const Dual<T, N>& a, const U& b) {
  return detail::derive(T(a.value + detail::constant_for<T>(b)), detail::SameSlope{}, a);
}
template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator+(const U& a, const Dual<T, N>& b) {
  return b + a;
}
template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator-(const Dual<T, N>& a, const U& b) {
  return a + -detail::constant_for<T>(b);
}
template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator-(const U& a, const Dual<T, N>& b) {
  return -b + a;
}
template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator*(const Dual<T, N>& a, const U& b) {
  return a.chain(a.value * detail::constant_for<T>(b), detail::constant_for<T>(b));
}
template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator*(const U& a, const Dual<T, N>& b) {
  return b * a;
}
template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator/(const Dual<T, N>& a, const U& b) {
  return a * (1 / detail::constant_for<T>(b));
}
template <class T, int N, class U>
PFLOW_INLINE detail::IfConstant<U, T, Dual<T, N>> operator/(const U& a, const Dual<T, N>& b) {
  const T inverse = 1 / b.value;
  const T ratio = inverse * detail::constant_for<T>(a);
  return b.chain(ratio, -ratio * inverse);
}

#define PFLOW_DUAL_COMPARISON(op)                                                           \
  template <class A, class B,                                                               \
            class = std::enable_if_t<(detail::dual_depth<A> + detail::dual_depth<B> > 0) && \
                                     detail::is_number<A> && detail::is_number<B>>>         \
  PFLOW_INLINE auto operator op(const A& a, const B& b) {                                   \
    return detail::value_of(a) op detail::value_of(b);                                      \
  }
PFLOW_DUAL_COMPARISON(<)
PFLOW_DUAL_COMPARISON(<=)
PFLOW_DUAL_COMPARISON(>)
PFLOW_DUAL_COMPARISON(>=)
PFLOW_DUAL_COMPARISON(==)
PFLOW_DUAL_COMPARISON(!=)
#undef PFLOW_DUAL_COMPARISON

#if PFLOW_HAS_XSIMD
template <class S, int Width, class T, int N>
PFLOW_INLINE Dual<T, N> select(const Mask<S, Width>& condition, const Dual<T, N>& yes,
                               const Dual<T, N>& no) {
  return detail::make_dual<N>(select(condition, yes.value, no.value),
                              [&](int i) { return select(condition, yes.slope[i], no.slope[i]); });
}
#endif

// `derivative` may use the argument's value `x` and the function's value `f`.
#define PFLOW_DUAL_UNARY(name, derivative)            \
  template <class T, int N>                           \
  PFLOW_INLINE Dual<T, N> name(const Dual<T, N>& a) { \
    const T& x = a.value;                             \
    const T f = name(x);                              \
    return a.chain(f, T(derivative));                 \
  }
PFLOW_DUAL_UNARY(abs, select(x < 0, T(-1), T(1)))
PFLOW_DUAL_UNARY(sqrt, detail::ScalarOf<T>(0.5) / f)
PFLOW_DUAL_UNARY(exp, f)
PFLOW_DUAL_UNARY(expm1, exp(x))
PFLOW_DUAL_UNARY(log, 1 / x)
PFLOW_DUAL_UNARY(log1p, 1 / (1 + x))
PFLOW_DUAL_UNARY(sin, cos(x))
PFLOW_DUAL_UNARY(cos, -sin(x))
PFLOW_DUAL_UNARY(tan, 1 + f * f)
PFLOW_DUAL_UNARY(asin, 1 / sqrt(1 - x * x))
PFLOW_DUAL_UNARY(acos, -1 / sqrt(1 - x * x))
PFLOW_DUAL_UNARY(atan, 1 / (1 + x * x))
PFLOW_DUAL_UNARY(sinh, cosh(x))
PFLOW_DUAL_UNARY(cosh, sinh(x))
PFLOW_DUAL_UNARY(tanh, 1 - f * f)
PFLOW_DUAL_UNARY(erf, detail::ScalarOf<T>(2 / std::sqrt(detail::pi)) * exp(-x * x))
#undef PFLOW_DUAL_UNARY

template <class T, int N>
PFLOW_INLINE Dual<T, N> floor(const Dual<T, N>& a) {
  return Dual<T, N>(floor(a.value));
}

template <class T, int N>
PFLOW_INLINE Dual<T, N> min(const Dual<T, N>& a, const Dual<T, N>& b) {
  return select(b < a, b, a);
}

template <class T, int N>
PFLOW_INLINE Dual<T, N> max(const Dual<T, N>& a, const Dual<T, N>& b) {
  return select(a < b, b, a);
}

template <class T, int N>
PFLOW_INLINE Dual<T, N> atan2(const Dual<T, N>& y, const Dual<T, N>& x) {
  T across = x.value;
  T up = y.value;
  T squares = across * across + up * up;
  if (any(detail::out_of_range(detail::value_of(squares)))) {
    const auto scale = detail::rescaling(detail::value_of(squares));
    across *= scale;
    up *= scale;
    squares = (across * across + up * up) / scale;
  }
  const T inverse = 1 / squares;
  const auto rule = [&](const auto& dy, const auto& dx) {
    return (across * dy - up * dx) * inverse;
  };
#if PFLOW_HAS_XSIMD
  // A whole register of ours takes less than the standard one, which branches on the octant.
  if constexpr (std::is_same_v<T, double>) {
    using Pair = Lane<T, 2>;
    return detail::derive(detail::to_array(atan2(Pair(y.value), Pair(x.value)))[0], rule, y, x);
  }
#endif
  return detail::derive(T(atan2(y.value, x.value)), rule, y, x);
}

template <class T, int N>
Dual<T, N> pow(const Dual<T, N>& base, const Dual<T, N>& exponent) {
  const T power = pow(base.value, exponent.value);
  const T by_base = exponent.value * pow(base.value, T(exponent.value - 1));
  // A base that is not positive has a power only for a constant exponent, whose slope is zero.
  const T by_exponent = power * log(select(base.value > 0, base.value, T(1)));
  // An infinite factor counts for nothing where its argument is constant, or the exponent is zero.
  const auto term = [](const T& factor, const T& slope, const auto& idle) {
    return select(idle && !detail::finite_mask(detail::value_of(factor)), T(0), T(factor * slope));
  };
  return detail::make_dual<N>(power, [&](int i) {
    return term(by_base, base.slope[i], base.slope[i] == 0 || exponent.value == 0) +
           term(by_exponent, exponent.slope[i], exponent.slope[i] == 0);
  });
}

/// The length of (x, y).
template <class A, class B, class = std::enable_if_t<detail::is_number<A> && detail::is_number<B>>>
PFLOW_INLINE auto hypot(const A& x, const B& y) {
  const auto squares = x * x + y * y;
  using T = detail::Plain<decltype(squares)>;
  if (any(detail::out_of_range(detail::value_of(squares))))
    return detail::rescaled_hypot(T(x), T(y));
  return pflow::sqrt(squares);
}

}  // namespace pflow

namespace Eigen {

template <class T, int N>
struct NumTraits<pflow::Dual<T, N>> : pflow::detail::EigenTraits<pflow::Dual<T, N>> {};

template <class T, int N, class Op>
struct ScalarBinaryOpTraits<pflow::Dual<T, N>, pflow::detail::ScalarOf<T>, Op> {
  using ReturnType = pflow::Dual<T, N>;
};

template <class T, int N, class Op>
struct ScalarBinaryOpTraits<pflow::detail::ScalarOf<T>, pflow::Dual<T, N>, Op> {
  using ReturnType = pflow::Dual<T, N>;
};

}  // namespace Eigen
