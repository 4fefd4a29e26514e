/// @file
/// The importance weight of a proposal q for additive noise v: p(z | x) p(v) / q(v), at x =
/// f(parent) + v.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>

namespace pflow::detail {

/// The lanes in which `noise` has a density. The others are counted as unflowed.
template <class T, class Transition, class Model, class Noise>
MaskOf<T> with_density([[maybe_unused]] Generation<Model>& generation, [[maybe_unused]] Index first,
                       [[maybe_unused]] const Noise& noise) {
  if constexpr (Transition::has_constant_noise) {
    return mask_of<T>(true);
  } else {
    if (all(noise.regular())) return mask_of<T>(true);
    const T missing = select(noise.regular(), T(0), T(1));
    generation.tally.unflowed += Tally::sum_of_live(missing, generation.count() - first);
    return missing < T(1);
  }
}

/// The pending prediction for a block of children: the transition's own draw, and the weight of
/// any other noise that a shell puts in its place.
template <class Model, class Observation, class T, class Transition>
class TransitionDraw {
  Generation<Model>& generation_;
  const Ancestor<Model, Observation, T>& from_;

 public:
  using State = Vector<T, Model::state_size>;
  using Tangent = Vector<T, Model::tangent_size>;

  const State centre;
  decltype(std::declval<const Transition&>().noise(from_.model().space(), centre,
                                                   from_.inputs())) noise;
  const Tangent normals;
  const Tangent drawn;

  PFLOW_INLINE TransitionDraw(Generation<Model>& generation,
                              const Ancestor<Model, Observation, T>& from,
                              const Transition& transition)
      : generation_(generation),
        from_(from),
        centre(transition.centre(from.state(), from.inputs())),
        noise(transition.noise(from.model().space(), from.state(), from.inputs())),
        normals(from.model().template normals<T>(from.key(), from.first())),
        drawn(noise.colour(normals, transition.template draw_scale<T>(
                                        from.key().with(Purpose::scale), from.first()))) {}

  /// The next state with the noise at its mean.
  PFLOW_INLINE State mean() const {
    if constexpr (detected<HasMean, decltype(noise)>) {
      return from_.model().space().plus(centre, convert<T>(noise.mean()));
    } else {
      return centre;
    }
  }

  /// The child `centre` plus `proposed`, which had the density exp(`log_proposal`). Where that is
  /// not `valid`, or the noise has no density, it is the transition's own draw.
  PFLOW_INLINE Weighted<State, T> child(const Tangent& proposed, const T& log_proposal,
                                        const MaskOf<T>& valid = mask_of<T>(true)) const {
    const MaskOf<T> used = with_density<T, Transition>(generation_, from_.first(), noise) && valid;
    const State x = from_.model().space().plus(centre, blend(used, proposed, drawn));
    const T log_ratio = select(used, T(noise.log_density(proposed) - log_proposal), T(0));
    return {x, log_ratio + from_.log_likelihood(x)};
  }

  /// The same where a map with this determinant took `drawn` to `mapped`.
  PFLOW_INLINE Weighted<State, T> mapped_child(const Tangent& mapped, const T& log_determinant,
                                               const MaskOf<T>& valid = mask_of<T>(true)) const {
    return child(mapped, noise.log_density(drawn) - log_determinant, valid);
  }
};

template <class Model, class Observation, class T, class Transition>
TransitionDraw(Step<Model, Observation>&, const Ancestor<Model, Observation, T>&, const Transition&)
    -> TransitionDraw<Model, Observation, T, Transition>;

}  // namespace pflow::detail
