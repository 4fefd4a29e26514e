/// @file
/// Particle Gibbs with ancestor sampling (Lindsten, Jordan and Schon 2014).
///
/// An iteration draws the path of states given the parameters, and then the parameters given the
/// path. Its target is the exact posterior for any number of particles from two on.
///
/// Every other path is drawn by particles that the measurements guide, which sharp ones need. Those
/// between come from the transition, and can reach the peaks that the guide does not know.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <memory>
#include <pflow/fitting/detail/chains/chain_state.hpp>
#include <pflow/fitting/detail/conditional_run.hpp>

namespace pflow {

/// The settings of `ParticleGibbs`.
struct ParticleGibbsOptions {
  /// The warm-up raises this while some state is seldom renewed.
  Index particles = 16;
  /// Iterations that adapt the steps, and are not kept.
  Index warm_up = 1000;
  /// Metropolis-Hastings moves of each parameter for each path.
  int moves = 3;
  /// The first steps' deviation for each parameter, or for its free number if it has a bound.
  /// Without them all are 0.1.
  Eigen::VectorXd first_steps = {};
  std::uint64_t seed = 0;
  Bounds bounds = {};
  /// With n above 0, the path of every n-th kept draw is kept too.
  Index path_every = 0;
  /// Whether the first measurement is of the prior's state. Otherwise a prediction comes before it.
  bool prior_is_measured = false;
};

/// A chain over parameters and states, with the interface of `Pmmh`. It needs the density of every
/// step of the transition. A prior on the state that has none must not depend on the parameters.
class ParticleGibbs {
 public:
  /// @cond INTERNAL
  using LogPrior = std::function<double(const Eigen::VectorXd& parameters)>;
  /// @endcond

  /// `make_model`, `measurements` and `input_at` are as in `twisted_likelihood`. Throws
  /// `InvalidArgument` unless a path with a positive density is found at `start`.
  template <class MakeModel, class Measurements, class InputAt, class = detail::IfInputAt<InputAt>,
            class = std::enable_if_t<!detail::is_eigen<InputAt>>>
  ParticleGibbs(LogPrior log_prior, MakeModel make_model, const Measurements& measurements,
                const InputAt& input_at, const Eigen::VectorXd& start,
                const ParticleGibbsOptions& options = {})
      : state_(detail::ChainState(std::move(log_prior), start, options, options.warm_up)),
        particles_(options.particles),
        moves_(options.moves),
        steps_(detail::checked_first_steps(options.first_steps, start.size())) {
    using Model = detail::ModelFrom<MakeModel>;
    constexpr bool has_density = Model::has_density && !detail::has_modes<Model>;
    static_assert(
        has_density,
        "pflow: particle Gibbs needs a transition with a density, and without modes. Pmmh "
        "takes any model.");
    detail::require_series_particles("options.particles", particles_, 2);
    detail::require(moves_ >= 1, "options.moves", moves_, "it must be at least 1");
    if constexpr (has_density) {
      using Series = detail::WholeSeriesOf<Model, Measurements>;
      target_ = std::make_shared<const TargetOf<MakeModel, Series>>(
          std::move(make_model), Series(measurements, input_at, options.prior_is_measured), start);
      find_first_path();
    }
  }

  /// The same for a model without inputs.
  template <class MakeModel, class Measurements>
  ParticleGibbs(LogPrior log_prior, MakeModel make_model, const Measurements& measurements,
                const Eigen::VectorXd& start, const ParticleGibbsOptions& options = {})
      : ParticleGibbs(std::move(log_prior), std::move(make_model), measurements, detail::NoInputs{},
                      start, options) {}

  /// Finishes the warm-up, if that is still to do, and adds `draws` iterations to the chain.
  /// Throws `InvalidArgument` if the path is stuck, since the draws are then wrong however well
  /// they seem to mix.
  const Chain& run(Index draws) {
    state_.run(*this, draws);
    if (chain().size() >= telling_draws && renewal() < stuck_renewal) {
      detail::refuse("the share of iterations that renewed some state", renewal(),
                     "a path that is stuck gives no posterior: use Pmmh, or more particles");
    }
    return chain();
  }

