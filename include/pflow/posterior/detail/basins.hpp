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

/// The peak of each node. `neighbours(node, visit)` calls `visit` with each adjacent node. Where
/// two basins meet, the lower stays apart if `stands_out(its peak's height, the height there)`.
template <class Neighbours, class StandsOut>
std::vector<Index> find_basins(const std::vector<double>& heights, const Neighbours& neighbours,
                               const StandsOut& stands_out) {
  const auto higher = [&](Index a, Index b) {
    return heights[a] > heights[b] || (heights[a] == heights[b] && a < b);
  };
  std::vector<Index> above(heights.size());
  std::iota(above.begin(), above.end(), 0);
  std::vector<Index> order = above;
  std::sort(order.begin(), order.end(), higher);
  const auto peak_of = [&](Index node) {
    while (above[node] != node) node = above[node] = above[above[node]];
    return node;
  };

  std::vector<Index> uphill;
  for (const Index node : order) {
    uphill.clear();
    neighbours(node, [&](Index other) {
      if (higher(other, node)) uphill.push_back(other);
    });
    if (uphill.empty()) continue;
    above[node] = peak_of(*std::min_element(uphill.begin(), uphill.end(), higher));
    for (const Index other : uphill) {
      Index upper = peak_of(node);
      Index lower = peak_of(other);
      if (higher(lower, upper)) std::swap(lower, upper);
      if (!stands_out(heights[lower], heights[node])) above[lower] = upper;
    }
  }
  for (const Index node : order) above[node] = peak_of(node);
  return above;
}

}  // namespace pflow::detail
