/// @file
/// The cycle that every particle filter shares, and so the interface of them all.
///
/// A flow needs the measurement before it draws the noise, so `predict` only records its inputs,
/// and `update` resamples, draws and weights in one pass. Between updates the particles, weights
/// and estimates therefore always agree with each other.
#pragma once

#include <pflow/cycle/detail/prior_search.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/detail/modeless.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/particles/kld.hpp>
#include <pflow/posterior/detail/draws.hpp>

namespace pflow {

/// The base of every shell. One filter must not be used from two threads at once, even to read.
template <class ModelType, class Proposal>
class ParticleFilter : public Updates<ParticleFilter<ModelType, Proposal>>,
                       private detail::Cycle<ModelType, Proposal> {
 public:
  using Model = ModelType;
  using Scalar = typename Model::Scalar;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;
  using Particles = detail::ParticlesOf<Model>;
  /// @cond INTERNAL
  /// Gives the number of particles for the next step, from those of the last update.
  using CountRule = std::function<Index(const Particles&)>;
  /// @endcond

  /// Whether the filter converges to the posterior, and its likelihood estimate is unbiased.
  static constexpr bool is_weighted = Proposal::is_weighted;
  /// Whether the smoothers can follow its particles back in time.
  static constexpr bool has_paths = Proposal::has_paths;

  /// Moves the state on by one step. Throws `InvalidArgument`, and changes nothing, if the inputs
  /// give no valid transition.
  template <class... Args>
  void predict(const Args&... inputs) {
    auto input = Model::input_of(inputs...);
    State test_state = this->pending_view().test_state(input);
    if (this->queue_is_full()) this->make_room();
    now_.pending.queue.push_back({std::move(input), ++now_.progress.events, std::move(test_state)});
    ++now_.progress.steps;
  }

  using Updates<ParticleFilter>::update;

  /// Takes in a measurement of the model's likelihood, as `Updates::update` says. This one and
  /// `step` are those that `enable_recovery` watches.
  template <class Z>
  Report update(const Z& z) {
    return this->absorb(model_.observe(model_.likelihood(), z), true);
  }

  /// `predict(inputs...)`, then `update(z)`. If either throws, neither has happened.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    const auto observation = model_.observe(model_.likelihood(), z);
    const bool draws = this->queue_is_full();
    if (draws) this->before_step_ = now_;
    predict(inputs...);
    try {
      return this->absorb(observation, true);
    } catch (...) {
      this->undo_prediction(draws);
      throw;
    }
  }

  /// The weighted particles. After `predict` they are a draw from the prediction, and reading them
  /// changes no later result. The reference is good until the next call that is not const.
  const Particles& particles() const {
    if (now_.pending.empty()) return now_.cloud;
    return predicted_.particles(model_, options_, now_.cloud, now_.pending);
  }

  /// The weighted mean. With a switching transition, its last entry is the likeliest mode.
  State mean() const {
    if constexpr (Proposal::steers_backlog) {
      if (!now_.pending.empty()) return predicted_.mean(model_, options_, now_.cloud, now_.pending);
    }
    State result = detail::weighted_mean(particles(), model_.space(), options_.executor);
    if constexpr (detail::has_modes<Model>) {
      Index likeliest = 0;
      mode_probabilities().maxCoeff(&likeliest);
      result[Model::state_size - 1] = static_cast<Scalar>(likeliest);
    }
    return result;
  }

  /// The probability of each mode of a switching transition.
  template <class Transition = typename Model::Transition>
  Vector<double, Transition::modes> mode_probabilities() const {
    return detail::mode_shares<Transition::modes>(particles(), options_.executor);
  }

  /// The weighted covariance, in the tangent space at the mean.
  Covariance covariance() const {
    return detail::weighted_covariance(particles(), model_.space(), mean(), options_.executor);
  }

  /// The log-likelihood of all measurements taken in.
  double log_likelihood() const { return now_.progress.log_likelihood; }

