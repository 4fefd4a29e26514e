/// @file
/// Sequential importance resampling, as every `ParticleFilter` runs it.
///
/// An update chooses ancestors, has the shell draw each child x' from its proposal q, and weights
/// it by w p(z | x') p(x' | x) / q(x'). The weights' sum estimates p(z | earlier measurements).
/// Children are written to separate buffers, and replace the particles only if that sum is positive
/// and finite.
#pragma once

#include <pflow/cycle/detail/allocation.hpp>
#include <pflow/cycle/detail/gaps.hpp>
#include <pflow/cycle/detail/impoverishment.hpp>
#include <pflow/cycle/detail/predicted_cloud.hpp>
#include <pflow/cycle/detail/proposal.hpp>
#include <pflow/cycle/detail/saved_state.hpp>
#include <pflow/cycle/detail/shares.hpp>
#include <pflow/kalman/gate.hpp>

namespace pflow::detail {

template <class Model, class Proposal>
class Cycle {
  friend class PriorSearch<Model, Proposal>;
  friend class Recovery<Model, Proposal>;

 protected:
  static constexpr bool suits_model = !Proposal::needs_density || Model::Transition::is_additive;
  using Current = FilterState<Model, typename Proposal::Carry>;

  using Particles = ParticlesOf<Model>;
  using CountRule = std::function<Index(const Particles&)>;

  PFLOW_COLD Cycle(Model model, Proposal proposal, const Options& options)
      : model_(std::move(model)),
        proposal_(std::move(proposal)),
        options_(validated(options, model_.tangents())) {
    require(Proposal::runs_across_ranks || options_.executor.ranks() == nullptr, "options.executor",
            "Mpi",
            "only Bootstrap, Guided, CustomFilter and PfPf without clusters run across ranks");
    if constexpr (!suits_model) {
      // At class scope, clang would follow this error with others.
      static_cast<void>(NeedsDensity<Model>{});
    } else if constexpr (Proposal::needs_density && Model::Transition::has_constant_noise) {
      require(model_.transition().noise().regular(), "the process covariance", "singular",
              "this filter weights by the transition's density. Guided and Bootstrap need none");
    }
    now_.pending.queue.reserve(
        static_cast<std::size_t>(std::min<Index>(proposal_.pending_limit(true), 64)));
  }

  PendingView<Model> pending_view() const {
    return {model_, options_, now_.cloud, now_.pending, buffers_.children};
  }

  Particles& blank(Index count) {
    buffers_.children.resize(options_.executor.share(count), model_.states());
    return buffers_.children;
  }

  void restart(bool from_prior) {
    proposal_.start(model_, options_, buffers_.children, from_prior, next_carry_);
    now_.pending.clear();
    now_.since_prior.clear();
    now_.check = {};
    now_.impoverishment.start(buffers_.children);
    now_.fit = {};
    now_.progress.added_draws = 0;
    now_.progress.log_survival = 0;
    commit();
  }

  /// Each child may be `only_predicted` from the parent in its place.
  void commit(bool only_predicted = false) {
    only_predicted ? predicted_.forget_weights() : predicted_.forget();

    std::swap(now_.cloud, buffers_.children);
    std::swap(now_.carry, next_carry_);
  }

  template <class Made, class... Observation>
  Made begin(Index count, const Observation&... observation) {
    const bool from_prior = now_.progress.from_prior && !(keeps_paths_ && !now_.pending.empty());
    return Made(observation..., model_, options_, now_.cloud, buffers_, now_.pending, count,
                now_.progress.events + 1, from_prior);
  }

  Index next_count() const { return options_.particles + now_.progress.added_draws; }

  bool queue_is_full() const {
    return now_.pending.size() >= proposal_.pending_limit(now_.progress.from_prior);
  }

  void make_room() {
    if constexpr (Proposal::steers_backlog) {
      now_.pending.fold_oldest(model_);
    } else {
      draw_oldest_prediction();
    }
  }

  void undo_prediction(bool drew_oldest) {
    predicted_.forget();
    if (drew_oldest) return std::swap(now_, before_step_);
    now_.pending.queue.pop_back();
    --now_.progress.events;
    --now_.progress.steps;
  }

