/// @file
/// Checks that throw `InvalidArgument`, and finiteness tests that survive `-ffast-math`.
#pragma once

#include <cstdint>
#include <cstring>
#include <pflow/core/types.hpp>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>

// `-ffast-math`, or those of its parts that the compiler announces, or MSVC's `/fp:fast`.
#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || defined(__ASSOCIATIVE_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#define PFLOW_FAST_MATH 1
#else
#define PFLOW_FAST_MATH 0
#endif

namespace pflow::detail {

/// The parts as a stream prints them. By value, so that literals of all lengths share one copy.
template <class... Parts>
PFLOW_COLD std::string to_text(Parts... parts) {
  std::ostringstream text;
  text.precision(10);
  (text << ... << parts);
  return text.str();
}

// A check that may pass calls one of these, and builds no string of its own.

template <class Value>
[[noreturn]] PFLOW_COLD void refuse(const char* field, Value value, std::string_view rule) {
  throw InvalidArgument(field, to_text(value), std::string(rule));
}

/// Names "field(row, column)", or "field(row)" if `column` is negative.
[[noreturn]] PFLOW_COLD inline void refuse_entry(const char* field, Index row, Index column,
                                                 double value, std::string_view rule) {
  const std::string entry = column < 0 ? to_text(row) : to_text(row, ", ", column);
  refuse(to_text(field, "(", entry, ")").c_str(), value, rule);
}

[[noreturn]] PFLOW_COLD inline void refuse_size(const char* field, Index size, Index expected) {
  refuse(field, size, to_text("it must be ", expected));
}

/// Throws "<field> is <value>, but <rule>" unless `holds`. Allocates nothing when it holds.
template <class Value>
void require(bool holds, const char* field, const Value& value, const char* rule) {
  if (!holds) refuse(field, value, rule);
}

inline void require_size(const char* field, Index size, Index expected) {
  if (size != expected) refuse_size(field, size, expected);
}

/// The bits of |x|. Under `-ffast-math` the compiler folds `std::isnan` to false, so the tests
/// below read bits.
inline std::uint64_t magnitude_bits(double x) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &x, sizeof bits);
#if PFLOW_FAST_MATH
  const volatile std::uint64_t opaque = bits;
  bits = opaque;
#endif
  return bits & 0x7fffffffffffffffULL;
}

inline constexpr std::uint64_t infinity_bits = 0x7ff0000000000000ULL;

inline bool is_finite(double x) { return magnitude_bits(x) < infinity_bits; }
inline bool is_nan(double x) { return magnitude_bits(x) > infinity_bits; }

template <class M>
using OwnsItsEntries = std::enable_if_t<std::is_same_v<typename M::PlainObject, M>>;

template <class M>
bool all_finite(const M& values) {
  // A full exponent carries into the sign. With no branch, the loop can be vectorised.
  std::uint64_t carries = 0;
  const auto take = [&](double x) { carries |= magnitude_bits(x) + (std::uint64_t{1} << 52); };
  if constexpr (detected<OwnsItsEntries, M>) {
    for (Index i = 0; i < values.size(); ++i) take(values.data()[i]);
  } else {
    for (Index j = 0; j < values.cols(); ++j) {
      for (Index i = 0; i < values.rows(); ++i) take(values(i, j));
    }
  }
  return carries >> 63 == 0;
}

/// Throws unless every entry is finite, naming the first that is not.
template <class M>
void require_finite(const char* field, const M& values, const char* rule = "it must be finite") {
  if (all_finite(values)) return;
  for (Index j = 0; j < values.cols(); ++j) {
    for (Index i = 0; i < values.rows(); ++i) {
      if (is_finite(values(i, j))) continue;
      refuse_entry(field, i, values.cols() == 1 ? -1 : j, values(i, j), rule);
    }
  }
}

inline void require_positive(const char* field, double value) {
  require(is_finite(value) && value > 0, field, value, "it must be positive and finite");
}

inline void require_fraction(const char* field, double value) {
  require(is_finite(value) && value >= 0 && value <= 1, field, value, "it must lie in [0, 1]");
}

}  // namespace pflow::detail
