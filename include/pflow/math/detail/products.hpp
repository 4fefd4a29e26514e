/// @file
/// Matrix arithmetic for matrices of lanes.
///
/// Plain loops compile far faster than Eigen's expressions and run as fast, since each coefficient
/// already fills a register. Small matrices of scalars fill one with part of a column, and large
/// ones go to the kernels of large_product.hpp.
#pragma once

#include <pflow/math/detail/large_product.hpp>
#include <pflow/math/dual.hpp>

namespace pflow::detail {

/// Above this size, a matrix for each particle no longer fits the cache as lanes.
inline constexpr int largest_lane_matrix = 24;

constexpr bool is_small(int size) { return size != Eigen::Dynamic && size <= largest_lane_matrix; }

template <class M>
using EntryOf = typename Plain<M>::Scalar;
template <class M>
inline constexpr int rows_of = Plain<M>::RowsAtCompileTime;
template <class M>
inline constexpr int cols_of = Plain<M>::ColsAtCompileTime;

/// Whether Eigen's own kernels are the better choice for these matrices.
template <class... M>
inline constexpr bool prefers_eigen = (std::is_floating_point_v<EntryOf<M>> && ...) &&
                                      !((is_small(rows_of<M>) && is_small(cols_of<M>)) && ...);

template <class A, class B>
using ProductEntry = decltype(std::declval<EntryOf<A>>() * std::declval<EntryOf<B>>());

/// A fixed-size matrix where Eigen allows one that large, and a dynamic one otherwise.
template <class T, int Rows, int Cols>
using Storable =
    Matrix<T, (Rows > 0 && Cols > 0 && sizeof(T) * Rows * Cols > 131072) ? Eigen::Dynamic : Rows,
           Cols>;

/// The matrix whose entry (i, j) is `entry(i, j)`.
template <class M, class Entry>
PFLOW_INLINE M tabulate(Index rows, Index cols, const Entry& entry) {
  M result;
  result.resize(rows, cols);
  for (Index j = 0; j < result.cols(); ++j) {
    for (Index i = 0; i < result.rows(); ++i) result(i, j) = entry(i, j);
  }
  return result;
}

/// The vector whose entry i is `entry(i)`.
template <class V, class Entry>
PFLOW_INLINE V tabulate(Index size, const Entry& entry) {
  V result;
  result.resize(size, 1);
  for (Index i = 0; i < result.size(); ++i) result[i] = entry(i);
  return result;
}

template <class T, class M>
using Like = Storable<T, rows_of<M>, cols_of<M>>;

/// The same values as numbers of type `T`.
template <class T, class M>
PFLOW_INLINE Like<T, M> convert(const M& a) {
  return tabulate<Like<T, M>>(a.rows(), a.cols(), [&](Index i, Index j) { return T(a(i, j)); });
}

template <class A, class B>
PFLOW_INLINE Like<ProductEntry<A, B>, A> add(const A& a, const B& b) {
  return tabulate<Like<ProductEntry<A, B>, A>>(a.rows(), a.cols(),
                                               [&](Index i, Index j) { return a(i, j) + b(i, j); });
}

template <class A, class B>
PFLOW_INLINE Like<ProductEntry<A, B>, A> subtract(const A& a, const B& b) {
  return tabulate<Like<ProductEntry<A, B>, A>>(a.rows(), a.cols(),
                                               [&](Index i, Index j) { return a(i, j) - b(i, j); });
}

template <class T, class A>
PFLOW_INLINE auto scaled(const T& factor, const A& a) {
  using Result = Like<decltype(factor * a(0, 0)), A>;
  return tabulate<Result>(a.rows(), a.cols(), [&](Index i, Index j) { return factor * a(i, j); });
}

template <class A>
Matrix<EntryOf<A>, cols_of<A>, rows_of<A>> transposed(const A& a) {
  return tabulate<Matrix<EntryOf<A>, cols_of<A>, rows_of<A>>>(
      a.cols(), a.rows(), [&](Index i, Index j) { return a(j, i); });
}

/// `select` on every entry.
template <class Condition, class M>
M blend(const Condition& condition, const M& yes, const M& no) {
  return tabulate<M>(yes.rows(), yes.cols(),
                     [&](Index i, Index j) { return select(condition, yes(i, j), no(i, j)); });
}

template <class A, class B>
PFLOW_INLINE ProductEntry<A, B> dot(const A& a, const B& b) {
  ProductEntry<A, B> sum(0);
  for (Index i = 0; i < a.size(); ++i) sum += a[i] * b[i];
  return sum;
}

template <class V>
PFLOW_INLINE EntryOf<V> squared_norm(const V& v) {
  return dot(v, v);
}

/// The lanes in which every entry is finite.
template <class M>
auto finite_entries(const M& a) {
  Plain<decltype(value_of(a(0, 0)))> sum(0);
  if constexpr (prefers_eigen<M>) {
    sum = a.sum();
  } else {
    for (Index i = 0; i < a.size(); ++i) sum += value_of(a.data()[i]);
  }
  return finite_mask(sum);
}

/// Rows `first` to `first + Tile` of one column of a product. The sums stay in registers, and each
/// load of `right(k)` serves all of them.
template <int Tile, class T, class Left, class Right>
PFLOW_INLINE void product_tile(Index first, Index depth, const Left& left, const Right& right,
                               T* column) {
  std::array<T, Tile> sums;
  PFLOW_UNROLL
  for (int i = 0; i < Tile; ++i) sums[i] = T(0);
  for (Index k = 0; k < depth; ++k) {
    const auto factor = right(k);
    PFLOW_UNROLL
    for (int i = 0; i < Tile; ++i) sums[i] += left(first + i, k) * factor;
  }
  PFLOW_UNROLL
  for (int i = 0; i < Tile; ++i) column[first + i] = sums[i];
}

/// result(i, j) = sum over k of left(i, k) right(k, j).
template <class M, class Left, class Right>
PFLOW_INLINE M product_of(Index rows, Index cols, Index depth, const Left& left,
                          const Right& right) {
  constexpr int tile = (rows_of<M>) > 0 && (rows_of<M>) < 8 ? rows_of<M> : 8;
  M result;
  result.resize(rows, cols);
  const Index tiled = result.rows() / tile * tile;
  for (Index j = 0; j < result.cols(); ++j) {
    const auto in_column = [&](Index k) { return right(k, j); };
    EntryOf<M>* column = result.data() + j * result.rows();
    for (Index i = 0; i < tiled; i += tile) product_tile<tile>(i, depth, left, in_column, column);
    for (Index i = tiled; i < result.rows(); ++i)
      product_tile<1>(i, depth, left, in_column, column);
  }
  return result;
}

/// Columns `first` to `first + Tile` of `column_sums`.
template <int Tile, class M, class Left, class Right>
PFLOW_INLINE void column_tile(Index first, Index depth, const Left& left, const Right& right,
                              M& result) {
  using Column = Packs<EntryOf<M>, rows_of<M>>;
  using Pack = typename Column::Pack;
  std::array<Pack, Tile * Column::count> sums;
  PFLOW_UNROLL
  for (int s = 0; s < Tile * Column::count; ++s) sums[s] = Pack(0);
  for (Index k = 0; k < depth; ++k) {
    PFLOW_UNROLL
    for (int s = 0; s < Tile * Column::count; ++s) {
      sums[s] += Column::get(left(k), s % Column::count) * right(k, first + s / Column::count);
    }
  }
  PFLOW_UNROLL
  for (int s = 0; s < Tile * Column::count; ++s)
    Column::set(&result(0, first + s / Column::count), s % Column::count, sums[s]);
}

/// `product_of` for scalars, where `left(k)` points to the whole of column k.
template <class M, class Left, class Right>
PFLOW_INLINE M column_sums(Index rows, Index cols, Index depth, const Left& left,
                           const Right& right) {
  M result;
  if constexpr (is_small(rows_of<M>) && is_small(cols_of<M>)) {
    // Eight sums hide the latency of a multiply-add, and leave registers for its operands.
    constexpr int tile = std::clamp(8 / Packs<EntryOf<M>, rows_of<M>>::count, 1, cols_of<M>);
    constexpr int tiled = cols_of<M> / tile * tile;
    for (Index j = 0; j < tiled; j += tile) column_tile<tile>(j, depth, left, right, result);
    if constexpr (tiled < cols_of<M>)
      column_tile<cols_of<M> - tiled>(tiled, depth, left, right, result);
  } else {
    result.setZero(rows, cols);
    for (Index j = 0; j < cols; ++j) {
      for (Index k = 0; k < depth; ++k) {
        const EntryOf<M> factor = right(k, j);
        for (Index i = 0; i < rows; ++i) result(i, j) += left(k)[i] * factor;
      }
    }
  }
  return result;
}

/// Whether a product of small matrices can read the columns of A in packs.
template <class A, class B>
inline constexpr bool has_packed_columns =
    std::is_same_v<A, Matrix<EntryOf<B>, rows_of<A>, cols_of<A>>> &&
    (pack_width<EntryOf<B>>(rows_of<A>) > 1) && (rows_of<B> > 0) && (cols_of<B> > 0);

template <class M, class A, class B>
M large_product(const A& a, const B& b) {
  M result;
  multiply_into(result, a, b);
  return result;
}

/// A product with a vector of lanes that costs less than a call to it would.
template <class A, class B>
inline constexpr bool is_tiny_product = width_of<EntryOf<B>> != 1 && cols_of<B> == 1 &&
                                        (rows_of<A> > 0 && rows_of<A> <= 4) &&
                                        (cols_of<A> > 0 && cols_of<A> <= 4);

template <class A, class B, std::enable_if_t<is_tiny_product<A, B>, int> = 0>
PFLOW_INLINE Vector<ProductEntry<A, B>, rows_of<A>> times(const A& a, const B& b) {
  return product_of<Vector<ProductEntry<A, B>, rows_of<A>>>(
      a.rows(), 1, a.cols(), [&](Index i, Index k) { return a(i, k); },
      [&](Index k, Index j) { return b(k, j); });
}

template <class A, class B, std::enable_if_t<is_tiny_product<A, B>, int> = 0>
PFLOW_INLINE Vector<ProductEntry<A, B>, cols_of<A>> transposed_times(const A& a, const B& b) {
  return product_of<Vector<ProductEntry<A, B>, cols_of<A>>>(
      a.cols(), 1, a.rows(), [&](Index i, Index k) { return a(k, i); },
      [&](Index k, Index j) { return b(k, j); });
}

/// A B.
template <class A, class B, std::enable_if_t<!is_tiny_product<A, B>, int> = 0>
Storable<ProductEntry<A, B>, rows_of<A>, cols_of<B>> times(const A& a, const B& b) {
  if constexpr (prefers_eigen<A, B>) {
    return large_product<Storable<ProductEntry<A, B>, rows_of<A>, cols_of<B>>>(a, b);
  } else if constexpr (has_packed_columns<A, B>) {
    return column_sums<Matrix<EntryOf<A>, rows_of<A>, cols_of<B>>>(
        a.rows(), b.cols(), a.cols(), [&](Index k) { return &a(0, k); },
        [&](Index k, Index j) { return b(k, j); });
  } else {
    return product_of<Storable<ProductEntry<A, B>, rows_of<A>, cols_of<B>>>(
        a.rows(), b.cols(), a.cols(), [&](Index i, Index k) { return a(i, k); },
        [&](Index k, Index j) { return b(k, j); });
  }
}

/// A' B.
template <class A, class B, std::enable_if_t<!is_tiny_product<A, B>, int> = 0>
Storable<ProductEntry<A, B>, cols_of<A>, cols_of<B>> transposed_times(const A& a, const B& b) {
  if constexpr (prefers_eigen<A, B>) {
    return large_product<Storable<ProductEntry<A, B>, cols_of<A>, cols_of<B>>>(a.transpose(), b);
  } else if constexpr (std::is_floating_point_v<ProductEntry<A, B>> && cols_of<B> >= 4) {
    return times(transposed(a), b);
  } else {
    return product_of<Storable<ProductEntry<A, B>, cols_of<A>, cols_of<B>>>(
        a.cols(), b.cols(), a.rows(), [&](Index i, Index k) { return a(k, i); },
        [&](Index k, Index j) { return b(k, j); });
  }
}

/// A B'.
template <class A, class B>
Storable<ProductEntry<A, B>, rows_of<A>, rows_of<B>> times_transposed(const A& a, const B& b) {
  if constexpr (prefers_eigen<A, B>) {
    return large_product<Storable<ProductEntry<A, B>, rows_of<A>, rows_of<B>>>(a, b.transpose());
  } else if constexpr (has_packed_columns<A, B>) {
    return column_sums<Matrix<EntryOf<A>, rows_of<A>, rows_of<B>>>(
        a.rows(), b.rows(), a.cols(), [&](Index k) { return &a(0, k); },
        [&](Index k, Index j) { return b(j, k); });
  } else {
    return product_of<Storable<ProductEntry<A, B>, rows_of<A>, rows_of<B>>>(
        a.rows(), b.rows(), a.cols(), [&](Index i, Index k) { return a(i, k); },
        [&](Index k, Index j) { return b(j, k); });
  }
}

/// Copies the lower triangle over the upper.
template <class M>
PFLOW_INLINE void mirror_lower(M& a) {
  if constexpr (rows_of<M> <= 8 && has_packed_columns<M, M>) {
    // The next product would reach so few entries at once, and wait for each store of a scalar.
    using Column = Packs<EntryOf<M>, rows_of<M>>;
    PFLOW_UNROLL
    for (int j = 1; j < rows_of<M>; ++j) {
      PFLOW_UNROLL
      for (int p = 0; p < Column::count; ++p) {
        const int first = Column::start(p);
        const auto entry = [&](int l) { return first + l < j ? a(j, first + l) : a(first + l, j); };
        if (first < j) Column::set(&a(0, j), p, generate<typename Column::Pack>(entry));
      }
    }
  } else {
    for (Index j = 0; j < a.cols(); ++j) {
      for (Index i = j + 1; i < a.rows(); ++i) a(j, i) = a(i, j);
    }
  }
}

/// The matrix that `make` returns, with its lower triangle over the upper. GCC builds a result in
/// place only if it is named in a function's outermost block.
template <class Make>
PFLOW_INLINE auto mirrored(const Make& make) {
  auto result = make();
  mirror_lower(result);
  return result;
}

/// result = `start` + `sign` A A', exactly symmetric, for large matrices. `start` is as for
/// `add_product`. `shape` is that of A'.
template <class M, class S>
void add_outer_square(M& result, const EntryOf<M>* start, const Strided<S>& a, EntryOf<M> sign,
                      Shape shape = Shape::full) {
  // Up to this depth the upper triangle's sums cost less than its copy, and they round alike.
  constexpr Index thin = 8;
  const Shape wanted = a.cols <= thin ? Shape::full : Shape::lower;
  result.resize(a.rows, a.rows);
  add_product(strided(result), start, {a, a.transposed(), sign, wanted, shape});
  if (wanted == Shape::lower) mirror_lower(result);
}

/// A A', exactly symmetric. A `lower` shape says that A is triangular.
template <class A>
Storable<EntryOf<A>, rows_of<A>, rows_of<A>> outer_square(
    const A& a, [[maybe_unused]] Shape shape = Shape::full) {
  Storable<EntryOf<A>, rows_of<A>, rows_of<A>> result;
  if constexpr (prefers_eigen<A>) {
    const Like<EntryOf<A>, A>& plain = a;
    add_outer_square(result, nullptr, strided(plain), 1,
                     shape == Shape::lower ? Shape::upper : Shape::full);
  } else if constexpr (is_small(rows_of<A>) && has_packed_columns<A, A>) {
    result = times_transposed(a, a);
    mirror_lower(result);
  } else {
    // Only the tiles that reach the lower triangle.
    constexpr int tile = is_small(rows_of<A>) ? std::min(rows_of<A>, 4) : 1;
    result.resize(a.rows(), a.rows());
    for (Index j = 0; j < a.rows(); ++j) {
      for (Index i = a.rows(); i > j; i -= tile) {
        product_tile<tile>(
            std::max<Index>(i - tile, 0), a.cols(), [&](Index r, Index k) { return a(r, k); },
            [&](Index k) { return a(j, k); }, &result(0, j));
      }
    }
    mirror_lower(result);
  }
  return result;
}

/// `start` + `sign` A A'.
template <class M, class A>
M plus_outer_square(M start, const A& a, ScalarOf<EntryOf<M>> sign = 1) {
  if constexpr (prefers_eigen<M, A>) {
    add_outer_square(start, start.data(), strided(a), sign);
  } else {
    const M more = outer_square(a);
    for (Index i = 0; i < start.size(); ++i) start(i) += sign * more(i);
  }
  return start;
}

/// A L for a lower-triangular L. `shape` is that of A, and so of the result.
template <class M>
M times_lower(const M& a, const M& lower, [[maybe_unused]] Shape shape = Shape::full) {
  if constexpr (prefers_eigen<M>) {
    M result = sized<M>(a.rows(), lower.cols());
    if (shape == Shape::lower) result.setZero();
    add_product(strided(result), nullptr, {strided(a), strided(lower), 1, shape, Shape::lower});
    return result;
  } else {
    return times(a, lower);
  }
}

/// L' B for a large lower-triangular L, where that is known to be symmetric.
template <class M>
M symmetric_product(const M& lower, const M& b) {
  const M left = transposed(b);
  M result = sized<M>(b.rows(), b.rows());
  add_product(strided(result), nullptr,
              {strided(left), strided(lower), 1, Shape::lower, Shape::lower});
  mirror_lower(result);
  return result;
}

}  // namespace pflow::detail
