/// @file
/// The pending noise of a linear Gaussian transition, in clutter.
///
/// A child that takes the target as missed has learnt nothing, so its posterior is still its
/// Gaussian prediction, and all of its noise is deferred as in linear_noise.hpp. Otherwise a miss
/// under a wide prior would leave scattered points that no later detection meets. So each particle
/// has a covariance of its own.
#pragma once

#include <pflow/cycle/ancestor.hpp>
#include <pflow/filter/detail/guided/linear_noise.hpp>

namespace pflow::detail {

/// It has the interface of `StackedNoise`. Its branches are the miss, 0, and any detection, 1.
template <class Model>
class ScanNoise {
  using T = typename Model::MatrixBlock;
  static constexpr int size = Model::state_size;
  using State = Vector<T, size>;
  using Square = Matrix<T, size>;
  using Carry = typename LinearNoise<Model>::Carry;

 public:
  /// Each child's draw and its covariance follow column 0, and so follow its moves.
  static constexpr Index columns = 1 + size + size * size;

  static constexpr Index branches() { return 1; }

  template <class Read>
  void begin(const Generation<Model>& generation, const StartingPoint<Model>& origin,
             const Carry* deferred) {
    deferred_ = deferred;
    step_ = generation.pending.summed(generation.model, generation.pending.size());
    shared_ = origin.covariance(generation.model);
    if (deferred != nullptr) shared_ = add(shared_, deferred->spread);
    beliefs_.resize(generation.parents.size(), size + size * size);
  }

  template <class Read, int R = Read::template size<size>>
  ReadGaussian<T, R> read_gaussian(const Generation<Model>& generation,
                                   const StartingPoint<Model>& origin, State x, Index first,
                                   Index /*branch*/) {
    Square spread = convert<T>(shared_);
    if (deferred_ != nullptr) {
      x = subtract(x, deferred_->draws.template read<State>(first, 0, size));
      if (deferred_->has_own_spreads()) {
        spread = add(spread, deferred_->spreads.template read<Square>(first, 0, size, size));
      }
    }
    const Belief<Model, T> belief{
        add(times(step_.matrix, origin.state(x)), step_.shift),
        add(times_transposed(times(step_.matrix, spread), step_.matrix), step_.covariance)};
    beliefs_.write(first, 0, belief.mean);
    beliefs_.write(first, size, belief.covariance);
    return {Read::read(belief.mean),
            Frame<Model, Read, T>(generation.model, belief).root().lower()};
  }

  void follow(const Lineage<Model>& lineage) const { beliefs_.follow(lineage); }

  template <int R, class Observation, class Steer>
  State draw(const Generation<Model>& generation, const StartingPoint<Model>& /*origin*/,
             const Ancestor<Model, Observation, T>& from, RandomStream<T>& random, const T& branch,
             const Steer& steer) const {
    const auto rows = beliefs_.template inherited<T>(generation, from.first());
    const Belief<Model, T> belief{rows.template read<State>(0, size),
                                  rows.template read<Square>(size, size, size)};
    const Frame<Model, typename Observation::Read, T> frame(generation.model, belief);
    const State read = times(frame.lift(), steer(random.template normals<R>(R)));
    const Square unread = frame.unread(belief.covariance);
    const State rest =
        times(Cholesky<T, size>(unread).lower(), random.template normals<size>(size));
    const auto missed = branch == T(0);
    const State kept = blend(missed, add(read, rest), rest);
    const Square spread = blend(missed, belief.covariance, unread);
    for (Index i = 0; i < size; ++i) from.set_column(1 + i, kept[i]);
    for (Index i = 0; i < size * size; ++i) from.set_column(1 + size + i, spread(i));
    return add(belief.mean, add(read, rest));
  }

  /// Keeps what can be taken back.
  static void keep(const Table<T>& child_rows, Carry& next) {
    next.deferred = true;
    next.draws.resize(child_rows.rows(), size);
    next.spreads.resize(child_rows.rows(), size * size);
    for (Index first = 0; first < child_rows.rows(); first += width_of<T>) {
      next.draws.write(first, 0, child_rows.template read<State>(first, 1, size));
      next.spreads.write(first, 0, child_rows.template read<Square>(first, 1 + size, size, size));
    }
  }

 private:
  Backlog<Model> step_;
  typename Model::Covariance shared_;
  Column<T> beliefs_;  ///< For each ancestor: its predicted mean, then its covariance.
  const Carry* deferred_ = nullptr;
};

}  // namespace pflow::detail
