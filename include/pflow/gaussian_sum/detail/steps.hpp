/// @file
/// A Gaussian sum's state and its steps. Each step builds the next state aside, and then swaps.
#pragma once

#include <pflow/gaussian_sum/detail/as_kalman.hpp>
#include <pflow/gaussian_sum/detail/modes.hpp>
#include <pflow/gaussian_sum/detail/several_mixtures.hpp>
#include <pflow/kalman/detail/narrowed.hpp>

namespace pflow::detail::sum {

template <class Model, class Climber>
class Steps {
 protected:
  using Base = typename Modeless<Model>::Type;
  using Covariance = typename Model::Covariance;
  using Mixture = sum::Mixture<Base>;
  using Progress = sum::Progress<Base>;
  using Posterior = sum::Posterior<Base>;
  using Current = sum::Current<Base>;
  using Modes = sum::Modes<Model>;

  struct Attempt : Outcome {
    std::optional<Covariance> root;
    bool crowded = false;
  };

  static constexpr bool is_linear_gaussian = detail::is_linear_gaussian<Model>;

  /// What `enable_recovery` was given.
  struct Search {
    Mixture prior;
    RecoveryOptions options;
  };

  /// Without `reserves`, its lists grow as they are needed.
  Steps(Model model, Climber climber, const Options& options, bool reserves)
      : model_(std::move(model)),
        climber_(std::move(climber)),
        options_(checked(options, model_.tangents())),
        modes_(model_, options_.particles),
        work_(reserves ? options_.particles : 0),
        now_(reserves ? options_.particles : 0, model_.tangents()),
        predicted_(now_),
        updated_(reserves ? options_.particles : 0),
        listed_(reserves ? options_.particles : 0) {
    Modes::prepare(model_, work_);
  }

  const Base& base() const { return modes_.base(model_); }

  void list() {
    listed_.resize(now_.mixture.size());
    for (std::size_t i = 0; i < listed_.size(); ++i) listed_[i] = Modes::listed(now_.mixture[i]);
  }

  /// Modes would have to be shared among the mixtures, so a model with modes has only one.
  static Messages messages_at(const Progress& progress) {
    constexpr bool is_linear = moves_linearly<Base> && !Base::Transition::has_scale;
    if (Modes::count > 1) return Messages::never;
    return is_linear || progress.steps == 0 ? Messages::on_entry : Messages::at_once;
  }

  void start_from(Mixture& given) {
    std::swap(now_.mixture, given);
    now_.others.clear();
    now_.progress.noise.setZero();
    now_.progress.root.clear();
    now_.progress.check = {};
    now_.progress.crowded = now_.progress.shares_a_bend = false;
    list();
  }

  Context<Base> context_at(const Progress& progress) {
    work_.splitter.crowded = progress.crowded;
    return {base(),
            options_.executor,
            options_.particles,
            work_,
            {options_.seed, progress.events + 1, Purpose::proposal}};
  }

  /// Throws only if no component can take the step. The prediction drops those that cannot.
  template <class... Args>
  typename Model::Input checked_input(const Args&... inputs) const {
    for (std::size_t i = 0;; ++i) {
      try {
        return model_.checked_input(listed_[i].mean, inputs...);
      } catch (const InvalidArgument&) {
        if (i + 1 == now_.mixture.size()) throw;
      }
    }
  }

  /// Fills `predicted_`.
  void forecast(const typename Model::Input& input) {
    Progress& next = predicted_.progress = now_.progress;
    ++next.events;
    ++next.steps;
    predicted_.others.clear();
    if constexpr (is_linear_gaussian) {
      if (is_kalman(now_)) {
        next.add_noise(
            model_.transition().noise_covariance(model_.space(), now_.mixture[0].mean, input));
        const auto belief = predicted_as_kalman(model_, input, now_);
        keep_alone(belief, predicted_.mixture);
        return next.keep_root(belief.root);
      }
    }
    auto context = context_at(now_.progress);
    context.ceiling = ceiling_beside(options_.particles, now_.others.total());
    const Mixture& start = with_narrow_angles(context, now_.mixture);
    Modes::predict(model_, context, input, start, predicted_.mixture, next);
    next.crowded = work_.splitter.crowded;
    if constexpr (Modes::count == 1) {
      if (now_.others.empty()) return;
      const bool catches_up = messages_at(now_.progress) != messages_at(next);
      next.shares_a_bend |= predict_others(context, input, options_.particles, catches_up, now_,
                                           predicted_, updated_.mixture);
    }
  }

  Report blank_report() const { return report_on(now_, {}); }

  static Report report_on(const Current& current, Report report) {
    describe(current, report);
    return report;
  }

  static void describe(const Current& current, Report& report) {
    double squares = 0;
    for (const auto& component : current.mixture) squares += square(component.weight);
    report.step = current.progress.steps;
    if (report.warning == Warning::none) report.warning = current.progress.check.warning();
    report.ess = report.ancestor_ess = 1 / squares;
  }

