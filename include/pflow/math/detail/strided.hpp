/// @file
/// A view of a matrix of scalars, and loops down its columns in whole registers. Work on views is
/// compiled once for all sizes.
#pragma once

#include <pflow/math/detail/packs.hpp>

namespace pflow::detail {

template <class S>
struct Strided {
  S* data;
  Index rows;
  Index cols;
  Index down;    ///< The distance to the next row's entry.
  Index across;  ///< The distance to the next column's.

  S& operator()(Index i, Index j) const { return data[i * down + j * across]; }
  S* column(Index j) const { return data + j * across; }

  Strided block(Index i, Index j, Index height, Index width) const {
    return {data + i * down + j * across, height, width, down, across};
  }
  Strided transposed() const { return {data, cols, rows, across, down}; }

  template <class Constant, class = std::enable_if_t<std::is_same_v<Constant, const S>>>
  operator Strided<Constant>() const {
    return {data, rows, cols, down, across};
  }
};

template <class M>
auto strided(M& a) -> Strided<std::remove_pointer_t<decltype(a.data())>> {
  return {a.data(), a.rows(), a.cols(), a.rowStride(), a.colStride()};
}

/// Calls `body(i, T())` to cover the rows from `first` to `end`, where a `T` holds rows from i on.
/// Packs are counted from the end, so that loops over a triangle load what the last one stored.
template <class S, class Body>
PFLOW_INLINE void in_packs(Index first, Index end, const Body& body) {
  constexpr int narrow = pack_width<S>(4);
  if constexpr (narrow > 1) {
    constexpr int wide = long_width<S>;
    for (; end - first >= wide; end -= wide) body(end - wide, LaneOf<S, wide>(0));
    for (; end - first >= narrow; end -= narrow) body(end - narrow, LaneOf<S, narrow>(0));
  }
  for (; end > first; --end) body(end - 1, S(0));
}

/// The sum of a[i] b[i] for i from `first` to `end`.
template <class S>
PFLOW_INLINE S dot_between(const S* a, const S* b, Index first, Index end) {
  using Pack = LaneOf<S, pack_width<S>(4)>;
  constexpr int width = width_of<Pack>;
  S sum = 0;
  // Adding up the slots of one pack would cost more than its product saves.
  if (end - first >= 2 * Index{width}) {
    Pack sums(0);
    for (; end - first >= width; end -= width)
      sums += load<Pack>(a + end - width) * load<Pack>(b + end - width);
    for (const S part : to_array(sums)) sum += part;
  }
  for (; first < end; ++first) sum += a[first] * b[first];
  return sum;
}

}  // namespace pflow::detail