  /// Independent draws from the posterior, one in each column.
  Matrix<Scalar, Model::state_size, Eigen::Dynamic> draw(Index count,
                                                         std::uint64_t seed = 0) const {
    return detail::draw_terms(model_, detail::terms_of(*this), count,
                              {seed, now_.progress.events, Purpose::smoothing});
  }

  /// Starts again from the prior.
  void reset() { reset(options_.seed); }

  /// The same with another seed.
  void reset(std::uint64_t seed) {
    using Block = typename Model::Block;
    const Index count = count_rule_ ? count_before_rule_ : options_.particles;
    Particles& fresh = this->blank(count);
    const RandomKey key{seed, 0, Purpose::prior, fresh.share().first};
    detail::for_each_block<detail::width_of<Block>>(
        options_.executor, fresh.size(), detail::light_grain, [&](Index first) {
          fresh.set_block(first, model_.prior().template sample<Block>(model_.space(), key, first));
        });
    fresh.weights().assign_equal(options_.executor);
    this->restart(true);
    options_.seed = seed;
    options_.particles = count;
    now_.progress = {};
  }

  /// Replaces the particles by the columns of `states`, and drops pending predictions. The weights
  /// need not add up to 1; without them all are equal. Under MPI every rank gives all columns.
  /// The next step has as many particles, unless a rule has chosen their number.
  void set_particles(const Matrix<Scalar, Model::state_size, Eigen::Dynamic>& states,
                     const Eigen::VectorXd& weights = {}) {
    const Index count = states.cols();
    detail::require_particle_count("the number of states", count, options_.executor);
    detail::require_size("the states' size", states.rows(), model_.states());
    detail::require_finite("the states", states);
    if (weights.size() > 0) detail::require_size("the number of weights", weights.size(), count);
    for (Index i = 0; i < weights.size(); ++i) {
      detail::require(detail::is_finite(weights[i]) && weights[i] >= 0, "a weight", weights[i],
                      "it must be finite and not negative");
    }
    Particles& fresh = this->blank(count);
    const Index first = fresh.share().first;
    detail::assign_states(fresh, states, first);
    for (Index i = 0; i < fresh.size(); ++i) {
      fresh.weights().set_log(i, weights.size() > 0 ? std::log(weights[first + i]) : 0);
    }
    detail::require(detail::is_finite(fresh.weights().normalise(options_.executor)), "every weight",
                    0, "at least one must be positive");
    this->restart(false);
    if (!count_rule_) options_.particles = count;
    now_.progress.from_prior = false;
  }

  /// Replaces the particles by draws from this Gaussian, as `set_particles` would. With modes,
  /// their probabilities stay, and `mean` has no mode's number.
  template <class Mean = typename detail::Modeless<Model>::Type::State, class Spread = Covariance>
  void set_estimate(const Mean& mean, const Spread& covariance) {
    const auto given = detail::given_belief(detail::without_modes(model_), mean, covariance);
    std::vector<WeightedGaussian<Model>> terms;
    if constexpr (detail::has_modes<Model>) {
      for (const double chance : mode_probabilities()) {
        terms.push_back({chance, detail::with_mode(given.mean, static_cast<Scalar>(terms.size())),
                         given.covariance});
      }
    } else {
      terms.push_back({1, given.mean, given.covariance});
    }
    set_particles(detail::draw_terms(
        model_, detail::terms_in(terms), count_rule_ ? count_before_rule_ : options_.particles,
        {options_.seed, now_.progress.events, Purpose::redraw}, detail::Sampling::systematic));
  }

  /// Changes the number of particles, by resampling when the next prediction is drawn.
  void set_particle_count(Index count) { this->set_count(count); }

