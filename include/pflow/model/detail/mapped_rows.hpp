/// @file
/// Changes a likelihood's whitened rows on their way to whatever sums them.
#pragma once

#include <pflow/math/detail/registers.hpp>

namespace pflow::detail {

/// `map(slopes, residual)` returns the changed pair. It may scale a row and shift its residual, but
/// not mix rows, so it serves a diagonal as it does a matrix, and a diagonal stays one.
template <class Map, class Rows>
struct MappedRows {
  Map map;
  Rows& rows;

  template <class J, class V>
  PFLOW_INLINE void add(const J& jacobian, const V& residual) {
    const auto mapped = map(jacobian, residual);
    rows.add(mapped.first, mapped.second);
  }

  template <class J, class V>
  void add_diagonal(const J& slopes, const V& residual) {
    const auto mapped = map(slopes, residual);
    rows.add_diagonal(mapped.first, mapped.second);
  }
};

template <class Map, class Rows>
MappedRows(Map, Rows&) -> MappedRows<Map, Rows>;

}  // namespace pflow::detail
