/// @file
/// The pending predictions as one step from a parent, which is what a shell flows.
///
/// Steps x' = F x + c + N(0, Q) add up to one of the same form, whose covariance follows
/// P' = F P F' + Q from P = 0. Of any other transition, a shell meets one prediction at a time.
#pragma once

#include <pflow/filter/detail/transition_density.hpp>

namespace pflow::detail {

/// It has the members of an additive transition that the shells use, and ignores their inputs.
template <class Model>
class SummedTransition {
  using Noise = GaussianNoise<typename Model::Scalar, Model::tangent_size>;
  using Input = typename Model::Input;

 public:
  /// A step of no time has no density, so each sum's is checked.
  static constexpr bool has_constant_noise = false;

  explicit SummedTransition(const Generation<Model>& generation)
      : generation_(generation), noise_(summed_noise(generation.model, generation.pending)) {}

  template <class X>
  PFLOW_INLINE X centre(const X& x, const Input& /*input*/) const {
    return generation_.pending.centre(generation_.model, x);
  }

  template <class Space, class X>
  X mean(const Space& /*space*/, const X& x, const Input& input) const {
    return centre(x, input);
  }

  template <class Space, class X>
  const Noise& noise(const Space& /*space*/, const X& /*x*/, const Input& /*input*/) const {
    return noise_;
  }

  template <class T>
  T draw_scale(const RandomKey& /*key*/, Index /*first*/) const {
    return T(1);
  }

 private:
  static Noise summed_noise(const Model& model, const Pending<Model>& pending) {
    if constexpr (Model::Transition::has_constant_noise) {
      if (!pending.backlog && pending.size() == 1) return model.transition().noise();
    }
    const auto none = zeros<typename Model::Covariance>(model.states(), model.states());
    return Noise(pending.spread(model, none), "the predicted covariance");
  }

  const Generation<Model>& generation_;
  Noise noise_;
};

template <class Model>
decltype(auto) pending_transition(const Generation<Model>& generation) {
  if constexpr (has_linear_noise<Model>) {
    return SummedTransition<Model>(generation);
  } else {
    return generation.model.transition();
  }
}

/// The base of a proposal that draws from `pending_transition`.
template <class Model>
struct FromTransition : Proposal {
  static constexpr bool needs_density = true;
  static constexpr bool steers_backlog = has_linear_noise<Model>;
};

/// The mean and covariance of a child of `parent`. Where they are not finite it is the parent
/// alone, which no flow moves: others may share its map.
template <class Model, class Transition, class X, class T = EntryOf<X>>
Belief<Model, T> child_prior(const Generation<Model>& generation, const Transition& transition,
                             const X& parent) {
  const auto& space = generation.model.space();
  const auto& input = generation.pending[0].input;
  using Covariance = Matrix<T, Model::tangent_size>;
  const X mean = transition.mean(space, parent, input);
  const Covariance covariance = convert<T>(transition.noise(space, parent, input).covariance());
  const auto finite = finite_entries(mean) && finite_entries(covariance);
  if (all(finite)) return {mean, covariance};
  return {blend(finite, mean, parent),
          blend(finite, covariance, zeros<Covariance>(covariance.rows(), covariance.cols()))};
}

}  // namespace pflow::detail