  /// Lets `rule`, such as `Kld`, set the count after every update. An empty rule stops that.
  /// `reset` goes back to the count from before the rule.
  void adapt_particle_count(CountRule rule) {
    detail::require(options_.executor.ranks() == nullptr, "options.executor", "Mpi",
                    "a count rule needs all the particles on one rank");
    if (!count_rule_) count_before_rule_ = options_.particles;
    count_rule_ = std::move(rule);
    this->shortfall_ = nullptr;
    this->allocation_.rule = nullptr;
    this->first_search_ = nullptr;
  }

  /// `Kld` also has an update made again, with more particles, if it had too few. And it gives
  /// separate clusters particles of their own, so that their weights do not drift.
  void adapt_particle_count(const Kld& rule) {
    const auto space = model_.space();
    adapt_particle_count(CountRule([own = rule, space](const Particles& particles) mutable {
      return own.count_with_clusters(particles, space);
    }));
    this->shortfall_ = [own = rule](const Particles& children) mutable {
      return own.shortfall(children);
    };
    if constexpr (is_weighted && has_paths) {
      this->allocation_.rule = [own = rule, space](const Particles& parents, Index count,
                                                   std::vector<double>& log_factors) mutable {
        return own.allocate(parents, space, count, log_factors);
      };
      this->first_search_ = [rounds = rule.options().first_rounds](const detail::OpenUpdate& open) {
        detail::PriorSearch<Model, Proposal>::refine_start(open, rounds);
      };
    }
  }

  /// Writes all that the filter has learnt, pending predictions included, to a binary stream.
  /// Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = detail::Identity(Proposal::name, model_).begin();
    detail::write_filter_state(out, options_, now_);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues from a checkpoint of the same shell and model, with its seed and particle count.
  /// Throws `CheckpointError`, and changes nothing, if it is cut, corrupt or from something else.
  PFLOW_NOINLINE void load(std::istream& stream) {
    Options options = options_;
    auto loaded =
        detail::read_filter_state(stream, model_, proposal_, options, now_.impoverishment);
    now_ = std::move(loaded);
    options_ = std::move(options);
    predicted_.forget();
  }

  const Model& model() const { return model_; }
  const Options& options() const { return options_; }

  /// @cond INTERNAL

  /// From now on every child descends from a particle that could be read, the prior's included.
  void keep_paths() {
    proposal_.keep_paths();
    this->keeps_paths_ = true;
  }

  template <class... Args>
  typename Model::Input checked_input(const Args&... inputs) const {
    auto input = Model::input_of(inputs...);
    Particles scratch;
    detail::PendingView<Model>{model_, options_, now_.cloud, now_.pending, scratch}.test_state(
        input);
    return input;
  }

  /// Grows with every prediction, and with every update that changes the particles.
  std::uint64_t events() const { return now_.progress.events; }

  /// Draws the pending predictions from the transition, so that `particles()` are real parents.
  void draw_predictions() {
    while (!now_.pending.empty()) this->draw_oldest_prediction();
  }

  bool has_pending_predictions() const { return !now_.pending.empty(); }

  /// The parent of each particle, straight after the update or draw that made them.
  Span<const ParticleIndex> ancestors() const {
    return {buffers_.ancestors.data(), now_.cloud.size()};
  }

  /// @endcond

 protected:
  PFLOW_NOINLINE ParticleFilter(Model model, Proposal proposal, const Options& options)
      : Cycle(std::move(model), std::move(proposal), options) {
    reset(options_.seed);
  }

 private:
  friend class Updates<ParticleFilter>;
  friend class detail::Recovery<Model, Proposal>;
  using Cycle = detail::Cycle<Model, Proposal>;
  using Cycle::buffers_;
  using Cycle::count_before_rule_;
  using Cycle::count_rule_;
  using Cycle::model_;
  using Cycle::now_;
  using Cycle::options_;
  using Cycle::predicted_;
  using Cycle::proposal_;

  /// One view of the prediction serves all of a gate's tests.
  auto examiner() const {
    return [this, view = this->gate_view()](const auto& observation) mutable {
      return this->examine(observation, view);
    };
  }
};

}  // namespace pflow
