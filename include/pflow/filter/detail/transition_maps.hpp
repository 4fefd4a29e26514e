/// @file
/// The maps of a flow whose prior, for each child, is the transition from its parent.
///
/// A local flow runs once for each family. A shared one runs from the parents' mean, and a
/// clustered one from each medoid: `FlowMaps::recentring` then allows for each child's own
/// prediction. No map sees a child's noise, so each is affine in it, and its determinant makes the
/// weight exact.
#pragma once

#include <pflow/filter/detail/families.hpp>
#include <pflow/filter/detail/flow_maps.hpp>
#include <pflow/filter/detail/pending_transition.hpp>

namespace pflow::detail {

template <class Model>
class TransitionMaps {
  using T = typename Model::MatrixBlock;

  static constexpr bool has_one_covariance =
      is_flat<typename Model::Space> &&
      (Model::Transition::has_constant_noise || has_linear_noise<Model>);

 public:
  /// Call it once the ancestors are chosen.
  template <class Flow, class Observation, class Transition>
  void find(Generation<Model>& generation, const Flow& flow, const Observation& observation,
            const Transition& transition) {
    using Read = typename Observation::Read;
    const Model& model = generation.model;
    families_.find(generation);
    if constexpr (Model::Transition::has_scale) {
      if (!noise_root_) noise_root_.emplace(transition.noise().covariance());
    }
    if constexpr (Flow::scope == FlowScope::shared ||
                  (flows_as_one<Flow, Observation> && has_one_covariance)) {
      const auto mean =
          weighted_mean(generation.parents, model.space(), generation.options.executor);
      maps_.share(generation, flow, observation,
                  {model, child_prior(generation, transition, mean)});
    } else {
      const auto auxiliary_of = [&](const auto& family_of) {
        const auto parent = generation.template parents_of<T>(
            [&](int l) { return families_.first_child(family_of(l)); });
        const Frame<Model, Read, T> frame(model, child_prior(generation, transition, parent));
        return AuxiliaryPoint<Model, Read, T>{frame, frame.problem(observation).origin()};
      };
      maps_.localise(generation, flow, observation, families_.count(), auxiliary_of,
                     [&](Index family) { return families_.size_of(family); });
    }
  }

  /// How far the maps of the children from `first` on move the `noise` that is added to `centre`,
  /// where the prediction has this `mean`.
  template <class Read, class X, class Tangent>
  PFLOW_INLINE Tangent displacement(const Model& model, Index first, const X& centre, const X& mean,
                                    const Tangent& noise) const {
    const auto family_of = families_.of_children(first);
    const auto maps = maps_.template pick<EntryOf<X>>(family_of);
    return add(maps_.table().template displacement<Read>(model, maps, centre, noise),
               maps_.template recentring<Read>(model, family_of, mean));
  }

  template <class U>
  U log_determinant(Index first) const {
    return maps_.table().log_determinant(maps_.template pick<U>(families_.of_children(first)));
  }

  /// The child that its map makes of the transition's `own` draw, with its weight.
  template <class Observation, class U, class Draw>
  PFLOW_INLINE auto flowed_child(const Ancestor<Model, Observation, U>& from,
                                 const Draw& own) const {
    const auto shift = displacement<typename Observation::Read>(from.model(), from.first(),
                                                                own.centre, own.mean(), own.drawn);
    const bool is_borrowed = !Observation::is_linear && maps_.are_shared();
    return own.mapped_child(add(own.drawn, shift), log_determinant<U>(from.first()),
                            is_borrowed ? suits_parent(from, own) : mask_of<U>(true));
  }

  /// Where its map takes the mean of the `own` noise.
  template <class Observation, class U, class Draw>
  PFLOW_INLINE Vector<U, Model::tangent_size> flowed_mean(
      const Ancestor<Model, Observation, U>& from, const Draw& own) const {
    const auto mean = from.model().space().minus(own.mean(), own.centre);
    return add(mean, displacement<typename Observation::Read>(from.model(), from.first(),
                                                              own.centre, own.mean(), mean));
  }

 private:
  /// In log density: what a Gaussian loses one standard deviation from its peak.
  static constexpr double tolerated_loss = 0.5;

  /// A map that was linearised for another peak of the posterior would carry a child away from its
  /// own. It shows by moving the prediction to a lower posterior density. The child then keeps the
  /// transition's draw, and since the test does not see its noise, the weight stays exact.
  template <class Observation, class U, class Draw>
  MaskOf<U> suits_parent(const Ancestor<Model, Observation, U>& from, const Draw& own) const {
    const auto& space = from.model().space();
    const auto mean = space.minus(own.mean(), own.centre);
    const auto log_posterior = [&](const Vector<U, Model::tangent_size>& noise) {
      const U log_likelihood = from.log_likelihood(space.plus(own.centre, noise));
      if constexpr (Model::Transition::has_scale) {
        return U(log_likelihood - squared_norm(noise_root_->forward(subtract(noise, mean))) / 2);
      } else {
        return U(log_likelihood + own.noise.log_density(noise));
      }
    };
    const U loss = log_posterior(mean) - log_posterior(flowed_mean(from, own));
    return !(loss > U(tolerated_loss));
  }

  /// Heavy-tailed noise is tested as the Gaussian that the flow took it for. Its own density has a
  /// spike at the mean, which in many dimensions outweighs any measurement.
  std::optional<Cholesky<typename Model::Scalar, Model::tangent_size>> noise_root_;
  Families families_;
  FlowMaps<Model, true> maps_;
};

}  // namespace pflow::detail
