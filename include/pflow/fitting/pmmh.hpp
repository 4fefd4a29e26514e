/// @file
/// Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).
///
/// Parameters b, proposed from a with the density q, are accepted with the probability
/// min(1, L(b) p(b) q(a | b) / (L(a) p(a) q(b | a))), for the prior p and an unbiased estimate L of
/// the likelihood. The chain keeps the estimate with which it arrived, so its target is the exact
/// posterior for any number of particles.
#pragma once

#include <pflow/fitting/detail/chains/chain_state.hpp>
#include <pflow/fitting/detail/chains/parameter_proposal.hpp>

namespace pflow {

/// The settings of `Pmmh`.
struct PmmhOptions {
  /// Iterations that adapt the proposal, and are not kept. After them it is fixed.
  Index warm_up = 1000;
  /// The first proposals' deviation for each parameter, or for its free number if it has a bound.
  /// Without them all are 0.1.
  Eigen::VectorXd first_steps;
  std::uint64_t seed = 0;
  /// The chain walks on free numbers. The start, prior, likelihood and draws are of the parameters.
  Bounds bounds = {};
  /// A warm-up of at least 200, and 3 d^3 for d parameters, also tries a Student-t that it has
  /// fitted to the posterior. If that moves further than the walk, it makes four proposals in five.
  bool fitted_proposal = true;
  /// With n above 0, every n-th kept draw has a path of states. It needs a `PathLikelihood`.
  Index path_every = 0;
};

/// A chain that can be run in parts. Parameters whose model throws `InvalidArgument` are rejected,
/// and counted in `Chain::failures`. Any other exception passes, and loses no earlier iteration.
class Pmmh {
 public:
  /// @cond INTERNAL
  /// Up to a constant. Minus infinity rules parameters out, and no filter is then built for them.
  using LogPrior = std::function<double(const Eigen::VectorXd& parameters)>;
  /// @endcond

  /// Throws `InvalidArgument` unless `start` has a positive prior density, and a positive estimate
  /// of its likelihood from one of 200 seeds.
  Pmmh(LogPrior log_prior, LikelihoodEstimate likelihood, const Eigen::VectorXd& start,
       const PmmhOptions& options = {})
      : Pmmh(std::move(log_prior), without_paths(std::move(likelihood), options), start, options) {}

  /// The same for a likelihood that can trace paths.
  Pmmh(LogPrior log_prior, const PathLikelihood& likelihood, const Eigen::VectorXd& start,
       const PmmhOptions& options = {})
      : state_(detail::ChainState(std::move(log_prior), start, options)),
        likelihood_(likelihood),
        proposal_(state_.current.free,
                  detail::checked_first_steps(options.first_steps, start.size()),
                  options.fitted_proposal) {
    state_.current.log_likelihood = detail::first_finite([&](Index attempt) {
      return estimate(start, state_.filter_seed(attempt, attempt == 0 ? 0 : 2), state_.path);
    });
  }

  /// Finishes the warm-up, if that is still to do, and adds `draws` iterations to the chain.
  const Chain& run(Index draws) { return state_.run(*this, draws); }

  /// One iteration, of the warm-up or after it.
  void iterate() {
    RandomStream<double> random(state_.key(Purpose::move));
    const auto move = proposal_.draw(state_.current.free, random);
    detail::ChainPoint proposed = state_.point_at(move.point, [&](const Eigen::VectorXd& at) {
      return estimate(at, state_.filter_seed(state_.iterations + 1, 0), proposed_path_);
    });
    const double gain = proposed.log_posterior() - state_.current.log_posterior() + move.log_ratio;
    const bool accepted = detail::is_finite(gain) && std::log(random.uniform()) < gain;
    const bool adapts = state_.is_warming_up();
    if (adapts) proposal_.score(state_.current.free, move, gain);
    if (accepted) {
      state_.current = std::move(proposed);
      state_.path.swap(proposed_path_);
    }
    state_.record(accepted, detail::is_failure(gain) ? 1 : 0);
    if (adapts) proposal_.adapt(state_.current.free, state_.iterations, state_.warm_up);
  }

  const Chain& chain() const { return state_.chain; }
  /// @cond INTERNAL
  std::uint64_t seed() const { return state_.seed; }

  /// The lower-triangular root of the covariance of the random walk's steps, in free numbers.
  const Eigen::MatrixXd& proposal_root() const { return proposal_.root(); }
  /// @endcond

  /// The share of proposals that come from the fitted Student-t: after the warm-up, 0.8 or 0.
  double fitted_share() const { return proposal_.fitted_share(); }

  /// The standard deviation of the log-likelihood's estimate at `parameters`, from `runs` filters.
  /// Choose the number of particles to make it 1 to 1.5 at the posterior mean.
  double likelihood_noise(const Eigen::VectorXd& parameters, Index runs = 30) const {
    detail::require_size("the number of parameters", parameters.size(), state_.size());
    detail::require(runs >= 2, "runs", runs, "it must be at least 2");
    std::vector<double> logs;
    for (Index run = 0; run < runs; ++run) {
      logs.push_back(likelihood_(parameters, state_.filter_seed(run, 1)));
      if (!detail::is_finite(logs.back())) return detail::infinity<double>;
    }
    return std::sqrt(detail::chain_variance(logs));
  }

  /// Writes the chain, its draws and its proposal to a binary stream, in the warm-up or after it.
  /// Throws `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const {
    ArchiveWriter out = state_.begin("Pmmh");
    proposal_.write(out);
    detail::write_checkpoint(stream, detail::checkpoint_version, out);
  }

  /// Continues a saved chain of the same prior, likelihood, bounds and `path_every`, with its other
  /// options. Throws `CheckpointError`, and changes nothing, if it is cut, corrupt or from
  /// something else.
  void load(std::istream& stream) {
    auto state = state_;
    auto proposal = proposal_;
    ArchiveReader in = state.open("Pmmh", stream);
    proposal.read(in);
    in.require_end();
    state_ = std::move(state);
    proposal_ = std::move(proposal);
  }

 private:
  static PathLikelihood without_paths(LikelihoodEstimate likelihood, const PmmhOptions& options) {
    detail::require(static_cast<bool>(likelihood), "the prior or likelihood", "empty",
                    "it must be a function");
    detail::require(options.path_every <= 0, "options.path_every", options.path_every,
                    "this likelihood traces no paths: use path_likelihood or twisted_likelihood");
    return PathLikelihood([plain = std::move(likelihood)](
                              const Eigen::VectorXd& parameters, std::uint64_t seed,
                              Eigen::MatrixXd* /*path*/) { return plain(parameters, seed); });
  }

  double estimate(const Eigen::VectorXd& parameters, std::uint64_t seed,
                  Eigen::MatrixXd& path) const {
    return likelihood_(parameters, seed, state_.path_every > 0 ? &path : nullptr);
  }

  detail::ChainState state_;
  PathLikelihood likelihood_;
  detail::ParameterProposal proposal_;
  Eigen::MatrixXd proposed_path_;
};

}  // namespace pflow
