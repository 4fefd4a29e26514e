/// @file
/// One scan of one sensor, applied to a table of tracks (Meyer and others 2018).
#pragma once

#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/tracking/detail/association.hpp>
#include <pflow/tracking/detail/gating.hpp>
#include <pflow/tracking/detail/track_filter.hpp>
#include <pflow/tracking/detail/track_table.hpp>
#include <pflow/tracking/tracks.hpp>

namespace pflow::detail::tracking {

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
    weigh_origins();
    weigh_pairs(pairs, table, graph);
    graph.propagate();
    report_.log_likelihood += graph.log_total();
    associations.clear();
    update_tracks(table, graph, associations);
    for (Index j = 0; j < detections(); ++j) origins_[j].existence *= graph.detection_alone(j);
    report_.ended =
        table.drop([&](const auto& entry) { return entry.existence < options_.drop_below; });
    make_room(table);
    start_tracks(table, associations);
    return report_;
  }

 private:
  using Pairs = std::vector<std::pair<Index, Index>>;

  /// A detection that is no track's is a false alarm or a new target.
  struct Origin {
    double log_density;  ///< Of the two together.
    double existence;    ///< The new target's share.
  };

  struct Prospect {
    double log_detected;
    double log_miss;
    double unseen;  ///< The probability that the track gives no detection, existing or not.
  };

  Index detections() const { return static_cast<Index>(scan_.size()); }

  double log_detected_at(const typename Model::State& state) const {
    const double log_chance = sensor_.log_detected(as_matrix(Read::read(state)));
    require(!is_nan(log_chance), "the detection probability at a track", "not in [0, 1]",
            "it must be a probability everywhere");
    return log_chance;
  }

  void weigh_origins() {
    origins_.reserve(scan_.size());
    for (Index j = 0; j < detections(); ++j) {
      const double log_clutter = -sensor_.log_rarity(j, scan_[j]);
      double log_birth = -infinity<double>;
      if (options_.births > 0) {
        const double log_evidence = fit_.fit(observations_[j], pieces_);
        double detected = 0;
        for (const auto& piece : pieces_)
          detected += piece.weight * std::exp(log_detected_at(piece.mean));
        log_birth = log_evidence + std::log(detected) + std::log(options_.births);
      }
      const double log_either = log_add(log_clutter, log_birth);
      origins_.push_back({log_either, std::exp(log_birth - log_either)});
      report_.log_likelihood += log_either - log_clutter;
    }
    report_.log_likelihood -= options_.births * std::exp(log_detected_at(model_.prior().mean()));
  }

  /// The pairs in the gates, track by track. They are counted before any is weighed.
  Pairs gated_pairs(const TrackTable<Filter>& table) const {
    Pairs pairs;
    const ScanGates<Observation, typename Model::Scalar> gates(observations_, scan_);
    for (Index i = 0; i < table.size(); ++i) {
      gates.search([&](auto& reach) { Kind::cover(table.filter(i), model_, reach); },
                   [&](Index j) { pairs.emplace_back(i, j); });
      require(static_cast<Index>(pairs.size()) <= most_gated_pairs,
              "the number of pairs of a track and a detection in its gate", "over a million",
              "a scan may have no more: split it, or lower options.max_tracks");
    }
    return pairs;
  }

  void weigh_pairs(const Pairs& pairs, TrackTable<Filter>& table, AssociationGraph& graph) {
    auto pair = pairs.begin();
    graph.clear(detections());
    prospects_.reserve(table.entries.size());
    for (Index i = 0; i < table.size(); ++i) {
      Filter& filter = table.filter(i);
      const double existence = table.entries[i].existence;
      const double log_detected = log_detected_at(
          Sensor::has_constant_weights ? model_.prior().mean() : Kind::plain(filter.mean()));
      // A target that is sure to be seen must still be able to end.
      const double unseen = std::max(1 - existence * std::exp(log_detected), 1e-15);
      prospects_.push_back({log_detected, std::log(-std::expm1(log_detected)), unseen});
      report_.log_likelihood += std::log(unseen);
      graph.add_track();
      bool failed = false;
      for (; pair != pairs.end() && pair->first == i; ++pair) {
        const Index j = pair->second;
        const double log_evidence = filter.innovation(sensor_.one(), scan_[j]).log_likelihood;
        const double log_odds = log_detected + log_evidence - origins_[j].log_density;
        failed = failed || is_nan(log_odds);
        if (is_nan(log_odds) || log_odds < std::max(prospects_[i].log_miss, -35.0) - 20) continue;
        graph.add_pair(j, existence * std::exp(std::min(log_odds, 300.0)) / unseen);
      }
      report_.failed += failed;
    }
  }

  void update_tracks(TrackTable<Filter>& table, const AssociationGraph& graph,
                     std::vector<TrackAssociation>& associations) {
    std::vector<Z> own;
    std::vector<double> log_weights;
    double updated = 0;
    for (Index i = 0; i < table.size(); ++i) {
      auto& entry = table.entries[i];
      const Prospect& prospect = prospects_[i];
      double existence =
          graph.track_alone(i) * entry.existence * std::exp(prospect.log_miss) / prospect.unseen;
      own.clear();
      log_weights.clear();
      for (const auto& pair : graph.pairs_of(i)) {
        existence += graph.probability(pair);
        associations.push_back({entry.label, pair.detection, graph.probability(pair)});
        own.push_back(scan_[pair.detection]);
        log_weights.push_back(prospect.log_detected + std::log(pair.to_track) -
                              origins_[pair.detection].log_density);
      }
      entry.existence = std::min(existence, 1.0);
      if (own.empty() || existence < options_.drop_below) continue;
      const WeightedScans<Plain<decltype(sensor_.one())>> weighted{&sensor_.one(),
                                                                   prospect.log_miss, log_weights};
      const Report report = table.filter(i).update(weighted, own);
      report_.failed += !report.ok();
      report_.doubtful += existence > 0.5 && report.warning != Warning::none;
      report_.ess += existence * report.ess;
      updated += existence;
    }
    if (updated > 0) report_.ess /= updated;
  }

  /// Ends the least likely tracks, and rules out the least likely births, until the rest fit.
  void make_room(TrackTable<Filter>& table) {
    std::vector<double*> chances;
    for (auto& entry : table.entries) chances.push_back(&entry.existence);
    for (Origin& origin : origins_) {
      if (origin.existence >= options_.drop_below) chances.push_back(&origin.existence);
    }
    report_.crowded_out =
        std::max<Index>(static_cast<Index>(chances.size()) - options_.max_tracks, 0);
    if (report_.crowded_out == 0) return;
    std::stable_sort(chances.begin(), chances.end(),
                     [](const double* a, const double* b) { return *a > *b; });
    for (auto k = chances.begin() + options_.max_tracks; k != chances.end(); ++k) **k = 0;
    table.drop([](const auto& entry) { return entry.existence == 0; });
  }

  void start_tracks(TrackTable<Filter>& table, std::vector<TrackAssociation>& associations) {
    for (Index j = 0; j < detections(); ++j) {
      if (origins_[j].existence < options_.drop_below) continue;
      const std::uint64_t label = ++table.last_label;
      Filter& filter = table.append(label, origins_[j].existence, blank_);
      Kind::reset(filter, label);
      if (!found_by_itself(filter, j)) {
        fit_.fit(observations_[j], pieces_);
        Kind::start(filter, model_, pieces_);
      }
      associations.push_back({label, j, origins_[j].existence});
      ++report_.started;
    }
  }

  bool found_by_itself([[maybe_unused]] Filter& filter, [[maybe_unused]] Index j) const {
    if constexpr (Kind::finds_its_start) {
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
  std::vector<Origin> origins_;
  std::vector<Prospect> prospects_;
  ScanReport report_;
};

}  // namespace pflow::detail::tracking
