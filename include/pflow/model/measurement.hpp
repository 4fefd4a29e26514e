/// @file
/// What `update` accepts besides a plain vector or number.
#pragma once

#include <pflow/model/detail/call.hpp>
#include <tuple>

namespace pflow {

/// See `nan_as_missing`.
template <class Value>
struct Incomplete {
  Value value;
};

/// Declares that the NaN entries of `z` were not measured. Without it, a NaN is refused.
template <class Z>
Incomplete<detail::AsMatrix<Z>> nan_as_missing(const Z& z) {
  return {detail::as_matrix(z)};
}

/// A measurement with more arguments for the measurement function, such as the position of the
/// landmark that was seen: h(x, context...). `Value` is a vector, a number or an `Incomplete`.
template <class Value, class... Context>
struct Reading {
  Reading() = default;
  explicit Reading(Value measured, Context... known)
      : value(std::move(measured)), context(std::move(known)...) {}

  Value value{};
  std::tuple<Context...> context;
};

/// A reading keeps copies, and never a view such as `row.head<2>()`.
template <class Value, class... Context>
Reading(Value, Context...) -> Reading<detail::Evaluated<Value>, detail::Evaluated<Context>...>;

namespace detail {

template <class Z>
inline constexpr bool is_reading = false;
template <class Value, class... Context>
inline constexpr bool is_reading<Reading<Value, Context...>> = true;

template <class Z>
inline constexpr bool is_incomplete = false;
template <class Value>
inline constexpr bool is_incomplete<Incomplete<Value>> = true;

}  // namespace detail
}  // namespace pflow
