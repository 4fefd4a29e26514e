/// @file
/// The prediction of a Gaussian of which only k components move.
///
/// Those take the step of a model of their own. With its Jacobian F, their covariance with all
/// others is multiplied by F, and the rest stays. That is k^2 n work for n states.
#pragma once

#include <pflow/kalman/belief.hpp>
#include <pflow/math/detail/reflections.hpp>
#include <pflow/model/transition/partial.hpp>

namespace pflow::detail {

/// The components that `Partial` moves, with what a prediction asks of a model.
template <class Model, class Partial = typename Model::Transition>
class MovedPart {
  using Moved = typename Partial::Moved;

 public:
  using Scalar = typename Model::Scalar;
  using Transition = typename Partial::Inner;
  using Space = typename Partial::template InnerSpace<typename Model::Space>;
  using Input = typename Transition::Input;
  static constexpr int state_size = Partial::size;
  static constexpr int tangent_size = state_size;
  static constexpr int noise_size = Transition::template noise_size_for<state_size>;
  using State = Vector<Scalar, state_size>;
  using Covariance = Matrix<Scalar, state_size>;
  using Whole = typename Model::Covariance;

  /// It refers to `transition`.
  explicit MovedPart(const Partial& transition) : transition_(&transition.inner()) {}

  const Transition& transition() const { return *transition_; }
  const Space& space() const { return space_; }
  static Index tangents() { return state_size; }
  Index noises() const { return transition_->noise_size(state_size); }

  /// Whether they are the state's first.
  static constexpr bool lead() {
    bool in_order = true;
    for (Index i = 0; i < state_size; ++i) in_order = in_order && Moved::index(i) == i;
    return in_order;
  }

  template <class Gaussian>
  static Belief<MovedPart> marginal(const Gaussian& whole) {
    return {Moved::read(whole.mean),
            tabulate<Covariance>(state_size, state_size, [&](Index i, Index j) {
              return whole.covariance(Moved::index(i), Moved::index(j));
            })};
  }

  /// Gives the components the moments `after`, to which they came with the Jacobian `jacobian`.
  template <class Gaussian>
  static void move(Gaussian& whole, const Belief<MovedPart>& after, const Covariance& jacobian) {
    Whole& p = whole.covariance;
    set_rows<Moved>(whole.mean, after.mean);
    for (Index j = 0; j < p.cols(); ++j) {
      const State cross = times(
          jacobian, tabulate<State>(state_size, [&](Index i) { return p(j, Moved::index(i)); }));
      for (Index i = 0; i < state_size; ++i)
        p(j, Moved::index(i)) = p(Moved::index(i), j) = cross[i];
    }
    set_block<Moved>(p, after.covariance);
  }

  /// What the whole state is expected to do where the components change by `change`.
  template <class Gaussian>
  static auto lifted(const Gaussian& whole, const State& change) {
    const Cholesky<Scalar, state_size> root(marginal(whole).covariance);
    return transposed_times(Moved::read(whole.covariance), root.solve(change));
  }

  /// The `LinearStep` from `mean` and `root`, where `step_from(mean, lower)` gives the components'.
  /// Reflections U turn their rows of the root into [L, 0], so nothing is inverted.
  template <class StepFrom>
  static LinearStep<Model> whole_step(const typename Model::State& mean, const Whole& root,
                                      const StepFrom& step_from) {
    constexpr int k = state_size;
    constexpr int size = Model::tangent_size;
    const Index n = root.rows();
    auto array = sized<Storable<Scalar, sum_of_sizes(k, size), size>>(k + n, n);
    array.topRows(k) = Moved::read(root);
    array.bottomRows(n).setIdentity();
    triangularise(array, k);
    const LinearStep<MovedPart> own =
        step_from(Moved::read(mean), Covariance(array.template topLeftCorner<k, k>()));
    LinearStep<Model> step{mean, root, zeros<Whole>(n, n)};
    set_rows<Moved>(step.mean, own.mean);
    set_rows<Moved>(
        step.slopes,
        times_transposed(own.slopes, Matrix<Scalar, size, k>(array.bottomLeftCorner(n, k))));
    set_block<Moved>(step.own_noise, own.noise());
    return step;
  }

 private:
  const Transition* transition_;
  Space space_;
};

/// What the moved components come to, and the Jacobian that led there.
template <class Part>
struct PartStep {
  Belief<Part> after;
  typename Part::Covariance jacobian;
};

}  // namespace pflow::detail
