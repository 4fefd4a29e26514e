/// @file
/// Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).
///
/// A random walk over the parameters is accepted by a filter's estimate of their likelihood. The
/// chain keeps the estimate with which it arrived, so its target is the exact posterior for any
/// number of particles.
#pragma once

#include <pflow/inference/chain.hpp>
#include <pflow/inference/detail/self_move_safe.hpp>
#include <pflow/inference/filter_likelihood.hpp>
#include <pflow/random/stream.hpp>

namespace pflow {

/// The settings of `Pmmh`.
struct PmmhOptions {
  /// Iterations that adapt the proposal, and are not kept. After them it is fixed.
  Index warm_up = 1000;
  /// The first proposals' deviation for each parameter. Without them all are 0.1.
  Eigen::VectorXd first_steps;
  std::uint64_t seed = 0;
};

/// A chain that can be run in parts. Parameters whose model throws `InvalidArgument` are rejected,
/// and counted in `Chain::failures`. Any other exception passes, and loses no earlier iteration.
class Pmmh {
 public:
  /// Up to a constant. Minus infinity rules parameters out, and no filter is then built for them.
  using LogPrior = std::function<double(const Eigen::VectorXd& parameters)>;

  /// Throws `InvalidArgument` unless `start` has a positive prior density, and a positive estimate
  /// of its likelihood from one of 200 seeds.
  Pmmh(LogPrior log_prior, LikelihoodEstimate likelihood, const Eigen::VectorXd& start,
       const PmmhOptions& options = {})
      : log_prior_(std::move(log_prior)),
        likelihood_(std::move(likelihood)),
        warm_up_(options.warm_up),
        seed_(options.seed),
        current_{start, 0, 0},
        centre_(start) {
    detail::require(log_prior_ && likelihood_, "the prior or likelihood", "empty",
                    "it must be a function");
    detail::require(start.size() >= 1, "start", "empty", "it must hold a parameter");
    detail::require_finite("start", start);
    detail::require(warm_up_ >= 0, "options.warm_up", warm_up_, "it cannot be negative");
    set_first_steps(options.first_steps);
    current_.log_prior = log_prior_(start);
    detail::require(detail::is_finite(current_.log_prior), "the log prior at the start",
                    current_.log_prior, "it must be finite");
    current_.log_likelihood = first_estimate();
    chain_.draws.resize(static_cast<std::size_t>(start.size()));
  }

  /// Finishes the warm-up, if that is still to do, and adds `draws` iterations to the chain.
  const Chain& run(Index draws) {
    detail::require(draws >= 0, "draws", draws, "it cannot be negative");
    for (const Index before = chain_.size();
         iterations_ < warm_up_ || chain_.size() - before < draws;) {
      iterate();
    }
    return chain_;
  }

  /// One iteration, of the warm-up or after it.
  void iterate() {
    RandomStream<double> random(
        {seed_, static_cast<std::uint64_t>(iterations_ + 1), Purpose::move});
    Point proposed{current_.parameters, 0, 0};
    for (Index j = 0; j < root_.cols(); ++j) {
      const double normal = random.normal();
      for (Index i = j; i < root_.rows(); ++i) proposed.parameters[i] += root_(i, j) * normal;
    }
    try {
      proposed.log_prior = log_prior_(proposed.parameters);
      if (detail::is_finite(proposed.log_prior)) {
        proposed.log_likelihood = likelihood_(proposed.parameters, filter_seed(iterations_ + 1, 0));
      }
    } catch (const detail::GatedLikelihood&) {
      throw;
    } catch (const InvalidArgument&) {
      // The start was accepted, so the fault lies in these parameters: a variance of 0, say.
      proposed.log_likelihood = std::numeric_limits<double>::quiet_NaN();
    }
    const double gain = proposed.log_posterior() - current_.log_posterior();
    const bool accepted = detail::is_finite(gain) && std::log(random.uniform()) < gain;
    if (accepted) current_ = std::move(proposed);
    if (++iterations_ <= warm_up_) return adapt();
    record(accepted, detail::is_nan(gain) || (!detail::is_finite(gain) && gain > 0));
  }

  const Chain& chain() const { return chain_; }

  /// The lower-triangular root of the covariance of the random walk's steps.
  const Eigen::MatrixXd& proposal_root() const { return root_; }

