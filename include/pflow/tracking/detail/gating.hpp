/// @file
/// Finds the detections that a track could have made, without trying each of them.
#pragma once

#include <algorithm>
#include <pflow/kalman/belief.hpp>
#include <pflow/model/measurement.hpp>
#include <vector>

namespace pflow::detail::tracking {

/// A gate reaches sqrt(40) deviations, beyond which a density has fallen by e^20.
inline constexpr double gate_deviations = 6.325;

template <class Observation>
using HasGate = std::enable_if_t<Observation::is_gaussian &&
                                     is_flat<Plain<decltype(std::declval<Observation>().space())>>,
                                 decltype(std::declval<Observation>().law().noise.covariance())>;

template <class A>
bool same_argument([[maybe_unused]] const A& a, [[maybe_unused]] const A& b) {
  if constexpr (is_eigen<A>) {
    return a.rows() == b.rows() && a.cols() == b.cols() &&
           std::equal(a.data(), a.data() + a.size(), b.data());
  } else if constexpr (std::is_scalar_v<A>) {
    return a == b;
  } else {
    return false;
  }
}

template <class Tuple, std::size_t... I>
bool same_arguments(const Tuple& a, const Tuple& b, std::index_sequence<I...> /*places*/) {
  return (same_argument(std::get<I>(a), std::get<I>(b)) && ...);
}

template <class Z>
using HasInnerValue = decltype(Z::value);

/// True only if the two detections surely have one measurement function.
template <class Z>
bool same_context([[maybe_unused]] const Z& a, [[maybe_unused]] const Z& b) {
  if constexpr (is_reading<Z>) {
    constexpr std::size_t size = std::tuple_size_v<decltype(Z::context)>;
    return same_arguments(a.context, b.context, std::make_index_sequence<size>{});
  } else if constexpr (detected<HasInnerValue, Z>) {
    return same_context(a.value, b.value);
  } else {
    return is_numeric<Z>;
  }
}

template <int... Component>
constexpr bool is_angle(const Angles<Component...>& /*space*/, [[maybe_unused]] Index axis) {
  return ((Component == axis) || ...);
}

/// The box in measurement space that holds what a track may give, before the sensor's noise.
template <class Observation, class S>
class Reach {
 public:
  using Value = typename Observation::template Value<S>;

  explicit Reach(const Observation& observation) : observation_(observation) {}

  /// Takes in a Gaussian. Its ends go through the function itself, which may bend across them.
  template <class Model>
  void include(const Model& model, const Belief<Model>& belief) {
    using Read = typename Observation::Read;
    const auto point = as_matrix(Read::read(belief.mean));
    const Frame<Model, Read, S> frame(model, belief);
    const Value middle = observation_.expected(point);
    auto squares = zeros<Value>(middle.size());
    for (Index k = 0; k < point.size(); ++k) {
      const auto step = scaled(S(gate_deviations), column_of(frame.root().lower(), k));
      const Value up = observation_.difference(observation_.expected(add(point, step)), middle);
      const Value down =
          observation_.difference(observation_.expected(subtract(point, step)), middle);
      for (Index i = 0; i < middle.size(); ++i) {
        squares[i] +=
            is_finite(up[i] + down[i]) ? std::max(square(up[i]), square(down[i])) : vast();
      }
    }
    widen(middle, tabulate<Value>(middle.size(), [&](Index i) { return std::sqrt(squares[i]); }));
  }

  template <int N>
  void include(const Vector<S, N>& state) {
    const Value value = observation_.expected(as_matrix(Observation::Read::read(state)));
    widen(value, zeros<Value>(value.size()));
  }

  bool empty() const { return empty_; }
  Value centre() const {
    return observation_.space().plus(origin_, scaled(S(0.5), add(low_, high_)));
  }
  Value half_widths() const { return scaled(S(0.5), subtract(high_, low_)); }

 private:
  static S vast() { return std::numeric_limits<S>::max() / 1024; }

  void widen(const Value& middle, const Value& half) {
    if (!all_finite(middle)) return;
    if (std::exchange(empty_, false)) {
      origin_ = middle;
      low_ = high_ = zeros<Value>(middle.size());
    }
    const Value offset = observation_.difference(middle, origin_);
    for (Index i = 0; i < middle.size(); ++i) {
      low_[i] = std::min(low_[i], offset[i] - half[i]);
      high_[i] = std::max(high_[i], offset[i] + half[i]);
    }
  }

  const Observation& observation_;
  bool empty_ = true;
  Value origin_ = zeros<Value>(observation_.measured().size());
  Value low_ = origin_;
  Value high_ = origin_;
};

/// A k-d tree of detections, in a space whose angles wrap.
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

  /// Calls `visit(detection)` for those in the box, whose `centre` has been wrapped.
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
    if (inside) visit(leaf.detection);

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

/// The gates of one scan. Without a Gaussian noise to go by, every detection passes.
template <class Observation, class S, class = void>
class ScanGates {
 public:
  template <class Z>
  ScanGates(const std::vector<Observation>& observations, const std::vector<Z>& /*scan*/)
      : count_(static_cast<Index>(observations.size())) {}

  template <class Cover, class Visit>
  void search(const Cover& /*cover*/, const Visit& visit) const {
    for (Index j = 0; j < count_; ++j) visit(j);
  }

 private:
  Index count_;
};

/// Detections that follow each other with one context, such as a platform's position, share a tree.
template <class Observation, class S>
class ScanGates<Observation, S, std::void_t<HasGate<Observation>>> {
  using Value = typename Observation::template Value<S>;
  using Tree = DetectionTree<Value, Plain<decltype(std::declval<Observation>().space())>>;

 public:
  template <class Z>
  ScanGates(const std::vector<Observation>& observations, const std::vector<Z>& scan) {
    const auto count = static_cast<Index>(scan.size());
    for (Index first = 0, j = 0; first < count; first = j) {
      const Index size = observations[first].measured().size();
      std::vector<typename Tree::Leaf> leaves;
      auto margins = zeros<Value>(size);
      for (; j < count && (j == first || same_context(scan[first], scan[j])); ++j) {
        if (observations[j].count() != size) {
          incomplete_.push_back(j);
          continue;
        }
        leaves.push_back({observations[j].measured(), j});
        const auto& noise = observations[j].law().noise.covariance();
        for (Index i = 0; i < size; ++i) {
          margins[i] = std::max(margins[i], S(gate_deviations) * std::sqrt(noise(i, i)));
        }
      }
      groups_.push_back({&observations[first], margins, Tree(std::move(leaves))});
    }
  }

  /// `cover(reach)` includes all that a track believes.
  template <class Cover, class Visit>
  void search(const Cover& cover, const Visit& visit) const {
    for (const Index j : incomplete_) visit(j);
    for (const Group& group : groups_) {
      Reach<Observation, S> reach(*group.first);
      cover(reach);
      if (reach.empty()) continue;
      group.tree.search(reach.centre(), add(reach.half_widths(), group.margins), visit);
    }
  }

 private:
  struct Group {
    const Observation* first;
    Value margins;
    Tree tree;
  };

  std::vector<Group> groups_;
  std::vector<Index> incomplete_;
};

}  // namespace pflow::detail::tracking
