/// @file
/// The noises of all pending predictions as one vector w, for any transition.
///
/// To first order the likelihood sees only s = U w, where U has orthonormal rows, and reads
/// centre + L s. A child's w is changed along those rows alone, and then goes through the true
/// dynamics. So the weights are exact however poor the linearisation is.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>

namespace pflow::detail {

/// Where an ancestor's noise can take the components that are read: centre + lower s.
template <class T, int R>
struct Reach {
  Vector<T, R> centre;
  Matrix<T, R> lower;
};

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
    void clear(const Model& /*model*/) {}
  };

  explicit StackedNoise(bool /*defer*/) {}
  void stop_deferring() {}

  /// Returns whether there is any noise to steer. With `with_prior`, the prior is one more block of
  /// noise, and there is a single ancestor: its mean.
  template <class Read>
  bool begin(const Generation<Model>& generation, const Carry& /*carried*/, bool with_prior) {
    const Model& model = generation.model;
    with_prior_ = with_prior;
    steps_ = generation.pending.size();
    prior_noises_ = with_prior ? model.tangents() : 0;
    length_ = prior_noises_ + steps_ * model.noises();
    reads_ = Read::whole ? model.states() : Read::template size<0>;
    const Index ancestors = with_prior ? 1 : generation.parents.size();
    rows_.resize(ancestors, reads_ * length_ + steps_);
    path_.resize(ancestors, steps_ * model.states());
    draws_.resize(generation.count(), length_);
    migrated_ = false;
    return length_ > 0;
  }

  /// For the ancestors from `first` on.
  template <class Read, int R = Read::template size<Model::state_size>>
  Reach<T, R> reach(const Generation<Model>& generation, const Carry& /*carried*/, Index first) {
    const Model& model = generation.model;
    const auto& transition = model.transition();
    const State end = run_without_noise(generation, first);
    // The chain rule runs backwards, so each step costs one product.
    Matrix<T, R, Model::tangent_size> slope = read_tangents<Read>(
        model.space(), end, identity<Matrix<T, Model::tangent_size>>(model.tangents()));
    for (Index k = steps_ - 1; k >= 0; --k) {
      const auto& input = generation.pending[k].input;
      const auto x = path_.template read<State>(first, k * model.states(), model.states());
      const T scale = rows_.template get<T>(first, reads_ * length_ + k);
      store_columns(first, prior_noises_ + k * model.noises(),
                    times(slope, transition.noise_jacobian(model.space(), x, scale, input)));
      if (k > 0 || with_prior_) {
        slope = times(slope, dense(transition.state_jacobian(model.space(), x, input)));
      }
    }
    if constexpr (Model::Prior::is_gaussian) {
      if (with_prior_) {
        store_columns(first, 0, times(slope, model.prior().noise().colour_jacobian(S(1))));
      }
    }
    return {Read::read(end), orthonormalise<R>(first)};
  }

  /// Call it once the ancestors are chosen.
  void follow(Generation<Model>& generation, const Carry& /*carried*/) {
    migrated_ = generation.migrated();
    generation.by_ancestor(rows_, arrived_);
  }

  /// Draws the children from `first` on. `steer` turns a standard normal s into the one to use.
  template <class Read, class Steer, int R = Read::template size<Model::state_size>>
  State draw(const Generation<Model>& generation, const Carry& /*carried*/, Index first, int round,
             const Steer& steer) {
    const Model& model = generation.model;
    const auto rows = (migrated_ ? arrived_ : rows_).template pick<T>([&](int l) {
      return with_prior_ ? 0 : generation.ancestor(first + l);
    });
    const auto column = [&](Index j) {
      return rows.template read<Vector<T, R>>(j * reads_, reads_);
    };
    RandomStream<T> random(generation.key(Purpose::transition).in_round(round), first);
    auto plain = zeros<Vector<T, R>>(reads_);
    for (Index j = 0; j < length_; ++j) {
      const T w = random.normal();
      draws_.set(first, j, w);
      plain = add(plain, scaled(w, column(j)));
    }
    const Vector<T, R> change = subtract(steer(plain), plain);
    const auto steered = [&](Index j) {
      return T(draws_.template get<T>(first, j) + dot(column(j), change));
    };

    State x = generation.template parent_block<T>(first);
    if constexpr (Model::Prior::is_gaussian) {
      if (with_prior_) {
        const auto offset =
            model.prior().noise().colour(tabulate<Tangent>(prior_noises_, steered), T(1));
        x = model.space().plus(convert<T>(model.prior().mean()), offset);
      }
    }
    for (Index k = 0; k < steps_; ++k) {
      const auto& prediction = generation.pending[k];
      const auto w = tabulate<Noise>(
          model.noises(), [&](Index i) { return steered(prior_noises_ + k * model.noises() + i); });
      T scale(1);
      if constexpr (has_scale) {
        scale = with_prior_ ? model.transition().template draw_scale<T>(
                                  generation.key(prediction, Purpose::scale).in_round(round), first)
                            : rows[reads_ * length_ + k];
      }
      x = model.transition().advance(model.space(), x, w, scale, prediction.input);
    }
    return x;
  }

  template <class Read>
  void complete(Generation<Model>& /*generation*/, Carry& /*next*/) const {}

 private:
  /// A heavy-tailed noise's scale is drawn here, so that the look-ahead chooses it with the
  /// ancestor.
  State run_without_noise(const Generation<Model>& generation, Index first) {
    const Model& model = generation.model;
    State x = generation.parents.template block<T>(first);
    if constexpr (Model::Prior::is_gaussian) {
      if (with_prior_) x = convert<T>(model.prior().mean());
    }
    for (Index k = 0; k < steps_; ++k) {
      const auto& prediction = generation.pending[k];
      const T scale = with_prior_ ? T(1)
                                  : model.transition().template draw_scale<T>(
                                        generation.parent_key(prediction, Purpose::scale), first);
      path_.write(first, k * model.states(), x);
      rows_.set(first, reads_ * length_ + k, scale);
      x = model.transition().advance(model.space(), x, zeros<Noise>(model.noises()), scale,
                                     prediction.input);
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
  Matrix<T, R> orthonormalise(Index first) {
    const auto entry = [&](Index i, Index j) {
      return rows_.template get<T>(first, j * reads_ + i);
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
          rows_.set(first, j * reads_ + i, T(entry(i, j) - along * entry(k, j)));
        }
      }
      const T left = product(i, i);
      const auto independent = left > square(100 * epsilon<T>) * whole;
      lower(i, i) = select(independent, sqrt(left), T(0));
      const T inverse = select(independent, T(1 / lower(i, i)), T(0));
      for (Index j = 0; j < length_; ++j)
        rows_.set(first, j * reads_ + i, T(entry(i, j) * inverse));
    }
    return lower;
  }

  Table<T> rows_;  ///< For each ancestor: U by columns, then each prediction's scale.
  Table<T> arrived_;
  Table<T> path_;
  Table<T> draws_;
  Index steps_ = 0;
  Index prior_noises_ = 0;
  Index length_ = 0;
  Index reads_ = 0;
  bool with_prior_ = false;
  bool migrated_ = false;
};

}  // namespace pflow::detail