  AllocatedParents<Particles> allocated_parents() {
    return {allocation_, now_.cloud, !now_.pending.empty() && !now_.progress.from_prior,
            next_count(), options_.executor};
  }

  Report predict_oldest() {
    const auto allocated = allocated_parents();
    auto generation = begin<Generation<Model>>(next_count());
    generation.choose_parents();
    generation.store_predictions(1);
    generation.conclude();
    require_finite_states(generation.report.ok());
    allocated.correct(buffers_.children, buffers_, generation.report);
    proposal_.coast(generation, now_.carry, next_carry_);
    return generation.report;
  }

  bool has_first_search() const {
    return first_search_ && (now_.progress.from_prior || !now_.since_prior.empty());
  }

  void draw_oldest_prediction() {
    const Report report = predict_oldest();
    commit(!report.resampled && report.dropped == 0);
    now_.pending.backlog.reset();
    if (has_first_search()) now_.since_prior.push_back(now_.pending[0]);
    if (now_.since_prior.size() > most_since_prior) now_.since_prior.clear();
    now_.pending.queue.erase(now_.pending.begin());
    now_.progress.dropped += report.dropped;
    if (report.dropped > 0) now_.progress.log_survival += report.log_likelihood;
    if (report.resampled && now_.progress.resampled_at == 0) {
      now_.progress.resampled_at = report.ancestor_ess;
    }
    now_.progress.from_prior = false;
  }

  void set_count(Index count) {
    require_particle_count("the particle count", count, options_.executor);
    options_.particles = count;
  }

  Report blank_report() const {
    Report report;
    report.step = now_.progress.steps;
    report.ess = report.ancestor_ess = now_.cloud.ess();
    report.warning = now_.check.warning();
    return report;
  }

  template <class Observation>
  PFLOW_NOINLINE Report attempt(const Observation& observation) {
    const auto allocated = allocated_parents();
    for (Index count = next_count();;) {
      Report report = attempt(observation, count);
      allocated.correct(buffers_.children, buffers_, report);
      if (!shortfall_ || !report.ok() || now_.pending.empty()) return report;
      const Index more = shortfall_(buffers_.children);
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
      reweight_parents(step);
    } else if constexpr (suits_model) {
      proposal_.propose(step, now_.carry, next_carry_);
    }
    step.conclude();
    if (step.report.ok()) proposal_.finish(step, next_carry_);
    Report report = step.final_report();
    report.step = now_.progress.steps;
    report.dropped += now_.progress.dropped;
    report.added_draws = now_.progress.added_draws;
    if (report.ok()) report.log_likelihood += now_.progress.log_survival;
    if (const double ess = now_.progress.resampled_at; ess > 0) {
      report.resampled = true;
      report.ancestor_ess = std::min(report.ancestor_ess, ess);
    }
    return report;
  }

  template <class Observation>
  static Report attempt_again(const OpenUpdate& update, Index count) {
    return static_cast<Cycle*>(update.cycle)
        ->attempt(*static_cast<const Observation*>(update.observation), count);
  }

  /// Of the update that has just been attempted.
  template <class Observation>
  Fit fit_of(const Observation& observation, const Report& report) const {
    if (!report.ok()) return {};
    const Particles& children = buffers_.children;
    if (can_contradict(observation)) {
      return fit_of_contradiction(
          least_contradiction(children, observation, options_.executor, now_.progress.events),
          observation.count());
    }
    return fit_of_likelihood(observation, as_matrix(Observation::Read::read(children.state(0))),
                             report.log_likelihood);
  }

