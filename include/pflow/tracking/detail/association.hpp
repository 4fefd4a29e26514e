/// @file
/// Shares detections among tracks by belief propagation (Williams and Lau 2014).
///
/// With the weight w_ij of track i taking detection j, these messages are repeated until they
/// settle:
///
///     m_ij = w_ij / (1 + sum over k != j of w_ik n_ik),
///     n_ij = 1 / (1 + sum over k != i of m_kj).
///
/// The pair's probability is then w_ij n_ij / (1 + sum over k of w_ik n_ik).
#pragma once

#include <cmath>
#include <pflow/core/types.hpp>
#include <utility>
#include <vector>

namespace pflow::detail::tracking {

/// The log of a product of many factors, for far fewer logarithms.
class LogProduct {
 public:
  void multiply(double factor) {
    product_ *= factor;
    if (product_ < 1e-100 || product_ > 1e100) logs_ += std::log(std::exchange(product_, 1.0));
  }

  double value() const { return logs_ + std::log(product_); }

 private:
  double product_ = 1;
  double logs_ = 0;
};

/// A track takes at most one detection, and a detection goes to at most one track. A matching
/// weighs the product of its pairs' weights. The work is linear in the number of pairs.
class AssociationGraph {
 public:
  struct Pair {
    Index track;
    Index detection;
    double weight;
    double to_detection = 0;
    double to_track = 1;
  };

  void clear(Index detections) {
    pairs_.clear();
    tracks_.clear();
    detections_.assign(static_cast<std::size_t>(detections), {});
  }

  /// The pairs that follow are the next track's.
  void add_track() { tracks_.push_back({size(), size()}); }

  void add_pair(Index detection, double weight) {
    pairs_.push_back({static_cast<Index>(tracks_.size()) - 1, detection, weight});
    ++tracks_.back().end;
    ++detections_[detection].end;
  }

  Index size() const { return static_cast<Index>(pairs_.size()); }

  /// Only nodes whose incoming messages have moved are visited again, so a cluster of tracks that
  /// settles slowly does not hold up the rest.
  void propagate() {
    list_by_detection();
    for (Index i = 0; i < static_cast<Index>(tracks_.size()); ++i) {
      if (tracks_[i].end > tracks_[i].begin) enqueue(tracks_, i, queued_tracks_);
    }
    for (int round = 0; round < most_rounds && !queued_tracks_.empty(); ++round) {
      for (const Index i : queued_tracks_) send_from_track(tracks_[i]);
      queued_tracks_.clear();
      for (const Index j : queued_detections_) send_from_detection(detections_[j]);
      queued_detections_.clear();
    }
    queued_tracks_.clear();
    for (Node& track : tracks_) track.total = 1;
    for (const Pair& pair : pairs_) tracks_[pair.track].total += pair.weight * pair.to_track;
  }

  Span<const Pair> pairs_of(Index track) const {
    return {pairs_.data() + tracks_[track].begin, tracks_[track].end - tracks_[track].begin};
  }

  double probability(const Pair& pair) const {
    return pair.weight * pair.to_track / tracks_[pair.track].total;
  }

  /// The probabilities of having no partner.
  double track_alone(Index track) const { return 1 / tracks_[track].total; }
  double detection_alone(Index detection) const { return 1 / detections_[detection].total; }

  /// Bethe's approximation of the log of all matchings' weight. Like the probabilities, it is exact
  /// if the pairs form no loop.
  double log_total() const {
    LogProduct nodes;
    LogProduct edges;
    for (const Node& track : tracks_) nodes.multiply(track.total);
    for (const Node& detection : detections_) nodes.multiply(detection.total);
    for (const Pair& pair : pairs_) edges.multiply(1 + pair.to_detection * pair.to_track);
    return nodes.value() - edges.value();
  }

 private:
  static constexpr int most_rounds = 100;
  static constexpr double tolerance = 1e-4;

  struct Node {
    Index begin = 0;
    Index end = 0;
    double total = 1;
    bool queued = false;
  };

  static void enqueue(std::vector<Node>& nodes, Index k, std::vector<Index>& queue) {
    if (!std::exchange(nodes[k].queued, true)) queue.push_back(k);
  }

  void list_by_detection() {
    Index listed = 0;
    for (Node& detection : detections_) {
      detection.begin = listed;
      listed += std::exchange(detection.end, listed);
    }
    by_detection_.resize(pairs_.size());
    for (Index k = 0; k < size(); ++k) by_detection_[detections_[pairs_[k].detection].end++] = k;
  }

  /// Calls `send(k, 1 + the other terms)`. Taking a term back out of the whole sum would cancel.
  template <class Term, class Send>
  void send_leave_one_out(Node& node, const Term& term, const Send& send) {
    before_.clear();
    node.total = 1;
    node.queued = false;
    for (Index k = node.begin; k < node.end; ++k) {
      before_.push_back(node.total);
      node.total += term(k);
    }
    double after = 0;
    for (Index k = node.end - 1; k >= node.begin; --k) {
      send(k, before_[k - node.begin] + after);
      after += term(k);
    }
  }

  void send_from_track(Node& track) {
    send_leave_one_out(
        track, [&](Index k) { return pairs_[k].weight * pairs_[k].to_track; },
        [&](Index k, double others) {
          pairs_[k].to_detection = pairs_[k].weight / others;
          enqueue(detections_, pairs_[k].detection, queued_detections_);
        });
  }

  void send_from_detection(Node& detection) {
    send_leave_one_out(
        detection, [&](Index k) { return pairs_[by_detection_[k]].to_detection; },
        [&](Index k, double others) {
          Pair& pair = pairs_[by_detection_[k]];
          const double change = std::abs(std::exchange(pair.to_track, 1 / others) * others - 1);
          if (change > tolerance) enqueue(tracks_, pair.track, queued_tracks_);
        });
  }

  std::vector<Pair> pairs_;
  std::vector<Index> by_detection_;
  std::vector<Node> tracks_;
  std::vector<Node> detections_;
  std::vector<Index> queued_tracks_;
  std::vector<Index> queued_detections_;
  std::vector<double> before_;
};

}  // namespace pflow::detail::tracking
