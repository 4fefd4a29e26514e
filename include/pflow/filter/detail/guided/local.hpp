/// @file
/// The guided filter with a linearisation for each ancestor.
#pragma once

#include <pflow/filter/detail/guided/linear_noise.hpp>
#include <pflow/filter/detail/guided/moves.hpp>
#include <pflow/filter/detail/guided/peak_table.hpp>
#include <pflow/filter/guided/options.hpp>

namespace pflow::detail {

/// Whether an update can steer the prior itself, in place of its draws.
template <class Model>
bool steers_prior(const Generation<Model>& generation) {
  return Model::Prior::is_gaussian && generation.from_prior;
}

template <class Model>
class LocalGuide : public Proposal {
  using T = typename Model::MatrixBlock;
  using Noise =
      std::conditional_t<has_linear_noise<Model>, LinearNoise<Model>, StackedNoise<Model>>;

 public:
  static constexpr const char* name = "Guided";
  static constexpr bool runs_across_ranks = true;
  static constexpr bool steers_backlog = has_linear_noise<Model>;
  using Carry = typename Noise::Carry;

  LocalGuide(const Model& /*model*/, Schedule schedule, const GuidedOptions& options)
      : schedule_(std::move(schedule)),
        defensive_share_(validated(options).defensive_share),
        pending_limit_(options.pending_limit),
        starts_(options.starts),
        noise_(options.defer_unread_noise),
        moves_(options.moves) {}

  Index pending_limit() const { return pending_limit_; }
  void keep_paths() { noise_.stop_deferring(); }

  void start(const Model& model, const Options& /*options*/, const ParticlesOf<Model>& /*cloud*/,
             bool /*from_prior*/, Carry& carry) const {
    carry.clear(model);
  }

  void coast(Generation<Model>& generation, const Carry& /*carried*/, Carry& next) const {
    next.clear(generation.model);
  }

  template <class Observation>
  void propose(Generation<Model>& generation, const Observation& observation, const Carry& carried,
               Carry& next) {
    using Read = typename Observation::Read;
    const bool with_prior = steers_prior(generation);
    next.clear(generation.model);
    if (!noise_.template begin<Read>(generation, carried, with_prior)) {
      generation.choose_parents();
      return propose_from_transition(generation, observation);
    }
    const bool guided = with_prior ? find_modes_of_prior(generation, observation, carried)
                                   : look_ahead(generation, observation, carried);
    moves_.template store_children<T>(generation, [&](Index first, int round) {
      const Descent<T> descent = with_prior ? Descent<T>{T(0), T(guided ? defensive_share_ : 1)}
                                            : stage_.template descent<T>(generation, first);
      return draw(generation, observation, carried, descent, first, round);
    });
    noise_.template complete<Read>(generation, next);
  }

 private:
  template <class Observation>
  static constexpr int reads = Observation::Read::template size<Model::state_size>;

  template <class Observation>
  static Index read_count(const Model& model) {
    return Observation::Read::whole ? model.states() : reads<Observation>;
  }

  /// Finds each ancestor's best noise, and chooses among the ancestors by how good that is.
  template <class Observation, int R = reads<Observation>>
  bool look_ahead(Generation<Model>& generation, const Observation& observation,
                  const Carry& carried) {
    const Index count = generation.parents.size();
    peaks_.resize(count, read_count<Observation>(generation.model));
    stage_.begin(generation);
    generation.for_each_heavy_block(count, [&](Index first) {
      const auto reach =
          noise_.template reach<typename Observation::Read>(generation, carried, first);
      const WhitenedProblem<Observation, T, R> problem(observation, reach.centre, reach.lower);
      const auto found = find_peak<true>(problem, schedule_, problem.origin());
      generation.tally.add(found.path, count - first);
      peaks_.store(first, found);
      stage_.score(generation, first, found.log_evidence);
    });
    stage_.choose(generation, defensive_share_);
    peaks_.follow(generation);
    noise_.follow(generation, carried);
    return true;
  }

  /// Starts from several draws, so that they find different modes. Returns whether any did.
  template <class Observation, int R = reads<Observation>>
  bool find_modes_of_prior(Generation<Model>& generation, const Observation& observation,
                           const Carry& carried) {
    const Index count = Observation::is_linear ? 1 : starts_;
    const Index size = read_count<Observation>(generation.model);
    const auto reach = noise_.template reach<typename Observation::Read>(generation, carried, 0);
    const WhitenedProblem<Observation, T, R> problem(observation, reach.centre, reach.lower);
    peaks_.resize(count, size);
    generation.for_each_heavy_block(count, [&](Index first) {
      RandomStream<T> random(generation.common_key(Purpose::flow), first);
      const auto found = find_peak<false>(problem, schedule_, random.template normals<R>(size));
      if (generation.children.share().first == 0) generation.tally.add(found.path, count - first);
      peaks_.store(first, found);
    });
    generation.forget_parents();
    return peaks_.template mix<R>();
  }

  template <class Observation, int R = reads<Observation>>
  Offspring<Model, T> draw(const Generation<Model>& generation, const Observation& observation,
                           const Carry& carried, const Descent<T>& descent, Index first,
                           int round) {
    RandomStream<T> random(generation.key(Purpose::proposal).in_round(round), first);
    const auto steered = random.uniform() >= descent.defensive;
    const auto picks = to_array(random.uniform());
    const bool mixture = steers_prior(generation);
    T log_ratio(0);
    const auto steer = [&](const Vector<T, R>& normals) {
      if (all(descent.defensive >= T(1))) return normals;
      const auto peak = peaks_.template load<T, R>([&](int l) {
        return mixture ? peaks_.row_at(picks[l]) : generation.ancestor(first + l);
      });
      Vector<T, R> s = blend(steered, peak.draw(normals), normals);
      log_ratio = mixture ? peaks_.log_mixture_ratio(s) : peak.log_ratio(s);
      return s;
    };
    const auto x =
        noise_.template draw<typename Observation::Read>(generation, carried, first, round, steer);
    return {x, log_likelihood_at(observation, x) + descent.log_factor(log_ratio)};
  }

  Schedule schedule_;
  double defensive_share_;
  Index pending_limit_;
  Index starts_;
  Noise noise_;
  Moves<Model> moves_;
  PeakTable<Model> peaks_;
  FirstStage<Model> stage_;
};

}  // namespace pflow::detail
