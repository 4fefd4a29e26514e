/// @file
/// What the tracker does differently for each kind of filter: start it, and ask where it is.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/model/transition/switching.hpp>
#include <pflow/posterior/detail/draws.hpp>
#include <pflow/posterior/detail/moments.hpp>
#include <pflow/tracking/detail/birth.hpp>

namespace pflow::detail::tracking {

template <class Filter>
using HasOptions = decltype(std::declval<const Filter&>().options());

template <class Model, class Proposal>
std::enable_if_t<Proposal::steers_without_prediction && Proposal::is_weighted> take_steering(
    const ParticleFilter<Model, Proposal>& filter);
template <class Filter>
using SteersItsPrior = decltype(take_steering(std::declval<const Filter&>()));

template <class Filter>
using IsOneEkf = std::enable_if_t<
    std::is_same_v<decltype(std::declval<const Filter&>().helper()), const EkfCovariance&> &&
    !has_modes<typename Filter::Model> && is_flat<typename Filter::Model::Space>>;

template <class Filter>
class TrackFilter {
  using Model = typename Filter::Model;

 public:
  using PlainModel = decltype(without_modes(std::declval<const Model&>()));

  /// Whether its own first update finds a sharp detection under a wide prior. Of the Gaussian
  /// filters only `GaussianSum` does, and only it has options.
  static constexpr bool starts_by_update =
      (has_components<Filter> && detected<HasOptions, Filter>) || detected<SteersItsPrior, Filter>;

  /// Whether a detection's evidence follows from one linearisation at the mean.
  static constexpr bool is_linearised = detected<IsOneEkf, Filter>;

  /// Gives a blank filter random numbers of this label's own.
  static void seed([[maybe_unused]] Filter& filter, [[maybe_unused]] std::uint64_t label) {
    if constexpr (detected<HasOptions, Filter>) {
      filter.reset(
          RandomStream<double>({filter.options().seed, label}, 0).index_below(Index{1} << 50));
    }
  }

  /// Gives a filter that has just been seeded these Gaussians, whose weights add up to 1. Its modes
  /// keep their initial probabilities.
  static void start(Filter& filter, const PlainModel& model,
                    const std::vector<WeightedGaussian<PlainModel>>& pieces) {
    if constexpr (has_components<Filter>) {
      if (pieces.size() == 1) return filter.adopt({pieces[0].mean, pieces[0].covariance});
      const auto whole = mixture_moments(model, terms_in(pieces));
      filter.adopt({whole.mean, whole.covariance});
    } else {
      auto states = filter.particles().states();
      states.topRows(model.states()) =
          draw_terms(model, terms_in(pieces), states.cols(),
                     {filter.options().seed, 0, Purpose::redraw}, Sampling::systematic);
      filter.set_particles(states);
    }
  }

  /// Has `box` include all that the filter holds possible.
  template <class Box>
  static void cover(const Filter& filter, const PlainModel& model, Box& box) {
    if constexpr (is_linearised) {
      if (box.linearise(filter.mean(), filter.covariance())) return;
    }
    if constexpr (!has_components<Filter>)
      box.include(model, {plain(filter.mean()), filter.covariance()});
    for_each_term(filter, [&](double /*weight*/, const auto& mean, const auto* covariance) {
      covariance ? box.include(model, {plain(mean), *covariance}) : box.include(plain(mean));
    });
  }

  static typename PlainModel::State plain(const typename Model::State& state) {
    if constexpr (has_modes<Model>) {
      return leading<PlainModel::state_size>(state);
    } else {
      return state;
    }
  }
};

}  // namespace pflow::detail::tracking
