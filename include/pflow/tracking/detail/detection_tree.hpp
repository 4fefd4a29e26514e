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
    arrange(0, static_cast<Index>(leaves_.size()), 0);
  }

  const std::vector<Leaf>& leaves() const { return leaves_; }

  /// Calls `visit(detection, its offset from the centre)` for those in the box, whose `centre` has
  /// been wrapped.
  template <class Visit>
  void search(const Value& centre, const Value& half, const Visit& visit) const {
    search(0, static_cast<Index>(leaves_.size()), 0, centre, half, visit);
  }

 private:
  void arrange(Index begin, Index end, Index axis) {
    if (end - begin < 2) return;
    const Index middle = (begin + end) / 2;
    std::nth_element(
        leaves_.begin() + begin, leaves_.begin() + middle, leaves_.begin() + end,
        [axis](const Leaf& a, const Leaf& b) { return a.value[axis] < b.value[axis]; });
    const Index next = (axis + 1) % leaves_[0].value.size();
    arrange(begin, middle, next);
    arrange(middle + 1, end, next);
  }

  template <class Visit>
  void search(Index begin, Index end, Index axis, const Value& centre, const Value& half,
              const Visit& visit) const {
    if (begin == end) return;
    const Index middle = (begin + end) / 2;
    const Leaf& leaf = leaves_[middle];
    const Value offset = Space{}.minus(leaf.value, centre);
    bool inside = true;
    for (Index i = 0; i < offset.size(); ++i) inside = inside && std::abs(offset[i]) <= half[i];
    if (inside) visit(leaf.detection, offset);

    const bool wraps = is_angle(Space{}, axis) && std::abs(centre[axis]) + half[axis] >= S(pi);
    const Index next = (axis + 1) % offset.size();
    if (wraps || centre[axis] - half[axis] <= leaf.value[axis]) {
      search(begin, middle, next, centre, half, visit);
    }
    if (wraps || centre[axis] + half[axis] >= leaf.value[axis]) {
      search(middle + 1, end, next, centre, half, visit);
    }
  }

  std::vector<Leaf> leaves_;
};

}  // namespace pflow::detail::tracking
