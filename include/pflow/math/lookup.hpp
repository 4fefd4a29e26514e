/// @file
/// Reads a table at an index that may be a lane or a dual number.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <algorithm>
#include <array>
#include <cstdint>
#include <pflow/math/dual.hpp>

namespace pflow {
namespace detail {

/// `T` without its derivatives.
template <class T>
using ValueOf = Plain<decltype(value_of(std::declval<const T&>()))>;

/// A place in a table for each slot of a `V`.
template <class V>
using Offsets = std::array<std::int32_t, width_of<V>>;

/// `x` brought into [0, `last`]. NaN gives 0, so that it can be an index.
template <class V>
PFLOW_INLINE V within(const V& x, const V& last) {
  const V positive = select(x > V(0), x, V(0));
  return select(positive < last, positive, last);
}

/// The whole part of `x`, brought into [0, `last`]. That must be exact as a `V`.
template <class V>
PFLOW_INLINE Offsets<V> offsets_of(const V& x, std::int32_t last) {
  const auto each = to_array(within(x, V(last)));
  Offsets<V> offsets;
  for (int l = 0; l < width_of<V>; ++l) {
    offsets[l] = static_cast<std::int32_t>(each[l]);
    // A compiler that assumes there is no NaN may let one through.
    if constexpr (PFLOW_FAST_MATH != 0) offsets[l] = std::clamp(offsets[l], 0, last);
  }
  return offsets;
}

template <class V, class Value>
PFLOW_INLINE V values_at(const Value* table, const Offsets<V>& offsets) {
  return generate<V>([&](int l) { return table[offsets[l]]; });
}

/// `value`, or NaN where `x` is.
template <class V>
PFLOW_INLINE V unless_nan(const V& x, const V& value) {
  return select(x <= V(infinity<V>), value, V(std::numeric_limits<ScalarOf<V>>::quiet_NaN()));
}

}  // namespace detail

/// `table[floor(index)]`, as the same kind of number as `index`. Its derivatives are zero. An index
/// beyond either end reads that end, and NaN gives NaN. `table` is a contiguous container of 1 to
/// 2^31 numbers, or to 2^24 if the index is a `float`.
template <class Table, class T>
PFLOW_INLINE T gather(const Table& table, const T& index) {
  using V = detail::ValueOf<T>;
  static_assert(std::is_floating_point_v<detail::ScalarOf<T>>,
                "pflow: gather's index is a real number, a lane or a dual number.");
  constexpr Index most = Index{1} << std::min(31, std::numeric_limits<detail::ScalarOf<T>>::digits);
  const Span<const detail::Plain<decltype(*table.data())>> values(table);
  detail::require(values.size() >= 1 && values.size() <= most, "the size of gather's table",
                  values.size(), "it must lie between 1 and 2^31, or 2^24 for a float index");
  const V& place = detail::value_of(index);
  const auto offsets = detail::offsets_of(place, static_cast<std::int32_t>(values.size() - 1));
  return T(detail::unless_nan(place, detail::values_at<V>(values.data(), offsets)));
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
