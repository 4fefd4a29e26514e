/// @file
/// The top of a log-likelihood along one line, and its width there, from values alone.
///
/// Strides grow until the value has clearly fallen on both sides of the best, and shrink where it
/// fell too far to say anything of the top. So the first stride may be wrong by many decades, and a
/// plateau is crossed. A parabola through the best and the two falls gives the top and the width.
#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <pflow/math/functions.hpp>
#include <vector>

namespace pflow::detail {

/// The longest step in a log or in log odds that a climb trusts: a factor of 10.
inline constexpr double decade = 2.302585092994046;

struct LineRules {
  double fall = 1;    ///< The least fall that counts as one.
  double margin = 0;  ///< The least gain that is worth a move.
  /// Whether steps are of a log or log odds. Those have a natural size, and may end in a plateau.
  bool is_logarithmic = false;
  /// False where steep falls may be noise, which no shorter stride would end.
  bool may_shorten = true;
  /// Whether a log that lies on a plateau is taken to its edge, even at a small loss.
  bool leaves_plateau = false;
  /// From far out on a plateau, the sign of the steps that lead to its edge. Otherwise 0.
  int plateau_ends = 0;
};

struct LineTop {
  double step = 0;
  double value = 0;
  /// The deviation of a Gaussian of the same curvature. Empty if the line is flat.
  std::optional<double> width = {};
  /// The nearest steps, downwards and upwards, at which the value has fallen. 0 if it never does.
  std::array<double, 2> falls_at = {};
};

/// `values_at(steps)` gives the values at a vector of steps, with minus infinity for a failure.
template <class ValuesAt>
class LineSearch {
 public:
  LineSearch(const ValuesAt& values_at, double value, const LineRules& rules)
      : values_at_(values_at), rules_(rules), start_(value) {
    probes_.reserve(16);
    probes_.push_back({0, value});
  }

  LineTop run(double width) {
    // A Gaussian of this width falls twice as far there as is needed.
    const double stride = std::min(width * std::sqrt(4 * rules_.fall), longest_stride(false));
    reach_ = rules_.is_logarithmic ? logarithmic_reach : stride * plain_reach;
    take(-stride, stride);
    for (int round = 0; round < most_rounds; ++round) {
      if (!take(further(-1), further(1)) && !take(nearer(-1), nearer(1))) break;
    }
    const std::optional<double> found_width = try_parabola();
    const Probe& chosen = nearest_to_top();
    const auto fall_at = [](const Side& one) { return one.outer != nullptr ? one.outer->step : 0; };
    return {chosen.step, chosen.value, found_width, {fall_at(side(-1)), fall_at(side(1))}};
  }

 private:
  struct Probe {
    double step;
    double value;
  };

  /// Of the best probe, one side: its last probe that has not fallen, and the next, which has.
  struct Side {
    const Probe* inner;
    const Probe* outer;
  };

  static constexpr int most_rounds = 100;
  /// Both end a search for a top that does not exist.
  static constexpr double logarithmic_reach = 20 * decade;
  static constexpr double plain_reach = 1e30;
  /// In units of `rules_.fall`. Beyond it a parabola says little of the top.
  static constexpr double steep_fall = 30;
  /// The roughness of a filter that is lost says nothing of that at twice the noise, so over such a
  /// distance this much is always a fall.
  static constexpr double far_fall = 9;

  double longest_stride(bool is_flat) const {
    return !rules_.is_logarithmic ? infinity<double> : is_flat ? 2 * decade : decade;
  }

  bool take(std::optional<double> first, std::optional<double> second) {
    if (!first && !second) return false;
    Eigen::VectorXd steps(first && second ? 2 : 1);
    if (first) steps[0] = *first;
    if (second) steps[steps.size() - 1] = *second;
    const Eigen::VectorXd values = values_at_(steps);
    for (Index i = 0; i < steps.size(); ++i) {
      const auto is_before = [&](const Probe& probe) { return probe.step < steps[i]; };
      probes_.insert(std::partition_point(probes_.begin(), probes_.end(), is_before),
                     {steps[i], values[i]});
    }
    best_ = &*std::max_element(probes_.begin(), probes_.end(), [](const Probe& a, const Probe& b) {
      return a.value != b.value ? a.value < b.value : std::abs(a.step) > std::abs(b.step);
    });
    return true;
  }

  const Probe& best() const { return *best_; }

  double gain() const { return best().value - start_; }
  double fall_to(const Probe& probe) const { return best().value - probe.value; }
  double distance_to(const Probe& probe) const { return std::abs(probe.step - best().step); }

  bool has_fallen(const Probe& probe) const {
    const bool is_far = rules_.is_logarithmic && distance_to(probe) > decade / 3;
    return fall_to(probe) >= (is_far ? std::min(rules_.fall, far_fall) : rules_.fall);
  }

  Side side(int sign) const {
    const Probe* const edge = sign < 0 ? &probes_.front() : &probes_.back();
    const Probe* inner = &best();
    while (inner != edge && !has_fallen(inner[sign])) inner += sign;
    return {inner, inner == edge ? nullptr : inner + sign};
  }

