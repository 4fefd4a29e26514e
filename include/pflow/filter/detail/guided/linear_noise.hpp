/// @file
/// The pending noise of a linear Gaussian transition: one Gaussian, the same for every ancestor.
///
/// The part that a likelihood does not read is still exactly Gaussian after the update. The filter
/// draws it, so that its particles are whole states, but takes it back at the next update and
/// steers it then (compare Schon, Gustafsson and Nordlund 2005). Otherwise a first measurement of
/// position would fix each particle's velocity at a blind draw from the prior.
#pragma once

#include <pflow/filter/detail/guided/stacked_noise.hpp>
#include <pflow/kalman/belief.hpp>

namespace pflow::detail {

/// A Gaussian split into lift s, which a likelihood reads as lower s, and an independent rest.
template <class Model>
struct SplitNoise {
  using S = typename Model::Scalar;
  using Square = typename Model::Covariance;

  /// Their first columns. Sizes that do not depend on the likelihood let a filter keep them.
  Square lift;
  Square lower;
  Square unread;
  Square unread_root;

  template <class Read>
  void split(const Model& model, const Square& covariance) {
    const Frame<Model, Read, S> frame(model,
                                      {zeros<typename Model::State>(model.states()), covariance});
    lift.resize(covariance.rows(), covariance.rows());
    lower.resize(covariance.rows(), covariance.rows());
    const Index reads = frame.lift().cols();
    for (Index j = 0; j < reads; ++j) {
      for (Index i = 0; i < lift.rows(); ++i) lift(i, j) = frame.lift()(i, j);
      for (Index i = 0; i < reads; ++i) lower(i, j) = frame.root().lower()(i, j);
    }
    if constexpr (!Read::whole) {
      unread = frame.unread(covariance);
      unread_root = Cholesky<S, Model::tangent_size>(unread).lower();
    }
  }

  template <class T, int R>
  Matrix<T, R> lower_as(Index reads) const {
    return tabulate<Matrix<T, R>>(reads, reads, [&](Index i, Index j) { return T(lower(i, j)); });
  }

  template <class T, int R>
  Vector<T, Model::tangent_size> lifted(const Vector<T, R>& s) const {
    return product_of<Vector<T, Model::tangent_size>>(
        lift.rows(), 1, s.size(), [&](Index i, Index k) { return lift(i, k); },
        [&](Index k, Index /*j*/) { return s[k]; });
  }

  /// Draws the rest. The components that are read have none, so they take no random numbers.
  template <class T>
  Vector<T, Model::tangent_size> draw_unread(RandomStream<T>& random) const {
    const auto normals = tabulate<Vector<T, Model::tangent_size>>(
        unread.rows(), [&](Index i) { return unread_root(i, i) > 0 ? random.normal() : T(0); });
    return times(unread_root, normals);
  }
};

/// It has the interface of `StackedNoise`.
template <class Model>
class LinearNoise {
  using T = typename Model::MatrixBlock;
  using State = Vector<T, Model::state_size>;

 public:
  struct Carry {
    bool deferred = false;
    /// The covariance of the noise that can be taken back, and each particle's draw of it.
    typename Model::Covariance spread;
    Table<T> draws;

    void clear(const Model& model) {
      deferred = false;
      spread = zeros<typename Model::Covariance>(model.states(), model.states());
      draws.resize(0, model.states());
    }

    auto members() { return std::tie(deferred, spread, draws); }

    bool fits(const Model& model, Index particles) const {
      return spread.rows() == model.states() && spread.cols() == model.states() &&
             all_finite(spread) && draws.fields() == model.states() &&
             draws.rows() == (deferred ? particles : 0);
    }
  };

  explicit LinearNoise(bool defer) : defer_(defer) {}
  void stop_deferring() { defer_ = false; }

  template <class Read>
  bool begin(const Generation<Model>& generation, const Carry& carried, bool with_prior) {
    const Model& model = generation.model;
    with_prior_ = with_prior;
    takes_back_ = defer_ && carried.deferred;
    migrated_ = false;
    if (generation.pending.size() == 0 && !with_prior && !takes_back_) return false;
    auto spread = carried.spread;
    if (!takes_back_) spread.setZero();
    if constexpr (Model::Prior::is_gaussian) {
      if (with_prior) spread = model.prior().covariance();
    }
    noise_.template split<Read>(model, generation.waiting.spread(generation.model, spread));
    reads_ = Read::whole ? model.states() : Read::template size<0>;
    return true;
  }

  template <class Read, int R = Read::template size<Model::state_size>>
  Reach<T, R> reach(const Generation<Model>& generation, const Carry& carried, Index first) const {
    State x = generation.parents.template block<T>(first);
    if (takes_back_) x = subtract(x, carried.draws.template read<State>(first, 0, x.size()));
    return {Read::read(centre(generation, x)), noise_.template lower_as<T, R>(reads_)};
  }

  void follow(Generation<Model>& generation, const Carry& carried) {
    migrated_ = generation.migrated();
    if (takes_back_) generation.by_ancestor(carried.draws, arrived_);
  }

  /// Leaves out the unread noise, which `complete` adds.
  template <class Read, class Steer, int R = Read::template size<Model::state_size>>
  State draw(const Generation<Model>& generation, const Carry& carried, Index first, int round,
             const Steer& steer) const {
    State x = generation.template parent_block<T>(first);
    if (takes_back_) {
      const auto rows = (migrated_ ? arrived_ : carried.draws).template pick<T>([&](int l) {
        return generation.ancestor(first + l);
      });
      x = subtract(x, rows.template read<State>(0, x.size()));
    }
    RandomStream<T> random(generation.key(Purpose::transition).in_round(round), first);
    return add(centre(generation, x), noise_.lifted(steer(random.template normals<R>(reads_))));
  }

  template <class Read>
  void complete([[maybe_unused]] Generation<Model>& generation,
                [[maybe_unused]] Carry& next) const {
    if constexpr (!Read::whole) {
      auto& children = generation.children;
      if (defer_) {
        next.deferred = true;
        next.spread = noise_.unread;
        next.draws.resize(generation.count(), generation.model.states());
      }
      generation.for_each_heavy_block(generation.count(), [&](Index first) {
        RandomStream<T> random(generation.key(Purpose::redraw), first);
        const State drawn = noise_.draw_unread(random);
        children.set_block(first, add(children.template block<T>(first), drawn));
        if (defer_) next.draws.write(first, 0, drawn);
      });
    }
  }

 private:
  State centre(const Generation<Model>& generation, State x) const {
    if constexpr (Model::Prior::is_gaussian) {
      if (with_prior_) x = convert<T>(generation.model.prior().mean());
    }
    return generation.waiting.centre(generation.model, x);
  }

  bool defer_;
  SplitNoise<Model> noise_;
  Table<T> arrived_;
  Index reads_ = 0;
  bool with_prior_ = false;
  bool takes_back_ = false;
  bool migrated_ = false;
};

}  // namespace pflow::detail
