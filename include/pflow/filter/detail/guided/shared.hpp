/// @file
/// The guided filter with one linearisation for all ancestors, for large states. A step costs a few
/// dozen factorisations, and a few products of a matrix with each particle.
#pragma once

#include <pflow/filter/detail/guided/local.hpp>
#include <pflow/filter/detail/guided/surrogate.hpp>
#include <pflow/model/transition.hpp>

namespace pflow::detail {

template <class Model>
inline constexpr bool has_shared_noise =
    Model::Transition::has_constant_noise&& std::is_same_v<typename Model::Space, Euclidean>;

template <class Model>
class SharedGuide : public Proposal {
  using T = typename Model::Block;
  using S = typename Model::Scalar;
  using State = Vector<T, Model::state_size>;
  static constexpr bool has_scale = Model::Transition::has_scale;

 public:
  static constexpr const char* name = "Guided with one linearisation";
  static constexpr bool runs_across_ranks = true;
  static constexpr bool steers_backlog = has_linear_noise<Model>;

  SharedGuide(const Model& /*model*/, Schedule schedule, const GuidedOptions& options)
      : schedule_(std::move(schedule)),
        defensive_share_(validated(options).defensive_share),
        // Only a linear Gaussian transition gives all ancestors the same noise after two steps.
        pending_limit_(has_linear_noise<Model> ? options.pending_limit : 1),
        moves_(options.moves) {}

  Index pending_limit() const { return pending_limit_; }

  template <class Observation, class Carried>
  void propose(Generation<Model>& generation, const Observation& observation,
               const Carried& /*carried*/, Carried& /*next*/) {
    using Read = typename Observation::Read;
    constexpr int size = Read::template size<Model::state_size>;
    using Steering =
        std::conditional_t<has_scale, ScaleSteering<S, size>, GaussianSteering<S, size>>;
    const Model& model = generation.model;
    with_prior_ = steers_prior(generation) && has_linear_noise<Model>;
    if (generation.pending.size() == 0 && !with_prior_) {
      generation.choose_parents();
      return propose_from_transition(generation, observation);
    }
    const typename Model::Covariance covariance = noise_covariance(generation);
    noise_.template split<Read>(model, covariance);
    const Index reads = Read::whole ? model.states() : size;
    const Surrogate<S, size> surrogate(observation, mode(generation, observation, covariance));
    if (!surrogate.valid()) ++generation.tally.unflowed;
    const Steering steering(surrogate, noise_.template lower_as<S, size>(reads),
                            model.transition().noise(), Read{});
    look_ahead<Read>(generation, steering);
    moves_.template store_children<T>(generation, [&](Index first, int round) {
      return draw(generation, observation, surrogate, steering, first, round);
    });
  }

 private:
  /// For a scale mixture, the covariance at a scale of 1.
  typename Model::Covariance noise_covariance(const Generation<Model>& generation) const {
    const Model& model = generation.model;
    if constexpr (has_linear_noise<Model>) {
      auto start = zeros<typename Model::Covariance>(model.states(), model.states());
      if constexpr (Model::Prior::is_gaussian) {
        if (with_prior_) start = model.prior().covariance();
      }
      return generation.waiting.spread(generation.model, start);
    } else {
      return model.transition().noise().root().covariance();
    }
  }

  State centre(const Generation<Model>& generation, State x) const {
    if constexpr (Model::Prior::is_gaussian) {
      if (with_prior_) x = convert<T>(generation.model.prior().mean());
    }
    return generation.waiting.centre(generation.model, x);
  }

