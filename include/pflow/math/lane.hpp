/// @file
/// A number that holds one value for each of several particles.
///
/// A model function written for `const auto&` arguments runs on a `Lane` as it does on `double`,
/// and so handles a whole SIMD register of particles at once. Comparisons give a `Mask`, which goes
/// to `pflow::select` or to a branch: detail/branches.hpp says what happens when the particles
/// disagree.
#pragma once

#include <algorithm>
#include <array>
#include <limits>
#include <pflow/core/detail/error.hpp>
#include <pflow/math/detail/registers.hpp>

namespace pflow {
namespace detail {

/// A bit for each slot of a lane.
using SlotSet = unsigned;

/// The slots that have agreed on every branch of the running function. None outside such a
/// function.
inline thread_local SlotSet slots_on_path = 0;

/// Takes the side of the first slot on the path, and makes those that disagree with it inactive.
inline bool choose_side(SlotSet holds) {
  if (slots_on_path == 0) {
    refuse("the condition of a branch", "true for only some particles of a lane",
           "only a model's functions can branch so. Use pflow::select, or scalar_only");
  }
  const SlotSet first = slots_on_path & (~slots_on_path + 1);
  const bool side = (holds & first) != 0;
  slots_on_path &= side ? holds : ~holds;
  return side;
}

/// Fires once, however many lanes and dual numbers of `S` meet it.
template <class S>
struct NotPlainNumber {
  NotPlainNumber() {
    static_assert(never<S>,
                  "pflow: a model function's numbers are lanes and dual numbers, not double. Call "
                  "pflow::sqrt and its kin in place of std's, keep values in `auto`, or wrap the "
                  "function in scalar_only.");
  }
};

}  // namespace detail

inline namespace PFLOW_ISA {

/// @cond INTERNAL
template <class S, int Width>
class Lane;
/// @endcond

/// Chooses how many particles a model handles at once: 1, a width that the processor has, or
/// twice its widest. Zero takes the widest, and twice that for a small state.
template <int Width = 0>
struct Lanes {
  template <class S>
  static constexpr int width = Width != 0 ? Width
                                          : std::max(1, PFLOW_REGISTER_BYTES /
                                                            static_cast<int>(sizeof(S)));
};

#if PFLOW_HAS_XSIMD

/// @cond INTERNAL
/// The register behind a lane, or the two.
template <class S, int Width>
using Register = std::conditional_t<sizeof(S) * Width == 2 * PFLOW_REGISTER_BYTES,
                                    detail::RegisterPair<detail::OneRegister<S, (Width + 1) / 2>>,
                                    detail::OneRegister<S, Width>>;

/// One truth value for each lane.
template <class S, int Width>
struct Mask {
  typename Register<S, Width>::batch_bool_type bits;

  PFLOW_INLINE friend Mask operator&&(const Mask& a, const Mask& b) { return {a.bits & b.bits}; }
  PFLOW_INLINE friend Mask operator||(const Mask& a, const Mask& b) { return {a.bits | b.bits}; }
  PFLOW_INLINE friend Mask operator!(const Mask& a) { return {~a.bits}; }

  /// The side that a branch takes. Slots that disagree get another call of the function.
  PFLOW_INLINE operator bool() const {
    if (xsimd::all(bits)) return true;
    return xsimd::any(bits) && detail::choose_side(holding());
  }

 private:
  detail::SlotSet holding() const {
    using Batch = Register<S, Width>;
    std::array<S, Width> flags;
    xsimd::select(bits, Batch(S(1)), Batch(S(0))).store_unaligned(flags.data());
    detail::SlotSet set = 0;
    for (int l = 0; l < Width; ++l) set |= static_cast<detail::SlotSet>(flags[l] > 0) << l;
    return set;
  }
};

/// The result of `==` or `!=`.
template <class S, int Width, bool Equal>
struct EqualityMask : Mask<S, Width> {};

template <class S, int Width>
class Lane {
 public:
  using Batch = Register<S, Width>;
  static_assert(!std::is_void_v<Batch>, "pflow: this processor has no lanes of that width.");

  Lane() = default;
  template <class U, class = std::enable_if_t<std::is_arithmetic_v<U>>>
  PFLOW_INLINE Lane(U value) : Lane(Batch(static_cast<S>(value))) {}

#if EIGEN_DEFAULT_ALIGN_BYTES >= PFLOW_REGISTER_BYTES
  PFLOW_INLINE explicit Lane(const Batch& batch) : values_(batch) {}
  PFLOW_INLINE const Batch& batch() const { return values_; }

  PFLOW_INLINE Lane(const Lane& other) noexcept { detail::copy_register(other.values_, values_); }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it copies a register
  PFLOW_INLINE Lane& operator=(const Lane& other) noexcept {
    detail::copy_register(other.values_, values_);
    return *this;
  }
#else
  // With EIGEN_DONT_VECTORIZE, Eigen's heap is not aligned for a register.
  PFLOW_INLINE explicit Lane(const Batch& batch) { batch.store_unaligned(values_.data()); }
  PFLOW_INLINE Batch batch() const { return Batch::load_unaligned(values_.data()); }
#endif

  /// Turns `std::sqrt(x)` or `double y = x` into one error that says what to do.
  template <class U, class = std::enable_if_t<std::is_same_v<U, double>>>
  operator U() const {
    static_cast<void>(detail::NotPlainNumber<S>{});
    return 0;
  }

  PFLOW_INLINE Lane& operator+=(const Lane& other) { return *this = *this + other; }
  PFLOW_INLINE Lane& operator-=(const Lane& other) { return *this = *this - other; }
  PFLOW_INLINE Lane& operator*=(const Lane& other) { return *this = *this * other; }
  PFLOW_INLINE Lane& operator/=(const Lane& other) { return *this = *this / other; }

  PFLOW_INLINE friend Lane operator+(const Lane& a) { return a; }
  PFLOW_INLINE friend Lane operator-(const Lane& a) { return Lane(-a.batch()); }

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are a type and an operator
#define PFLOW_LANE_OPERATOR(Result, op)                                  \
  PFLOW_INLINE friend Result operator op(const Lane& a, const Lane& b) { \
    return Result{a.batch() op b.batch()};                               \
  }                                                                      \
  PFLOW_LANE_WITH_CONSTANT(Result, op)
// These outrank the built-in operators, which the conversion to `double` lets in.
#define PFLOW_LANE_WITH_CONSTANT(Result, op)                            \
  template <class U, class = std::enable_if_t<std::is_arithmetic_v<U>>> \
  PFLOW_INLINE friend Result operator op(const Lane& a, U b) {          \
    return a op Lane(b);                                                \
  }                                                                     \
  template <class U, class = std::enable_if_t<std::is_arithmetic_v<U>>> \
  PFLOW_INLINE friend Result operator op(U a, const Lane& b) {          \
    return Lane(a) op b;                                                \
  }
  using Truth = Mask<S, Width>;
  using Same = EqualityMask<S, Width, true>;
  using Different = EqualityMask<S, Width, false>;
  PFLOW_LANE_OPERATOR(Lane, +)
  PFLOW_LANE_OPERATOR(Lane, -)
  PFLOW_LANE_OPERATOR(Lane, *)
  PFLOW_INLINE friend Lane operator/(const Lane& a, const Lane& b) {
    return Lane{detail::quotients<Batch>(a.batch(), b.batch())};
  }
  PFLOW_LANE_WITH_CONSTANT(Lane, /)
  PFLOW_LANE_OPERATOR(Truth, <)
  PFLOW_LANE_OPERATOR(Truth, <=)
  PFLOW_LANE_OPERATOR(Truth, >)
  PFLOW_LANE_OPERATOR(Truth, >=)
  friend Same operator==(const Lane& a, const Lane& b) { return {{a.batch() == b.batch()}}; }
  friend Different operator!=(const Lane& a, const Lane& b) { return {!(a == b)}; }
  PFLOW_LANE_WITH_CONSTANT(Same, ==)
  PFLOW_LANE_WITH_CONSTANT(Different, !=)
#undef PFLOW_LANE_OPERATOR
#undef PFLOW_LANE_WITH_CONSTANT
  // NOLINTEND(bugprone-macro-parentheses)

 private:
  std::conditional_t<EIGEN_DEFAULT_ALIGN_BYTES >= PFLOW_REGISTER_BYTES, Batch, std::array<S, Width>>
      values_;
};
/// @endcond

/// Whether the mask holds in some lane.
template <class S, int Width>
PFLOW_INLINE bool any(const Mask<S, Width>& mask) {
  return xsimd::any(mask.bits);
}

/// Whether the mask holds in every lane.
template <class S, int Width>
PFLOW_INLINE bool all(const Mask<S, Width>& mask) {
  return xsimd::all(mask.bits);
}

#endif  // PFLOW_HAS_XSIMD

}  // namespace PFLOW_ISA

constexpr bool any(bool mask) { return mask; }
constexpr bool all(bool mask) { return mask; }

namespace detail {

/// What generic code must know of a number: `double`, `float`, a lane or a dual number.
template <class T>
struct NumberTraits {
  static constexpr bool is_number = std::is_arithmetic_v<T>;
  static constexpr int width = 1;
  using Scalar = T;
};

template <class S, int Width>
struct NumberTraits<Lane<S, Width>> {
  static constexpr bool is_number = true;
  static constexpr int width = Width;
  using Scalar = S;
};

template <class T>
using ScalarOf = typename NumberTraits<T>::Scalar;
template <class T>
inline constexpr int width_of = NumberTraits<T>::width;
template <class T>
inline constexpr bool is_number = NumberTraits<T>::is_number;
template <class T>
using MaskOf = decltype(std::declval<T>() < std::declval<T>());

/// One lane wide is the scalar itself.
template <class S, int Width>
using LaneOf = std::conditional_t<Width == 1, S, Lane<S, Width>>;

/// The widest lane that fills at most two registers and 64 bytes.
template <class S>
inline constexpr int long_width = std::max(1, std::min(64, 2 * PFLOW_REGISTER_BYTES) /
                                                  static_cast<int>(sizeof(S)));

/// The number for a block of particles. With few states, their arithmetic is one chain, beside
/// which a second register runs almost for nothing.
template <class S, int States, class Choice>
using BlockOf = LaneOf<S, std::is_same_v<Choice, Lanes<>> && States >= 1 && States <= 6
                              ? long_width<S>
                              : Choice::template width<S>>;

/// The number for a long loop that is the library's own.
using LongLane = LaneOf<double, long_width<double>>;

template <class T>
inline constexpr ScalarOf<T> epsilon = std::numeric_limits<ScalarOf<T>>::epsilon();
template <class T>
inline constexpr ScalarOf<T> infinity = std::numeric_limits<ScalarOf<T>>::infinity();

template <class T>
PFLOW_INLINE MaskOf<T> mask_of(bool value) {
  return T(0) < T(value ? 1 : 0);
}

template <class T>
PFLOW_INLINE T load(const ScalarOf<T>* values) {
  if constexpr (width_of<T> == 1) {
    return *values;
  } else {
    return T(T::Batch::load_unaligned(values));
  }
}

template <class T>
PFLOW_INLINE void store(const T& value, ScalarOf<T>* values) {
  if constexpr (width_of<T> == 1) {
    *values = value;
  } else {
    value.batch().store_unaligned(values);
  }
}

template <class T>
PFLOW_INLINE std::array<ScalarOf<T>, width_of<T>> to_array(const T& value) {
  std::array<ScalarOf<T>, width_of<T>> values;
  store(value, values.data());
  return values;
}

template <class T, class Generator, int... Slot>
PFLOW_INLINE T generate(const Generator& value_at, std::integer_sequence<int, Slot...> /*slots*/) {
  using S = ScalarOf<T>;
  if constexpr (is_register_pair<typename T::Batch>) {
    using Half = decltype(T::Batch::low);
    return T(typename T::Batch{Half{static_cast<S>(value_at(Slot))...},
                               Half{static_cast<S>(value_at(Slot + width_of<T> / 2))...}});
  } else {
    return T(typename T::Batch{static_cast<S>(value_at(Slot))...});
  }
}

/// The lane whose slot l holds `value_at(l)`.
template <class T, class Generator>
PFLOW_INLINE T generate(const Generator& value_at) {
  if constexpr (width_of<T> == 1) {
    return static_cast<T>(value_at(0));
  } else {
    constexpr int in_register = width_of<T> / (is_register_pair<typename T::Batch> ? 2 : 1);
    return generate<T>(value_at, std::make_integer_sequence<int, in_register>{});
  }
}

template <class T>
PFLOW_INLINE double sum_of_lanes(const T& value) {
  // By halves, which is a shorter chain than one slot after another.
  const auto values = to_array(value);
  std::array<double, width_of<T>> sums;
  std::copy(values.begin(), values.end(), sums.begin());
  for (int half = width_of<T> / 2; half > 0; half /= 2) {
    for (int l = 0; l < half; ++l) sums[l] += sums[l + half];
  }
  return sums[0];
}

/// What Eigen needs to use `T` as a scalar.
template <class T>
struct EigenTraits {
  using Real = T;
  using NonInteger = T;
  using Nested = T;
  using Literal = ScalarOf<T>;
  // NOLINTBEGIN(readability-identifier-naming): the names are Eigen's
  enum { IsComplex = 0, IsInteger = 0, IsSigned = 1, RequireInitialization = 0 };
  enum { ReadCost = 1, AddCost = 1, MulCost = 1 };
  // NOLINTEND(readability-identifier-naming)
  static T epsilon() { return Eigen::NumTraits<Literal>::epsilon(); }
  static T dummy_precision() { return Eigen::NumTraits<Literal>::dummy_precision(); }
  static T highest() { return Eigen::NumTraits<Literal>::highest(); }
  static T lowest() { return Eigen::NumTraits<Literal>::lowest(); }
  static int digits10() { return Eigen::NumTraits<Literal>::digits10(); }
};

}  // namespace detail
}  // namespace pflow

namespace Eigen {

template <class S, int Width>
struct NumTraits<pflow::Lane<S, Width>> : pflow::detail::EigenTraits<pflow::Lane<S, Width>> {};

template <class S, int Width, class Op>
struct ScalarBinaryOpTraits<pflow::Lane<S, Width>, S, Op> {
  using ReturnType = pflow::Lane<S, Width>;
};

template <class S, int Width, class Op>
struct ScalarBinaryOpTraits<S, pflow::Lane<S, Width>, Op> {
  using ReturnType = pflow::Lane<S, Width>;
};

}  // namespace Eigen
