/// @file
/// Which particles give the twisted likelihood's estimate.
///
/// A twist steers to one peak of the path's posterior, and misses the mass of any other. Without a
/// sign of several, one twist from an iterated EKF is all that is needed. Otherwise ample process
/// noise lets peaks multiply from step to step, and suits a bootstrap filter. With little noise the
/// peaks are few, and each gets a twist. The pilot runs that choose have seeds of their own, so the
/// estimate stays unbiased.
#pragma once

#include <pflow/fitting/detail/twisted/peak_twists.hpp>

namespace pflow::detail {

/// `Series` is an `ObservedSeries`, which must outlive this.
template <class Series>
class TwistedEstimate {
 public:
  TwistedEstimate(const Series& series, const TwistedRunSettings& settings)
      : series_(series), settings_(settings) {}

  /// A bootstrap filter's, with the settings' particles.
  double unsteered() const {
    return TwistedRun(series_, Twist<Series>::unsteered(series_), settings_).run();
  }

  double steered() const {
    if constexpr (PeakSigns<Series>::are_possible) {
      const std::optional<Twist<Series>> twist = Twist<Series>::from_filter_if_one_peak(series_);
      return twist ? TwistedRun(series_, *twist, settings_).run() : of_several_peaks();
    } else {
      return TwistedRun(series_, Twist<Series>::from_filter(series_), settings_).run();
    }
  }

 private:
  /// A bootstrap filter's trial run.
  struct Pilot {
    Index particles = 0;
    double value = 0;
    double variance = 0;  ///< Of the value, if it `is_sound`.
    bool is_sound = false;
  };

  /// Each pilot has four times the particles of the one before.
  static constexpr Index first_pilot = 512;
  static constexpr Index last_pilot = 8192;
  /// With fewer effective particles at some step, or more variance, a pilot may have lost the
  /// state.
  static constexpr double least_ess = 4;
  static constexpr double sound_variance = 2.5;
  /// Above this, the measurements are too sharp for the last pilot too.
  static constexpr double hopeless_variance = 12;
  /// Copies of a particle part within some steps if the process variance is this share of the
  /// posterior's.
  static constexpr double ample_share = 0.1;
  /// The mixture filter's log-likelihood is mostly good to a third of this.
  static constexpr double shortfall = 1;

  /// With less noise a bootstrap filter runs out of distinct particles, and its weights hide that.
  bool has_ample_noise() const {
    using Factor = Cholesky<typename Series::Model::Scalar, Series::Model::tangent_size>;
    const Twist<Series> twist = Twist<Series>::from_filter(series_);
    double log_shares = 0;
    for (Index t = 1; t < series_.steps(); ++t) {
      const Factor noise(outer_square(twist.steering(t).root));
      const Factor posterior(twist.covariance(t));
      if (!noise.regular() || !posterior.regular()) return false;
      log_shares += 2 * (noise.log_determinant() - posterior.log_determinant());
    }
    const auto count = static_cast<double>((series_.steps() - 1) * series_.model().tangents());
    return log_shares >= count * std::log(ample_share);
  }

  Pilot pilot(const Twist<Series>& none, Index particles) const {
    TwistedRun run(series_, none, {particles, scrambled_seed(settings_.seed, particles, 1)});
    const double value = run.run();
    return {particles, value, run.variance(),
            is_finite(value) && run.least_ess() >= least_ess && run.variance() <= sound_variance};
  }

  /// The default 16 particles ask for a variance of 1/4, and more for less in proportion.
  double after(const Twist<Series>& none, const Pilot& last, double variance) const {
    const double factor = variance * static_cast<double>(settings_.particles) / 4;
    TwistedRunSettings many = settings_;
    many.particles = static_cast<Index>(std::clamp<double>(
        factor * static_cast<double>(last.particles), first_pilot, most_series_particles));
    return TwistedRun(series_, none, many).run();
  }

  double of_several_peaks() const {
    const Twist<Series> none = Twist<Series>::unsteered(series_);
    Pilot last;
    if (has_ample_noise()) {
      for (Index particles = first_pilot; particles <= last_pilot; particles *= 4) {
        last = pilot(none, particles);
        if (last.is_sound) return after(none, last, last.variance);
        if (last.variance > hopeless_variance) break;
      }
    }
    const PeakTwists<Series> peaks(series_, scrambled_seed(settings_.seed, 0, 2));
    const double twisted = peaks.run({settings_.particles, scrambled_seed(settings_.seed, 1, 2)});
    const double expected = peaks.filter_log_likelihood();
    if (is_finite(expected) && twisted > expected - shortfall) return peaks.run(settings_);
    // Both are unbiased, so either can fall far short, but seldom far exceed.
    if (last.particles != last_pilot) last = pilot(none, last_pilot);
    return twisted > last.value ? peaks.run(settings_) : after(none, last, 1);
  }

  const Series& series_;
  TwistedRunSettings settings_;
};

}  // namespace pflow::detail