  /// The read components at the mode under a Gaussian fit to the whole prediction.
  template <class Observation>
  auto mode(Generation<Model>& generation, const Observation& observation,
            const typename Model::Covariance& noise) {
    using Read = typename Observation::Read;
    const Model& model = generation.model;
    const auto& parents = generation.parents;
    // The children's memory is free until they are drawn.
    auto& centres = generation.children;
    const Share share = centres.share();
    centres.resize(parents.share(), model.states());
    centres.weights() = parents.weights();
    generation.template for_each_heavy_block<T>(parents.size(), [&](Index first) {
      const State x = parents.template block<T>(first);
      const State moved = centre(generation, x);
      centres.set_block(first, blend(finite_entries(moved), moved, x));
    });
    Belief<Model> prediction{generation.mean_of(centres), noise};
    if constexpr (!Observation::is_linear) {
      if constexpr (has_scale) prediction.covariance = model.transition().noise().covariance();
      prediction.covariance = add(prediction.covariance, generation.moments_of(centres).covariance);
      if constexpr (detected<HasMean, decltype(model.transition().noise())>) {
        prediction.mean = add(prediction.mean, model.transition().noise().mean());
      }
      const Frame<Model, Read, S> frame(model, prediction);
      const auto problem = frame.problem(observation);
      const auto found = find_peak<true>(problem, schedule_, problem.origin());
      if (share.first == 0) generation.tally.add(found.path, 1);
      prediction.mean = frame.moved(prediction.mean, found.peak.mode);
    }
    centres.resize(share, model.states());
    return as_matrix(Read::read(prediction.mean));
  }

  template <class Read, class Steering>
  void look_ahead(Generation<Model>& generation, const Steering& steering) {
    const auto& parents = generation.parents;
    offsets_.resize(parents.size(), 1);
    if (with_prior_) return generation.forget_parents();
    stage_.begin(generation);
    generation.template for_each_heavy_block<T>(parents.size(), [&](Index first) {
      RandomStream<T> random(generation.parent_key(generation.pending[0], Purpose::scale), first);
      const T offset = random.uniform();
      offsets_.set(first, 0, offset);
      const State x = centre(generation, parents.template block<T>(first));
      const Outlook<T> outlook = steering.outlook(as_matrix(Read::read(x)), offset);
      stage_.score(generation, first, T(outlook.log_mean + outlook.log_mass));
    });
    stage_.choose(generation, defensive_share_);
    migrated_ = generation.migrated();
    generation.by_ancestor(offsets_, arrived_);
  }

  template <class Observation, class Steering, int R>
  Offspring<Model, T> draw(const Generation<Model>& generation, const Observation& observation,
                           const Surrogate<S, R>& surrogate, const Steering& steering, Index first,
                           int round) const {
    using Read = typename Observation::Read;
    Descent<T> descent{T(0), T(defensive_share_)};
    T offset(0.5);
    if (!with_prior_) {
      descent = stage_.template descent<T>(generation, first);
      offset = (migrated_ ? arrived_ : offsets_).template pick<T>([&](int l) {
        return generation.ancestor(first + l);
      })[0];
    }
    RandomStream<T> random(generation.key(Purpose::transition).in_round(round), first);
    State x = centre(generation, generation.parent_block(first));
    if (!steering.usable()) descent.defensive = T(1);
    const auto steered = random.uniform() >= descent.defensive;
    const auto drawn = steering.draw(as_matrix(Read::read(x)), offset, steered, random);
    x = add(x, noise_.lifted(drawn.s));
    if constexpr (!Read::whole) x = add(x, scaled(sqrt(drawn.scale), noise_.draw_unread(random)));
    if constexpr (detected<HasSkew, decltype(generation.model.transition().noise())>) {
      x = add(x, scaled(drawn.scale, generation.model.transition().noise().skew()));
    }
    const T log_ratio = surrogate.at(as_matrix(Read::read(x))).first - drawn.outlook.log_mean;
    return {x, log_likelihood_at(observation, x) + drawn.outlook.log_mass +
                   descent.log_factor(log_ratio)};
  }

  Schedule schedule_;
  double defensive_share_;
  Index pending_limit_;
  Moves<Model> moves_;
  SplitNoise<Model> noise_;
  FirstStage<Model> stage_;
  Table<T> offsets_;  ///< Of each ancestor's grid of scales.
  Table<T> arrived_;
  bool with_prior_ = false;
  bool migrated_ = false;
};

}  // namespace pflow::detail