  /// Fills `updated_`.
  template <class Observation>
  Attempt attempt(const Observation& observation, const Current& from, bool for_gate) {
    if constexpr (is_linear_gaussian && Observation::is_linear) {
      if (is_kalman(from)) {
        const auto found = update_as_kalman(model_, observation, from);
        keep_alone(found.belief, updated_.mixture);
        updated_.others.clear();
        Attempt made{{{}, {found.squared_innovation, observation.count()}, {}}, found.root};
        made.report.log_likelihood = found.log_likelihood;
        if (found.valid && is_finite(found.log_likelihood)) return made;
      }
    }
    auto context = context_at(from.progress);
    const UpdateSettings<Base, Climber> settings{climber_, from.progress.noise, for_gate};
    PosteriorUpdate<Base, Climber> update(context, settings, messages_at(from.progress), from,
                                          updated_);
    const auto run = [&](const auto& own) -> Attempt {
      return {update.run(own), {}, work_.splitter.crowded};
    };
    if constexpr (Observation::is_gaussian) {
      return narrowing(base(), observation, run);
    } else {
      return run(observation);
    }
  }

  /// Gives `prior` this share of `current`'s probability. Only one mixture is kept.
  static void mix_in_prior(Current& current, const Mixture& prior, double share) {
    for (auto& c : current.mixture) c.weight *= 1 - share;
    current.mixture.drop([](const auto& c) { return c.weight == 0; });
    for (const auto& c : prior) current.mixture.emplace_back(c).weight *= share;
    current.others.clear();
    current.progress.root.clear();
  }

  /// Makes an update again with the prior mixed in, if it has shown that the state is lost.
  template <class Observation>
  void recover(const Observation& observation, const Current& current, Attempt& made,
               FitRecord& record) {
    if (made.report.ok()) {
      const auto p = as_matrix(Observation::Read::read(heaviest(updated_.mixture).mean));
      const Fit fit =
          can_contradict(observation)
              ? fit_of_contradiction(contradiction_at(observation, p), observation.count())
              : fit_of_likelihood(observation, p, made.report.log_likelihood);
      if (!is_lost(search_->options, fit, record)) return;
    } else if (made.report.status != Status::impossible) {
      return;
    }
    Current mixed = current;
    mix_in_prior(mixed, search_->prior, recovery_share);
    const Report first = made.report;
    made = attempt(observation, mixed, false);
    if (!made.report.ok()) {
      made = attempt(observation, current, false);
      return;
    }
    made.report.added_draws = search_->options.draws;
    // The search was chosen after seeing the measurement, so it has no place in its likelihood.
    if (first.ok()) made.report.log_likelihood = first.log_likelihood;
  }

  /// Only the model's own sensor is `watched` by recovery, since the fits of two do not compare.
  template <class Observation>
  Report absorb(const Observation& observation, bool watched = false) {
    Report report;
    if (!step_in_place(observation, nullptr, report))
      report = absorb_into(now_, modeless(observation), watched);
    list();
    return report;
  }

  /// The prediction by `input`, if there is one, and the update, for as long as the filter is a
  /// Kalman filter whose usual update serves. Nothing is then built aside, which would cost as much
  /// as the step. Returns false, and changes nothing, at other times.
  template <class Observation>
  bool step_in_place([[maybe_unused]] const Observation& observation,
                     [[maybe_unused]] const typename Model::Input* input,
                     [[maybe_unused]] Report& report) {
    if constexpr (is_linear_gaussian && Observation::is_linear) {
      if (!is_kalman(now_) || search_ || !informs(observation)) return false;
      const auto fit = advance_as_kalman(model_, observation, input, now_);
      if (!fit) return false;
      Progress& progress = now_.progress;
      progress.steps += input ? 1 : 0;
      progress.events += input ? 1 : 0;
      progress.crowded = false;
      report.log_likelihood = fit->log_likelihood;
      progress.take_update({fit->squared_innovation, observation.count()}, report);
      describe(now_, report);
      return true;
    }
    return false;
  }

  template <class Observation>
  Report absorb_into(Current& current, const Observation& observation, bool watched) {
    if (!informs(observation)) return report_on(current, {});
    Attempt made = attempt(observation, current, false);
    FitRecord fit = current.progress.fit;
    if (watched && search_) recover(observation, current, made, fit);
    if (made.report.ok()) {
      std::swap<Posterior>(current, updated_);
      Progress& progress = current.progress;
      progress.keep_root(made.root);
      progress.crowded = made.crowded;
      progress.fit = fit;
      if (made.of_scans) progress.check.take_scan(*made.of_scans);
      progress.take_update(made.innovation, made.report);
    }
    return report_on(current, std::move(made.report));
  }

  /// The distance is that of the components that explain the measurement, not of their mean.
  template <class Observation>
  Innovation examine(const Observation& observation) {
    if (!informs(observation)) return {};
    const Attempt made = attempt(modeless(observation), now_, true);
    const Report& report = made.report;
    const Innovation& found = made.innovation;
    constexpr double unknown = std::numeric_limits<double>::quiet_NaN();
    const Index degrees = made.of_scans ? found.degrees_of_freedom : observation.count();
    if (report.ok()) return {found.squared_distance, degrees, report.log_likelihood};
    return {unknown, observation.count(),
            report.status == Status::impossible ? report.log_likelihood : unknown};
  }

  template <class Observation>
  Innovation preview(const Observation& observation) {
    return examine(observation);
  }

  Model model_;
  Climber climber_;
  Options options_;
  Modes modes_;
  Workspace<Base> work_;
  Current now_;
  Current predicted_;
  Posterior updated_;
  /// The components as the caller sees them.
  List<WeightedGaussian<Model>> listed_;
  std::optional<Search> search_;
};

}  // namespace pflow::detail::sum
