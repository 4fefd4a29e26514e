/// @file
/// The noises of all pending predictions as one vector w, for any transition.
///
/// To first order the likelihood sees only s = U w, where U has orthonormal rows, and reads
/// centre + L s. A child's w is changed along those rows alone, and then goes through the true
/// dynamics. So the weights are exact however poor the linearisation is.
///
/// A switching transition has a branch, with a U of its own, for each mode of the last prediction.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>
#include <pflow/filter/detail/guided/starting_point.hpp>

namespace pflow::detail {

template <class Model>
class StackedNoise {
  using T = typename Model::MatrixBlock;
  using S = typename Model::Scalar;
  using State = Vector<T, Model::state_size>;
  using Noise = Vector<T, Model::noise_size>;
  using Tangent = Vector<T, Model::tangent_size>;
  static constexpr bool has_scale = Model::Transition::has_scale;

 public:
  struct Carry : Proposal::Carry {
    static constexpr bool deferred = false;

    void clear(const Model& /*model*/) {}
  };

  /// The origin's Gaussian is one more block of noise.
  template <class Read>
  void begin(const Generation<Model>& generation, const StartingPoint<Model>& origin,
             const Carry* /*deferred*/) {
    const Model& model = generation.model;
    steps_ = generation.pending.size();
    origin_noises_ = origin.spread ? model.tangents() : 0;
    if (origin.spread) origin_root_ = Cholesky<S, Model::tangent_size>(*origin.spread).lower();
    length_ = origin_noises_ + steps_ * model.noises();
    reads_ = read_count<Read>(model);
    const Index ancestors = origin.only_ancestor ? 1 : generation.parents.size();
    if constexpr (has_modes<Model>) branches_ = steps_ > 0 ? Model::Transition::modes : 1;
    rows_.resize(ancestors, scale_field(steps_));
    path_.resize(ancestors, steps_ * model.states());
    draws_.resize(generation.count(), length_);
  }

  Index branches() const { return branches_; }

  /// For the ancestors from `first` on.
  template <class Read, int R = Read::template size<Model::state_size>>
  ReadGaussian<T, R> read_gaussian(const Generation<Model>& generation,
                                   const StartingPoint<Model>& origin, const State& parent,
                                   Index first, Index branch) {
    const Model& model = generation.model;
    const State end = run_without_noise(generation, origin, parent, first, T(branch));
    if (origin.only_ancestor) only_end_ = end;
    const Index start = branch * length_;
    // The chain rule runs backwards, so each step costs one product.
    Matrix<T, R, Model::tangent_size> slope = read_tangents<Read>(
        model.space(), end, identity<Matrix<T, Model::tangent_size>>(model.tangents()));
    for (Index k = steps_ - 1; k >= 0; --k) {
      const auto x = path_.template read<State>(first, k * model.states(), model.states());
      const auto motion =
          model.motion(x, generation.pending[k].input,
                       scale_of(k, rows_.template get<T>(first, scale_field(k)), T(branch)));
      store_columns(first, start + origin_noises_ + k * model.noises(),
                    times(slope, motion.noise_jacobian()));
      if (k > 0 || origin.spread) slope = times(slope, motion.state_jacobian());
    }
    if (origin.spread) store_columns(first, start, times(slope, origin_root_));
    ReadGaussian<T, R> result{Read::read(end), orthonormalise<R>(first, start)};
    if constexpr (has_modes<Model>) {
      if (steps_ > 0) {
        const T before = rows_.template get<T>(first, scale_field(steps_ - 1));
        result.log_chance =
            log(model.transition().chance(before, T(branch), generation.pending[steps_ - 1].input));
      }
    }
    return result;
  }

  /// The children's branches: `steered_branch` where `steered`, and elsewhere the one that the
  /// uniform number `u` picks by the chain. Returns them with the logs of their chances.
  std::pair<T, T> choose_branch(const Generation<Model>& generation, Index first,
                                const MaskOf<T>& steered, const T& steered_branch,
                                const T& u) const {
    if (steps_ == 0) return {T(0), T(0)};
    const auto& transition = generation.model.transition();
    const auto& input = generation.pending[steps_ - 1].input;
    const T before = rows_.template inherited<T>(generation, first)[scale_field(steps_ - 1)];
    const T branch = select(steered, steered_branch,
                            transition.next_mode(before, min(u, T(1 - epsilon<T>)), input));
    return {branch, log(transition.chance(before, branch, input))};
  }

  /// Call it once the ancestors are chosen.
  void follow(const Lineage<Model>& lineage) const { rows_.follow(lineage); }

