/// @file
/// Lets a particle filter find a state that it has lost, by mixing fresh draws into its particles.
///
/// recovery_rule.hpp decides when. The update is then made from the draws too, and with their share
/// s and the two likelihoods Z, the posterior is in proportion to
///
///     (1 - s) Z_old p_old(x | z) + s Z_draws p_draws(x | z).
///
/// So an estimate never holds draws that no measurement has weighed.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/cycle/particle_filter.hpp>

namespace pflow {

namespace detail {

template <class Model, class Proposal>
class Recovery {
  using Host = Cycle<Model, Proposal>;
  using Filter = ParticleFilter<Model, Proposal>;
  using Particles = ParticlesOf<Model>;
  using Search = PriorSearch<Model, Proposal>;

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
    host.recovery_ = [prior = std::move(prior), options](const OpenUpdate& update, const Fit& fit,
                                                         FitRecord& record) {
      const Status status = update.report.status;
      if (status != Status::impossible && !(status == Status::ok && is_lost(options, fit, record)))
        return;
      require_possible(*static_cast<Host*>(update.cycle), prior);
      Search::mix_in(update, prior, recovery_share, options.draws, options.rounds);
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
    // Starting after the particles keeps apart the streams of two calls in a row.
    const RandomKey key{host.options_.seed, host.now_.progress.events + 1, Purpose::prior,
                        old.size()};
    Search::draw(host, prior, key, count, draws);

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
    next.since_prior.clear();
    next.progress.added_draws += count;
    return next;
  }
};

template <class Model, class Helper>
class GaussianFilter;

}  // namespace detail

/// Adds `count` draws from `prior` to the particles, and gives them this `share` of the
/// probability. They are kept, beyond the filter's own count or its rule's, until the next update
/// has weighed them. `prior` is a `Gaussian`, a `sampled_prior` or a `free_space_prior`.
template <class Model, class Proposal, class Prior>
void add_draws(ParticleFilter<Model, Proposal>& filter, const Prior& prior, double share,
               Index count) {
  detail::Recovery<Model, Proposal>::add(filter, prior, share, count);
}

/// From now on, an `update(z)` or `step` that is impossible, or shows that the state is lost, also
/// weighs draws from `prior`, and says so in `Report::added_draws`. Updates with a gate, or with
/// another sensor, are not watched.
template <class Model, class Proposal, class Prior>
void enable_recovery(ParticleFilter<Model, Proposal>& filter, Prior prior,
                     const RecoveryOptions& options = {}) {
  detail::Recovery<Model, Proposal>::enable(filter, std::move(prior), detail::validated(options));
}

/// @cond INTERNAL
template <class Model, class Helper, class... Args>
void enable_recovery(detail::GaussianFilter<Model, Helper>& /*filter*/, const Args&... /*prior*/) {
  static_assert(detail::never<Model>,
                "pflow: a Kalman filter or Imm cannot keep a second guess beside its estimate, so "
                "recover with a particle filter, or call set_estimate.");
}
/// @endcond

template <class Model, class Proposal>
void disable_recovery(ParticleFilter<Model, Proposal>& filter) {
  detail::Recovery<Model, Proposal>::disable(filter);
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
