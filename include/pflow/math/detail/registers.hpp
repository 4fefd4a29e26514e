/// @file
/// The processor's registers, alone and in pairs.
#pragma once

#include <cmath>
#include <pflow/core/types.hpp>

// Lanes need xsimd 8.1, and a 64-bit processor: its 32-bit kernels lack `double` or wide integers.
#if !defined(PFLOW_NO_XSIMD) && __has_include(<xsimd/xsimd.hpp>) && \
    (defined(__x86_64__) || defined(_M_X64) || defined(__aarch64__))
#include <xsimd/config/xsimd_config.hpp>
#if XSIMD_VERSION_MAJOR * 100 + XSIMD_VERSION_MINOR >= 801
#define PFLOW_HAS_XSIMD 1
#endif
#endif
#ifndef PFLOW_HAS_XSIMD
#define PFLOW_HAS_XSIMD 0
#endif

#if PFLOW_HAS_XSIMD
// GCC 12 warns, wrongly, about its own AVX-512 intrinsics wherever xsimd uses them.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#include <xsimd/xsimd.hpp>
#pragma GCC diagnostic pop
#else
#include <xsimd/xsimd.hpp>
#endif
#endif

// The namespace puts the instruction set into the name of every lane type, model and filter, so
// the linker cannot merge code from translation units that were built for different processors.
#if !PFLOW_HAS_XSIMD
#define PFLOW_ISA scalar_isa
#define PFLOW_REGISTER_BYTES 0
#elif defined(__AVX512F__) && defined(__AVX512DQ__) && defined(__AVX512BW__)
#define PFLOW_ISA avx512_isa
#define PFLOW_REGISTER_BYTES 64
#elif defined(__AVX2__) && defined(__FMA__)
#define PFLOW_ISA avx2_fma_isa
#define PFLOW_REGISTER_BYTES 32
#elif defined(__AVX2__)
#define PFLOW_ISA avx2_isa
#define PFLOW_REGISTER_BYTES 32
#elif defined(__AVX__)
#define PFLOW_ISA avx_isa
#define PFLOW_REGISTER_BYTES 32
#elif defined(__SSE4_1__)
#define PFLOW_ISA sse4_isa
#define PFLOW_REGISTER_BYTES 16
#elif defined(__SSE2__) || defined(_M_X64) || defined(__aarch64__)
#define PFLOW_ISA simd128_isa
#define PFLOW_REGISTER_BYTES 16
#else
#define PFLOW_ISA scalar_isa
#define PFLOW_REGISTER_BYTES 0
#endif

#if defined(__GNUC__)
#define PFLOW_INLINE [[gnu::always_inline]] inline
#define PFLOW_FLATTEN [[gnu::flatten]]
#define PFLOW_PURE [[gnu::pure]]
#else
#define PFLOW_FLATTEN
#define PFLOW_INLINE inline
#define PFLOW_PURE
#endif

namespace pflow::detail {

// For AVX2, GCC copies a trivial struct in halves, and the next whole load waits for both. It takes
// the copy of a matrix that is still to be filled for a mistake.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif
template <class R>
PFLOW_INLINE void copy_register(const R& from, R& to) {
  if constexpr (std::is_trivially_copyable_v<R> && std::is_class_v<R>) {
    to.data = from.data;
  } else {
    to = from;
  }
}
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic pop
#endif

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are a type and an operator
#define PFLOW_PAIR_OPERATOR(Result, Operand, op)                               \
  PFLOW_INLINE friend Result operator op(const Operand& a, const Operand& b) { \
    return {a.low op b.low, a.high op b.high};                                 \
  }
// NOLINTEND(bugprone-macro-parentheses)

template <class R>
struct TruthPair {
  using Truth = decltype(std::declval<R>() < std::declval<R>());
  Truth low;
  Truth high;

  PFLOW_PAIR_OPERATOR(TruthPair, TruthPair, &)
  PFLOW_PAIR_OPERATOR(TruthPair, TruthPair, |)
  PFLOW_PAIR_OPERATOR(TruthPair, TruthPair, ^)
  PFLOW_PAIR_OPERATOR(TruthPair, TruthPair, &&)
  PFLOW_PAIR_OPERATOR(TruthPair, TruthPair, ||)
  PFLOW_INLINE friend TruthPair operator!(const TruthPair& a) { return ~a; }
  PFLOW_INLINE friend TruthPair operator~(const TruthPair& a) { return {~a.low, ~a.high}; }
};

template <class R>
constexpr std::size_t count_slots() {
  if constexpr (std::is_class_v<R>) {
    return R::size;
  } else {
    return 1;
  }
}

/// Two registers that act as one. Their chains of arithmetic do not wait for each other, so the
/// second runs in the time that the first leaves idle.
template <class R>
struct RegisterPair {
  using batch_bool_type = TruthPair<R>;
  static constexpr std::size_t size = 2 * count_slots<R>();
  R low;
  R high;

