/// @file
/// The tracks that one scan's detections may start.
///
/// With the density k_j of false alarms and b_j of new targets, detection j starts a track with the
/// existence b_j / (k_j + b_j), times the probability that no track has made it.
#pragma once

#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/tracking/detail/association.hpp>
#include <pflow/tracking/detail/track_filter.hpp>
#include <pflow/tracking/detail/weak_tracks.hpp>
#include <pflow/tracking/tracks.hpp>

namespace pflow::detail::tracking {

/// Throws `InvalidArgument` if the log of a detection probability is NaN.
inline double checked_log_chance(double log_chance, const char* what) {
  require(!is_nan(log_chance), what, "not in [0, 1]", "it must be a probability everywhere");
  return log_chance;
}

template <class Filter, class Sensor, class Z, class Observation>
class ScanBirths {
  using Kind = TrackFilter<Filter>;
  using Model = typename Kind::PlainModel;
  using Read = typename Observation::Read;
  using Fit = BirthFit<Model, Read>;

 public:
  /// A detection that is no track's is a false alarm or a new target.
  struct Birth {
    double log_density;  ///< Of the two together.
    double existence;    ///< The new target's share.
    double place;        ///< See `BirthFit::place`.
    /// Where that target would be, unless it takes several Gaussians to say.
    std::optional<typename Fit::Laplace> peak;
  };

  ScanBirths(const Model& model, const Sensor& sensor, const std::vector<Z>& scan,
             const std::vector<Observation>& observations)
      : model_(model), sensor_(sensor), scan_(scan), observations_(observations), fit_(model) {}

  /// One for each detection.
  std::vector<Birth> list;

  /// Fills the list, for this mean number of new targets. Gives their part of the log-likelihood.
  double weigh(double births) {
    const double log_births = std::log(births);
    double log_likelihood =
        -births *
        std::exp(log_detected_in({1, model_.prior().mean(), model_.prior().covariance()}));
    list.reserve(scan_.size());
    // In loops of their own, the steps of several detections overlap in the processor.
    for (const Observation& observation : observations_)
      list.push_back({0, 0, 0, births > 0 ? fit_.one_peak(observation) : std::nullopt});
    for (Index j = 0; j < static_cast<Index>(scan_.size()); ++j) {
      Birth& birth = list[j];
      const double log_clutter = -sensor_.log_rarity(j, scan_[j]);
      const double log_odds =
          births > 0 ? log_births + log_density_of(j, birth) - log_clutter : -infinity<double>;
      const double lesser = std::exp(-std::abs(log_odds));
      const double log_ratio = std::max(log_odds, 0.0) + std::log(1 + lesser);
      birth.log_density = log_clutter + log_ratio;
      birth.existence = (log_odds > 0 ? 1 : lesser) / (1 + lesser);
      log_likelihood += log_ratio;
    }
    return log_likelihood;
  }

  /// Leaves an existence of 0 with each detection that starts no track.
  void choose(const AssociationGraph& graph, double drop_below, std::uint64_t scan) {
    std::vector<std::pair<double, Index>> weak;
    for (Index j = 0; j < static_cast<Index>(list.size()); ++j) {
      double& existence = list[j].existence;
      existence *= graph.detection_alone(j);
      if (existence >= drop_below) continue;
      // A detection that is all but surely a track's starts no second, weak one.
      if (graph.detection_alone(j) < weak_fall) existence = 0;
      if (existence > 0) weak.emplace_back(list[j].place, j);
    }
    leave_waiting(weak, scan);
    for (const auto& waiting : weak) list[waiting.second].existence = 0;
  }

  /// Gives a blank filter the posterior of detection j.
  void start(Filter& filter, Index j) {
    const auto& peak = list[j].peak;
    if constexpr (Kind::starts_by_update) {
      // A mixture would split the wide prior, only to arrive at that one Gaussian.
      const bool is_known =
          has_components<Filter> && peak && fit_.has_shape(observations_[j], *peak);
      if (!is_known && filter.update(sensor_.one(), scan_[j]).ok()) return;
    }
    if (peak) {
      pieces_.assign(1, fit_.posterior(*peak));
    } else {
      fit_.fit_pieces(observations_[j], pieces_);
    }
    Kind::start(filter, model_, pieces_);
  }

 private:
  /// log E[Pd(x) g(z_j | x)] under the prior. It also fills in the birth's place.
  double log_density_of(Index j, Birth& birth) {
    if (birth.peak) {
      birth.place = fit_.place(*birth.peak);
      if constexpr (Sensor::has_constant_weights) {
        return birth.peak->log_evidence + constant_log_detected();
      } else {
        return birth.peak->log_evidence + log_detected_in(fit_.posterior(*birth.peak));
      }
    }
    const double log_evidence = fit_.fit_pieces(observations_[j], pieces_);
    birth.place = pieces_.empty() ? 0 : fit_.place(pieces_[0]);
    double detected = 0;
    for (const auto& piece : pieces_) detected += piece.weight * std::exp(log_detected_in(piece));
    return log_evidence + std::log(detected);
  }

  double constant_log_detected() const {
    return sensor_.log_detected(as_matrix(Read::read(model_.prior().mean())));
  }

  /// The log of the mean of Pd over the Gaussian of a new target.
  double log_detected_in([[maybe_unused]] const WeightedGaussian<Model>& piece) const {
    if constexpr (Sensor::has_constant_weights) {
      return constant_log_detected();
    } else {
      Belief<Model> belief{piece.mean, piece.covariance};
      const auto log_detected = [&](const auto& p) { return sensor_.log_detected(p); };
      return checked_log_chance(reweight<Read>(model_, belief, log_detected).log_mean,
                                "the detection probability at a new target");
    }
  }

  const Model& model_;
  const Sensor& sensor_;
  const std::vector<Z>& scan_;
  const std::vector<Observation>& observations_;
  Fit fit_;
  std::vector<WeightedGaussian<Model>> pieces_;
};

}  // namespace pflow::detail::tracking
