/// @file
/// One scan of one sensor, applied to a table of tracks (Meyer and others 2018).
///
/// A track with the existence r and the belief p has the mean chance of a miss, and for detection j
/// the evidence,
///
///     c = E_p[1 - Pd(x)],    l_j = E_p[Pd(x) g(z_j | x)].
///
/// With the density k_j of false alarms and b_j of new targets, the pair has the weight
/// r l_j / ((1 - r + r c) (k_j + b_j)). Belief propagation gives each pair's message n_j, and the
/// track's filter is updated by the likelihood
///
///     1 - Pd(x) + sum over j of Pd(x) g(z_j | x) n_j / (k_j + b_j).
///
/// A detection starts a track with the existence b_j / (k_j + b_j), times the probability that no
/// track has made it.
#pragma once

#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/tracking/detail/association.hpp>
#include <pflow/tracking/detail/gating.hpp>
#include <pflow/tracking/detail/track_filter.hpp>
#include <pflow/tracking/detail/track_table.hpp>
#include <pflow/tracking/detail/weak_tracks.hpp>
#include <pflow/tracking/tracks.hpp>

namespace pflow::detail::tracking {

/// A sensor whose scans have these log factors in place of one over the clutter density. Without
/// `may_miss`, the likelihood has only the detections' terms.
template <class Sensor>
struct WeightedScans {
  static constexpr bool has_constant_weights = Sensor::has_constant_weights;

  const Sensor* sensor;
  Span<const double> log_factors;
  bool may_miss = true;

  template <class Range>
  auto observe(const Range& detections) const {
    return scan_of(*this, detections);
  }

  const auto& one() const { return sensor->one(); }

  template <class T, int N>
  T log_miss(const Vector<T, N>& p) const {
    return may_miss ? sensor->log_miss(p) : T(-infinity<T>);
  }
  template <class T, int N>
  T log_detected(const Vector<T, N>& p) const {
    return sensor->log_detected(p);
  }
  template <class Z>
  double log_rarity(Index j, const Z& /*z*/) const {
    return log_factors[j];
  }
};

template <class Filter, class Sensor, class Z>
class ScanUpdate {
  using Kind = TrackFilter<Filter>;
  using Model = typename Kind::PlainModel;
  using Observation =
      decltype(std::declval<const Sensor&>().one().observe(std::declval<const Z&>()));
  using Read = typename Observation::Read;

 public:
  /// Checks the scan. `blank` is the filter of which new tracks are copies.
  ScanUpdate(const Filter& blank, const Model& model, const TrackerOptions& options,
             const Sensor& sensor, const std::vector<Z>& scan)
      : blank_(blank), model_(model), options_(options), sensor_(sensor), scan_(scan), fit_(model) {
    model.observe(sensor, scan);
    observations_.reserve(scan.size());
    for (const Z& z : scan) observations_.push_back(sensor.one().observe(z));
  }

  ScanReport run(TrackTable<Filter>& table, AssociationGraph& graph,
                 std::vector<TrackAssociation>& associations) {
    const Pairs pairs = gated_pairs(table);
    weigh_births();
    weigh_pairs(pairs, table, graph);
    graph.propagate();
    report_.log_likelihood += graph.log_total();
    associations.clear();
    update_tracks(table, graph, associations);
    choose_births(graph, table.scans++);
    report_.ended = table.drop([&](const auto& entry) { return has_ended(entry); });
    make_room(table);
    start_tracks(table, associations);
    return report_;
  }

 private:
  using Pairs = std::vector<std::pair<Index, Index>>;

  /// A detection that is no track's is a false alarm or a new target.
  struct Birth {
    double log_density;  ///< Of the two together.
    double existence;    ///< The new target's share.
    double place;        ///< The first component that the sensor reads of it.
    /// Where that target would be, unless it takes several Gaussians to say.
    std::optional<WeightedGaussian<Model>> posterior;
  };

  struct Miss {
    double log_chance;  ///< If the track exists.
    double unseen;      ///< The probability that the track gives no detection, existing or not.
  };

