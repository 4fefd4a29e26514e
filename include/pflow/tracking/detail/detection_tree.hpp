/// @file
/// Finds the detections in a box without trying each, in a space whose angles wrap.
///
/// It is a tree of grids. A node cuts the span of its detections along one axis into equal cells,
/// and a crowded cell is a node on the next axis. So evenly spread detections get one plain grid,
/// and a cluster gets a finer one.
#pragma once

#include <algorithm>
#include <optional>
#include <pflow/model/space.hpp>
#include <vector>

namespace pflow::detail::tracking {

template <class Value, class Space>
class DetectionTree {
  using S = EntryOf<Value>;

 public:
  struct Leaf {
    Value value;
    Index detection;
  };

  explicit DetectionTree(std::vector<Leaf> leaves) : leaves_(std::move(leaves)) {
    for (Leaf& leaf : leaves_) {
      leaf.value = Space{}.plus(leaf.value, zeros<Value>(leaf.value.size()));
    }
    std::vector<Leaf> spare;
    if (leaves_.size() > bucket) cells_.reserve(2 * leaves_.size());
    root_ = arrange(0, static_cast<Index>(leaves_.size()), 0, spare);
  }

  const std::vector<Leaf>& leaves() const { return leaves_; }

  /// Calls `visit(detection, its offset from the centre)` for those in the box, whose `centre` has
  /// been wrapped.
  template <class Visit>
  void search(const Value& centre, const Value& half, const Visit& visit) const {
    Box box{subtract(centre, half), add(centre, half)};
    for (Index i = 0; i < centre.size(); ++i) {
      // A box across the angle's seam is open on that axis.
      if (is_angle(Space{}, centre, i) && std::abs(centre[i]) + half[i] >= S(pi))
        box.low[i] = -(box.high[i] = std::numeric_limits<S>::max());
    }
    search(0, static_cast<Index>(leaves_.size()), root_, box, [&](const Leaf& leaf) {
      const Value offset = Space{}.minus(leaf.value, centre);
      if ((offset.cwiseAbs() - half).maxCoeff() <= 0) visit(leaf.detection, offset);
    });
  }

 private:
  /// So many leaves are tried sooner than they are sorted.
  static constexpr Index bucket = 6;
  static constexpr Index no_node = -1;

  struct Box {
    Value low;
    Value high;
  };

  struct Node {
    Index axis;
    S low;
    S scale;
    Index first;  ///< Its place in `cells_`, where one more follows its own.
    Index count;

    Index cell_of(S value) const {
      return first + static_cast<Index>(std::min(std::max(S(0), (value - low) * scale),
                                                 static_cast<S>(count - 1)));
    }
  };

  struct Cell {
    Index begin = 0;
    Index node = no_node;
  };

  /// A node on the first axis, from `axis` on, along which these leaves differ.
  std::optional<Node> node_for(Index begin, Index end, Index axis) const {
    const Index size = leaves_[begin].value.size();
    for (Index tried = 0; tried < size; ++tried, ++axis) {
      axis %= size;
      S low = leaves_[begin].value[axis];
      S high = low;
      for (Index k = begin; k < end; ++k) {
        low = std::min(low, leaves_[k].value[axis]);
        high = std::max(high, leaves_[k].value[axis]);
      }
      // The last axis has a cell for each leaf, and the others leave it some to sort.
      const auto leaves = static_cast<S>(end - begin);
      const auto count = static_cast<Index>(axis + 1 == size ? leaves : std::sqrt(leaves));
      const S scale = static_cast<S>(count) / (high - low);
      if (high > low && scale > 0 && is_finite(scale))
        return Node{axis, low, scale, static_cast<Index>(cells_.size()), count};
    }
    return std::nullopt;
  }

  /// Sorts these leaves into cells by counting, and gives their node.
  Index arrange(Index begin, Index end, Index axis, std::vector<Leaf>& spare) {
    const std::optional<Node> node =
        end - begin > bucket ? node_for(begin, end, axis) : std::nullopt;
    if (!node) return no_node;
    const Index last = node->first + node->count;
    cells_.resize(static_cast<std::size_t>(last + 1));
    spare.assign(leaves_.begin() + begin, leaves_.begin() + end);
    for (const Leaf& leaf : spare) ++cells_[node->cell_of(leaf.value[node->axis])].begin;
    for (Index c = node->first, total = begin; c <= last; ++c)
      cells_[c].begin = total += cells_[c].begin;
    for (const Leaf& leaf : spare)
      leaves_[--cells_[node->cell_of(leaf.value[node->axis])].begin] = leaf;
    for (Index c = node->first; c < last; ++c) {
      if (cells_[c + 1].begin - cells_[c].begin <= bucket) continue;
      const Index below = arrange(cells_[c].begin, cells_[c + 1].begin, node->axis + 1, spare);
      cells_[c].node = below;
    }
    nodes_.push_back(*node);
    return static_cast<Index>(nodes_.size()) - 1;
  }

  template <class Try>
  void search(Index begin, Index end, Index at, const Box& box, const Try& try_leaf) const {
    if (at != no_node) {
      const Node& node = nodes_[at];
      const Index first = node.cell_of(box.low[node.axis]);
      const Index last = node.cell_of(box.high[node.axis]);
      begin = cells_[first].begin;
      end = cells_[last + 1].begin;
      if (end - begin > bucket) {
        for (Index c = first; c <= last; ++c)
          search(cells_[c].begin, cells_[c + 1].begin, cells_[c].node, box, try_leaf);
        return;
      }
    }
    for (Index k = begin; k < end; ++k) try_leaf(leaves_[k]);
  }

  std::vector<Leaf> leaves_;
  std::vector<Node> nodes_;
  std::vector<Cell> cells_;
  Index root_ = no_node;
};

}  // namespace pflow::detail::tracking
