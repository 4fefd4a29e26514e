/// @file
/// Optimal transport between two uniform distributions, by successive shortest paths.
///
/// With m rows and n columns, each row sends n units and each column takes m, so that all amounts
/// are whole numbers. Splitting the points until an assignment fits would give the same answer,
/// but at a cost cubic in the least common multiple of m and n.
#pragma once

#include <algorithm>
#include <pflow/core/types.hpp>
#include <vector>

namespace pflow::detail {

template <class Costs>
class UniformTransport {
 public:
  /// `costs` is not empty, and its entries are finite and not negative.
  static double least_mean_cost(const Costs& costs) { return UniformTransport(costs).solve(); }

 private:
  static constexpr Index none = -1;

  /// The rows come first among the nodes, and then the columns.
  struct Node {
    Index left = 0;  // units still to send or take
    Index reached_from = none;
    double potential = 0;
    double distance = 0;
    bool settled = false;
  };

  explicit UniformTransport(const Costs& costs)
      : costs_(costs),
        rows_(costs.rows()),
        size_(costs.rows() + costs.cols()),
        nodes_(size_),
        sent_(costs.rows() * costs.cols()) {
    for (Index k = 0; k < size_; ++k) nodes_[k].left = k < rows_ ? costs.cols() : rows_;
  }

  double cost(Index row, Index column) const { return costs_(row, column - rows_); }
  Index& sent(Index row, Index column) { return sent_[(column - rows_) * rows_ + row]; }

  double solve() {
    for (Index row = 0; row < rows_; ++row) {
      while (nodes_[row].left > 0) send(row, search(row));
    }
    const auto units = static_cast<double>(sent_.size());
    double mean = 0;
    for (Index column = rows_; column < size_; ++column) {
      for (Index row = 0; row < rows_; ++row) {
        mean += static_cast<double>(sent(row, column)) / units * cost(row, column);
      }
    }
    return mean;
  }

  /// Returns the nearest column to `start` that has room, and updates the potentials.
  Index search(Index start) {
    for (Node& node : nodes_) {
      node.reached_from = none;
      node.settled = false;
    }
    nodes_[start].distance = 0;
    Index at = start;
    while (at < rows_ || nodes_[at].left == 0) {
      settle(at);
      at = nearest_unsettled();
    }
    const double length = nodes_[at].distance;
    for (Node& node : nodes_) {
      if (node.settled) node.potential += node.distance - length;
    }
    return at;
  }

  /// A row can send to any column. A column can hand back only what it was sent.
  void settle(Index at) {
    nodes_[at].settled = true;
    if (at < rows_) {
      for (Index column = rows_; column < size_; ++column) relax(at, column, cost(at, column));
      return;
    }
    for (Index row = 0; row < rows_; ++row) {
      if (sent(row, at) > 0) relax(at, row, -cost(row, at));
    }
  }

  void relax(Index from, Index to, double length) {
    Node& node = nodes_[to];
    if (node.settled) return;
    const double distance =
        nodes_[from].distance + (length + (nodes_[from].potential - node.potential));
    if (node.reached_from == none || distance < node.distance) {
      node.distance = distance;
      node.reached_from = from;
    }
  }

  Index nearest_unsettled() const {
    Index nearest = none;
    for (Index k = 0; k < size_; ++k) {
      if (nodes_[k].settled || nodes_[k].reached_from == none) continue;
      if (nearest == none || nodes_[k].distance < nodes_[nearest].distance) nearest = k;
    }
    return nearest;
  }

  /// Sends as much as the path from `start` to `end` can carry.
  void send(Index start, Index end) {
    Index amount = std::min(nodes_[start].left, nodes_[end].left);
    for (Index at = end; at != start; at = nodes_[at].reached_from) {
      if (at < rows_) amount = std::min(amount, sent(at, nodes_[at].reached_from));
    }
    for (Index at = end; at != start; at = nodes_[at].reached_from) {
      if (at < rows_) {
        sent(at, nodes_[at].reached_from) -= amount;
      } else {
        sent(nodes_[at].reached_from, at) += amount;
      }
    }
    nodes_[start].left -= amount;
    nodes_[end].left -= amount;
  }

  const Costs& costs_;
  Index rows_;
  Index size_;
  std::vector<Node> nodes_;
  std::vector<Index> sent_;
};

}  // namespace pflow::detail