  /// One iteration, of the warm-up or after it. If it throws, it has not happened.
  void iterate() {
    Eigen::MatrixXd path = state_.path;
    detail::ChainPoint point = state_.current;
    const std::uint64_t seed = state_.filter_seed(state_.iterations + 1, 0);
    const bool is_guided = state_.iterations % 2 == 0;
    Index failures =
        detail::is_finite(target_->draw(point.parameters, particles_, seed, is_guided, path)) ? 0
                                                                                              : 1;
    const auto log_density = [&](const Eigen::VectorXd& at) {
      return target_->log_density(at, path);
    };
    point.log_likelihood = log_density(point.parameters);

    RandomStream<double> random(state_.key(Purpose::move));
    Eigen::VectorXd steps = steps_;
    bool moved = false;
    for (Index move = 0; move < moves_ * steps.size(); ++move) {
      const Index j = move % steps.size();
      Eigen::VectorXd free = point.free;
      free[j] += steps[j] * random.normal();
      detail::ChainPoint proposed = state_.point_at(free, log_density);
      const double gain = proposed.log_posterior() - point.log_posterior();
      const bool accepted = detail::is_finite(gain) && std::log(random.uniform()) < gain;
      if (accepted) point = std::move(proposed);
      moved = moved || accepted;
      failures += detail::is_failure(gain) ? 1 : 0;
      if (!state_.is_warming_up()) continue;
      // In one dimension a walk does best when it accepts 0.44 of its steps.
      steps[j] *= std::exp((accepted ? 0.56 : -0.44) /
                           std::sqrt(static_cast<double>(state_.iterations + 1)));
    }

    count_renewals(path);
    if (state_.is_warming_up()) adapt_particles();
    steps_.swap(steps);
    state_.path.swap(path);
    state_.current = std::move(point);
    state_.record(moved, failures);
  }

  const Chain& chain() const { return state_.chain; }
  /// @cond INTERNAL
  std::uint64_t seed() const { return state_.seed; }
  /// @endcond

  /// The share of the kept iterations that gave a state a new value, for the step where that is
  /// least. A first state that is known exactly does not count.
  double renewal() const {
    return chain().size() > 0 ? least_renewals() / static_cast<double>(chain().size()) : 0;
  }

  /// How many it uses now.
  Index particles() const { return particles_; }

  /// Writes the chain, its draws and its path to a binary stream, in the warm-up or after it.
  /// Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = state_.begin("ParticleGibbs");
    out.write(steps_, renewals_, std::int64_t{particles_});
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues a saved chain of the same prior, model, data, bounds and `path_every`, with its
  /// seed, warm-up and particles. Throws `CheckpointError`, and changes nothing, if it is cut,
  /// corrupt or from something else.
  void load(std::istream& stream) {
    auto state = state_;
    std::uint32_t version = 0;
    ArchiveReader in = state.open("ParticleGibbs", stream, version);
    auto steps = in.next<Eigen::VectorXd>();
    auto renewals = in.next<Eigen::VectorXd>();
    const Index particles = version > 2 ? in.next<std::int64_t>() : particles_;
    in.require_end();
    detail::require_sound(steps.size() == steps_.size() && renewals.size() == renewals_.size() &&
                              detail::all_finite(steps) && detail::all_finite(renewals) &&
                              particles >= 2 && particles <= detail::most_series_particles,
                          "its proposal is impossible");
    state_ = std::move(state);
    steps_.swap(steps);
    renewals_.swap(renewals);
    particles_ = particles;
  }

 private:
  /// A state that is renewed less often than this, over at least so many draws, is stuck.
  static constexpr double stuck_renewal = 0.01;
  static constexpr Index telling_draws = 500;
  /// The warm-up doubles the particles, up to a limit, after each stretch in which some state was
  /// renewed less often than this. It is well above `stuck_renewal`, since the stretch is short.
  static constexpr double wanted_renewal = 0.06;
  static constexpr Index stretch = 50;
  static constexpr Index most_adapted_particles = 1024;

