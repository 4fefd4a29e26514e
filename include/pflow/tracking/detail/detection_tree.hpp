/// @file
/// A k-d tree of detections, in a space whose angles wrap. It finds those in a box in about the
/// logarithm of their number.
#pragma once

#include <algorithm>
#include <pflow/model/space.hpp>
#include <vector>

namespace pflow::detail::tracking {

template <int... Component>
constexpr bool is_angle(const Angles<Component...>& /*space*/, [[maybe_unused]] Index axis) {
  return ((Component == axis) || ...);
}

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
    if (static_cast<Index>(leaves_.size()) > bucket) cuts_.resize(leaves_.size());
    arrange(0, static_cast<Index>(leaves_.size()), 0);
  }

  const std::vector<Leaf>& leaves() const { return leaves_; }

  /// Calls `visit(detection, its offset from the centre)` for those in the box, whose `centre` has
  /// been wrapped.
  template <class Visit>
  void search(const Value& centre, const Value& half, const Visit& visit) const {
    Box box{subtract(centre, half), add(centre, half)};
    for (Index i = 0; i < centre.size(); ++i) {
      // A box across the angle's seam is open on that axis.
      if (is_angle(Space{}, i) && std::abs(centre[i]) + half[i] >= S(pi))
        box.low[i] = -(box.high[i] = infinity<S>);
    }
    search(0, static_cast<Index>(leaves_.size()), 0, box, [&](const Leaf& leaf) {
      const Value offset = Space{}.minus(leaf.value, centre);
      if ((offset.array().abs() <= half.array()).all()) visit(leaf.detection, offset);
    });
  }

 private:
  /// So many leaves are tried sooner than they are sorted.
  static constexpr Index bucket = 8;

  struct Box {
    Value low;
    Value high;
  };

  Index after(Index axis) const { return axis + 1 < leaves_[0].value.size() ? axis + 1 : 0; }

  /// Puts the lower half along `axis` first, and keeps the value that parts the halves.
  void arrange(Index begin, Index end, Index axis) {
    if (end - begin <= bucket) return;
    const Index middle = (begin + end) / 2;
    std::nth_element(
        leaves_.begin() + begin, leaves_.begin() + middle, leaves_.begin() + end,
        [axis](const Leaf& a, const Leaf& b) { return a.value[axis] < b.value[axis]; });
    cuts_[middle] = leaves_[middle].value[axis];
    arrange(begin, middle, after(axis));
    arrange(middle, end, after(axis));
  }

  template <class Try>
  void search(Index begin, Index end, Index axis, const Box& box, const Try& try_leaf) const {
    for (; end - begin > bucket; axis = after(axis)) {
      const Index middle = (begin + end) / 2;
      const bool below = box.low[axis] <= cuts_[middle];
      const bool above = box.high[axis] >= cuts_[middle];
      if (below && above) search(begin, middle, after(axis), box, try_leaf);
      begin = above ? middle : begin;
      end = above ? end : middle;
    }
    for (Index k = begin; k < end; ++k) {
      const auto value = leaves_[k].value.array();
      if (value.max(box.low.array()).min(box.high.array()).cwiseEqual(value).all())
        try_leaf(leaves_[k]);
    }
  }

  std::vector<Leaf> leaves_;
  std::vector<S> cuts_;
};

}  // namespace pflow::detail::tracking
