/// @file
/// The cycle that every particle filter shares, and so the interface of them all.
///
/// A flow needs the measurement before it draws the noise, so `predict` only records its inputs,
/// and `update` resamples, draws and weights in one pass. Between updates the particles, weights
/// and estimates therefore always agree with each other.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>
#include <pflow/cycle/detail/saved_state.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/particles/kld.hpp>

namespace pflow {

/// The base of every shell. One filter must not be used from two threads at once, even to read.
template <class ModelType, class Proposal>
class ParticleFilter : public Updates<ParticleFilter<ModelType, Proposal>> {
 public:
  using Model = ModelType;
  using Scalar = typename Model::Scalar;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;
  using Particles = detail::ParticlesOf<Model>;
  /// Gives the number of particles for the next step, from those of the last update.
  using CountRule = std::function<Index(const Particles&)>;

  /// Whether the filter converges to the posterior, and its likelihood estimate is unbiased.
  static constexpr bool is_weighted = Proposal::is_weighted;
  /// Whether the smoothers can follow its particles back in time.
  static constexpr bool has_paths = Proposal::has_paths;

  ParticleFilter(const ParticleFilter&) = default;
  // NOLINTBEGIN(performance-noexcept-move-constructor): that is up to the model's functions
  ParticleFilter(ParticleFilter&&) = default;
  ~ParticleFilter() = default;
  ParticleFilter& operator=(const ParticleFilter&) = default;

  /// Swaps, so that a filter survives being moved onto itself.
  ParticleFilter& operator=(ParticleFilter&& other) {
    auto theirs = other.lasting_members();
    if (this != &other) lasting_members().swap(theirs);
    return *this;
  }
  // NOLINTEND(performance-noexcept-move-constructor)

  /// Moves the state on by one step. Throws `InvalidArgument`, and changes nothing, if the inputs
  /// give no valid transition.
  template <class... Args>
  void predict(const Args&... inputs) {
    auto input = Model::input_of(inputs...);
    State scout = forecast().scout(input);
    if (queue_is_full()) make_room();
    now_.pending.queue.push_back({std::move(input), ++now_.progress.events, std::move(scout)});
    ++now_.progress.steps;
  }

  /// `predict(inputs...)`, then `update(z)`. If either throws, neither has happened.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    const auto observation = model_.observe(model_.likelihood(), z);
    const bool draws = queue_is_full();
    if (draws) before_step_ = now_;
    predict(inputs...);
    try {
      return absorb(observation);
    } catch (...) {
      undo_prediction(draws);
      throw;
    }
  }

  /// The weighted particles. After `predict` they are a draw from the prediction, and reading them
  /// changes no later result. The reference is good until the next call that is not const.
  const Particles& particles() const {
    if (now_.pending.empty()) return now_.cloud;
    if (!has_forecast_) forecast().draw();
    has_forecast_ = true;
    return nursery_.children;
  }

  /// The weighted mean.
  State mean() const {
    return detail::weighted_mean(particles(), model_.space(), options_.executor);
  }

  /// The weighted covariance, in the tangent space at the mean.
  Covariance covariance() const {
    return detail::weighted_covariance(particles(), model_.space(), mean(), options_.executor);
  }

  /// The log-likelihood of all measurements taken in.
  double log_likelihood() const { return now_.progress.log_likelihood; }

  /// Starts again from the prior, with this seed.
  void reset(std::uint64_t seed) {
    using Block = typename Model::Block;
    const Index count = count_rule_ ? count_before_rule_ : options_.particles;
    Particles& fresh = blank(count);
    const RandomKey key{seed, 0, Purpose::prior, fresh.share().first};
    detail::for_each_block<detail::width_of<Block>>(
        options_.executor, fresh.size(), detail::light_grain, [&](Index first) {
          fresh.set_block(first, model_.prior().template sample<Block>(model_.space(), key, first));
        });
    fresh.weights().assign_equal(options_.executor);
    restart(true);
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
    Particles& fresh = blank(count);
    const Index first = fresh.share().first;
    detail::assign_states(fresh, states, first);
    for (Index i = 0; i < fresh.size(); ++i) {
      fresh.weights().set_log(i, weights.size() > 0 ? std::log(weights[first + i]) : 0);
    }
    detail::require(detail::is_finite(fresh.weights().normalise(options_.executor)), "every weight",
                    0, "at least one must be positive");
    restart(false);
    if (!count_rule_) options_.particles = count;
    now_.progress.from_prior = false;
  }