  /// A pair whose odds are e^20 below those of a miss is left out. So it is below e^-55, if the
  /// track cannot be missed.
  static constexpr double negligible_log_odds = 20;
  static constexpr double least_log_miss = -35;
  /// With a miss this likely, the scan's detections have no say in where the track is.
  static constexpr double surely_missed = 0.999;

  template <class Entry>
  bool has_ended(const Entry& entry) const {
    const double least = entry.is_weak() ? weak_fall * entry.born_with : options_.drop_below;
    return entry.existence == 0 || entry.existence < least;
  }

  double born_with(double existence) const {
    return existence < options_.drop_below ? existence : 1;
  }

  Index detections() const { return static_cast<Index>(scan_.size()); }

  double log_detected_at(const typename Model::State& state) const {
    const double log_chance = sensor_.log_detected(as_matrix(Read::read(state)));
    require(!is_nan(log_chance), "the detection probability at a track", "not in [0, 1]",
            "it must be a probability everywhere");
    return log_chance;
  }

  /// log E[1 - Pd(x)].
  double log_miss_of([[maybe_unused]] Filter& filter,
                     [[maybe_unused]] const MissedPoints<Filter>& missed) const {
    if constexpr (Sensor::has_constant_weights) {
      return sensor_.log_miss(as_matrix(Read::read(model_.prior().mean())));
    } else {
      const WeightedScans<Sensor> unweighted{&sensor_, {}};
      const double log_chance = missed.empty()
                                    ? filter.innovation(unweighted, std::vector<Z>{}).log_likelihood
                                    : missed.template log_miss<Read>(sensor_);
      require(!is_nan(log_chance), "the detection probability at a track", "not in [0, 1]",
              "it must be a probability everywhere");
      return std::min(log_chance, 0.0);
    }
  }

  /// log E[Pd(x) g(z_j | x)].
  double log_evidence_of(Filter& filter, Index j) {
    if constexpr (Sensor::has_constant_weights) {
      return log_detected_at(model_.prior().mean()) +
             filter.innovation(sensor_.one(), scan_[j]).log_likelihood;
    } else {
      const double log_one = 0;
      own_.clear();
      own_.push_back(scan_[j]);
      return filter.innovation(WeightedScans<Sensor>{&sensor_, {&log_one, 1}, false}, own_)
          .log_likelihood;
    }
  }

  /// The mean of Pd over the Gaussian of a new target.
  double detected_share(Belief<Model> belief) const {
    if constexpr (Sensor::has_constant_weights) {
      return std::exp(log_detected_at(belief.mean));
    } else {
      const auto log_detected = [&](const auto& p) { return sensor_.log_detected(p); };
      const double log_mean = reweight<Read>(model_, belief, log_detected).log_mean;
      require(!is_nan(log_mean), "the detection probability at a new target", "not in [0, 1]",
              "it must be a probability everywhere");
      return std::exp(log_mean);
    }
  }

  void weigh_births() {
    births_.reserve(scan_.size());
    for (Index j = 0; j < detections(); ++j) {
      const double log_clutter = -sensor_.log_rarity(j, scan_[j]);
      double log_birth = -infinity<double>;
      if (options_.births > 0) {
        const double log_evidence = fit_.fit(observations_[j], pieces_);
        double detected = 0;
        for (const auto& piece : pieces_)
          detected += piece.weight * detected_share({piece.mean, piece.covariance});
        log_birth = log_evidence + std::log(detected) + std::log(options_.births);
      }
      const double log_either = log_add(log_clutter, log_birth);
      const double place = pieces_.empty() ? 0 : as_matrix(Read::read(pieces_[0].mean))[0];
      births_.push_back({log_either, std::exp(log_birth - log_either), place, std::nullopt});
      if (pieces_.size() == 1) births_.back().posterior = pieces_[0];
      report_.log_likelihood += log_either - log_clutter;
    }
    report_.log_likelihood -=
        options_.births * detected_share({model_.prior().mean(), model_.prior().covariance()});
  }

