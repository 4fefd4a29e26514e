/// @file
/// Weighted particles.
#pragma once

#include <pflow/particles/detail/weights.hpp>

namespace pflow {

/// What `filter.particles()` returns. The weights add up to 1.
template <class BlockType, int N>
class ParticleSet {
 public:
  /// @cond INTERNAL
  using Block = BlockType;
  /// @endcond
  using Scalar = detail::ScalarOf<Block>;
  using State = Vector<Scalar, N>;
  /// @cond INTERNAL
  static constexpr int state_size = N;
  /// @endcond

  Index size() const { return weights_.size(); }
  /// @cond INTERNAL
  Index state_components() const { return N == Eigen::Dynamic ? table_.fields() : N; }
  /// @endcond
  State state(Index i) const { return block<Scalar>(i); }
  double weight(Index i) const { return weights_.weight(i); }
  double log_weight(Index i) const { return weights_.log_weight(i); }

  /// The effective sample size: one over the sum of the squared weights.
  double ess() const { return weights_.ess(); }

  /// The index of the particle with the largest weight.
  Index heaviest() const {
    const Span<const double> weights = weights_.relative();
    // It is 1, unless another MPI rank has a heavier particle.
    const double* found = std::find(weights.begin(), weights.end(), 1.0);
    if (found == weights.end()) found = std::max_element(weights.begin(), weights.end());
    return found - weights.begin();
  }

  /// A copy of all states, one in each column.
  Matrix<Scalar, N, Eigen::Dynamic> states() const {
    return detail::tabulate<Matrix<Scalar, N, Eigen::Dynamic>>(
        state_components(), size(), [&](Index c, Index i) { return component(i, c); });
  }

  /// @cond INTERNAL

  /// Leaves states and weights unspecified.
  void resize(const detail::Share& share, Index components) {
    share_ = share;
    table_.resize(share.count, components);
    weights_.resize(share.count);
  }

  /// Which of the filter's particles these are.
  const detail::Share& share() const { return share_; }

  /// The states from `first` on. Slots past the last particle hold finite filler.
  template <class T>
  PFLOW_INLINE Vector<T, N> block(Index first) const {
    return table_.template read<Vector<T, N>>(first, 0, state_components());
  }

  /// The same into a vector of the right size, so that a loop over dynamic states allocates once.
  template <class T>
  PFLOW_INLINE void read_block(Index first, Vector<T, N>& states) const {
    table_.read_into(first, 0, states);
  }

  Scalar component(Index i, Index c) const { return table_.template get<Scalar>(i, c); }

  /// The states of the particles `index_of(l)`.
  template <class T, class IndexOf>
  PFLOW_INLINE Vector<T, N> gather(const IndexOf& index_of) const {
    const auto picks = table_.template pick<T, N>(index_of);
    return detail::tabulate<Vector<T, N>>(state_components(), [&](Index c) { return picks[c]; });
  }

  template <class T>
  PFLOW_INLINE void set_block(Index first, const Vector<T, N>& states) {
    table_.write(first, 0, states);
  }

  detail::Table<Block>& table() { return table_; }
  const detail::Table<Block>& table() const { return table_; }
  detail::Weights<Block>& weights() { return weights_; }
  const detail::Weights<Block>& weights() const { return weights_; }

  /// @endcond

 private:
  detail::Share share_;
  detail::Table<Block> table_;
  detail::Weights<Block> weights_;
};

namespace detail {

template <class Model>
using ParticlesOf = ParticleSet<typename Model::Block, Model::state_size>;

}  // namespace detail
}  // namespace pflow
