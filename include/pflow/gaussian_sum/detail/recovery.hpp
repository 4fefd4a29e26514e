/// @file
/// Lets a Gaussian sum find a state that it has lost, by mixing in the components of a prior.
/// cycle/recovery_rule.hpp decides when, as it does for the particle filters.
#pragma once

#include <pflow/gaussian_sum/detail/sampled.hpp>
#include <pflow/gaussian_sum/detail/saved_state.hpp>

namespace pflow::detail::sum {

class Recovery {
 public:
  template <class Filter, class Prior>
  static void add(Filter& filter, const Prior& prior, double share, Index count) {
    require(is_finite(share) && share > 0 && share <= 1, "the share of the draws", share,
            "it must be above 0 and at most 1");
    require_particle_count("the number of draws", count, filter.options_.executor);
    auto& next = filter.predicted_ = filter.now_;
    // The two halves of the ceiling, unless the filter's own components need less.
    const Index ceiling = filter.options_.particles;
    const Index room = std::max(ceiling / 2, ceiling - next.mixture.count());
    Filter::mix_in_prior(next, components_of(filter, prior, count, room), share);
    if (next.mixture.count() > ceiling) filter.context_at(next.progress).reduce(next.mixture);
    next.progress.added_draws += count;
    std::swap(filter.now_, next);
    filter.list();
  }

  template <class Filter, class Prior>
  static void enable(Filter& filter, const Prior& prior, const RecoveryOptions& options) {
    require(options.rounds == RecoveryOptions{}.rounds, "options.rounds", options.rounds,
            "GaussianSum splits the prior where it fits, and takes no rounds of draws");
    filter.search_ = {components_of(filter, prior, options.draws, filter.options_.particles),
                      options};
  }

  template <class Filter>
  static void disable(Filter& filter) {
    filter.search_.reset();
  }

 private:
  /// They do not depend on the seed, so a filter that loads a checkpoint has the same.
  template <class Filter, class Prior>
  static typename Filter::Mixture components_of(const Filter& filter, const Prior& prior,
                                                Index draws, Index most) {
    static_assert(Prior::size_at_compile_time == Filter::Base::state_size &&
                      std::is_same_v<typename Prior::Scalar, typename Filter::Scalar>,
                  "pflow: recovery needs a prior of the model's own kind of state, with no mode.");
    require_size("the size of the prior's state", prior.size(), filter.base().states());
    typename Filter::Mixture mixture;
    fit_prior(filter.base(), prior, 0, draws, most / Filter::Modes::count, mixture);
    Filter::Modes::spread_initially(filter.model_, mixture);
    return mixture;
  }
};

}  // namespace pflow::detail::sum