  /// The pairs in the gates, track by track. If there are too many, each track has an equal share.
  Pairs gated_pairs(const TrackTable<Filter>& table) {
    const auto centre_of = [&](Index i) {
      return as_matrix(Read::read(Kind::plain(table.filter(i).mean())));
    };
    ScanGates<Observation, typename Model::Scalar> gates(observations_, scan_, table.size(),
                                                         centre_of);
    const auto search = [&](Index i, const auto& visit) {
      gates.search(
          table.entries[i].is_weak() ? weak_gate_deviations : gate_deviations,
          [&](auto& box) { Kind::cover(table.filter(i), model_, box); },
          [&] { return centre_of(i); }, visit);
    };
    Pairs pairs;
    for (Index i = 0; i < table.size() && static_cast<Index>(pairs.size()) <= most_gated_pairs; ++i)
      search(i, [&](Index j, const auto& /*distance*/) { pairs.emplace_back(i, j); });
    if (static_cast<Index>(pairs.size()) <= most_gated_pairs) return pairs;

    pairs.clear();
    const Index share = std::max<Index>(most_gated_pairs / table.size(), 1);
    std::vector<std::pair<double, Index>> found;
    for (Index i = 0; i < table.size(); ++i) {
      found.clear();
      search(i, [&](Index j, const auto& distance) {
        const double own = distance();
        found.emplace_back(is_nan(own) ? infinity<double> : own, j);
      });
      const Index kept = std::min(share, static_cast<Index>(found.size()));
      std::nth_element(found.begin(), found.begin() + kept, found.end());
      for (Index k = 0; k < kept; ++k) pairs.emplace_back(i, found[k].second);
      report_.pairs_left_out += static_cast<Index>(found.size()) - kept;
    }
    return pairs;
  }

  void weigh_pairs(const Pairs& pairs, TrackTable<Filter>& table, AssociationGraph& graph) {
    auto pair = pairs.begin();
    graph.clear(detections());
    misses_.reserve(table.entries.size());
    for (Index i = 0; i < table.size(); ++i) {
      Filter& filter = table.filter(i);
      const double existence = table.entries[i].existence;
      const double log_miss = log_miss_of(filter, table.entries[i].missed);
      // A target that is sure to be seen must still be able to end.
      const double unseen = std::max(1 + existence * std::expm1(log_miss), 1e-15);
      misses_.push_back({log_miss, unseen});
      report_.log_likelihood += std::log(unseen);
      graph.add_track();
      bool failed = false;
      for (; pair != pairs.end() && pair->first == i; ++pair) {
        const Index j = pair->second;
        const double log_odds = log_evidence_of(filter, j) - births_[j].log_density;
        failed = failed || is_nan(log_odds);
        if (is_nan(log_odds) || log_odds < std::max(log_miss, least_log_miss) - negligible_log_odds)
          continue;
        graph.add_pair(j, existence * std::exp(std::min(log_odds, 300.0)) / unseen);
      }
      report_.failed += failed;
    }
  }

  void update_tracks(TrackTable<Filter>& table, const AssociationGraph& graph,
                     std::vector<TrackAssociation>& associations) {
    std::vector<double> log_weights;
    double updated = 0;
    for (Index i = 0; i < table.size(); ++i) {
      auto& entry = table.entries[i];
      const Miss& miss = misses_[i];
      double existence =
          graph.track_alone(i) * entry.existence * std::exp(miss.log_chance) / miss.unseen;
      const double if_missed = existence;
      double best = existence;
      own_.clear();
      log_weights.clear();
      for (const auto& pair : graph.pairs_of(i)) {
        existence += graph.probability(pair);
        best = std::max(best, graph.probability(pair));
        associations.push_back({entry.label, pair.detection, graph.probability(pair)});
        own_.push_back(scan_[pair.detection]);
        log_weights.push_back(std::log(pair.to_track) - births_[pair.detection].log_density);
      }
      entry.existence = std::min(existence, 1.0);
      if (existence > 0.5) entry.born_with = 1;
      if (entry.is_weak() && is_diffuse(best, existence, entry.born_with)) entry.existence = 0;
      if (has_ended(entry)) continue;
      if constexpr (Sensor::has_constant_weights) {
        if (own_.empty()) continue;
      } else if constexpr (MissedPoints<Filter>::serves) {
        if (!entry.is_weak() && if_missed > surely_missed * existence &&
            entry.missed.template take_miss<Read>(sensor_, model_, table.filter(i))) {
          continue;
        }
      }
      entry.missed.clear();
      const Report report =
          table.filter(i).update(WeightedScans<Sensor>{&sensor_, log_weights}, own_);
      report_.failed += !report.ok();
      report_.doubtful += existence > 0.5 && report.warning != Warning::none;
      report_.ess += existence * report.ess;
      updated += existence;
    }
    if (updated > 0) report_.ess /= updated;
  }

