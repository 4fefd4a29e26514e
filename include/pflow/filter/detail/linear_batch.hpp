/// @file
/// The step x' = F x + c + L w of a linear transition, for a run of blocks at once.
///
/// Each entry of F and L that is not zero is fetched once for several blocks, whose sums stay in
/// registers. That spares a sparse matrix its indices, and a dynamic state its temporaries.
#pragma once

#include <pflow/model/detail/traits.hpp>
#include <pflow/random/detail/normal_batch.hpp>

namespace pflow::detail {

/// The entries of a small matrix that are not zero, row by row.
template <class S, int Rows, int Cols>
class RowEntries {
 public:
  template <class M>
  explicit RowEntries(const M& matrix) {
    int count = 0;
    for (Index i = 0; i < matrix.rows(); ++i) {
      for (int j = 0; j < matrix.cols(); ++j) {
        entries_[count] = {matrix(i, j), j};
        count += matrix(i, j) != 0 ? 1 : 0;
      }
      ends_[i + 1] = count;
    }
  }

  /// Adds row i times the vector whose entry j is `entry(j, b)` to `sums[b]`.
  template <class T, std::size_t Blocks, class EntryAt>
  PFLOW_INLINE void add_row(Index i, const EntryAt& entry, std::array<T, Blocks>& sums) const {
    for (int k = ends_[i]; k < ends_[i + 1]; ++k) {
      const T factor(entries_[k].value);
      PFLOW_UNROLL
      for (std::size_t b = 0; b < Blocks; ++b) sums[b] += factor * entry(entries_[k].column, b);
    }
  }

 private:
  struct Entry {
    S value;
    int column;
  };

  std::array<Entry, room_for(Rows) * room_for(Cols)> entries_;
  std::array<int, room_for(Rows) + 1> ends_{};
};

template <class Model>
class LinearBatch {
  using T = typename Model::Block;
  using S = typename Model::Scalar;
  using States = Vector<T, Model::state_size>;
  /// Eight sums hide the latency of a multiply-add.
  static constexpr Index tile = 8;

 public:
  LinearBatch(const Model& model, const typename Model::Input& input)
      : LinearBatch(model.motion(zeros<typename Model::State>(model.states()), input)) {}

  /// Moves so many blocks of `x` into `next`, by the normals of a `NormalBatch`.
  template <class Noise>
  PFLOW_NOINLINE void move(const States* x, const Noise& noise, const Streams& /*streams*/,
                           Index blocks, States* next) const {
    Index b = 0;
    for (; b + tile <= blocks; b += tile) move_tile<tile>(x, noise, b, next);
    for (; b < blocks; ++b) move_tile<1>(x, noise, b, next);
  }

 private:
  template <class Motion>
  explicit LinearBatch(const Motion& from_zero)
      : matrix_(from_zero.state_jacobian()),
        root_(from_zero.noise_jacobian()),
        shift_(from_zero.mean()) {}

  template <std::size_t Blocks, class Noise>
  PFLOW_INLINE void move_tile(const States* x, const Noise& noise, Index first,
                              States* next) const {
    for (Index i = 0; i < shift_.size(); ++i) {
      std::array<T, Blocks> sums;
      PFLOW_UNROLL
      for (std::size_t b = 0; b < Blocks; ++b) sums[b] = T(shift_[i]);
      root_.add_row(
          i, [&](Index j, Index b) { return noise.block(j, (first + b) * width_of<T>); }, sums);
      matrix_.add_row(
          i, [&](Index j, Index b) { return x[first + b][j]; }, sums);
      PFLOW_UNROLL
      for (std::size_t b = 0; b < Blocks; ++b) next[first + b][i] = sums[b];
    }
  }

  RowEntries<S, Model::state_size, Model::state_size> matrix_;
  RowEntries<S, Model::state_size, Model::noise_size> root_;
  typename Model::State shift_;
};

}  // namespace pflow::detail