  /// The model and the data, whatever their types.
  struct Target {
    virtual ~Target() = default;
    virtual double draw(const Eigen::VectorXd& parameters, Index particles, std::uint64_t seed,
                        bool is_guided, Eigen::MatrixXd& path) const = 0;
    virtual double log_density(const Eigen::VectorXd& parameters,
                               const Eigen::MatrixXd& path) const = 0;

    bool knows_first_state = false;
  };

  template <class MakeModel, class Series>
  struct TargetOf : Target {
    TargetOf(MakeModel make, Series data, const Eigen::VectorXd& start)
        : make_model(std::move(make)), series(std::move(data)) {
      const auto model = make_model(start);
      signature = detail::prior_signature(model);
      this->knows_first_state =
          !signature.empty() &&
          std::equal(signature.begin() + model.states(), signature.end(), signature.begin());
    }

    double draw(const Eigen::VectorXd& parameters, Index particles, std::uint64_t seed,
                bool is_guided, Eigen::MatrixXd& path) const override {
      const auto model = make_model(parameters);
      const detail::ObservedSeries observed(model, series);
      return detail::ConditionalRun(observed, particles, seed, is_guided).run(path);
    }

    double log_density(const Eigen::VectorXd& parameters,
                       const Eigen::MatrixXd& path) const override {
      const auto model = make_model(parameters);
      const std::vector<double> own = detail::prior_signature(model);
      // A variance that rounds to zero.
      if (signature.empty() && !own.empty()) return std::numeric_limits<double>::quiet_NaN();
      if (own != signature) {
        throw detail::Unfittable(
            "the state's prior", "without a density",
            "it depends on the parameters: particle Gibbs cannot fit them, and "
            "Pmmh can");
      }
      return detail::log_path_density(detail::ObservedSeries(model, series), path);
    }

    MakeModel make_model;
    Series series;
    std::vector<double> signature;
  };

  void find_first_path() {
    const Eigen::VectorXd& start = state_.current.parameters;
    // There is no path to condition on yet, so all of a few particles could get a weight of zero.
    detail::first_finite([&](Index attempt) {
      return target_->draw(start, std::max<Index>(particles_, 256), state_.filter_seed(attempt, 2),
                           attempt % 2 == 1, state_.path);
    });
    state_.current.log_likelihood = target_->log_density(start, state_.path);
    detail::require(detail::is_finite(state_.current.log_likelihood),
                    "the first path's log-density", state_.current.log_likelihood,
                    "particle Gibbs needs process noise of full rank at every step. Pmmh does not");
    renewals_.setZero(state_.path.cols());
  }

  void count_renewals(const Eigen::MatrixXd& path) {
    for (Index t = 0; t < path.cols(); ++t) {
      const double* const state = &path(0, t);
      renewals_[t] += std::equal(state, state + path.rows(), &state_.path(0, t)) ? 0 : 1;
    }
  }

  double least_renewals() const {
    const Index from = target_->knows_first_state && renewals_.size() > 1 ? 1 : 0;
    return *std::min_element(renewals_.data() + from, renewals_.data() + renewals_.size());
  }

  void adapt_particles() {
    const Index done = state_.iterations + 1;
    const bool ends_stretch = done % stretch == 0;
    if (ends_stretch && least_renewals() < wanted_renewal * stretch &&
        2 * particles_ <= most_adapted_particles) {
      particles_ *= 2;
    }
    if (ends_stretch || done == state_.warm_up) renewals_.setZero();
  }

  detail::ChainState state_;
  std::shared_ptr<const Target> target_;
  Index particles_;
  int moves_;
  Eigen::VectorXd steps_;
  Eigen::VectorXd renewals_;  ///< For each step.
};

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
