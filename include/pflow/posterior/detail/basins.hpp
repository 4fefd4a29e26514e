/// @file
/// Groups the nodes of a graph by the peak that each lies under, and ignores shallow dips.
///
/// Nodes are taken from the highest down, and each joins the basin of its highest neighbour. A node
/// that touches two basins is their saddle, where they merge unless the lower peak stands out
/// enough. This is clustering by persistence (Chazal, Guibas, Oudot and Skraba 2013).
#pragma once

#include <algorithm>
#include <numeric>
#include <pflow/core/types.hpp>
#include <vector>

namespace pflow::detail {

/// The peak of each node. `neighbours(node, visit)` calls `visit` with each adjacent node, and may
/// leave out those that it has not yet been asked about. Where two basins meet, the lower stays
/// apart if `stands_out(its peak's height, the height there)`.
template <class Neighbours, class StandsOut>
std::vector<Index> find_basins(const std::vector<double>& heights, const Neighbours& neighbours,
                               const StandsOut& stands_out) {
  std::vector<Index> above(heights.size());
  std::iota(above.begin(), above.end(), 0);
  // The heights stand beside the nodes, since a sort that fetches them is slow.
  std::vector<std::pair<double, Index>> order;
  order.reserve(heights.size());
  for (const Index node : above) order.emplace_back(-heights[node], node);
  std::sort(order.begin(), order.end());
  const auto peak_of = [&](Index node) {
    while (above[node] != node) node = above[node] = above[above[node]];
    return node;
  };

  std::vector<Index> ranks(heights.size());
  for (std::size_t rank = 0; rank < order.size(); ++rank)
    ranks[order[rank].second] = static_cast<Index>(rank);
  std::vector<Index> basins;
  for (const auto& [depth, node] : order) {
    // Most neighbours lie in one basin, which is listed once for a run of them.
    basins.clear();
    const Index own = ranks[node];
    Index highest = own;
    neighbours(node, [&](Index other) {
      if (ranks[other] >= own) return;
      highest = std::min(highest, ranks[other]);
      if (basins.empty() || above[other] != basins.back())
        basins.push_back(above[other] = peak_of(other));
    });
    above[node] = peak_of(order[highest].second);
    for (const Index other : basins) {
      Index upper = peak_of(node);
      Index lower = peak_of(other);
      if (ranks[lower] < ranks[upper]) std::swap(lower, upper);
      if (lower != upper && !stands_out(heights[lower], -depth)) above[lower] = upper;
    }
  }
  for (const auto& [depth, node] : order) above[node] = peak_of(node);
  return above;
}

}  // namespace pflow::detail