  /// Changes the number of particles, by resampling when the next prediction is drawn.
  void set_particle_count(Index count) {
    detail::require_particle_count("the particle count", count, options_.executor);
    options_.particles = count;
  }

  /// Lets `rule`, such as `Kld`, set the count after every update. An empty rule stops that.
  /// `reset` goes back to the count from before the rule.
  void adapt_particle_count(CountRule rule) {
    detail::require(options_.executor.ranks() == nullptr, "options.executor", "Mpi",
                    "a count rule needs all the particles on one rank");
    if (!count_rule_) count_before_rule_ = options_.particles;
    count_rule_ = std::move(rule);
    shortfall_ = nullptr;
  }

  /// `Kld` also has an update made again, with more particles, if it had too few.
  void adapt_particle_count(const Kld& rule) {
    adapt_particle_count(CountRule(rule));
    shortfall_ = [own = rule](const Particles& children) mutable {
      return own.shortfall(children);
    };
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
  PFLOW_COLD void load(std::istream& stream) {
    Options options = options_;
    Current loaded = detail::read_filter_state(stream, model_, proposal_, options);
    now_ = std::move(loaded);
    options_ = std::move(options);
    has_forecast_ = false;
  }

  const Model& model() const { return model_; }
  const Options& options() const { return options_; }

  /// @cond INTERNAL

  /// From now on every child descends from a particle that could be read, the prior's included.
  void keep_paths() {
    proposal_.keep_paths();
    keeps_paths_ = true;
  }

  template <class... Args>
  typename Model::Input checked_input(const Args&... inputs) const {
    auto input = Model::input_of(inputs...);
    Particles scratch;
    detail::Forecast<Model>{model_, options_, now_.cloud, now_.pending, scratch}.scout(input);
    return input;
  }

  /// Grows with every prediction, and with every update that changes the particles.
  std::uint64_t events() const { return now_.progress.events; }

  /// Draws the pending predictions from the transition, so that `particles()` are real parents.
  void draw_predictions() {
    while (!now_.pending.empty()) draw_oldest_prediction();
  }

  bool has_pending_predictions() const { return !now_.pending.empty(); }

  /// The parent of each particle, straight after the update or draw that made them.
  Span<const ParticleIndex> ancestors() const {
    return {nursery_.ancestors.data(), now_.cloud.size()};
  }

  /// @endcond

 protected:
  PFLOW_COLD ParticleFilter(Model model, Proposal proposal, const Options& options)
      : model_(std::move(model)),
        proposal_(std::move(proposal)),
        options_(detail::validated(options, model_.tangents())) {
    detail::require(
        Proposal::runs_across_ranks || options_.executor.ranks() == nullptr, "options.executor",
        "Mpi", "only Bootstrap, Guided, CustomFilter and PfPf without clusters run across ranks");
    if constexpr (Proposal::needs_density && Model::Transition::has_constant_noise) {
      detail::require(
          model_.transition().noise().regular(), "the process covariance", "singular",
          "this filter weights by the transition's density. Guided and Bootstrap need none");
    }
    now_.pending.queue.reserve(
        static_cast<std::size_t>(std::min<Index>(proposal_.pending_limit(), 64)));
    reset(options_.seed);
  }

 private:
  friend class Updates<ParticleFilter>;
  static constexpr bool suits_model =
      std::conditional_t<Proposal::needs_density, detail::NeedsDensity<Model>,
                         std::true_type>::value;
  static_assert(suits_model || Proposal::needs_density);  // Asks as soon as the filter is named.
  using Current = detail::FilterState<Model, typename Proposal::Carry>;

  auto lasting_members() {
    return std::tie(model_, proposal_, options_, count_rule_, shortfall_, count_before_rule_,
                    keeps_paths_, now_, nursery_, has_forecast_);
  }

  detail::Forecast<Model> forecast() const {
    has_forecast_ = false;
    return {model_, options_, now_.cloud, now_.pending, nursery_.children};
  }

  Particles& blank(Index count) {
    has_forecast_ = false;
    nursery_.children.resize(options_.executor.share(count), model_.states());
    return nursery_.children;
  }

  void restart(bool from_prior) {
    proposal_.start(model_, options_, nursery_.children, from_prior, next_carry_);
    now_.pending.clear();
    now_.check = {};
    now_.progress.log_survival = 0;
    commit();
  }

  void commit() {
    std::swap(now_.cloud, nursery_.children);
    std::swap(now_.carry, next_carry_);
  }

  template <class Made, class... Observation>
  Made begin(Index count, const Observation&... observation) {
    has_forecast_ = false;
    const bool from_prior = now_.progress.from_prior && !(keeps_paths_ && !now_.pending.empty());
    return Made(observation..., model_, options_, now_.cloud, nursery_, now_.pending, count,
                now_.progress.events + 1, from_prior);
  }

  bool queue_is_full() const { return now_.pending.size() == proposal_.pending_limit(); }

  void make_room() {
    if constexpr (Proposal::steers_backlog) {
      now_.pending.fold_oldest(model_);
    } else {
      draw_oldest_prediction();
    }
  }

  void undo_prediction(bool drew_oldest) {
    if (drew_oldest) return std::swap(now_, before_step_);
    now_.pending.queue.pop_back();
    --now_.progress.events;
    --now_.progress.steps;
  }

  void draw_oldest_prediction() {
    auto generation = begin<detail::Generation<Model>>(options_.particles);
    generation.choose_parents();
    generation.store_predictions(1);
    generation.conclude();
    detail::require_survivors(generation.report.ok());
    proposal_.coast(generation, now_.carry, next_carry_);
    commit();
    now_.pending.backlog.reset();
    now_.pending.queue.erase(now_.pending.begin());
    now_.progress.dropped += generation.report.dropped;
    if (generation.report.dropped > 0)
      now_.progress.log_survival += generation.report.log_likelihood;
    if (generation.report.resampled && now_.progress.resampled_at == 0) {
      now_.progress.resampled_at = generation.report.ancestor_ess;
    }
    now_.progress.from_prior = false;
  }

  Report blank_report() const {
    Report report;
    report.step = now_.progress.steps;
    report.ess = report.ancestor_ess = now_.cloud.ess();
    report.warning = now_.check.warning();
    return report;
  }

  template <class Observation>
  Report attempt(const Observation& observation) {
    for (Index count = options_.particles;;) {
      const Report report = attempt(observation, count);
      if (!shortfall_ || !report.ok() || now_.pending.empty()) return report;
      const Index more = shortfall_(nursery_.children);
      if (more == 0) return report;
      count += more;
    }
  }

  template <class Observation>
  Report attempt(const Observation& observation, Index count) {
    auto step = begin<Step<Model, Observation>>(count, observation);

    if (now_.pending.empty() && !Proposal::steers_without_prediction) {
      step.choose_ancestors();
      proposal_.coast(step, now_.carry, next_carry_);
      proposal_.correct(step, next_carry_);
      detail::reweight_parents(step);
    } else if constexpr (suits_model) {
      proposal_.propose(step, now_.carry, next_carry_);
    }
    step.conclude();
    if (step.report.ok()) proposal_.finish(step, next_carry_);
    Report report = step.final_report();
    report.step = now_.progress.steps;
    report.dropped += now_.progress.dropped;
    if (report.ok()) report.log_likelihood += now_.progress.log_survival;
    if (const double ess = now_.progress.resampled_at; ess > 0) {
      report.resampled = true;
      report.ancestor_ess = std::min(report.ancestor_ess, ess);
    }
    return report;
  }

  template <class Observation>
  Report absorb(const Observation& observation) {
    if (!detail::informs(observation)) return blank_report();
    Report report = attempt(observation);
    if (!report.ok()) return report;
    detail::Diagnosis check = now_.check;
    report.warning =
        check.take(nursery_.children, observation, report, options_.executor, now_.progress.events);
    if (count_rule_) set_particle_count(count_rule_(nursery_.children));
    commit();
    now_.pending.clear();
    now_.check = check;
    const detail::Progress& old = now_.progress;
    now_.progress = {old.events + 1, old.steps, old.log_likelihood + report.log_likelihood, 0,
                     false};
    return report;
  }

  template <class Observation>
  Innovation examine(const Observation& observation) const {
    return detail::innovation_of(model_, EkfCovariance{}, observation,
                                 forecast().moments(now_.progress.from_prior));
  }

  template <class Observation>
  Innovation preview(const Observation& observation) {
    Innovation result = examine(observation);
    if (!detail::informs(observation)) return result;
    const Report report = attempt(observation);
    const bool known = report.ok() || report.status == Status::impossible;
    result.log_likelihood = known ? report.log_likelihood : std::nan("");
    return result;
  }

  Model model_;
  Proposal proposal_;
  Options options_;
  CountRule count_rule_;
  CountRule shortfall_;
  Index count_before_rule_ = 0;
  bool keeps_paths_ = false;
  Current now_;

  mutable detail::Nursery<Model> nursery_;
  mutable bool has_forecast_ = false;
  typename Proposal::Carry next_carry_;
  Current before_step_;
};

}  // namespace pflow