  /// Whether a plateau in a log has been followed far enough. That is soon if its edge is known.
  bool is_far_enough(const Probe& last, int sign) const {
    if (rules_.plateau_ends != 0) return sign != rules_.plateau_ends;
    const Side other = side(-sign);
    return other.outer != nullptr ? std::abs(last.step - other.inner->step) > 2 * decade
                                  : std::abs(last.step) > 4 * decade;
  }

  /// The next step on a side that has not fallen yet.
  std::optional<double> further(int sign) const {
    const auto [edge, outer] = side(sign);
    if (outer != nullptr || std::abs(edge->step) >= reach_) return {};
    const Probe& before = edge[-sign];
    const double change = std::abs(edge->value - before.value);
    const bool is_flat = change < std::min(rules_.fall, far_fall);
    if (rules_.is_logarithmic && is_flat && is_far_enough(*edge, sign)) return {};
    const double growth = std::max(2 * std::sqrt(rules_.fall / (change + rules_.fall / 256)), 2.0);
    return edge->step +
           sign * std::min(growth * std::abs(edge->step - before.step), longest_stride(is_flat));
  }

  /// Far from the top, falls that are smaller than the gain need no closer look.
  bool is_steep(const Side& side) const {
    return rules_.may_shorten && side.outer != nullptr &&
           fall_to(*side.outer) > std::max(steep_fall * rules_.fall, 4 * gain());
  }

  /// The last probe before the fall, if the value falls on one side only.
  const Probe* plateau_edge() const {
    const Side left = side(-1);
    const Side right = side(1);
    if (!rules_.is_logarithmic || (left.outer == nullptr) == (right.outer == nullptr))
      return nullptr;
    return left.outer != nullptr ? left.inner : right.inner;
  }

  /// The next step on a side whose fall may hide the top.
  std::optional<double> nearer(int sign) const {
    const Side own = side(sign);
    const Side other = side(-sign);
    if (own.outer == nullptr) return {};
    const double gap = own.outer->step - own.inner->step;
    const bool both_are_steep = is_steep(own) && is_steep(other);
    if (both_are_steep && own.inner == other.inner) {
      const double fall = fall_to(*own.outer);
      const double share = is_finite(fall) ? std::sqrt(4 * rules_.fall / fall) : 0.1;
      return own.inner->step + gap * std::max(share, 1e-3);
    }
    // A wall is found closely enough once the gap is small beside the whole top.
    const Probe& far_end = other.outer != nullptr && !both_are_steep ? *other.outer : *other.inner;
    const bool is_wall =
        is_steep(own) && 8 * std::abs(gap) > std::abs(own.inner->step - far_end.step);
    // A noise that is too small lies on a plateau, whose only rise is just before its end.
    const bool ends_plateau = plateau_edge() == own.inner && std::abs(gap) > decade / 3;
    if (!is_wall && !ends_plateau) return {};
    return own.inner->step + gap / 2;
  }

  /// Tries the top of the parabola if that promises a clear gain, and gives the width.
  std::optional<double> try_parabola() {
    const auto is_closed = [](const Side& side) {
      return side.outer != nullptr && is_finite(side.outer->value);
    };
    const Side left = side(-1);
    const Side right = side(1);
    if (is_closed(left) && is_closed(right)) {
      const double a = distance_to(*left.outer);
      const double b = distance_to(*right.outer);
      const double rise = fall_to(*left.outer) / a;
      const double curvature = 2 * (rise + fall_to(*right.outer) / b) / (a + b);
      const double shift = rise / curvature - a / 2;
      if (curvature * shift * shift > rules_.fall) take(best().step + shift, {});
      return 1 / std::sqrt(curvature);
    }
    for (const Side& one : {left, right}) {
      if (is_closed(one)) return distance_to(*one.outer) / std::sqrt(2 * fall_to(*one.outer));
    }
    // Between two walls it is the deviation of a uniform distribution.
    const double extent = right.inner->step - left.inner->step;
    if (left.outer == nullptr || right.outer == nullptr || extent <= 0) return {};
    return extent / std::sqrt(12.0);
  }

  /// The shortest move with nearly all of the gain, which stops at the edge of a plateau.
  const Probe& nearest_to_top() const {
    if (rules_.leaves_plateau && plateau_edge() != nullptr) return *plateau_edge();
    const double spared = gain() > rules_.margin ? std::min(rules_.fall / 2, gain() / 10) : gain();
    const Probe* chosen = &best();
    for (const Probe& probe : probes_) {
      if (fall_to(probe) <= spared && std::abs(probe.step) < std::abs(chosen->step))
        chosen = &probe;
    }
    return *chosen;
  }

  const ValuesAt& values_at_;
  LineRules rules_;
  double start_;
  double reach_ = 0;
  std::vector<Probe> probes_;  ///< In the order of their steps.
  const Probe* best_ = nullptr;
};

}  // namespace pflow::detail
