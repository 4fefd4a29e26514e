/// @file
/// Fixed-lag smoothing from the particles' ancestry (Kitagawa 1996).
#pragma once

#include <pflow/inference/detail/ancestry.hpp>

namespace pflow {

/// Runs a particle filter, and revises the last `lag` steps by the measurements since. It takes any
/// model, and keeps `lag` + 1 steps of particles however long it runs.
template <class Filter>
class FixedLagSmoother : public detail::Ancestry<Filter> {
 public:
  using Model = typename Filter::Model;
  using Particles = typename Filter::Particles;

  FixedLagSmoother(Filter filter, Index lag)
      : detail::Ancestry<Filter>(std::move(filter), checked(lag) + 1), lag_(lag) {}

  /// How far back it can look now: the lag, or `steps()` while that is less.
  Index reach() const { return std::min(lag_, this->steps()); }

  /// The particles of `back` steps ago, each weighted by its descendants. Their `ess()` says how
  /// many still count. It costs `back` passes over the particles, and the reference is good until
  /// the smoother's next call.
  const Particles& particles(Index back) const {
    if (back < 0 || back > reach()) {
      detail::refuse("back", back, "it must lie between 0 and " + detail::to_text(reach()));
    }
    const Index now = this->steps();
    const Span<const double> weights = this->particles_at(now).weights().relative();
    masses_.assign(weights.begin(), weights.end());
    for (Index step = now; step > now - back; --step) {
      older_masses_.assign(static_cast<std::size_t>(this->particles_at(step - 1).size()), 0);
      for (Index i = 0; i < static_cast<Index>(masses_.size()); ++i) {
        older_masses_[this->parent_at(step, i)] += masses_[i];
      }
      std::swap(masses_, older_masses_);
    }
    smoothed_ = this->particles_at(now - back);
    for (Index i = 0; i < smoothed_.size(); ++i) {
      smoothed_.weights().set_log(
          i, masses_[i] > 0 ? std::log(masses_[i]) : -detail::infinity<double>);
    }
    smoothed_.weights().normalise(executor());
    return smoothed_;
  }

  /// The mean of the state `back` steps ago, given all measurements so far.
  typename Model::State mean(Index back) const {
    return detail::weighted_mean(particles(back), space(), executor());
  }

  /// Its covariance.
  typename Model::Covariance covariance(Index back) const {
    const typename Model::State centre = mean(back);
    return detail::weighted_covariance(smoothed_, space(), centre, executor());
  }

 private:
  static Index checked(Index lag) {
    detail::require(lag >= 0 && lag <= Index{1} << 30, "the lag", lag,
                    "it must lie between 0 and 2^30");
    return lag;
  }

  const typename Model::Space& space() const { return this->filter().model().space(); }
  const Executor& executor() const { return this->filter().options().executor; }

  Index lag_;
  mutable Particles smoothed_;
  mutable std::vector<double> masses_;
  mutable std::vector<double> older_masses_;
};

}  // namespace pflow
