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
#pragma once

#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/tracking/detail/gating.hpp>
#include <pflow/tracking/detail/scan_births.hpp>
#include <pflow/tracking/detail/track_table.hpp>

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
  /// Checks the scan.
  ScanUpdate(const SharedFilter<Filter>& shared, const Model& model, const TrackerOptions& options,
             const Sensor& sensor, const std::vector<Z>& scan)
      : shared_(shared),
        model_(model),
        options_(options),
        sensor_(sensor),
        scan_(scan),
        births_(model, sensor, scan, observations_) {
    model.observe(sensor, scan);
    observations_.reserve(scan.size());
    for (const Z& z : scan) observations_.push_back(sensor.one().observe(z));
  }

  ScanReport run(TrackTable<Filter>& table, AssociationGraph& graph,
                 std::vector<TrackAssociation>& associations) {
    const Pairs pairs = gated_pairs(table);
    report_.log_likelihood = births_.weigh(options_.births);
    weigh_pairs(pairs, table, graph);
    graph.propagate();
    report_.log_likelihood += graph.log_total();
    associations.clear();
    update_tracks(table, graph, associations);
    births_.choose(graph, options_.drop_below, table.scans++);
    report_.ended = table.drop([&](const auto& entry) { return has_ended(entry); });
    make_room(table);
    start_tracks(table, associations);
    return report_;
  }

 private:
  struct Pair {
    Index track;
    Index detection;
    double log_evidence;  ///< Of g alone, or `unknown_evidence`.
  };
  using Pairs = std::vector<Pair>;

  struct Miss {
    double chance;  ///< If the track exists.
    double unseen;  ///< The probability that the track gives no detection, existing or not.
  };

  /// Tracks whose gates stay in the nearest cache.
  static constexpr Index gated_at_once = 32;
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

  /// log E[1 - Pd(x)].
  double log_miss_of([[maybe_unused]] TrackTable<Filter>& table, [[maybe_unused]] Index i) const {
    if constexpr (Sensor::has_constant_weights) {
      return sensor_.log_miss(as_matrix(Read::read(model_.prior().mean())));
    } else {
      const auto& missed = table.entries[i].missed;
      const WeightedScans<Sensor> unweighted{&sensor_, {}};
      const double log_chance = missed.empty() ? shared_.open(table.stored(i))
                                                     .innovation(unweighted, std::vector<Z>{})
                                                     .log_likelihood
                                               : missed.template log_miss<Read>(sensor_);
      return std::min(checked_log_chance(log_chance, "the detection probability at a track"), 0.0);
    }
  }

  /// log E[Pd(x) g(z_j | x)].
  double log_evidence_of(TrackTable<Filter>& table, const Pair& pair) {
    const Z& z = scan_[pair.detection];
    const auto ask = [&](const auto& sensor, const auto& measured) {
      return shared_.open(table.stored(pair.track)).innovation(sensor, measured).log_likelihood;
    };
    if constexpr (Sensor::has_constant_weights) {
      return sensor_.log_detected(as_matrix(Read::read(model_.prior().mean()))) +
             (is_nan(pair.log_evidence) ? ask(sensor_.one(), z) : pair.log_evidence);
    } else {
      const double log_one = 0;
      own_.clear();
      own_.push_back(z);
      return ask(WeightedScans<Sensor>{&sensor_, {&log_one, 1}, false}, own_);
    }
  }

  /// The pairs in the gates, track by track. If there are too many, each track has an equal share.
  Pairs gated_pairs(const TrackTable<Filter>& table) {
    const auto centre_of = [&](Index i) {
      return as_matrix(Read::read(Kind::plain(shared_.open(table.stored(i)).mean())));
    };
    ScanGates<Observation, typename Model::Scalar> gates(observations_, scan_, table.size(),
                                                         centre_of);
    const auto cover = [&](Index i, const auto& observation) {
      using S = typename Model::Scalar;
      GateBox<Plain<decltype(observation)>, S> box(
          observation, S(table.entries[i].is_weak() ? weak_gate_deviations : gate_deviations));
      Kind::cover(shared_.open(table.stored(i)), model_, box);
      return box;
    };
    Pairs pairs;
    pairs.reserve(scan_.size());
    for (Index first = 0;
         first < table.size() && static_cast<Index>(pairs.size()) <= most_gated_pairs;
         first += gated_at_once) {
      gates.search(first, std::min(first + gated_at_once, table.size()), cover, centre_of,
                   [&](Index i, Index j, double log_evidence, const auto& /*distance*/) {
                     pairs.push_back({i, j, log_evidence});
                   });
    }
    if (static_cast<Index>(pairs.size()) <= most_gated_pairs) return pairs;

    pairs.clear();
    const Index share = std::max<Index>(most_gated_pairs / table.size(), 1);
    std::vector<std::tuple<double, Index, double>> found;
    for (Index i = 0; i < table.size(); ++i) {
      found.clear();
      gates.search(i, i + 1, cover, centre_of,
                   [&](Index /*i*/, Index j, double log_evidence, const auto& distance) {
                     const double own = distance();
                     found.emplace_back(is_nan(own) ? infinity<double> : own, j, log_evidence);
                   });
      const Index kept = std::min(share, static_cast<Index>(found.size()));
      std::nth_element(found.begin(), found.begin() + kept, found.end());
      for (Index k = 0; k < kept; ++k)
        pairs.push_back({i, std::get<1>(found[k]), std::get<2>(found[k])});
      report_.pairs_left_out += static_cast<Index>(found.size()) - kept;
    }
    return pairs;
  }

  void weigh_pairs(const Pairs& pairs, TrackTable<Filter>& table, AssociationGraph& graph) {
    auto pair = pairs.begin();
    graph.clear(detections());
    misses_.reserve(table.entries.size());
    LogProduct all_unseen;
    double log_miss = 0;
    double miss = 1;
    for (Index i = 0; i < table.size(); ++i) {
      if (const double own = log_miss_of(table, i); own != log_miss)
        miss = std::exp(log_miss = own);
      const double existence = table.entries[i].existence;
      // A target that is sure to be seen must still be able to end.
      const double unseen = std::max(1 - existence + existence * miss, 1e-15);
      misses_.push_back({miss, unseen});
      all_unseen.multiply(unseen);
      graph.add_track();
      bool failed = false;
      for (; pair != pairs.end() && pair->track == i; ++pair) {
        const Index j = pair->detection;
        const double log_odds = log_evidence_of(table, *pair) - births_.list[j].log_density;
        failed = failed || is_nan(log_odds);
        if (is_nan(log_odds) || log_odds < std::max(log_miss, least_log_miss) - negligible_log_odds)
          continue;
        graph.add_pair(j, existence * std::exp(std::min(log_odds, 300.0)) / unseen);
      }
      report_.failed += failed;
    }
    report_.log_likelihood += all_unseen.value();
  }

  void update_tracks(TrackTable<Filter>& table, const AssociationGraph& graph,
                     std::vector<TrackAssociation>& associations) {
    std::vector<double> log_weights;
    double updated = 0;
    for (Index i = 0; i < table.size(); ++i) {
      auto& entry = table.entries[i];
      const Miss& miss = misses_[i];
      double existence = graph.track_alone(i) * entry.existence * miss.chance / miss.unseen;
      const double if_missed = existence;
      double best = existence;
      own_.clear();
      log_weights.clear();
      for (const auto& pair : graph.pairs_of(i)) {
        existence += graph.probability(pair);
        best = std::max(best, graph.probability(pair));
        associations.push_back({entry.label, pair.detection, graph.probability(pair)});
        own_.push_back(scan_[pair.detection]);
        log_weights.push_back(std::log(pair.to_track) - births_.list[pair.detection].log_density);
      }
      entry.existence = std::min(existence, 1.0);
      if (existence > 0.5) entry.born_with = 1;
      if (entry.is_weak() && is_diffuse(best, existence, entry.born_with)) entry.existence = 0;
      if (has_ended(entry)) continue;
      if (Sensor::has_constant_weights && own_.empty()) continue;
      Filter& filter = shared_.open(table.stored(i));
      if constexpr (!Sensor::has_constant_weights && MissedPoints<Filter>::serves) {
        if (!entry.is_weak() && if_missed > surely_missed * existence &&
            entry.missed.template take_miss<Read>(sensor_, model_, filter)) {
          shared_.close(table.stored(i));
          continue;
        }
      }
      entry.missed.clear();
      const Report report = filter.update(WeightedScans<Sensor>{&sensor_, log_weights}, own_);
      shared_.close(table.stored(i));
      report_.failed += !report.ok();
      report_.doubtful += existence > 0.5 && report.warning != Warning::none;
      report_.ess += existence * report.ess;
      updated += existence;
    }
    if (updated > 0) report_.ess /= updated;
  }

  /// Ends the least likely tracks, and rules out the least likely births, until the rest fit. Those
  /// below `drop_below` are ranked by their evidence since birth, so that a place where births are
  /// rare is not shut out for good.
  void make_room(TrackTable<Filter>& table) {
    struct Candidate {
      double* existence;
      double born_with;
    };
    if (table.size() + detections() <= options_.max_tracks) return;
    std::vector<Candidate> candidates;
    for (auto& entry : table.entries) candidates.push_back({&entry.existence, entry.born_with});
    for (auto& birth : births_.list) {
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
      const auto& birth = births_.list[j];
      if (birth.existence == 0) continue;
      const std::uint64_t label = ++table.last_label;
      const auto start = [&](auto& entry, Filter& filter) {
        entry.born_with = born_with(birth.existence);
        Kind::seed(filter, label);
        births_.start(filter, j);
      };
      table.append(label, birth.existence, shared_, shared_.stored_blank(), start);
      associations.push_back({label, j, birth.existence});
      ++report_.started;
    }
  }

  const SharedFilter<Filter>& shared_;
  const Model& model_;
  const TrackerOptions& options_;
  const Sensor& sensor_;
  const std::vector<Z>& scan_;
  std::vector<Observation> observations_;
  ScanBirths<Filter, Sensor, Z, Observation> births_;
  std::vector<Miss> misses_;
  /// The detections that one track is given.
  std::vector<Z> own_;
  ScanReport report_;
};

}  // namespace pflow::detail::tracking
