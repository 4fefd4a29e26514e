/// @file
/// Gating: finds the detections that a track could have made, without trying each of them.
///
/// A track's gate is a box in measurement space. With the columns l_k of its covariance's root and
/// g = sqrt(40), the half width along axis i is
///
///     sqrt(sum over k of max |h_i(m +- g l_k) - h_i(m)|^2) + g sqrt(R_ii).
///
/// An EKF knows only the tangent H at m. Its box has g sqrt(H P H')_ii for the first term, and a
/// detection in it has the evidence N(z - h(m); 0, H P H' + R).
#pragma once

#include <algorithm>
#include <optional>
#include <pflow/kalman/belief.hpp>
#include <pflow/model/measurement.hpp>
#include <pflow/tracking/detail/detection_tree.hpp>
#include <vector>

namespace pflow::detail::tracking {

/// A gate reaches sqrt(40) deviations, beyond which a density has fallen by e^20.
inline constexpr double gate_deviations = 6.325;

inline constexpr double unknown_evidence = std::numeric_limits<double>::quiet_NaN();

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

/// Not `decltype(Z::value)`, which under Microsoft's extensions also takes Eigen's member function.
template <class Z>
using HasInnerValue = std::enable_if_t<std::is_member_object_pointer_v<decltype(&Z::value)>>;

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

/// The box in measurement space that holds what a track may give, before the sensor's noise.
template <class Observation, class S>
class GateBox {
 public:
  using Value = typename Observation::template Value<S>;

  GateBox(const Observation& observation, S deviations)
      : observation_(observation), deviations_(deviations) {}

