/// @file
/// What the tracker does differently for each kind of filter: start it, and ask where it is.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/model/transition/switching.hpp>
#include <pflow/tracking/detail/birth.hpp>

namespace pflow::detail::tracking {

/// The model without its modes, whose prior and sensors know nothing of them.
template <class Model>
auto without_modes(const Model& model) {
  if constexpr (has_modes<Model>) {
    return std::get<0>(mode_models(model));
  } else {
    return model;
  }
}

template <class Filter>
using HasParticles = decltype(std::declval<const Filter&>().particles());
template <class Filter>
using HasComponents = decltype(std::declval<const Filter&>().components());
template <class Filter>
using HasBank = decltype(std::declval<const Filter&>().bank());
template <class Filter>
using HasOptions = decltype(std::declval<const Filter&>().options());

template <class Model, class Proposal>
std::enable_if_t<Proposal::steers_without_prediction && Proposal::is_weighted> take_steering(
    const ParticleFilter<Model, Proposal>& filter);
template <class Filter>
using SteersItsPrior = decltype(take_steering(std::declval<const Filter&>()));

template <class Filter>
class TrackFilter {
  using Model = typename Filter::Model;
  using S = typename Model::Scalar;

 public:
  using PlainModel = decltype(without_modes(std::declval<const Model&>()));

  /// Whether its own first update finds a sharp detection under a wide prior.
  static constexpr bool finds_its_start =
      detected<HasComponents, Filter> || detected<SteersItsPrior, Filter>;

  /// Back to the prior, with random numbers of this label's own.
  static void reset(Filter& filter, [[maybe_unused]] std::uint64_t label) {
    if constexpr (detected<HasOptions, Filter>) {
      filter.reset(
          RandomStream<double>({filter.options().seed, label}, 0).index_below(Index{1} << 50));
    } else {
      filter.reset();
    }
  }

  /// Gives a filter that has just been reset these Gaussians, whose weights add up to
  /// exp(`log_total`). Its modes keep their initial probabilities.
  static void start(Filter& filter, const PlainModel& model,
                    const std::vector<Newborn<PlainModel>>& pieces, double log_total) {
    if constexpr (detected<HasParticles, Filter>) {
      draw(filter, model, pieces, log_total);
    } else {
      const Belief<PlainModel> belief = merged(model, pieces, log_total);
      filter.set_estimate(belief.mean, belief.covariance);
    }
  }

  /// Has `reach` include all that the filter holds possible.
  template <class Reach>
  static void cover(const Filter& filter, const PlainModel& model, Reach& reach) {
    if constexpr (detected<HasComponents, Filter>) {
      for (const auto& component : filter.components()) {
        reach.include(model, {plain(component.mean), component.covariance});
      }
    } else if constexpr (detected<HasBank, Filter>) {
      for (const auto& mode : filter.bank().beliefs)
        reach.include(model, {mode.mean, mode.covariance});
    } else {
      reach.include(model, {plain(filter.mean()), filter.covariance()});
      if constexpr (detected<HasParticles, Filter>) {
        const auto& particles = filter.particles();
        for (Index i = 0; i < particles.size(); ++i) reach.include(plain(particles.state(i)));
      }
    }
  }

  static typename PlainModel::State plain(const typename Model::State& state) {
    if constexpr (has_modes<Model>) {
      return leading<PlainModel::state_size>(state);
    } else {
      return state;
    }
  }

 private:
  static void draw(Filter& filter, const PlainModel& model,
                   const std::vector<Newborn<PlainModel>>& pieces, double log_total) {
    auto states = filter.particles().states();
    const RandomKey key{filter.options().seed, 0, Purpose::redraw};
    const auto count = static_cast<double>(states.cols());
    double share = 0;
    Index i = 0;
    for (const Newborn<PlainModel>& piece : pieces) {
      share = &piece == &pieces.back() ? 1 : share + std::exp(piece.log_weight - log_total);
      const Cholesky<S, Model::tangent_size> root(piece.belief.covariance);
      for (; i < states.cols() && static_cast<double>(i) + 0.5 < share * count; ++i) {
        const auto normals =
            convert<S>(RandomStream<double>(key, i).normals<Model::tangent_size>(model.tangents()));
        const auto state = model.space().plus(piece.belief.mean, times(root.lower(), normals));
        for (Index k = 0; k < state.size(); ++k) states(k, i) = state[k];
      }
    }
    filter.set_particles(states);
  }
};

}  // namespace pflow::detail::tracking
