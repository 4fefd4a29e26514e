/// @file
/// A filter whose particles are Gaussians.
///
/// It starts as one Kalman filter. A component splits only where the model bends across it, climbs
/// to its modes where a measurement pins it down, and merges with its neighbours once they agree.
/// So it keeps rings, ridges and many modes however little process noise there is.
#pragma once

#include <pflow/gaussian_sum/detail/as_kalman.hpp>
#include <pflow/gaussian_sum/detail/modes.hpp>
#include <pflow/gaussian_sum/detail/sampled.hpp>
#include <pflow/gaussian_sum/detail/saved_state.hpp>
#include <pflow/gaussian_sum/detail/update.hpp>
#include <pflow/gaussian_sum/detail/wide_angles.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/model/state_space_model.hpp>
#include <pflow/posterior/detail/draws.hpp>

namespace pflow {

/// `GaussianSum`'s default way to a mode: damped Gauss-Newton steps alone, with no flow before
/// them.
struct GaussNewton {};

/// `options.particles` is a ceiling on the number of components. `Climber` is `GaussNewton`, or a
/// flow such as `Ledh` that carries each start towards a mode first.
template <class ModelType, class Climber = GaussNewton>
class GaussianSum : public Updates<GaussianSum<ModelType, Climber>> {
  static constexpr bool has_modes = detail::has_modes<ModelType>;
  using Base = typename detail::Modeless<ModelType>::Type;

 public:
  using Model = ModelType;
  using Scalar = typename Model::Scalar;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;
  using Component = WeightedGaussian<Model>;

  /// The likelihood is exact on a linear Gaussian model, and an approximation on any other.
  static constexpr bool is_weighted = false;
  /// Merged components have no one ancestor, so the smoothers refuse this filter.
  static constexpr bool has_paths = false;

  explicit GaussianSum(Model model, const Options& options = {})
      : GaussianSum(std::move(model), Climber{}, options) {}

  GaussianSum(Model model, Climber climber, const Options& options = {})
      : model_(std::move(model)),
        climber_(std::move(climber)),
        options_(detail::sum::checked(options, model_.tangents())),
        modes_(model_, options_.particles),
        work_(options_.particles),
        now_{Mixture(room()), Progress(model_.tangents())},
        predicted_(now_),
        narrow_(room()),
        updated_(room()),
        listed_(options_.particles) {
    if constexpr (has_modes) {
      Modes::prepare(model_, work_);
    } else {
      detail::sum::Prediction<Model>::prepare(model_.tangents(), model_.transition(), work_);
    }
    reset(options_.seed);
  }

  /// Moves the state on by one step. Throws `InvalidArgument`, and changes nothing, if the inputs
  /// lead to no finite Gaussian.
  template <class... Args>
  void predict(const Args&... inputs) {
    forecast(checked_input(inputs...));
    std::swap(now_, predicted_);
    list();
  }

  /// `predict(inputs...)`, then `update(z)`. If either throws, neither has happened.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    const auto observation = model_.observe(model_.likelihood(), z);
    forecast(checked_input(inputs...));
    const Report report = absorb(detail::modeless(observation), predicted_);
    std::swap(now_, predicted_);
    list();
    return report;
  }

  /// The mixture's mean. With a switching transition, its last entry is the likeliest mode.
  State mean() const {
    const auto centre = detail::mixture_mean(base(), detail::terms_in(now_.mixture));
    if constexpr (has_modes) {
      return detail::with_likeliest_mode(centre, mode_probabilities());
    } else {
      return centre;
    }
  }

  /// The probability of each mode of a switching transition.
  template <class Transition = typename Model::Transition>
  Vector<double, Transition::modes> mode_probabilities() const {
    return Modes::chances(now_.mixture);
  }

  /// The mixture's covariance, in the tangent space at the mean.
  Covariance covariance() const {
    if (now_.mixture.size() == 1) return now_.mixture[0].covariance;
    return detail::mixture_moments(base(), detail::terms_in(now_.mixture)).covariance;
  }

  /// The log-likelihood of all measurements taken in.
  double log_likelihood() const { return now_.progress.log_likelihood; }

  /// The components, whose weights add up to 1. They are good until the next call that is not
  /// const. With a switching transition, the last entry of each mean is its mode.
  const std::vector<Component>& components() const { return listed_; }

