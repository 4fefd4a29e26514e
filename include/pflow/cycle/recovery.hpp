/// @file
/// Lets a particle filter find a state that it has lost, by mixing fresh draws into its particles.
///
/// The policy is augmented Monte Carlo localisation's (Thrun, Burgard and Fox 2005, table 8.3), but
/// the update that fitted badly is made again with the draws among its parents. So an estimate
/// never holds draws that no measurement has weighed.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/cycle/particle_filter.hpp>

namespace pflow {

/// An update's fit is its likelihood for each number measured: exp(log-likelihood / count), with a
/// tempered likelihood's power taken out. Recovery acts when the recent fit falls below the usual.
struct RecoveryOptions {
  /// How many draws are added to the particles.
  Index draws = 10'000;
  /// The weights of the newest fit in the usual and in the recent average.
  double slow_rate = 0.01;
  double fast_rate = 0.3;
  /// The draws get the share 1 - recent / usual of the probability, once it is above this.
  double least_share = 0.2;
};

namespace detail {

inline const RecoveryOptions& validated(const RecoveryOptions& options) {
  require(options.draws >= 1 && options.draws <= most_particles, "options.draws", options.draws,
          "it must lie between 1 and 2^30");
  require_positive("options.slow_rate", options.slow_rate);
  require(is_finite(options.fast_rate) && options.fast_rate > options.slow_rate &&
              options.fast_rate < 1,
          "options.fast_rate", options.fast_rate, "it must lie between options.slow_rate and 1");
  require(is_finite(options.least_share) && options.least_share > 0 && options.least_share < 1,
          "options.least_share", options.least_share, "it must lie strictly between 0 and 1");
  return options;
}

/// Takes in the update's fit, and gives the share that fresh draws should get, or 0.
inline double recovery_share(const RecoveryOptions& options, const OpenUpdate& update) {
  FitAverages& fit = update.fit;
  const bool impossible = update.report.status == Status::impossible;
  if (!impossible && !update.report.ok()) return 0;
  // No particle is left, so any share gives the draws all the weight.
  if (impossible) return options.least_share;
  const double log_fit = update.report.log_likelihood / update.worth;
  ++fit.updates;
  const auto follow = [&](double& log_mean, double least_rate) {
    // A plain mean at first, so that a poor start is soon outweighed.
    const double rate = std::max(least_rate, 1 / static_cast<double>(fit.updates));
    log_mean =
        rate == 1 ? log_fit : log_add(log_mean + std::log1p(-rate), log_fit + std::log(rate));
  };
  follow(fit.log_slow, options.slow_rate);
  follow(fit.log_fast, options.fast_rate);
  // The particles keep some weight, since the fault may lie with the measurements.
  const double share = std::min(-std::expm1(fit.log_fast - fit.log_slow), 1 - 1e-9);
  return share > options.least_share ? share : 0;
}

template <class Model, class Proposal>
class Recovery {
  using Host = Cycle<Model, Proposal>;
  using Filter = ParticleFilter<Model, Proposal>;
  using Particles = ParticlesOf<Model>;

 public:
  template <class Prior>
  static void add(Filter& filter, const Prior& prior, double share, Index count) {
    Host& host = filter;
    require_possible(host, prior);
    require(is_finite(share) && share > 0 && share <= 1, "the share of the draws", share,
            "it must be above 0 and at most 1");
    require_particle_count("the number of draws", count, host.options_.executor);
    // Pending predictions are drawn first, or they would move the new draws too.
    auto before = host.now_;
    try {
      filter.draw_predictions();
      host.now_ = mixed(host, prior, share, count);
    } catch (...) {
      host.now_ = std::move(before);
      host.predicted_.forget();
      throw;
    }
    host.predicted_.forget();
  }

  template <class Prior>
  static void enable(Filter& filter, Prior prior, const RecoveryOptions& options) {
    Host& host = filter;
    require_possible(host, prior);
    host.recovery_ = [prior = std::move(prior), options](const OpenUpdate& update) {
      const double share = recovery_share(options, update);
      if (share > 0) repeat(*static_cast<Host*>(update.cycle), update, prior, share, options.draws);
    };
  }

  static void disable(Filter& filter) {
    Host& host = filter;
    host.recovery_ = nullptr;
  }

