/// @file
/// Rows of numbers on the heap, laid out so that one field of a block of rows is one lane.
#pragma once

#include <cstdint>
#include <pflow/math/detail/products.hpp>
#include <vector>

namespace pflow::detail {

/// Arrays with an entry for each particle are padded to this, so that any lane width fits.
constexpr Index padded(Index count) { return (count + 15) / 16 * 16; }

template <class Block>
class Table {
  static constexpr Index width = width_of<Block>;

 public:
  using Scalar = ScalarOf<Block>;

  /// Where the rows for the slots of a `T` start.
  template <class T>
  struct Picks {
    std::array<const Scalar*, width_of<T>> starts;
    bool same;  ///< All slots have one row.

    PFLOW_INLINE T operator[](Index field) const {
      return generate<T>([&](int l) { return starts[l][field * width]; });
    }

    /// Starts each slot's row so many runs of `length` fields later.
    void skip(const T& runs, Index length) {
      const auto counts = to_array(runs);
      for (int l = 0; l < width_of<T>; ++l)
        starts[l] += static_cast<Index>(counts[l]) * length * width;
      same = false;
    }

    template <class M>
    PFLOW_INLINE M read(Index field, Index rows, Index cols = 1) const {
      M result = sized<M>(rows, cols);
      read_into(field, result);
      return result;
    }

    template <class M>
    PFLOW_INLINE void read_into(Index field, M& result) const {
      if (same) {
        for (Index i = 0; i < result.size(); ++i) result(i) = T(starts[0][(field + i) * width]);
      } else {
        for (Index i = 0; i < result.size(); ++i) result(i) = (*this)[field + i];
      }
    }

    /// A v, for the matrix A whose rows are stored one after another from `field` on.
    template <class Result, class V>
    Result times(Index field, Index rows, const V& v) const {
      const auto right = [&](Index k, Index /*j*/) { return v[k]; };
      const auto place = [&](Index i, Index k) { return field + i * v.size() + k; };
      if (same) {
        const auto left = [&](Index i, Index k) { return starts[0][place(i, k) * width]; };
        return product_of<Result>(rows, 1, v.size(), left, right);
      }
      const auto left = [&](Index i, Index k) { return (*this)[place(i, k)]; };
      return product_of<Result>(rows, 1, v.size(), left, right);
    }
  };

  /// Leaves the contents unspecified. Allocates only to grow.
  void resize(Index rows, Index fields) {
    rows_ = rows;
    fields_ = fields;
    reserve(rows, fields);
  }

  void reserve(Index rows, Index fields) {
    const auto size = static_cast<std::size_t>(stored(rows, fields));
    if (values_.size() < size) values_.resize(size);
  }

  Index rows() const { return rows_; }
  Index fields() const { return fields_; }

  /// A field of the rows from `first` on. `T` is `Block`, or `Scalar` for one row.
  template <class T>
  PFLOW_INLINE T get(Index first, Index field) const {
    return load<T>(values_.data() + start(first) + field * width);
  }

  template <class T>
  PFLOW_INLINE void set(Index first, Index field, const T& value) {
    store(value, values_.data() + start(first) + field * width);
  }

  template <class M>
  PFLOW_INLINE M read(Index first, Index field, Index rows, Index cols = 1) const {
    M result = sized<M>(rows, cols);
    read_into(first, field, result);
    return result;
  }

  template <class M>
  PFLOW_INLINE void read_into(Index first, Index field, M& result) const {
    const Scalar* from = values_.data() + start(first) + field * width;
    EntryOf<M>* const to = result.data();
    for (Index i = 0, size = result.size(); i < size; ++i)
      to[i] = load<EntryOf<M>>(from + i * width);
  }

  template <class M>
  PFLOW_INLINE void write(Index first, Index field, const M& values) {
    Scalar* to = values_.data() + start(first) + field * width;
    for (Index i = 0; i < values.size(); ++i) store(values(i), to + i * width);
  }

  /// Where a row starts. Its fields lie a block's width apart.
  Scalar* row_data(Index row) { return values_.data() + start(row); }
  const Scalar* row_data(Index row) const { return values_.data() + start(row); }

  /// Those of all whole blocks, in the order of their storage.
  Eigen::Map<const Vector<Scalar, Eigen::Dynamic>> values() const {
    return {values_.data(), stored(rows_, fields_)};
  }

  /// The lanes of the blocks from `first` on, which follow each other field by field.
  Scalar* block_data(Index first) { return values_.data() + first * fields_; }

  /// Reads the `rows` into so many blocks, which have their size already.
  template <class V>
  PFLOW_INLINE void gather_blocks(const ParticleIndex* rows, Index blocks, V* values) const {
    const Scalar* const data = values_.data();
    for (Index b = 0; b < blocks; ++b, rows += width) {
      Picks<Block> picks{{}, rows_of<V> > 2 || rows_of<V> == Eigen::Dynamic};
      for (int l = 0; l < width; ++l) {
        picks.starts[l] = data + start<rows_of<V>>(rows[l]);
        picks.same &= rows[l] == rows[0];
      }
      picks.read_into(0, values[b]);
    }
  }

  /// Picks the row `row_of(l)` for slot l. Knowing `Fields` saves a product for each.
  template <class T, int Fields = Eigen::Dynamic, class RowOf>
  PFLOW_INLINE Picks<T> pick(const RowOf& row_of) const {
    Picks<T> picks;
    picks.same = true;
    for (int l = 0; l < width_of<T>; ++l) {
      picks.starts[l] = values_.data() + start<Fields>(row_of(l));
      picks.same &= picks.starts[l] == picks.starts[0];
    }
    return picks;
  }

 private:
  static Index stored(Index rows, Index fields) {
    return (rows + width - 1) / width * width * fields;
  }

  template <int Fields = Eigen::Dynamic>
  PFLOW_INLINE Index start(Index row) const {
    if constexpr (Fields == 1) return row;
    const Index slot = row & (width - 1);
    return (row - slot) * (Fields == Eigen::Dynamic ? fields_ : Fields) + slot;
  }

  std::vector<Scalar> values_;
  Index rows_ = 0;
  Index fields_ = 0;
};

}  // namespace pflow::detail
