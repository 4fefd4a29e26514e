/// @file
/// The pending noise of a linear Gaussian transition: one Gaussian, the same for every ancestor.
///
/// The part that a likelihood does not read is still exactly Gaussian after the update. The filter
/// draws it, so that its particles are whole states, but takes it back at the next update and
/// steers it then (compare Schon, Gustafsson and Nordlund 2005). Otherwise a first measurement of
/// position would fix each particle's velocity at a blind draw from the prior. After a linear
/// likelihood all of the noise is still Gaussian, and is taken back.
#pragma once

#include <pflow/filter/detail/guided/starting_point.hpp>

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
    if constexpr (!Read::whole) set_unread(frame.unread(covariance));
  }

  void set_unread(const Square& covariance) {
    unread = covariance;
    unread_root = Cholesky<S, Model::tangent_size>(unread).lower();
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

/// It has the interface of `StackedNoise`, and more.
template <class Model>
class LinearNoise {
  using T = typename Model::MatrixBlock;
  using State = Vector<T, Model::state_size>;

 public:
  struct Carry {
    bool deferred = false;
    /// The covariance of the noise that can be taken back, and each particle's draw of it.
    typename Model::Covariance spread;
    Column<T> draws;
    /// After a scan each particle has a covariance of its own, which only a scan takes back.
    Table<T> spreads;

    /// Set while all particles are draws around this one point.
    std::optional<typename Model::State> centre;

    bool has_own_spreads() const { return spreads.rows() > 0; }

    void clear(const Model& model) {
      spreads.resize(0, 0);
      deferred = false;
      centre.reset();
      spread = zeros<typename Model::Covariance>(model.states(), model.states());
      draws.resize(0, model.states());
    }

    auto members() { return std::tie(deferred, spread, static_cast<Table<T>&>(draws)); }

    auto members_since_format_2() { return std::tie(centre, spreads); }

    bool fits(const Model& model, Index particles) const {
      return spread.rows() == model.states() && spread.cols() == model.states() &&
             all_finite(spread) && draws.fields() == model.states() &&
             draws.rows() == (deferred ? particles : 0) &&
             (!has_own_spreads() ||
              (spreads.rows() == draws.rows() && spreads.fields() == spread.size())) &&
             (!centre || (centre->size() == model.states() && all_finite(*centre)));
    }
  };

  /// `deferred` is the carry to take back, if any. It must last until the children are drawn.
  template <class Read>
  void begin(const Generation<Model>& generation, const StartingPoint<Model>& origin,
             const Carry* deferred) {
    const Model& model = generation.model;
    deferred_ = deferred;
    auto spread = origin.covariance(model);
    if (deferred != nullptr) spread = add(spread, deferred->spread);
    noise_.template split<Read>(model, generation.pending.spread(model, spread));
    reads_ = read_count<Read>(model);
  }

  static constexpr Index branches() { return 1; }

  template <class Read, int R = Read::template size<Model::state_size>>
  ReadGaussian<T, R> read_gaussian(const Generation<Model>& generation,
                                   const StartingPoint<Model>& origin, State x, Index first,
                                   Index /*branch*/) const {
    if (deferred_ != nullptr)
      x = subtract(x, deferred_->draws.template read<State>(first, 0, x.size()));
    return {Read::read(generation.pending.centre(generation.model, origin.state(x))),
            noise_.template lower_as<T, R>(reads_)};
  }

  void follow(const Lineage<Model>& lineage) const {
    if (deferred_ != nullptr) deferred_->draws.follow(lineage);
  }

  /// Leaves out the unread noise, which `complete` adds.
  template <int R, class From, class Steer>
  State draw(const Generation<Model>& generation, const StartingPoint<Model>& origin,
             const From& from, RandomStream<T>& random, const T& /*branch*/,
             const Steer& steer) const {
    State x = origin.state(from.state());
    if (deferred_ != nullptr) {
      const auto rows = deferred_->draws.template inherited<T>(generation, from.first());
      x = subtract(x, rows.template read<State>(0, x.size()));
    }
    return add(generation.pending.centre(generation.model, x),
               noise_.lifted(steer(random.template normals<R>(reads_))));
  }

  /// For children that stand at their posterior means: what is left of the noise that was read
  /// counts as unread.
  template <class S, int R>
  void keep_posterior(const Cholesky<S, R>& precision, bool reads_all) {
    const auto lift = tabulate<Matrix<S, R, Model::tangent_size>>(
        reads_, noise_.lift.rows(), [&](Index i, Index j) { return noise_.lift(j, i); });
    const auto left = outer_square(transposed(precision.forward(lift)));
    noise_.set_unread(reads_all ? left : add(left, noise_.unread));
  }

  /// Adds the unread noise, and keeps it in `next`, if there is one, to be taken back.
  void complete(Generation<Model>& generation, Carry* next, bool children_coincide) const {
    auto& children = generation.children;
    if (next != nullptr) {
      next->deferred = true;
      next->spread = noise_.unread;
      if (children_coincide) next->centre = children.state(0);
      next->draws.resize(generation.count(), generation.model.states());
    }
    generation.for_each_heavy_block(generation.count(), [&](Index first) {
      RandomStream<T> random(generation.key(Purpose::redraw), first);
      const State drawn = noise_.draw_unread(random);
      children.set_block(first, add(children.template block<T>(first), drawn));
      if (next != nullptr) next->draws.write(first, 0, drawn);
    });
  }

 private:
  SplitNoise<Model> noise_;
  const Carry* deferred_ = nullptr;
  Index reads_ = 0;
};

}  // namespace pflow::detail