 private:
  template <class Prior>
  static void require_possible(const Host& host, const Prior& prior) {
    static_assert(Prior::size_at_compile_time == Model::state_size &&
                      std::is_same_v<typename Prior::Scalar, typename Model::Scalar>,
                  "pflow: recovery needs a prior of the model's own kind of state.");
    require_size("the size of the prior's state", prior.size(), host.model_.states());
    require(host.options_.executor.ranks() == nullptr, "options.executor", "Mpi",
            "recovery needs all the particles on one rank");
    require(!host.keeps_paths_, "the filter", "inside a smoother",
            "draws that recovery adds have no past to smooth");
  }

  /// The filter's state with the draws after its particles.
  template <class Prior>
  static typename Host::Current mixed(const Host& host, const Prior& prior, double share,
                                      Index count) {
    using Block = typename Model::Block;
    const Model& model = host.model_;
    const Executor& executor = host.options_.executor;
    const Particles& old = host.now_.cloud;
    require_particle_count("the number of particles with the draws",
                           std::max(old.size(), host.next_count()) + count, executor);
    Particles draws;
    draws.resize(executor.share(count), model.states());
    // Starting after the particles keeps apart the streams of two calls in a row.
    const RandomKey key{host.options_.seed, host.now_.progress.events + 1, Purpose::prior,
                        old.size()};
    for_each_block<width_of<Block>>(executor, count, light_grain, [&](Index first) {
      draws.set_block(first, prior.template sample<Block>(model.space(), key, first));
    });

    typename Host::Current next = host.now_;
    Particles& cloud = next.cloud;
    cloud.resize(executor.share(old.size() + count), model.states());
    for (Index i = 0; i < task_count(cloud.size(), width_of<Block>) * width_of<Block>; ++i) {
      cloud.set_block(
          i, i < old.size() ? old.state(i) : draws.state(std::min(i - old.size(), count - 1)));
    }
    const double log_kept = share < 1 ? std::log1p(-share) : -infinity<double>;
    const double log_each = std::log(share) - std::log(static_cast<double>(count));
    for (Index i = 0; i < cloud.size(); ++i) {
      cloud.weights().set_log(i, i < old.size() ? old.log_weight(i) + log_kept : log_each);
    }
    cloud.weights().normalise(executor);
    host.proposal_.start(model, host.options_, cloud, false, next.carry);
    next.progress.from_prior = false;
    next.progress.added_draws += count;
    return next;
  }

  template <class Prior>
  static void repeat(Host& host, const OpenUpdate& update, const Prior& prior, double share,
                     Index count) {
    require_possible(host, prior);
    auto other = mixed(host, prior, share, count);
    const Report first = update.report;
    std::swap(host.now_, other);
    try {
      update.report = update.repeat(update);
    } catch (...) {
      std::swap(host.now_, other);
      throw;
    }
    std::swap(host.now_, other);
    // The share was chosen after seeing the measurement, so it has no place in its likelihood.
    if (first.ok() && update.report.ok()) update.report.log_likelihood = first.log_likelihood;
  }
};

}  // namespace detail

/// Adds `count` draws from `prior` to the particles, and gives them this `share` of the
/// probability. They are kept, beyond the filter's own count or its rule's, until the next update
/// has weighed them. `prior` is a `Gaussian`, a `sampled_prior` or a `free_space_prior`.
template <class Model, class Proposal, class Prior>
void add_draws(ParticleFilter<Model, Proposal>& filter, const Prior& prior, double share,
               Index count) {
  detail::Recovery<Model, Proposal>::add(filter, prior, share, count);
}

/// From now on, an `update(z)` or `step` that fits badly, or is impossible, is made again with
/// draws from `prior`, and says so in `Report::added_draws`. Updates with a gate, or with another
/// sensor, are not watched.
template <class Model, class Proposal, class Prior>
void enable_recovery(ParticleFilter<Model, Proposal>& filter, Prior prior,
                     const RecoveryOptions& options = {}) {
  detail::Recovery<Model, Proposal>::enable(filter, std::move(prior), detail::validated(options));
}

template <class Model, class Proposal>
void disable_recovery(ParticleFilter<Model, Proposal>& filter) {
  detail::Recovery<Model, Proposal>::disable(filter);
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