  RegisterPair() = default;
  PFLOW_INLINE RegisterPair(const R& first, const R& second) {
    copy_register(first, low);
    copy_register(second, high);
  }
  template <class S, class = std::enable_if_t<std::is_arithmetic_v<S>>>
  PFLOW_INLINE RegisterPair(S value) : RegisterPair(R(value), R(value)) {}
  PFLOW_INLINE RegisterPair(const RegisterPair& other) noexcept { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it copies two registers
  PFLOW_INLINE RegisterPair& operator=(const RegisterPair& other) noexcept {
    copy_register(other.low, low);
    copy_register(other.high, high);
    return *this;
  }

  template <class S>
  PFLOW_INLINE static RegisterPair load_unaligned(const S* from) {
    return {R::load_unaligned(from), R::load_unaligned(from + R::size)};
  }

  template <class S>
  PFLOW_INLINE void store_unaligned(S* to) const {
    low.store_unaligned(to);
    high.store_unaligned(to + R::size);
  }

  auto get(std::size_t slot) const { return (slot < R::size ? low : high).get(slot % R::size); }

  RegisterPair& operator+=(const RegisterPair& other) { return *this = *this + other; }
  RegisterPair& operator-=(const RegisterPair& other) { return *this = *this - other; }
  RegisterPair& operator*=(const RegisterPair& other) { return *this = *this * other; }
  RegisterPair& operator/=(const RegisterPair& other) { return *this = *this / other; }
  PFLOW_INLINE RegisterPair operator-() const { return {-low, -high}; }
  PFLOW_INLINE RegisterPair operator<<(int bits) const { return {low << bits, high << bits}; }
  PFLOW_INLINE RegisterPair operator>>(int bits) const { return {low >> bits, high >> bits}; }
  PFLOW_PAIR_OPERATOR(RegisterPair, RegisterPair, +)
  PFLOW_PAIR_OPERATOR(RegisterPair, RegisterPair, -)
  PFLOW_PAIR_OPERATOR(RegisterPair, RegisterPair, *)
  PFLOW_PAIR_OPERATOR(RegisterPair, RegisterPair, /)
  PFLOW_PAIR_OPERATOR(RegisterPair, RegisterPair, &)
  PFLOW_PAIR_OPERATOR(RegisterPair, RegisterPair, |)
  PFLOW_PAIR_OPERATOR(RegisterPair, RegisterPair, ^)
  PFLOW_PAIR_OPERATOR(batch_bool_type, RegisterPair, <)
  PFLOW_PAIR_OPERATOR(batch_bool_type, RegisterPair, <=)
  PFLOW_PAIR_OPERATOR(batch_bool_type, RegisterPair, >)
  PFLOW_PAIR_OPERATOR(batch_bool_type, RegisterPair, >=)
  PFLOW_PAIR_OPERATOR(batch_bool_type, RegisterPair, ==)
  PFLOW_PAIR_OPERATOR(batch_bool_type, RegisterPair, !=)
};
#undef PFLOW_PAIR_OPERATOR

template <class R>
inline constexpr bool is_register_pair = false;
template <class R>
inline constexpr bool is_register_pair<RegisterPair<R>> = true;

template <class R>
inline constexpr bool is_float_register = false;
#if PFLOW_HAS_XSIMD
template <class Architecture>
inline constexpr bool is_float_register<xsimd::batch<float, Architecture>> = true;
#endif

// For floats on NEON, xsimd only refines an estimate, as 32-bit ARM must. These two round
// correctly, so that a lane gives what a plain number does.
template <class R>
PFLOW_INLINE R quotients(const R& a, const R& b) {
  if constexpr (is_register_pair<R>) {
    return {quotients(a.low, b.low), quotients(a.high, b.high)};
#if PFLOW_HAS_XSIMD && defined(__aarch64__)
  } else if constexpr (is_float_register<R>) {
    return vdivq_f32(a, b);
#endif
  } else {
    return a / b;
  }
}

template <class R>
PFLOW_INLINE R square_roots(const R& x) {
  using std::sqrt;
  if constexpr (is_register_pair<R>) {
    return {square_roots(x.low), square_roots(x.high)};
#if PFLOW_HAS_XSIMD && defined(__aarch64__)
  } else if constexpr (is_float_register<R>) {
    return vsqrtq_f32(x);
#endif
  } else {
    return sqrt(x);
  }
}

#if PFLOW_HAS_XSIMD

/// xsimd 8's AVX-512BW kernels fail to compile without optimisation, and add nothing for floating
/// point.
template <class S, int Width>
#if PFLOW_REGISTER_BYTES == 64
using OneRegister = std::conditional_t<sizeof(S) * Width == 64, xsimd::batch<S, xsimd::avx512dq>,
                                       xsimd::make_sized_batch_t<S, Width>>;
#else
using OneRegister = xsimd::make_sized_batch_t<S, Width>;
#endif

#endif  // PFLOW_HAS_XSIMD

}  // namespace pflow::detail

#if PFLOW_HAS_XSIMD
// xsimd's functions take a pair as they do a register, so that code on `Lane::batch()` need not
// know which it has.
namespace xsimd {

#define PFLOW_PAIR pflow::detail::RegisterPair<R>
#define PFLOW_OF_ONE(name)                            \
  template <class R>                                  \
  PFLOW_INLINE PFLOW_PAIR name(const PFLOW_PAIR& a) { \
    return {name(a.low), name(a.high)};               \
  }
#define PFLOW_OF_TWO(name)                                                 \
  template <class R>                                                       \
  PFLOW_INLINE PFLOW_PAIR name(const PFLOW_PAIR& a, const PFLOW_PAIR& b) { \
    return {name(a.low, b.low), name(a.high, b.high)};                     \
  }
#define PFLOW_OF_THREE(name)                                                                    \
  template <class R>                                                                            \
  PFLOW_INLINE PFLOW_PAIR name(const PFLOW_PAIR& a, const PFLOW_PAIR& b, const PFLOW_PAIR& c) { \
    return {name(a.low, b.low, c.low), name(a.high, b.high, c.high)};                           \
  }
#define PFLOW_TEST_OF_ONE(name)                                        \
  template <class R>                                                   \
  PFLOW_INLINE pflow::detail::TruthPair<R> name(const PFLOW_PAIR& a) { \
    return {name(a.low), name(a.high)};                                \
  }

// clang-format off
PFLOW_OF_ONE(abs) PFLOW_OF_ONE(fabs) PFLOW_OF_ONE(sqrt) PFLOW_OF_ONE(cbrt) PFLOW_OF_ONE(exp)
PFLOW_OF_ONE(exp2) PFLOW_OF_ONE(exp10) PFLOW_OF_ONE(expm1) PFLOW_OF_ONE(log) PFLOW_OF_ONE(log2)
PFLOW_OF_ONE(log10) PFLOW_OF_ONE(log1p) PFLOW_OF_ONE(sin) PFLOW_OF_ONE(cos) PFLOW_OF_ONE(tan)
PFLOW_OF_ONE(asin) PFLOW_OF_ONE(acos) PFLOW_OF_ONE(atan) PFLOW_OF_ONE(sinh) PFLOW_OF_ONE(cosh)
PFLOW_OF_ONE(tanh) PFLOW_OF_ONE(asinh) PFLOW_OF_ONE(acosh) PFLOW_OF_ONE(atanh) PFLOW_OF_ONE(erf)
PFLOW_OF_ONE(erfc) PFLOW_OF_ONE(tgamma) PFLOW_OF_ONE(lgamma) PFLOW_OF_ONE(floor)
PFLOW_OF_ONE(ceil) PFLOW_OF_ONE(trunc) PFLOW_OF_ONE(round) PFLOW_OF_ONE(nearbyint)
PFLOW_OF_ONE(rint) PFLOW_OF_ONE(sign)
PFLOW_OF_TWO(min) PFLOW_OF_TWO(max) PFLOW_OF_TWO(fmin) PFLOW_OF_TWO(fmax) PFLOW_OF_TWO(fdim)
PFLOW_OF_TWO(fmod) PFLOW_OF_TWO(remainder) PFLOW_OF_TWO(pow) PFLOW_OF_TWO(hypot)
PFLOW_OF_TWO(atan2) PFLOW_OF_TWO(copysign)

PFLOW_OF_THREE(fma) PFLOW_OF_THREE(fms) PFLOW_OF_THREE(fnma) PFLOW_OF_THREE(fnms) PFLOW_OF_THREE(clip)
PFLOW_TEST_OF_ONE(isnan) PFLOW_TEST_OF_ONE(isinf) PFLOW_TEST_OF_ONE(isfinite)
    // clang-format on

    template <class R>
    PFLOW_INLINE PFLOW_PAIR
    select(const pflow::detail::TruthPair<R>& holds, const PFLOW_PAIR& yes, const PFLOW_PAIR& no) {
  return {select(holds.low, yes.low, no.low), select(holds.high, yes.high, no.high)};
}

template <class R>
PFLOW_INLINE bool any(const pflow::detail::TruthPair<R>& holds) {
  return any(holds.low | holds.high);
}

template <class R>
PFLOW_INLINE bool all(const pflow::detail::TruthPair<R>& holds) {
  return all(holds.low & holds.high);
}

template <class R, class Whole, class = std::enable_if_t<std::is_integral_v<Whole>>>
PFLOW_PAIR pow(const PFLOW_PAIR& a, Whole power) {
  return {pow(a.low, power), pow(a.high, power)};
}

template <class R>
std::pair<PFLOW_PAIR, PFLOW_PAIR> sincos(const PFLOW_PAIR& a) {
  return {sin(a), cos(a)};
}

#undef PFLOW_TEST_OF_ONE
#undef PFLOW_OF_THREE
#undef PFLOW_OF_TWO
#undef PFLOW_OF_ONE
#undef PFLOW_PAIR

}  // namespace xsimd
#endif