  /// The standard deviation of the log-likelihood's estimate at `parameters`, from `runs` filters.
  /// Choose the number of particles to make it 1 to 1.5 at the posterior mean.
  double likelihood_noise(const Eigen::VectorXd& parameters, Index runs = 30) const {
    detail::require_size("the number of parameters", parameters.size(), centre_.size());
    detail::require(runs >= 2, "runs", runs, "it must be at least 2");
    std::vector<double> logs;
    for (Index run = 0; run < runs; ++run) {
      logs.push_back(likelihood_(parameters, filter_seed(run, 1)));
      if (!detail::is_finite(logs.back())) return detail::infinity<double>;
    }
    return std::sqrt(detail::chain_variance(logs));
  }

 private:
  struct Point {
    Eigen::VectorXd parameters;
    double log_prior;
    double log_likelihood;

    double log_posterior() const { return log_prior + log_likelihood; }
  };

  /// An unbiased estimate of a positive likelihood can be zero, so one failure proves nothing.
  double first_estimate() const {
    constexpr Index attempts = 200;
    detail::FailedUpdate furthest;
    double estimate = 0;
    for (Index attempt = 0; attempt < attempts; ++attempt) {
      detail::last_failed_update() = {};
      estimate = likelihood_(current_.parameters, filter_seed(attempt, attempt == 0 ? 0 : 2));
      if (detail::is_finite(estimate)) return estimate;
      const detail::FailedUpdate& failure = detail::last_failed_update();
      if (failure.measurement > furthest.measurement) furthest = failure;
    }
    std::string rule = "it must be finite for one of " + detail::to_text(attempts) + " seeds";
    if (furthest.measurement >= 0) {
      rule += "; no filter got past the measurement of index " +
              detail::to_text(furthest.measurement) + " (" + furthest.report.message() + ")";
    }
    detail::refuse("the log-likelihood at the start", estimate, rule);
  }

  void set_first_steps(const Eigen::VectorXd& steps) {
    const Index size = centre_.size();
    if (steps.size() > 0)
      detail::require_size("the size of options.first_steps", steps.size(), size);
    root_.setZero(size, size);
    for (Index j = 0; j < size; ++j) {
      root_(j, j) = steps.size() > 0 ? steps[j] : 0.1;
      detail::require_positive("an entry of options.first_steps", root_(j, j));
    }
  }

  /// Scrambled, so that chains with neighbouring seeds share no filter.
  std::uint64_t filter_seed(Index iteration, Index use) const {
    RandomStream<double> random({seed_, static_cast<std::uint64_t>(iteration), Purpose::proposal},
                                use);
    return static_cast<std::uint64_t>(std::ldexp(random.uniform(), 63));
  }

  /// Learns the posterior's covariance (Haario, Saksman and Tamminen 2001). Noise in the likelihood
  /// caps the acceptance rate, so steering by that rate would shrink the steps to nothing.
  void adapt() {
    const Index size = centre_.size();
    // Iteration k counts in proportion to k^3, so the way in from a poor start is forgotten, and
    // steps that are too long shrink while the chain stands still.
    const double gain = 4 / static_cast<double>(iterations_ + 10 * size + 10);
    const double scale = 2.38 * 2.38 / static_cast<double>(size);
    Eigen::VectorXd offset = current_.parameters - centre_;
    centre_ += gain * offset;
    offset *= std::sqrt(gain * scale);
    // Rotations add offset offset' to the proposal through its root, which so keeps full rank.
    for (Index j = 0; j < size; ++j) {
      const double length = std::hypot(root_(j, j), offset[j]);
      const double cosine = root_(j, j) / length;
      const double sine = offset[j] / length;
      for (Index i = j; i < size; ++i) {
        const double old = root_(i, j);
        root_(i, j) = std::sqrt(1 - gain) * (cosine * old + sine * offset[i]);
        offset[i] = cosine * offset[i] - sine * old;
      }
    }
  }

  void record(bool accepted, bool failed) {
    for (Index j = 0; j < centre_.size(); ++j) chain_.draws[j].push_back(current_.parameters[j]);
    chain_.log_likelihoods.push_back(current_.log_likelihood);
    chain_.accepted += accepted ? 1 : 0;
    chain_.failures += failed ? 1 : 0;
    stall_ = accepted ? 0 : stall_ + 1;
    chain_.longest_stall = std::max(chain_.longest_stall, stall_);
  }

  detail::SelfMoveSafe<LogPrior> log_prior_;
  detail::SelfMoveSafe<LikelihoodEstimate> likelihood_;
  Index warm_up_;
  std::uint64_t seed_;
  Point current_;
  Eigen::VectorXd centre_;
  Eigen::MatrixXd root_;
  Index iterations_ = 0;
  Index stall_ = 0;
  detail::SelfMoveSafe<Chain> chain_;
};

}  // namespace pflow
