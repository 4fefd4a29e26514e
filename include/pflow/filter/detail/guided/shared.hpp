/// @file
/// The guided filter with one linearisation for all ancestors, for large states. guided.hpp gives
/// the method.
///
/// The log-likelihood is replaced by one quadratic, taken at the peak of the posterior under a
/// Gaussian fit to the whole prediction. Each ancestor's posterior under it is Gaussian, and all
/// have one covariance. So a step costs a few dozen factorisations, and a few products of a matrix
/// with each particle.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>
#include <pflow/filter/detail/guided/linear_noise.hpp>
#include <pflow/filter/detail/guided/moves.hpp>
#include <pflow/filter/detail/guided/scale_steering.hpp>
#include <pflow/flow/detail/peak.hpp>

namespace pflow::detail {

template <class Model>
inline constexpr bool has_shared_noise =
    Model::Transition::has_constant_noise&& std::is_same_v<typename Model::Space, Euclidean>;

/// `Route` is the `Schedule` of a flow that comes before each climb, or `NoFlow`.
template <class Model, class Route>
class SharedGuide : public Proposal {
  using T = typename Model::Block;
  using S = typename Model::Scalar;
  using State = Vector<T, Model::state_size>;
  static constexpr bool has_scale = Model::Transition::has_scale;

 public:
  static constexpr const char* name = "Guided with one linearisation";
  static constexpr bool runs_across_ranks = true;
  static constexpr bool steers_without_prediction = true;
  static constexpr bool steers_backlog = has_linear_noise<Model>;

  template <class GuidedOptions>
  SharedGuide(const Model& /*model*/, Route route, const GuidedOptions& options)
      : route_(std::move(route)),
        defensive_share_(options.defensive_share),
        // Only a linear Gaussian transition gives all ancestors the same noise after two steps.
        pending_limit_(has_linear_noise<Model> ? options.pending_limit : 1),
        moves_(options.moves) {}

  Index pending_limit(bool /*from_prior*/) const { return pending_limit_; }

  template <class Observation, class Carried>
  void propose(Step<Model, Observation>& step, const Carried& /*carried*/, Carried& /*next*/) {
    using Read = typename Observation::Read;
    constexpr int size = Read::template size<Model::state_size>;
    using Steering =
        std::conditional_t<has_scale, ScaleSteering<S, size>, GaussianSteering<S, size>>;
    const Model& model = step.model;
    const StartingPoint<Model> origin(step, has_linear_noise<Model>);
    if (step.pending.empty() && !origin.spread) return reweight_parents(step);

    const typename Model::Covariance covariance = noise_covariance(step, origin);
    noise_.template split<Read>(model, covariance);
    Surrogate<S, size> surrogate(step.observation, peak(step, origin, covariance));
    const Steering steering(surrogate, noise_.template lower_as<S, size>(read_count<Read>(model)),
                            model.transition().noise(), Read{});
    if (!surrogate.valid() || !steering.usable()) ++step.tally.unflowed;

    step.use_columns(has_scale ? 2 : moves_ > 0 ? 1 : 0);
    if (origin.only_ancestor) {
      step.choose_no_ancestors(defensive_share_);
    } else {
      step.template score<T>([&](const auto& from) { return look_ahead(step, steering, from); });
      step.choose_by_score(defensive_share_);
    }
    draw_and_move<T>(step, moves_, [&](const auto& from, auto& random, const T& defensive) {
      return draw(step, steering, from, step.pending.centre(model, origin.state(from.state())),
                  random, defensive);
    });
  }

 private:
  /// The column that holds the offset of each ancestor's grid of scales.
  static constexpr Index offset_column = 1;

  /// For a scale mixture, the covariance at a scale of 1.
  static typename Model::Covariance noise_covariance(
      const Generation<Model>& generation, [[maybe_unused]] const StartingPoint<Model>& origin) {
    if constexpr (has_linear_noise<Model>) {
      return generation.pending.spread(generation.model, origin.covariance(generation.model));
    } else {
      return generation.model.transition().noise().root().covariance();
    }
  }

  /// The read components at the peak under a Gaussian fit to the whole prediction.
  template <class Observation>
  auto peak(Step<Model, Observation>& step, const StartingPoint<Model>& origin,
            const typename Model::Covariance& noise) {
    using Read = typename Observation::Read;
    const Model& model = step.model;
    const auto& parents = step.parents;
    // The children's memory is free until they are drawn.
    auto& centres = step.children;
    const Share share = centres.share();
    centres.resize(parents.share(), model.states());
    centres.weights() = parents.weights();
    step.template for_each_heavy_block<T>(parents.size(), [&](Index first) {
      const State x = parents.template block<T>(first);
      const State moved = step.pending.centre(model, origin.state(x));
      centres.set_block(first, blend(finite_entries(moved), moved, x));
    });
    Belief<Model> prediction{weighted_mean(centres, model.space(), step.options.executor), noise};
    if constexpr (!Observation::is_linear) {
      if constexpr (has_scale) prediction.covariance = model.transition().noise().covariance();
      prediction.covariance =
          add(prediction.covariance,
              weighted_covariance(centres, model.space(), prediction.mean, step.options.executor));
      if constexpr (detected<HasMean, decltype(model.transition().noise())>) {
        prediction.mean = add(prediction.mean, model.transition().noise().mean());
      }
      const Frame<Model, Read, S> frame(model, prediction);
      const auto problem = frame.problem(step.observation);
      const auto found = find_peak<true>(problem, route_, problem.origin());
      if (share.first == 0) step.tally.add(found.path, 1);
      prediction.mean = frame.moved(prediction.mean, found.peak.location);
    }
    centres.resize(share, model.states());
    return as_matrix(Read::read(prediction.mean));
  }

  template <class Observation, class Steering>
  static T look_ahead(const Step<Model, Observation>& step, const Steering& steering,
                      const Ancestor<Model, Observation, T>& from) {
    T offset(0);
    if constexpr (has_scale) {
      offset = RandomStream<T>(from.key().with(Purpose::scale), from.first()).uniform();
      from.set_column(offset_column, offset);
    }
    const State x = step.pending.centre(step.model, from.state());
    return steering.log_evidence(step.observation, as_matrix(Observation::Read::read(x)), offset);
  }

  template <class Observation, class Steering>
  Weighted<State, T> draw(const Step<Model, Observation>& step, const Steering& steering,
                          const Ancestor<Model, Observation, T>& from, State x,
                          RandomStream<T>& random, T defensive) const {
    using Read = typename Observation::Read;
    if (!steering.usable()) defensive = T(1);
    const T offset = has_scale ? from.column(offset_column) : T(0);
    const auto steered = random.uniform() >= defensive;
    const auto drawn = steering.draw(as_matrix(Read::read(x)), offset, steered, random);
    if constexpr (has_scale && Read::whole) {
      x = add(x, drawn.s);
    } else {
      x = add(x, noise_.lifted(drawn.s));
    }
    if constexpr (!Read::whole) x = add(x, scaled(sqrt(drawn.scale), noise_.draw_unread(random)));
    if constexpr (detected<HasSkew, decltype(step.model.transition().noise())>) {
      x = add(x, scaled(drawn.scale, step.model.transition().noise().skew()));
    }
    const T log_ratio = steering.log_ratio(drawn, as_matrix(Read::read(x)));
    return {x, from.log_likelihood(x) + drawn.evidence.log_mass -
                   log_defensive_mixture(defensive, log_ratio)};
  }

  Route route_;
  double defensive_share_;
  Index pending_limit_;
  int moves_;
  SplitNoise<Model> noise_;
};

}  // namespace pflow::detail