  /// Leaves an existence of 0 with each detection that starts no track.
  void choose_births(const AssociationGraph& graph, std::uint64_t scan) {
    std::vector<std::pair<double, Index>> weak;
    for (Index j = 0; j < detections(); ++j) {
      double& existence = births_[j].existence;
      existence *= graph.detection_alone(j);
      if (existence >= options_.drop_below) continue;
      // A detection that is all but surely a track's starts no second, weak one.
      if (graph.detection_alone(j) < weak_fall) existence = 0;
      if (existence > 0) weak.emplace_back(births_[j].place, j);
    }
    leave_waiting(weak, scan);
    for (const auto& waiting : weak) births_[waiting.second].existence = 0;
  }

  /// Ends the least likely tracks, and rules out the least likely births, until the rest fit. Those
  /// below `drop_below` are ranked by their evidence since birth, so that a place where births are
  /// rare is not shut out for good.
  void make_room(TrackTable<Filter>& table) {
    struct Candidate {
      double* existence;
      double born_with;
    };
    std::vector<Candidate> candidates;
    for (auto& entry : table.entries) candidates.push_back({&entry.existence, entry.born_with});
    for (Birth& birth : births_) {
      if (birth.existence > 0) candidates.push_back({&birth.existence, born_with(birth.existence)});
    }
    if (static_cast<Index>(candidates.size()) <= options_.max_tracks) return;
    const auto rank = [&](const Candidate& one) {
      const bool likely = one.born_with == 1 || *one.existence >= options_.drop_below;
      return std::tuple{likely, likely ? 1 : *one.existence / one.born_with, *one.existence};
    };
    std::stable_sort(candidates.begin(), candidates.end(),
                     [&](const Candidate& a, const Candidate& b) { return rank(a) > rank(b); });
    for (auto one = candidates.begin() + options_.max_tracks; one != candidates.end(); ++one) {
      // An unlikely track that its scans have counted against is no loss.
      ++(std::get<1>(rank(*one)) < 1 ? report_.ended : report_.crowded_out);
      *one->existence = 0;
    }
    table.drop([](const auto& entry) { return entry.existence == 0; });
  }

  void start_tracks(TrackTable<Filter>& table, std::vector<TrackAssociation>& associations) {
    for (Index j = 0; j < detections(); ++j) {
      const Birth& birth = births_[j];
      if (birth.existence == 0) continue;
      const std::uint64_t label = ++table.last_label;
      Filter& filter = table.append(label, birth.existence, blank_);
      table.entries.back().born_with = born_with(birth.existence);
      Kind::reset(filter, label);
      if (!started_by_update(filter, j)) {
        if (birth.posterior) {
          pieces_.assign(1, *birth.posterior);
        } else {
          fit_.fit(observations_[j], pieces_);
        }
        Kind::start(filter, model_, pieces_);
      }
      associations.push_back({label, j, birth.existence});
      ++report_.started;
    }
  }

  bool started_by_update([[maybe_unused]] Filter& filter, [[maybe_unused]] Index j) const {
    if constexpr (Kind::starts_by_update) {
      return filter.update(sensor_.one(), scan_[j]).ok();
    } else {
      return false;
    }
  }

  const Filter& blank_;
  const Model& model_;
  const TrackerOptions& options_;
  const Sensor& sensor_;
  const std::vector<Z>& scan_;
  BirthFit<Model, Read> fit_;
  std::vector<Observation> observations_;
  std::vector<WeightedGaussian<Model>> pieces_;
  std::vector<Birth> births_;
  std::vector<Miss> misses_;
  /// The detections that one track is given.
  std::vector<Z> own_;
  ScanReport report_;
};

}  // namespace pflow::detail::tracking
