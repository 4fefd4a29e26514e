/// @file
/// What an update tells its caller.
#pragma once

#include <cstdint>
#include <pflow/core/types.hpp>
#include <string>
#include <vector>

namespace pflow {

/// Any status but `ok` means that the update was not applied, and the filter is as it was.
enum class Status : std::uint8_t {
  ok,
  impossible,        ///< Every particle has a likelihood of zero.
  invalid_model,     ///< The model gave NaN or plus infinity.
  cannot_linearise,  ///< A Kalman filter's Jacobian or prediction is not finite.
  rejected,          ///< The caller's gate refused the measurement.
};

/// A doubt about a filter whose update was applied. It leaves `Report::ok()` true.
enum class Warning : std::uint8_t {
  none,
  /// Recent measurements lie much further from their predictions than the filter expected. It has
  /// lost the track, or the model is wrong.
  inconsistent,
  /// The estimate rests on very few distinct particles, so its covariance is too small.
  degenerate,
};

/// The outcome of one update. Kalman filters leave the particle counts at zero.
struct Report {
  Status status = Status::ok;
  /// How many predictions came before this update.
  std::uint64_t step = 0;
  /// log p(z | earlier measurements).
  double log_likelihood = 0;
  /// The effective sample size of the new weights.
  double ess = 0;
  /// The effective size of the weights by which ancestors are chosen, look-ahead included. A high
  /// `ess` means little when this is low.
  double ancestor_ess = 0;
  /// Whether the ancestors were drawn by resampling.
  bool resampled = false;
  /// The first particle for which the model failed, or -1.
  Index particle = -1;
  /// Particles that got zero weight since the last update because their state was not finite.
  Index dropped = 0;
  /// Flows that met a point with no finite Jacobian, or a step with no density, and stood still.
  Index unflowed = 0;
  /// Particles that took a GPFIS step whose Jacobian determinant was not positive.
  Index non_injective = 0;
  /// The mean number of linearisations in one flow.
  double flow_steps = 0;
  /// The share of Metropolis-Hastings moves that were accepted, in a filter that makes them.
  double acceptance = 0;
  /// How many parents were sent to another MPI rank.
  Index migrated = 0;
  /// Whether the estimate is in doubt, and why.
  Warning warning = Warning::none;
  /// How many draws of `add_draws`, or of recovery, this update weighed beside the particles.
  Index added_draws = 0;

  /// The places of the readings that a gate left out of a repeated or joint measurement, in order.
  std::vector<Index> rejected = {};

  bool ok() const { return status == Status::ok; }

  /// The status as a sentence, or the warning if the status is `ok`.
  PFLOW_NOINLINE std::string message() const {
    std::string where = "step " + std::to_string(step);
    for (std::size_t k = 0; ok() && k < rejected.size(); ++k) {
      where +=
          (k == 0 ? ", without the gated readings of index " : ", ") + std::to_string(rejected[k]);
    }
    where += ": ";
    switch (status) {
      case Status::impossible:
        return where + "the measurement is impossible for every particle";
      case Status::invalid_model:
        return where + "the model gave NaN or infinity for particle " + std::to_string(particle);
      case Status::cannot_linearise:
        return where + "the model has no finite value or Jacobian at the estimate";
      case Status::rejected:
        return where + "the gate rejected the measurement";
      case Status::ok:
        break;
    }
    switch (warning) {
      case Warning::inconsistent:
        return where +
               "the measurements disagree with the filter's predictions: it has lost the track, "
               "or the model is wrong";
      case Warning::degenerate:
        return where + "the estimate rests on very few distinct particles, and claims too much";
      case Warning::none:
        break;
    }
    return where + "ok";
  }
};

/// How a measurement compares with its prediction, under a Gaussian approximation of the state.
struct Innovation {
  /// The normalised squared innovation. It is chi-squared if the model is right and close to
  /// linear. It is NaN if the likelihood cannot be linearised at the estimate.
  double squared_distance = 0;
  /// How many numbers were measured: the chi-squared's degrees of freedom.
  Index degrees_of_freedom = 0;
  /// log p(z | earlier measurements).
  double log_likelihood = 0;
};

}  // namespace pflow
