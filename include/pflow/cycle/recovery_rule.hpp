/// @file
/// Decides when a filter has lost its state, and should search a prior for it. It knows nothing of
/// particles.
///
/// As in augmented Monte Carlo localisation (Thrun, Burgard and Fox 2005, table 8.3), the recent
/// fit must have fallen below the usual one. The fall must also be more than the fit's own scatter
/// explains. For the log fit f, with the usual value m and the deviation s below that, Page's
/// (1954) cumulative sum is
///
///     S <- max(0, S + ((m - f) / s - 1) / 2).
///
/// A log-likelihood's lower tail is exponential, so under a right model S passes a bound h about
/// once in exp(h) updates, or less often.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/core/report.hpp>
#include <pflow/model/detail/contradiction.hpp>
#include <pflow/model/detail/worth.hpp>

namespace pflow {

/// An update's fit is its likelihood for each number measured, with a tempered likelihood's power
/// taken out. A laser scan's fit falls only with the beams that contradict the map.
struct RecoveryOptions {
  /// How many draws are added to the particles.
  Index draws = 10'000;
  /// The weights of the newest fit in the usual and in the recent average.
  double slow_rate = 0.01;
  double fast_rate = 0.3;
  /// Recovery waits until the recent fit is below the usual by this share, at least.
  double least_share = 0.2;
  /// While few draws come near the likelihood's peak, they are chosen from up to so many times
  /// their number. This bounds the time of an update that recovers.
  Index rounds = 32;
};

namespace detail {

inline const RecoveryOptions& validated(const RecoveryOptions& options) {
  require(options.draws >= 1 && options.draws <= Index{1} << 30, "options.draws", options.draws,
          "it must lie between 1 and 2^30");
  require_positive("options.slow_rate", options.slow_rate);
  require(is_finite(options.fast_rate) && options.fast_rate > options.slow_rate &&
              options.fast_rate < 1,
          "options.fast_rate", options.fast_rate, "it must lie between options.slow_rate and 1");
  require(is_finite(options.least_share) && options.least_share > 0 && options.least_share < 1,
          "options.least_share", options.least_share, "it must lie strictly between 0 and 1");
  require(options.rounds >= 1, "options.rounds", options.rounds, "it must be at least 1");
  return options;
}

/// How well one update fitted.
struct Fit {
  double log_value = 0;
  /// How many numbers it is the mean of.
  Index count = 1;
  /// Whether it comes from a contradiction, and so is near 0 for any right state.
  bool is_agreement = false;
};

/// The log fit that one contradicting number costs: about a likelihood field's fall from a wall to
/// open space. So the options mean the same for both kinds of fit.
inline constexpr double cost_of_contradiction = 4;

inline Fit fit_of_contradiction(double contradiction, Index count) {
  return {-cost_of_contradiction * contradiction, std::max<Index>(count, 1), true};
}

/// `p` is read from any state.
template <class Observation, class P>
Fit fit_of_likelihood(const Observation& observation, [[maybe_unused]] const P& p,
                      double log_likelihood) {
  // A sensor whose noise grows fits no worse, so its density's constant factor is left out.
  if constexpr (Observation::is_gaussian) log_likelihood -= observation.log_scale(p);
  return {log_likelihood / worth_of(observation), std::max<Index>(observation.count(), 1), false};
}

/// What the rule is_constant_in of the log fits.
struct FitRecord {
  double usual = 0;
  double recent = 0;
  std::uint64_t updates = 0;
  /// The mean square of the falls below the usual. Rises say nothing of that tail.
  double scatter = 0;
  /// The cumulative sum S.
  double evidence = 0;
};

/// One Gaussian number passes this alone if it is six deviations off.
inline constexpr double evidence_for_recovery = 12;

/// Takes in a fit, and says whether the state should be searched for.
inline bool is_lost(const RecoveryOptions& options, const Fit& fit, FitRecord& record) {
  const double f = fit.log_value;
  if (!is_finite(f)) return false;
  if (record.updates++ == 0 && !fit.is_agreement) record.usual = record.recent = f;
  // A plain mean at first, so that a poor start is soon outweighed. An agreement starts from 0.
  const double first_rate = fit.is_agreement ? 0 : 1 / static_cast<double>(record.updates);
  // Gaussian noise alone gives the mean log-density of n numbers the variance 1 / (2 n).
  const double least_scatter = 0.5 / static_cast<double>(fit.count);
  const double deviation = std::sqrt(std::max(record.scatter, least_scatter));
  double evidence = ((record.usual - f) / deviation - 1) / 2;
  double expected = record.usual;
  if (fit.is_agreement) {
    // However long a filter has been lost, it must not take that for the usual.
    const double tolerated = -cost_of_contradiction * tolerated_contradiction;
    evidence = std::max(evidence, ((tolerated - f) / std::sqrt(least_scatter) - 1) / 2);
    expected = std::max(expected, tolerated);
    // One scan may be garbage, as when the robot tilts, so it takes two.
    evidence = std::min(evidence, 0.6 * evidence_for_recovery);
  }
  record.evidence = std::max(0.0, record.evidence + evidence);

  // One wild fit must not poison the averages.
  const double fall = std::min(record.usual - f, 3 * deviation);
  const double slow_rate = std::max(options.slow_rate, first_rate);
  const double deepest = record.usual - 2 * evidence_for_recovery * deviation;
  record.recent += std::max(options.fast_rate, first_rate) * (std::max(f, deepest) - record.recent);
  record.usual -= slow_rate * fall;
  record.scatter += slow_rate * (square(std::max(fall, 0.0)) - record.scatter);

  if (record.evidence < evidence_for_recovery) return false;
  const bool lost = record.recent - expected < std::log1p(-options.least_share);
  record.evidence = lost ? 0 : evidence_for_recovery;
  return lost;
}

/// The probability that the state has moved, before the update weighs it. Even odds leave the
/// choice between the old estimate and the draws to the measurements.
inline constexpr double recovery_share = 0.5;

}  // namespace detail
}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