  /// Takes in a Gaussian. Its ends go through the function itself, which may bend across them.
  template <class Model>
  void include(const Model& model, const Belief<Model>& belief) {
    using Read = typename Observation::Read;
    const auto point = as_matrix(Read::read(belief.mean));
    const Frame<Model, Read, S> frame(model, belief);
    const Value middle = observation_.expected(point);
    auto squares = zeros<Value>(middle.size());
    for (Index k = 0; k < point.size(); ++k) {
      const auto step = scaled(deviations_, column_of(frame.root().lower(), k));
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

  /// Takes in one Gaussian by its tangent, unless H P H' is not finite or is mostly rounding error.
  template <class State, class Covariance>
  bool linearise(const State& mean, const Covariance& covariance) {
    using Read = typename Observation::Read;
    const auto local = observation_.tangent_at(as_matrix(Read::read(mean)));
    const auto& slopes = dense(local.jacobian);
    const auto read = as_matrix(Read::read(transposed(Read::read(covariance))));
    const Spread spread = times(times(slopes, read), transposed(slopes));
    for (Index i = 0; i < spread.rows(); ++i) {
      S terms = 0;
      for (Index k = 0; k < read.rows(); ++k) terms += square(slopes(i, k)) * read(k, k);
      if (!is_finite(terms) || spread(i, i) < std::sqrt(epsilon<S>) * terms) return false;
    }
    widen(local.value, tabulate<Value>(spread.rows(), [&](Index i) {
            return deviations_ * std::sqrt(spread(i, i));
          }));
    spread_ = spread;
    return true;
  }

  /// The log of the EKF's evidence for a detection with this context. It is NaN where the filter
  /// must be asked.
  double log_evidence(const Observation& detection) const {
    if (!spread_) return unknown_evidence;
    const auto& noise = detection.law().noise.covariance();
    const Cholesky<S, rows_of<Value>> root(
        noise.rows(), [&](Index i, Index j) { return (*spread_)(i, j) + noise(i, j); });
    if (root.kept() < std::sqrt(epsilon<S>)) return unknown_evidence;
    const double distance = squared_norm(root.forward(detection.residual(origin_)));
    return -(distance + static_cast<double>(noise.rows()) * log_two_pi) / 2 -
           root.log_determinant();
  }

  bool empty() const { return empty_; }
  S deviations() const { return deviations_; }
  Value centre() const {
    return observation_.space().plus(origin_, scaled(S(0.5), add(low_, high_)));
  }
  Value half_widths() const { return scaled(S(0.5), subtract(high_, low_)); }

 private:
  using Spread = Matrix<S, rows_of<Value>>;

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
  S deviations_;
  bool empty_ = true;
  Value origin_ = zeros<Value>(observation_.measured().size());
  Value low_ = origin_;
  Value high_ = origin_;
  std::optional<Spread> spread_;
};

/// The gates of one scan. Without a Gaussian noise to go by, every detection passes.
template <class Observation, class S, class = void>
class ScanGates {
 public:
  template <class Z, class Centre>
  ScanGates(const std::vector<Observation>& observations, const std::vector<Z>& /*scan*/,
            Index /*tracks*/, const Centre& /*centre_of*/)
      : observations_(observations) {}

  template <class Cover, class Centre, class Visit>
  void search(Index first, Index end, const Cover& /*cover*/, const Centre& centre_of,
              const Visit& visit) {
    for (Index i = first; i < end; ++i) {
      const auto p = centre_of(i);
      for (Index j = 0; j < static_cast<Index>(observations_.size()); ++j)
        visit(i, j, unknown_evidence, [&] { return -double{observations_[j].log_density(p)}; });
    }
  }

 private:
  const std::vector<Observation>& observations_;
};

/// Detections that follow each other with one context, such as a platform's position, are a group,
/// and share a tree. Where there are many groups, one tree of all detections first finds those that
/// are worth a search, by a gate that is widened for the differences between the contexts.
template <class Observation, class S>
class ScanGates<Observation, S, std::void_t<HasGate<Observation>>> {
  using Value = typename Observation::template Value<S>;
  using Tree = DetectionTree<Value, Plain<decltype(std::declval<Observation>().space())>>;
  using Leaves = std::vector<typename Tree::Leaf>;

 public:
  /// `centre_of(i)` gives the components of track i's mean that the sensor reads.
  template <class Z, class Centre>
  ScanGates(const std::vector<Observation>& observations, const std::vector<Z>& scan, Index tracks,
            const Centre& centre_of)
      : observations_(observations) {
    const auto count = static_cast<Index>(scan.size());
    for (Index first = 0, j = 0; first < count; first = j) {
      const Index size = observations[first].measured().size();
      Leaves leaves;
      if (first == 0) leaves.reserve(scan.size());
      auto margins = zeros<Value>(size);
      for (; j < count && (j == first || same_context(scan[first], scan[j])); ++j) {
        if (observations[j].count() != size) {
          incomplete_.push_back(j);
          continue;
        }
        leaves.push_back({observations[j].measured(), j});
        const auto& noise = observations[j].law().noise.covariance();
        for (Index i = 0; i < size; ++i) {
          margins[i] = std::max(margins[i], S(noise(i, i)));
        }
      }
      groups_.push_back({&observations[first], margins.cwiseSqrt(), Tree(std::move(leaves))});
    }
    if (std::min(static_cast<Index>(groups_.size()), tracks) > 2 * probes) join(tracks, centre_of);
  }

  /// For the tracks from `first` to `end` in turn, calls `visit(track, detection, log_evidence,
  /// distance)`, where `distance()` is lower for the likelier. `cover(track, observation)` gives a
  /// `GateBox` of all that a track believes.
  template <class Cover, class Centre, class Visit>
  void search(Index first, Index end, const Cover& cover, const Centre& centre_of,
              const Visit& visit) {
    // All boxes come first, so that the searches' branches do not hold up their arithmetic.
    gates_.clear();
    gates_.reserve(static_cast<std::size_t>(end - first));
    for (Index i = first; i < end; ++i) {
      const auto add = [&](const Group& group) {
        gates_.push_back({i, &group, cover(i, *group.first)});
      };
      if (joint_ && find_near_groups(cover(i, reference()), centre_of(i))) {
        for (const Index g : near_groups_) add(groups_[g]);
      } else {
        for (const Group& group : groups_) add(group);
      }
    }
    auto gate = gates_.begin();
    for (Index i = first; i < end; ++i) {
      for (const Index j : incomplete_) visit(i, j, unknown_evidence, [] { return 0.0; });
      for (; gate != gates_.end() && gate->track == i; ++gate) {
        const Box& box = gate->box;
        if (box.empty()) continue;
        const Value half = add(box.half_widths(), scaled(box.deviations(), gate->group->margins));
        gate->group->tree.search(box.centre(), half, [&](Index j, const Value& offset) {
          visit(i, j, box.log_evidence(observations_[j]),
                [&] { return double{offset.cwiseQuotient(half).squaredNorm()}; });
        });
      }
    }
  }

 private:
  using Box = GateBox<Observation, S>;

  struct Group {
    const Observation* first;
    Value margins;  ///< The largest standard deviations of the noise.
    Tree tree;
  };

  struct TrackGate {
    Index track;
    const Group* group;
    Box box;
  };

  /// So many tracks are measured in every context, to find the contexts that differ most.
  static constexpr Index probes = 8;

  /// How far the measurement of `p` in a group's context lies from `usual`.
  template <class P>
  Value shift_in(Index group, const P& p, const Value& usual) const {
    const Observation& observation = *groups_[group].first;
    return observation.difference(observation.expected(p), usual);
  }

  const Observation& reference() const { return *groups_[groups_.size() / 2].first; }

  template <class Centre>
  void join(Index tracks, const Centre& centre_of) {
    const auto count = static_cast<Index>(groups_.size());
    Value margins = groups_[0].margins;
    Leaves leaves;
    for (Index g = 0; g < count; ++g) {
      if (groups_[g].margins.size() != margins.size()) return;
      margins = margins.cwiseMax(groups_[g].margins);
      for (const auto& leaf : groups_[g].tree.leaves()) leaves.push_back({leaf.value, g});
    }
    std::vector<Value> shifts(groups_.size());
    for (Index probe = 0; probe < probes; ++probe) {
      const auto p = centre_of(probe * tracks / probes);
      const Value usual = reference().expected(p);
      for (Index g = 0; g < count; ++g) {
        if (!all_finite(shifts[g] = shift_in(g, p, usual))) return;
      }
      for (Index i = 0; i < margins.size(); ++i) {
        const auto [least, most] =
            std::minmax_element(shifts.begin(), shifts.end(),
                                [i](const Value& a, const Value& b) { return a[i] < b[i]; });
        extremes_.insert(extremes_.end(), {least - shifts.begin(), most - shifts.begin()});
      }
    }
    keep_distinct(extremes_);
    joint_.emplace(Group{&reference(), margins, Tree(std::move(leaves))});
  }

  /// Returns false if the widened gate is not known.
  template <class P>
  bool find_near_groups(const Box& box, const P& p) {
    const Value usual = reference().expected(p);
    auto shift = zeros<Value>(usual.size());
    for (const Index g : extremes_) {
      const Value own = shift_in(g, p, usual);
      if (box.empty() || !all_finite(own)) return false;
      shift = shift.cwiseMax(own.cwiseAbs());
    }
    // The contexts' extremes for this track are not quite those for the probes, and the gate's own
    // size varies with the context. Doubling both covers that.
    const Value half =
        add(scaled(S(2), add(box.half_widths(), shift)), scaled(box.deviations(), joint_->margins));
    near_groups_.clear();
    joint_->tree.search(box.centre(), half,
                        [&](Index g, const Value& /*offset*/) { near_groups_.push_back(g); });
    keep_distinct(near_groups_);
    return true;
  }

  static void keep_distinct(std::vector<Index>& list) {
    std::sort(list.begin(), list.end());
    list.erase(std::unique(list.begin(), list.end()), list.end());
  }

  const std::vector<Observation>& observations_;
  std::vector<Group> groups_;
  std::vector<Index> incomplete_;
  /// All detections, each under the number of its group.
  std::optional<Group> joint_;
  std::vector<Index> extremes_;
  std::vector<Index> near_groups_;
  std::vector<TrackGate> gates_;
};

}  // namespace pflow::detail::tracking
