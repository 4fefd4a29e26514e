/// @file
/// What the shells that weight by the transition's density share.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>

namespace pflow::detail {

/// Instantiating this explains why a model does not suit such a shell.
template <class Model>
struct NeedsDensity {
  static_assert(Model::Transition::is_additive,
                "pflow: this filter weights by the transition's density, which a noise-driven "
                "transition lacks. Use Guided or Bootstrap, or an additive transition.");
  static constexpr bool met = Model::Transition::is_additive;
};

/// `Wanted`, if the model suits it.
template <class Model, class Wanted>
using IfDensity = std::conditional_t<NeedsDensity<Model>::met, Wanted, RefusedProposal>;

template <class Model>
void require_density([[maybe_unused]] const Model& model) {
  if constexpr (Model::Transition::has_constant_noise) {
    require(model.transition().noise().regular(), "the process covariance", "singular",
            "this filter weights by the transition's density. Guided and Bootstrap need none");
  }
}

/// The lanes in which `noise` has a density. The others are counted as unflowed.
template <class T, class Model, class Noise>
MaskOf<T> with_density([[maybe_unused]] Generation<Model>& generation, [[maybe_unused]] Index first,
                       [[maybe_unused]] const Noise& noise) {
  if constexpr (Model::Transition::has_constant_noise) {
    return mask_of<T>(true);
  } else {
    const T missing = select(noise.regular(), T(0), T(1));
    generation.tally.unflowed += FlowTally::sum_of_live(missing, generation.count() - first);
    return missing < T(1);
  }
}

/// The pending prediction for a block of children: the transition's own draw, and the weight of
/// any other noise that a shell puts in its place.
template <class Model, class T>
class TransitionStep {
 public:
  using State = Vector<T, Model::state_size>;
  using Tangent = Vector<T, Model::tangent_size>;
  using Noise = decltype(std::declval<const Model&>().transition().noise(
      std::declval<const typename Model::Space&>(), std::declval<const State&>(),
      std::declval<const typename Model::Input&>()));

  const State parent;
  const State centre;
  Noise noise;
  const Tangent normals;
  const Tangent drawn;

  PFLOW_INLINE TransitionStep(Generation<Model>& generation, Index first)
      : TransitionStep(generation, first, generation.model, generation.pending[0].input) {}

  /// The prediction with the noise at its mean.
  State mean() const {
    const Model& model = generation_->model;
    return model.transition().mean(model.space(), parent, generation_->pending[0].input);
  }

  /// Emits the children `centre` plus `proposed`, which had the density exp(`log_proposal`). Where
  /// that is not `valid`, or the noise has no density, they are the transition's own draws. Returns
  /// where they are not.
  template <class Observation>
  PFLOW_INLINE MaskOf<T> store_children(const Observation& observation, const Tangent& proposed,
                                        const T& log_proposal,
                                        const MaskOf<T>& valid = mask_of<T>(true)) const {
    const MaskOf<T> used = with_density<T>(*generation_, first_, noise) && valid;
    const State x = generation_->model.space().plus(centre, blend(used, proposed, drawn));
    const T log_ratio = select(used, T(noise.log_density(proposed) - log_proposal), T(0));
    generation_->store_children(first_, x, T(log_ratio + log_likelihood_at(observation, x)));
    return used;
  }

  /// The same where a map with this determinant took `drawn` to `mapped`.
  template <class Observation>
  PFLOW_INLINE MaskOf<T> emit_mapped(const Observation& observation, const Tangent& mapped,
                                     const T& log_determinant) const {
    return store_children(observation, mapped, noise.log_density(drawn) - log_determinant);
  }

 private:
  PFLOW_INLINE TransitionStep(Generation<Model>& generation, Index first, const Model& model,
                              const typename Model::Input& input)
      : parent(generation.template parent_block<T>(first)),
        centre(model.transition().centre(parent, input)),
        noise(model.transition().noise(model.space(), parent, input)),
        normals(RandomStream<T>(generation.key(Purpose::transition), first)
                    .template normals<Model::tangent_size>(model.tangents())),
        drawn(noise.colour(normals, model.transition().template draw_scale<T>(
                                        generation.key(Purpose::scale), first))),
        generation_(&generation),
        first_(first) {}

  Generation<Model>* generation_;
  Index first_;
};

}  // namespace pflow::detail
