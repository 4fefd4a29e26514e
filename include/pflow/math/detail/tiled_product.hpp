/// @file
/// C = C0 ± A B for scalars, a tile of C in registers at a time.
///
/// Eigen's kernel first copies both factors, which costs more than a thin product or one of a few
/// dozen rows does. This one reads them where they lie, and leaves out the tiles and the terms that
/// a triangle makes needless.
#pragma once

#include <algorithm>
#include <pflow/math/detail/elementary.hpp>
#include <pflow/math/detail/strided.hpp>

namespace pflow::detail {

enum class Shape : std::uint8_t { full, lower, upper };

template <class S>
struct Product {
  Strided<const S> left;  ///< Stored by columns.
  Strided<const S> right;
  S sign = 1;
  /// With `lower`, an entry above the diagonal may or may not be written.
  Shape wanted = Shape::full;
  /// Where `right` may have entries that are not zero.
  Shape right_shape = Shape::full;
};

/// The part of a product that one pass adds, in `Width` rows at a time.
template <class S, int Width>
struct ProductPass {
  using Pack = LaneOf<S, Width>;
  /// Twelve sums, three packs of A and an entry of B fill the sixteen registers of AVX2.
  static constexpr Index most_packs = 3;
  static constexpr int most_columns = Width == 1 ? 2 : 4;

  const Product<S>& product;
  const Strided<S>& result;
  const S* start;
  Index first_row, end_row, first_term, end_term;

  void run() const {
    Index j = 0;
    const Index end = product.wanted == Shape::lower ? std::min(result.cols, end_row) : result.cols;
    if constexpr (most_columns == 4) {
      for (; j + 4 <= end; j += 4) columns<4>(j);
    }
    for (; j + 2 <= end; j += 2) columns<2>(j);
    if (j < end) columns<1>(j);
  }

  /// The last pack may overlap the one before it, so those two share a tile.
  template <int Columns>
  void columns(Index j) const {
    const Index from = product.right_shape == Shape::lower ? std::max(first_term, j) : first_term;
    const Index to =
        product.right_shape == Shape::upper ? std::min(end_term, j + Columns) : end_term;
    if (from >= to && start == result.data) return;
    const Index top = product.wanted == Shape::lower ? std::max(first_row, j) : first_row;
    Index packs = (end_row - top + Width - 1) / Width;
    Index i = std::max(first_row, end_row - packs * Width);
    // A store of a pack may alias anything, so what the tiles need is copied first.
    const Strip strip{product.left.block(0, from, end_row, to - from),
                      product.right.block(from, j, to - from, Columns),
                      result.block(0, j, end_row, Columns),
                      start == nullptr ? nullptr : start + j * result.across, product.sign};
    for (; packs > most_packs + 1; packs -= most_packs, i += most_packs * Width)
      tile<most_packs>(strip, i, (most_packs - 1) * Width, sums<most_packs * Columns>);
    if (packs == most_packs + 1) {
      tile<2>(strip, i, Width, sums<Index{2} * Columns>);
      packs -= 2;
      i += Index{2} * Width;
    }
    const Index last = strip.result.rows - Width - i;
    if (packs == 3) tile<3>(strip, i, last, sums<Index{3} * Columns>);
    if (packs == 2) tile<2>(strip, i, last, sums<Index{2} * Columns>);
    if (packs == 1) tile<1>(strip, i, last, sums<Columns>);
  }

  /// A few columns of the result, with the parts of the factors that they need.
  struct Strip {
    Strided<const S> left, right;
    Strided<S> result;
    const S* start;
    S sign;
  };

  template <std::size_t Count>
  static constexpr std::make_index_sequence<Count> sums{};

  PFLOW_INLINE static Pack fused(const Pack& a, const Pack& b, const Pack& c) {
#if PFLOW_HAS_XSIMD
    if constexpr (Width > 1) return multiply_add(a, b, c);
#endif
    return a * b + c;
  }

  /// Sum k is that of pack k % `Packs` in column k / `Packs`. The last pack starts `last` rows
  /// below i. Folds unroll at any level of optimisation.
  template <Index Packs, std::size_t... K>
  PFLOW_INLINE static void tile(const Strip& strip, Index i, Index last,
                                std::index_sequence<K...> /*sums*/) {
    const std::array<Index, sizeof...(K)> row{
        (Index{K} % Packs == Packs - 1 ? last : Index{K} % Packs * Width)...};
    std::array<Pack, sizeof...(K)> total{(static_cast<void>(K), Pack(0))...};
    const S* left = strip.left.data + i;
    const S* right = strip.right.data;
    for (Index k = strip.left.cols; k > 0;
         --k, left += strip.left.across, right += strip.right.down) {
      ((total[K] = fused(load<Pack>(left + row[K]),
                         Pack(right[Index{K} / Packs * strip.right.across]), total[K])),
       ...);
    }
    const Index across = strip.result.across;
    const Pack sign(strip.sign);
    if (strip.start == nullptr) {
      ((total[K] *= sign), ...);
    } else {
      const S* const start = strip.start + i;
      ((total[K] = fused(total[K], sign, load<Pack>(start + Index{K} / Packs * across + row[K]))),
       ...);
    }
    S* const result = strip.result.data + i;
    (store(total[K], result + Index{K} / Packs * across + row[K]), ...);
  }
};

/// result = `start` + `product`. `start` is laid out as `result` is, and may be that, or null for
/// zeros. `result` is stored by columns, and overlaps neither factor.
template <class S, int Width = pack_width<S>(64)>
PFLOW_NOINLINE void add_product(const Strided<S>& result, const std::decay_t<S>* start,
                                const Product<S>& product) {
  if constexpr (Width > 1) {
    if (result.rows < Width)
      return add_product<S, (Width > 4 ? pack_width<S>(4) : 1)>(result, start, product);
  }
  // A pass reads a block of A again for each few columns, so that block must fit the first cache.
  constexpr Index block_entries = 24576 / sizeof(S);
  constexpr Index tile_rows = ProductPass<S, Width>::most_packs * Width;
  const Index depth = product.left.cols;
  if (depth == 0) {  // The factors may have no address.
    for (Index j = 0; j < result.cols; ++j) {
      for (Index i = 0; i < result.rows; ++i)
        result(i, j) = start ? start[j * result.across + i] : 0;
    }
    return;
  }
  if (result.rows * depth <= block_entries)
    return ProductPass<S, Width>{product, result, start, 0, result.rows, 0, depth}.run();
  // With few columns nothing is read again, and long runs of memory matter more.
  const Index terms = std::min(depth, std::clamp<Index>(8 * result.cols, 16, 128));
  const Index rows = std::max<Index>(block_entries / terms / tile_rows, 1) * tile_rows;
  for (Index k = 0; k < depth; k += terms) {
    for (Index i = 0, end = 0; i < result.rows; i = end) {
      end = i + rows + Width > result.rows ? result.rows : i + rows;
      ProductPass<S, Width>{product, result, k == 0 ? start : result.data, i,
                            end,     k,      std::min(depth, k + terms)}
          .run();
    }
  }
}

}  // namespace pflow::detail