  /// Replaces the components. The weights need not add up to 1, and a covariance may be singular.
  void set_components(const std::vector<Component>& components) {
    detail::sum::require_valid(model_, components, options_.particles);
    narrow_.clear();
    for (const Component& given : components) {
      if (given.weight == 0) continue;
      if constexpr (has_modes) {
        narrow_.push_back(Modes::unlisted(given));
      } else {
        narrow_.push_back({given.weight, given.mean, given.covariance});
      }
      detail::mirror_lower(narrow_.back().covariance);
    }
    detail::sum::normalise(narrow_);
    adopt(narrow_);
  }

  /// Replaces the components by one, as a Kalman filter's `set_estimate` does. With modes it is one
  /// for each: their probabilities stay, and `mean` has no mode's number.
  template <class Mean = typename Base::State, class Spread = Covariance>
  void set_estimate(const Mean& mean, const Spread& covariance) {
    const Belief<Base> given = detail::given_belief(base(), mean, covariance);
    narrow_.assign(1, {1, given.mean, given.covariance});
    if constexpr (has_modes) Modes::spread(narrow_, mode_probabilities());
    adopt(narrow_);
  }

  /// Independent draws from the mixture, one in each column.
  Matrix<Scalar, Model::state_size, Eigen::Dynamic> draw(Index count,
                                                         std::uint64_t seed = 0) const {
    return detail::draw_terms(model_, detail::terms_of(*this), count,
                              {seed, now_.progress.events, Purpose::redraw});
  }

  /// Starts again from the prior.
  void reset() { reset(options_.seed); }

  /// The same with another seed.
  void reset(std::uint64_t seed) {
    if constexpr (Base::Prior::is_gaussian) {
      narrow_.assign(1, {1, base().prior().mean(), base().prior().covariance()});
    } else {
      detail::sum::PriorFit<Base>(base(), seed).fill(narrow_, options_.particles / Modes::count);
    }
    if constexpr (has_modes) Modes::spread(narrow_, model_.transition().initial());
    adopt(narrow_);
    options_.seed = seed;
    now_.progress = Progress(model_.tangents());
  }