  /// Draws a block of children. `steer(s, reached)` turns a standard normal s into the one to use.
  /// For an only ancestor, `reached(read, s)` is how far s takes the components that are read.
  template <int R, class From, class Steer>
  State draw(const Generation<Model>& generation, const StartingPoint<Model>& origin,
             const From& from, RandomStream<T>& random, const T& branch, const Steer& steer) {
    const Model& model = generation.model;
    const Index first = from.first();
    const auto rows = rows_.template inherited<T>(generation, first);
    auto directions = rows;
    if constexpr (has_modes<Model>) directions.skip(branch, reads_ * length_);
    const auto column = [&](Index j) {
      return directions.template read<Vector<T, R>>(j * reads_, reads_);
    };

    auto plain = zeros<Vector<T, R>>(reads_);
    for (Index j = 0; j < length_; ++j) {
      const T w = random.normal();
      draws_.set(first, j, w);
      plain = add(plain, scaled(w, column(j)));
    }
    const auto end_of = [&](const Vector<T, R>& s) {
      const Vector<T, R> change = subtract(s, plain);
      const auto steered = [&](Index j) {
        return T(draws_.template get<T>(first, j) + dot(column(j), change));
      };
      State x = origin.state(from.state());
      if (origin.spread)
        x = model.space().plus(x, times(origin_root_, tabulate<Tangent>(origin_noises_, steered)));
      for (Index k = 0; k < steps_; ++k) {
        const auto& prediction = generation.pending[k];
        const auto w = tabulate<Noise>(model.noises(), [&](Index i) {
          return steered(origin_noises_ + k * model.noises() + i);
        });
        T scale(1);
        if constexpr (has_scale) {
          scale = origin.only_ancestor ? draw_scale(model, from.key(), prediction, first)
                                       : scale_of(k, rows[scale_field(k)], branch);
        }
        x = model.motion(x, prediction.input, scale).next(w);
      }
      return x;
    };
    return end_of(steer(plain, [&](auto read, const Vector<T, R>& s) -> Vector<T, R> {
      const Tangent offset = model.space().minus(end_of(s), only_end_);
      return read_tangents(model.space(), only_end_, offset, read);
    }));
  }

 private:
  Index scale_field(Index k) const { return branches_ * reads_ * length_ + k; }

  /// The branch decides the last mode, so that prediction's field holds the mode before it.
  T scale_of([[maybe_unused]] Index k, const T& field, [[maybe_unused]] const T& branch) const {
    if constexpr (has_modes<Model>) {
      if (k == steps_ - 1) return Model::Transition::into(branch);
    }
    return field;
  }

  static T draw_scale(const Model& model, RandomKey key, const PendingPrediction<Model>& prediction,
                      Index first) {
    key.step = prediction.event;
    return model.transition().template draw_scale<T>(key.with(Purpose::scale), first);
  }

  /// A heavy-tailed noise's scale is drawn here, so that the look-ahead chooses it with the
  /// ancestor. The children of an only ancestor each draw their own.
  State run_without_noise(const Generation<Model>& generation, const StartingPoint<Model>& origin,
                          const State& parent, Index first, const T& branch) {
    const Model& model = generation.model;
    State x = origin.state(parent);
    for (Index k = 0; k < steps_; ++k) {
      const auto& prediction = generation.pending[k];
      T field(1);
      if (has_modes<Model> && k == steps_ - 1) {
        field = x[x.size() - 1];
      } else if (!origin.only_ancestor) {
        field = draw_scale(model, generation.parent_key(Purpose::scale), prediction, first);
      }
      path_.write(first, k * model.states(), x);
      rows_.set(first, scale_field(k), field);
      x = model.motion(x, prediction.input, scale_of(k, field, branch))
              .next(zeros<Noise>(model.noises()));
    }
    return x;
  }

  /// A slope that is not finite steers nothing.
  template <class M>
  void store_columns(Index first, Index column, const M& slopes) {
    rows_.write(first, column * reads_,
                blend(finite_entries(slopes), slopes, zeros<M>(slopes.rows(), slopes.cols())));
  }

  /// Turns the stored slopes into U, and returns L. Gram-Schmidt is run twice, which leaves the
  /// rows orthonormal to rounding. A row that depends on the others becomes zero.
  template <int R>
  Matrix<T, R> orthonormalise(Index first, Index start) {
    const auto entry = [&](Index i, Index j) {
      return rows_.template get<T>(first, (start + j) * reads_ + i);
    };
    const auto product = [&](Index a, Index b) {
      T sum(0);
      for (Index j = 0; j < length_; ++j) sum += entry(a, j) * entry(b, j);
      return sum;
    };
    auto lower = zeros<Matrix<T, R>>(reads_, reads_);
    for (Index i = 0; i < reads_; ++i) {
      const T whole = product(i, i);
      for (Index pass = 0; pass < 2 * i; ++pass) {
        const Index k = pass % i;
        const T along = product(i, k);
        lower(i, k) += along;
        for (Index j = 0; j < length_; ++j) {
          rows_.set(first, (start + j) * reads_ + i, T(entry(i, j) - along * entry(k, j)));
        }
      }
      const T left = product(i, i);
      const auto independent = left > square(100 * epsilon<T>) * whole;
      lower(i, i) = select(independent, sqrt(left), T(0));
      const T inverse = select(independent, T(1 / lower(i, i)), T(0));
      for (Index j = 0; j < length_; ++j)
        rows_.set(first, (start + j) * reads_ + i, T(entry(i, j) * inverse));
    }
    return lower;
  }

  Column<T>
      rows_;  ///< For each ancestor: each branch's U by columns, then each prediction's scale.

  State only_end_;  ///< Of an only ancestor, without noise.
  Table<T> path_;
  Table<T> draws_;
  Index steps_ = 0;
  Index branches_ = 1;
  Index origin_noises_ = 0;
  Index length_ = 0;
  Index reads_ = 0;
  typename Model::Covariance origin_root_;
};

}  // namespace pflow::detail
