/// @file
/// Fixed-lag smoothing from the particles' ancestry (Kitagawa 1996).
///
/// Given the measurements until now, an earlier step's particle has the total weight of its present
/// descendants. Each resampling leaves fewer particles with any, which limits the useful lag.
#pragma once

#include <pflow/smoothing/detail/ancestry.hpp>
#include <pflow/smoothing/detail/shortcuts.hpp>

namespace pflow {

/// Runs a particle filter, and revises the last `lag` steps by the measurements since. It takes any
/// model, and keeps `lag` + 1 steps of particles however long it runs.
template <class Filter>
class FixedLagSmoother : public detail::Ancestry<Filter> {
 public:
  using Model = typename Filter::Model;
  using Particles = detail::ParticlesOf<Model>;

  FixedLagSmoother(Filter filter, Index lag)
      : detail::Ancestry<Filter>(std::move(filter), checked(lag) + 1), lag_(lag), shortcuts_(lag) {}

  /// How far back it can look now: the lag, or `steps()` while that is less.
  Index reach() const { return std::min(lag_, this->steps()); }

  /// The particles of `back` steps ago, each weighted by its descendants. Their `ess()` says how
  /// many still count. Called at every step, it costs about log2(`back`) passes over the particles.
  /// The reference is good until the smoother's next call.
  const Particles& particles(Index back) const {
    if (back < 0 || back > reach()) {
      detail::refuse("back", back, "it must lie between 0 and " + detail::to_text(reach()));
    }
    const Index now = this->steps();
    const Span<const double> weights = this->particles_at(now).weights().relative();
    const auto& ancestors = shortcuts_.trace(
        now, back, [&](Index step) { return this->particles_at(step).size(); },
        [&](Index step, Index i) { return this->parent_at(step, i); });
    smoothed_ = this->particles_at(now - back);
    masses_.assign(static_cast<std::size_t>(smoothed_.size()), 0);
    for (Index i = 0; i < weights.size(); ++i) masses_[ancestors[i]] += weights[i];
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

  /// Writes the filter and the particles within the lag to a binary stream. Throws
  /// `CheckpointError` if the stream fails.
  void save(std::ostream& stream) const { this->save_as("FixedLagSmoother", stream); }

  /// Continues from a checkpoint with the same lag, filter and model. Throws `CheckpointError`, and
  /// changes nothing, if it is cut, corrupt or from something else.
  void load(std::istream& stream) {
    this->load_as("FixedLagSmoother", stream);
    shortcuts_ = detail::AncestorShortcuts(lag_);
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
  mutable detail::AncestorShortcuts shortcuts_;
  mutable Particles smoothed_;
  mutable std::vector<double> masses_;
};

}  // namespace pflow