  /// Writes the filter's state to a binary stream. Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = detail::Identity("GaussianSum", model_).begin();
    out.write(options_.seed, std::int64_t{options_.particles});
    now_.write(out);
    if constexpr (has_modes) Modes::write(out, now_.mixture);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues from a checkpoint of a `GaussianSum` on this model, with its seed and ceiling.
  /// Throws `CheckpointError`, and changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) {
    std::uint32_t version = 0;
    ArchiveReader in = detail::Identity("GaussianSum", model_).open(stream, &version);
    const auto seed = in.next<std::uint64_t>();
    const auto ceiling = in.next<std::int64_t>();
    predicted_.read(in, version, base());
    if constexpr (has_modes) Modes::read(in, predicted_.mixture);
    in.require_end();
    detail::require_sound(std::max<Index>(predicted_.mixture.count(), Modes::count) <= ceiling &&
                              ceiling <= detail::most_particles,
                          "its ceiling is out of range");
    std::swap(now_, predicted_);
    list();
    options_.seed = seed;
    options_.particles = ceiling;
  }

  const Model& model() const { return model_; }
  const Options& options() const { return options_; }

 private:
  friend class Updates<GaussianSum>;
  using Mixture = detail::sum::Mixture<Base>;
  using Progress = detail::sum::Progress<Base>;
  using Current = detail::sum::Current<Base>;
  using Modes = detail::sum::Modes<Model>;

  struct Attempt {
    Report report;
    Innovation innovation;
    std::optional<Covariance> root;
    std::optional<double> of_scans;
  };

  static constexpr bool is_linear_gaussian = detail::is_linear_gaussian<Model>;

  Index room() const { return detail::sum::Workspace<Base>::room_for(options_.particles); }

  const Base& base() const {
    if constexpr (has_modes) {
      return modes_.base;
    } else {
      return model_;
    }
  }

  void list() {
    listed_.resize(now_.mixture.size());
    for (std::size_t i = 0; i < listed_.size(); ++i) {
      const auto& own = now_.mixture[i];
      if constexpr (has_modes) {
        listed_[i] = {own.weight, detail::with_mode(own.mean, static_cast<Scalar>(own.mode)),
                      own.covariance};
      } else {
        listed_[i] = own;
      }
    }
  }

  void adopt(Mixture& given) {
    std::swap(now_.mixture, given);
    now_.progress.noise.setZero();
    now_.progress.root.clear();
    now_.progress.check = {};
    list();
  }

  detail::sum::Context<Base> context_at(const Progress& progress) {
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
        return model_.checked_input(components()[i].mean, inputs...);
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
    auto context = context_at(now_.progress);
    const Mixture& start = detail::sum::with_narrow_angles(context, now_.mixture, narrow_);
    if constexpr (has_modes) {
      Modes::predict(model_, context, input, start, updated_, predicted_);
    } else {
      detail::sum::Prediction<Model> prediction(context, model_.transition(), input);
      next.add_noise(prediction.noise_at(now_.mixture[0]));
      if constexpr (is_linear_gaussian) {
        if (start.size() == 1)
          return detail::sum::predict_as_kalman(model_, input, now_, predicted_);
      }
      next.dropped += prediction.run(start, predicted_.mixture);
    }
  }

  Report blank_report() const { return report_on(now_, {}); }

  static Report report_on(const Current& current, Report report) {
    double squares = 0;
    for (const auto& component : current.mixture) squares += square(component.weight);
    report.step = current.progress.steps;
    if (report.warning == Warning::none) report.warning = current.progress.check.warning();
    report.ess = report.ancestor_ess = 1 / squares;
    return report;
  }

  /// Fills `updated_`.
  template <class Observation>
  Attempt attempt(const Observation& observation, const Current& from, bool for_gate) {
    if constexpr (is_linear_gaussian && Observation::is_linear) {
      if (from.mixture.size() == 1) {
        const auto found = detail::sum::update_as_kalman(model_, observation, from);
        updated_.assign(1, {1, found.belief.mean, found.belief.covariance});
        Attempt made{{}, {found.squared_innovation, observation.count()}, found.root, {}};
        made.report.log_likelihood = found.log_likelihood;
        if (found.valid && detail::is_finite(found.log_likelihood)) return made;
      }
    }
    auto context = context_at(from.progress);
    detail::sum::Update<Base, Climber> update(context, climber_, from.progress.noise, for_gate);
    update.run(observation, detail::sum::with_narrow_angles(context, from.mixture, narrow_),
               updated_);
    return {update.report, update.innovation, {}, update.of_scans};
  }

  template <class Observation>
  Report absorb(const Observation& observation) {
    const Report report = absorb(detail::modeless(observation), now_);
    list();
    return report;
  }

  template <class Observation>
  Report absorb(const Observation& observation, Current& current) {
    if (!detail::informs(observation)) return report_on(current, {});
    Attempt made = attempt(observation, current, false);
    if (made.report.ok()) {
      std::swap(current.mixture, updated_);
      Progress& progress = current.progress;
      made.report.dropped += std::exchange(progress.dropped, 0);
      progress.log_likelihood += made.report.log_likelihood;
      progress.noise.setZero();
      progress.keep_root(made.root);
      ++progress.events;
      if (made.of_scans) progress.check.take_scan(*made.of_scans);
      const Warning warning =
          progress.check.take(made.innovation.squared_distance, made.innovation.degrees_of_freedom);
      if (warning != Warning::none) made.report.warning = warning;
    }
    return report_on(current, made.report);
  }

  /// The distance is that of the components that explain the measurement, not of their mean.
  template <class Observation>
  Innovation examine(const Observation& observation) {
    if (!detail::informs(observation)) return {};
    const auto [report, found, root, of_scans] = attempt(detail::modeless(observation), now_, true);
    constexpr double unknown = std::numeric_limits<double>::quiet_NaN();
    const Index degrees = of_scans ? found.degrees_of_freedom : observation.count();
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
  detail::sum::Workspace<Base> work_;
  Current now_;
  Current predicted_;
  Mixture narrow_;
  Mixture updated_;
  /// The components as the caller sees them.
  detail::sum::List<Component> listed_;
};

template <class Model>
GaussianSum(Model, const Options&) -> GaussianSum<Model>;

}  // namespace pflow
