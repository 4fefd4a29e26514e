/// @file
/// A filter whose particles are Gaussians.
///
/// It starts as one Kalman filter (Alspach and Sorenson 1972). Each linearisation is checked
/// against the exact model wherever the posterior may lie. A component for which it fails is split,
/// or linearised again at its peak, and neighbours merge once they agree. So it keeps rings, ridges
/// and many peaks however little process noise there is.
#pragma once

#include <pflow/gaussian_sum/detail/draws.hpp>
#include <pflow/gaussian_sum/detail/recovery.hpp>
#include <pflow/gaussian_sum/detail/steps.hpp>
#include <pflow/kalman/detail/given_belief.hpp>
#include <pflow/kalman/updates.hpp>
#include <pflow/model/state_space_model.hpp>

namespace pflow {

namespace detail::sum {

/// The default way to a peak: damped Gauss-Newton steps alone, with no flow before them.
struct GaussNewton {};

}  // namespace detail::sum

/// `options.particles` is a ceiling on the number of components. `Climber` may be a
/// flow such as `Ledh`, which carries each start towards a peak first.
template <class ModelType, class Climber = detail::sum::GaussNewton>
class GaussianSum : public Updates<GaussianSum<ModelType, Climber>>,
                    detail::sum::Steps<ModelType, Climber> {
  using Steps = detail::sum::Steps<ModelType, Climber>;
  using Base = typename detail::Modeless<ModelType>::Type;

 public:
  using Model = ModelType;
  using Scalar = typename Model::Scalar;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;
  /// @cond INTERNAL
  using Component = WeightedGaussian<Model>;
  /// @endcond

  /// The likelihood is exact on a linear Gaussian model, and an approximation on any other.
  static constexpr bool is_weighted = false;
  /// Merged components have no one ancestor, so the smoothers refuse this filter.
  static constexpr bool has_paths = false;

  explicit GaussianSum(Model model, const Options& options = {})
      : GaussianSum(std::move(model), Climber{}, options) {}

  GaussianSum(Model model, Climber climber, const Options& options = {})
      : Steps(std::move(model), std::move(climber), options, true) {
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

  using Updates<GaussianSum>::update;

  /// Takes in a measurement of the model's likelihood. Recovery watches this call, and `step`.
  template <class Z>
  Report update(const Z& z) {
    return absorb(model_.observe(model_.likelihood(), z), true);
  }

  /// `predict(inputs...)`, then `update(z)`. If either throws, neither has happened.
  template <class Z, class... Args>
  Report step(const Z& z, const Args&... inputs) {
    const auto observation = model_.observe(model_.likelihood(), z);
    const typename Model::Input input = checked_input(inputs...);
    Report report;
    if (!this->step_in_place(observation, &input, report)) {
      forecast(input);
      report = this->absorb_into(predicted_, detail::modeless(observation), true);
      std::swap(now_, predicted_);
    }
    list();
    return report;
  }

  /// The mixture's mean. With a switching transition, its last entry is the likeliest mode.
  State mean() const {
    return Modes::with_likeliest(detail::mixture_mean(base(), detail::terms_in(now_.mixture)),
                                 now_.mixture);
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
  /// const. With a switching transition, the last entry of each mean is its mode. Of several rings
  /// in one state they resolve the one last measured, and hold the others as wide Gaussians.
  const std::vector<WeightedGaussian<Model>>& components() const { return listed_; }

  /// Replaces the components. The weights need not add up to 1, and a covariance may be singular.
  void set_components(const std::vector<WeightedGaussian<Model>>& components) {
    detail::sum::require_valid(model_, components, options_.particles);
    Mixture& mixture = updated_.mixture;
    mixture.clear();
    for (const auto& given : components) {
      if (given.weight > 0)
        detail::mirror_lower(mixture.emplace_back(Modes::unlisted(given)).covariance);
    }
    detail::sum::normalise(mixture);
    start_from(mixture);
  }

  /// Replaces the components by one, as a Kalman filter's `set_estimate` does. With modes it is one
  /// for each: their probabilities stay, and `mean` has no mode's number.
  template <class Mean = typename Base::State, class Spread = Covariance>
  void set_estimate(const Mean& mean, const Spread& covariance) {
    adopt(detail::given_belief(base(), mean, covariance));
  }

  /// Independent draws from the posterior, one in each column. They lie on all of its rings.
  Matrix<Scalar, Model::state_size, Eigen::Dynamic> draw(Index count,
                                                         std::uint64_t seed = 0) const {
    const RandomKey key{seed, now_.progress.events, Purpose::redraw};
    auto points = detail::draw_terms(model_, detail::terms_of(*this), count, key);
    if constexpr (Modes::count == 1) {
      const bool is_waiting = this->messages_at(now_.progress) == detail::sum::Messages::on_entry;
      detail::sum::shape_by_others(model_, now_, is_waiting, key, points);
    }
    return points;
  }

  /// Starts again from the prior.
  void reset() { reset(options_.seed); }

  /// The same with another seed.
  void reset(std::uint64_t seed) {
    const Index cells = options_.particles / Modes::count;
    detail::sum::fit_prior(base(), base().prior(), seed, detail::sum::draws_for(cells), cells,
                           updated_.mixture);
    Modes::spread_initially(model_, updated_.mixture);
    start_from(updated_.mixture);
    options_.seed = seed;
    now_.progress = Progress(model_.tangents());
  }

  /// Writes the filter's state to a binary stream. Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = detail::Identity("GaussianSum", model_).begin();
    out.write(options_.seed, std::int64_t{options_.particles});
    now_.write(out);
    Modes::write(out, now_.mixture);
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
    Modes::read(in, predicted_.mixture);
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

  /// @cond INTERNAL
  /// All that the filter has learnt. A tracker keeps one for each track, and has one filter.
  struct Snapshot {
    typename Steps::Current current{0, std::max(Model::tangent_size, 0)};
    std::uint64_t seed = 0;
    Index ceiling = 0;
  };

  void store(Snapshot& snapshot) const {
    // A track that was once wide need not hold on to that memory.
    if (snapshot.current.mixture.capacity() > 8 * now_.mixture.size()) snapshot = {};
    snapshot.current = now_;
    snapshot.seed = options_.seed;
    snapshot.ceiling = options_.particles;
  }

  void restore(const Snapshot& snapshot) {
    now_ = snapshot.current;
    options_.seed = snapshot.seed;
    options_.particles = snapshot.ceiling;
    list();
  }

  /// `set_estimate` without its checks.
  void adopt(const Belief<Base>& belief) {
    updated_.mixture.assign(1, {1, belief.mean, belief.covariance});
    Modes::spread_like(now_.mixture, updated_.mixture);
    start_from(updated_.mixture);
  }

  /// A copy that has reserved no room for its ceiling.
  GaussianSum lean_copy() const { return GaussianSum(*this, false); }
  /// @endcond

 private:
  GaussianSum(const GaussianSum& other, bool reserves)
      : Steps(other.model_, other.climber_, other.options_, reserves) {
    now_ = other.now_;
    this->search_ = other.search_;
    list();
  }

  friend class Updates<GaussianSum>;
  friend class detail::sum::Recovery;
  using Steps::absorb, Steps::base, Steps::blank_report, Steps::checked_input, Steps::examine,
      Steps::forecast, Steps::list, Steps::preview, Steps::start_from;
  using Steps::listed_, Steps::model_, Steps::now_, Steps::options_, Steps::predicted_,
      Steps::updated_;
  using typename Steps::Mixture, typename Steps::Modes, typename Steps::Progress;
};

template <class Model>
GaussianSum(Model, const Options&) -> GaussianSum<Model>;

/// Gives `prior` this `share` of the probability. A `Gaussian` is taken as it is, and any other
/// prior is fitted to `count` draws.
template <class Model, class Climber, class Prior>
void add_draws(GaussianSum<Model, Climber>& filter, const Prior& prior, double share, Index count) {
  detail::sum::Recovery::add(filter, prior, share, count);
}

/// From now on, an `update(z)` or `step` that is impossible, or shows that the state is lost, also
/// weighs `prior`, and says so in `Report::added_draws`.
template <class Model, class Climber, class Prior>
void enable_recovery(GaussianSum<Model, Climber>& filter, const Prior& prior,
                     const RecoveryOptions& options = {}) {
  detail::sum::Recovery::enable(filter, prior, detail::validated(options));
}

template <class Model, class Climber>
void disable_recovery(GaussianSum<Model, Climber>& filter) {
  detail::sum::Recovery::disable(filter);
}

}  // namespace pflow