  /// Only the model's own sensor is `watched` by recovery, since the fits of two do not compare.
  template <class Observation>
  Report absorb(const Observation& observation, bool watched = false) {
    if (!informs(observation)) return blank_report();
    if constexpr (is_scan<Observation>) {
      if (Observation::has_constant_weights && observation.detections() == 0)
        return absorb_miss(observation);
    }

    Report report = attempt(observation);
    const OpenUpdate open{this, &observation, attempt_again<Observation>, report};
    if (has_first_search()) first_search_(open);
    FitRecord fit = now_.fit;
    if (watched && recovery_) recovery_(open, fit_of(observation, report), fit);
    if (!report.ok()) return report;
    Diagnosis check = now_.check;
    report.warning =
        check.take(buffers_.children, observation, report, options_.executor, now_.progress.events);
    if (report.warning == Warning::none &&
        now_.impoverishment.found(buffers_.children, pending_view())) {
      report.warning = Warning::degenerate;
    }
    if (count_rule_) set_count(count_rule_(buffers_.children));
    if constexpr (is_scan<Observation>) {
      if (auto* wanted = observation.associations()) {
        find_associations(buffers_.children, observation, options_.executor, *wanted);
      }
    }
    commit();
    now_.pending.clear();
    now_.since_prior.clear();
    now_.check = check;
    now_.fit = fit;
    const FilterCounters& old = now_.progress;
    now_.progress = {old.events + 1, old.steps, old.log_likelihood + report.log_likelihood, 0,
                     false};
    return report;
  }

  /// An empty scan that says nothing of the state leaves the noise for a later update to steer.
  template <class Scan>
  Report absorb_miss(const Scan& scan) {
    Report report = blank_report();
    report.log_likelihood = scan.log_miss(as_matrix(Scan::Read::read(now_.cloud.state(0))));
    if (!is_finite(report.log_likelihood)) {
      report.status = Status::impossible;
      return report;
    }
    if (auto* wanted = scan.associations()) {
      wanted->missed = 1;
      wanted->detections.clear();
    }
    report.warning = now_.check.take_scan(report.log_likelihood);
    now_.progress.log_likelihood += report.log_likelihood;
    return report;
  }

  GateView<Model> gate_view() const {
    return {pending_view().moments(now_.progress.from_prior), {}, {}};
  }

  /// The innovation under the prediction's moments, or under those of the cluster that fits best.
  template <class Observation>
  Innovation examine(const Observation& observation, GateView<Model>& view) const {
    const auto under = [&](const Belief<Model>& belief) {
      return innovation_of(model_, EkfCovariance{}, observation, belief);
    };
    Innovation result = under(view.whole);
    if (result.degrees_of_freedom == 0 || options_.executor.ranks() != nullptr) return result;
    const Gaps<Model, typename Observation::Read> gaps(model_, view.whole.mean);
    if (!view.seems_divided) view.seems_divided = gaps.seem_present(now_.cloud);
    const bool is_far =
        result.squared_distance > usual_distance(result.degrees_of_freedom) + light_peak_distance;
    if (!view.clusters && (is_far || *view.seems_divided)) {
      view.clusters = gaps.clusters(
          now_.pending.empty() ? now_.cloud
                               : predicted_.particles(model_, options_, now_.cloud, now_.pending));
    }
    if (!view.clusters) return result;
    double least = infinity<double>;
    for (const Belief<Model>& cluster : *view.clusters) {
      const double distance = under(cluster).squared_distance;
      if (!is_nan(distance)) least = std::min(least, distance);
    }
    if (is_finite(least)) result.squared_distance = least;
    return result;
  }

  template <class Observation>
  Innovation preview(const Observation& observation) {
    GateView<Model> view = gate_view();
    Innovation result = examine(observation, view);
    if (!informs(observation)) return result;
    const Report report = attempt(observation);
    const bool known = report.ok() || report.status == Status::impossible;
    result.log_likelihood = known ? report.log_likelihood : std::nan("");
    return result;
  }

  Model model_;
  Proposal proposal_;
  Options options_;
  CountRule count_rule_;
  /// These three serve `Kld`.
  CountRule shortfall_;
  Allocation<Particles> allocation_;
  SearchHook first_search_;
  RecoveryHook recovery_;
  Index count_before_rule_ = 0;
  bool keeps_paths_ = false;
  Current now_;

  mutable UpdateBuffers<Model> buffers_;
  mutable PredictedCloud<Model, Proposal::steers_backlog> predicted_;
  typename Proposal::Carry next_carry_;
  Current before_step_;
};

}  // namespace pflow::detail
