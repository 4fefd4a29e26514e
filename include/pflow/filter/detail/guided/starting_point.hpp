/// @file
/// The state from which the guided filter's noise starts, and that noise as the likelihood sees it.
#pragma once

#include <pflow/cycle/detail/generation.hpp>

namespace pflow::detail {

/// Each ancestor, and perhaps a Gaussian around it. A Gaussian prior is one ancestor, its mean,
/// with its covariance: so the first update steers the prior itself, and not its draws.
template <class Model>
struct StartingPoint {
  using Covariance = typename Model::Covariance;

  std::optional<typename Model::State> only_ancestor;
  std::optional<Covariance> spread;
  /// With modes, the ancestors at the prior's mean differ in theirs.
  std::optional<typename Model::State> common_but_for_mode;

  StartingPoint(const typename Model::State& mean, const Covariance& covariance)
      : only_ancestor(mean), spread(covariance) {}

  explicit StartingPoint([[maybe_unused]] const Generation<Model>& generation,
                         [[maybe_unused]] bool takes_prior = true) {
    if constexpr (Model::Prior::is_gaussian) {
      if (!generation.from_prior || !takes_prior) return;
      only_ancestor = generation.model.prior().mean();
      spread = generation.model.prior().covariance();
    } else if constexpr (has_modes<Model>) {
      const auto& prior = generation.model.prior().inner;
      if constexpr (Plain<decltype(prior)>::is_gaussian) {
        if (!generation.from_prior || !takes_prior) return;
        common_but_for_mode.emplace() << prior.mean(), 0;
        spread = prior.covariance();
      }
    }
  }

  template <class X>
  X state(const X& parent) const {
    if constexpr (has_modes<Model>) {
      if (common_but_for_mode) {
        X x = convert<EntryOf<X>>(*common_but_for_mode);
        x[Model::state_size - 1] = parent[Model::state_size - 1];
        return x;
      }
    }

    return only_ancestor ? X(convert<EntryOf<X>>(*only_ancestor)) : parent;
  }

  Covariance covariance(const Model& model) const {
    return spread ? *spread : zeros<Covariance>(model.tangents(), model.tangents());
  }
};

/// To first order, the components that the likelihood reads are centre + lower s, where s ~ N(0, I)
/// is the part of an ancestor's noise that moves them.
template <class T, int R>
struct ReadGaussian {
  Vector<T, R> centre;
  Matrix<T, R> lower;
  /// The log-probability of the switching mode that this is for.
  T log_chance = T(0);
};

template <class Read, class Model>
Index read_count(const Model& model) {
  return Read::whole ? model.states() : Read::template size<0>;
}

}  // namespace pflow::detail
