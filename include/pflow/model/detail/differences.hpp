/// @file
/// Jacobians by central differences, (f(x + h) - f(x - h)) / 2h, which find their own step h.
///
/// The first step suits a function whose arguments and values are of the order of 1. Its three
/// values tell when it does not: a large second difference calls for a narrower step, and a change
/// that is lost in the value's rounding calls for a wider one. Each entry then takes its own.
#pragma once

#include <pflow/model/space.hpp>

namespace pflow::detail {

/// A function's value and Jacobian at one point.
template <class Value, class Jacobian>
struct Linearised {
  Value value;
  Jacobian jacobian;
};

template <class T, int Rows, int Cols>
using DenseLinearised = Linearised<Vector<T, Rows>, Storable<T, Rows, Cols>>;

template <class Condition, class V, class J>
Linearised<V, J> blend(const Condition& condition, const Linearised<V, J>& yes,
                       const Linearised<V, J>& no) {
  return {blend(condition, yes.value, no.value), blend(condition, yes.jacobian, no.jacobian)};
}

/// What is known beforehand. Zero takes a number from the scalar type.
struct StepSearch {
  double precision = 0;     ///< The relative error of the function's values.
  double tolerance = 0;     ///< The relative error of a slope that is good enough.
  bool unit_scale = false;  ///< Whether the argument is standard normal noise.
};

/// Differences of `g` about `x`, taken in `space` so that they cross an angle's cut.
template <int Rows, class G, class Space, class T, int N>
class Differences {
  using S = ScalarOf<T>;
  using V = Plain<decltype(value_of(std::declval<T>()))>;
  using Column = Vector<T, Rows>;
  using Flags = Vector<V, Rows>;

 public:
  struct Probe {
    Column slope;
    Vector<V, Rows> second_difference;  ///< The size of the second difference, over the step.
  };

  Differences(const G& g, const Space& space, const Vector<T, N>& x, const Column& value,
              const StepSearch& search)
      : g_(g),
        space_(space),
        x_(x),
        value_(value),
        precision_(search.precision > 0 ? static_cast<S>(search.precision) : epsilon<S>),
        unit_step_(search.precision > 0 ? std::cbrt(precision_) : std::cbrt(epsilon<S>)),
        tolerance_(search.tolerance > 0 ? static_cast<S>(search.tolerance) : unit_step_),
        unit_scale_(search.unit_scale) {}

  /// It grows slowly with x, since a large coordinate seldom means a smooth function.
  V first_step(Index j) const { return unit_step_ * max(V(1), unit_step_ * abs(value_of(x_[j]))); }

  PFLOW_INLINE Probe probe(Index j, const V& step) const {
    Vector<T, N> above = x_;
    Vector<T, N> below = x_;
    above[j] += step;
    below[j] -= step;
    const Column high = g_(above);
    const Column low = g_(below);
    const Column change = space_.minus(high, low);
    const Column rise = space_.minus(high, value_);
    const T inverse_width = 1 / (above[j] - below[j]);
    return {tabulate<Column>(rows(), [&](Index i) { return change[i] * inverse_width; }),
            tabulate<Flags>(rows(), [&](Index i) {
              return abs((2 * value_of(rise[i]) - value_of(change[i])) * value_of(inverse_width));
            })};
  }

  /// The slopes by x[j], from narrower steps wherever the `first` may be too wide.
  Column checked(Index j, const Probe& first, const V& step) const {
    // An odd function has no second difference about zero, where nothing shows its scale either.
    const auto unscaled = mask_of<V>(!unit_scale_) && abs(value_of(x_[j])) < step;
    const S smooth = std::sqrt(tolerance_);
    const Flags open = flags([&](Index i) {
      const V size = abs(value_of(first.slope[i]));
      const auto straight = first.second_difference[i] <= smooth * size + 4 * rounding(i, step);
      return finite_mask(value_of(value_[i])) && (!straight || (unscaled && size > V(0)));
    });
    return any_of(open) ? narrowed(j, first, open) : first.slope;
  }

  /// Takes wider steps for the slopes that rounding has spoilt. A slope of zero may be one of them,
  /// if the value is large beside the `steepest` slope of its row.
  void widen(Index j, const Flags& steepest, Column& column) const {
    V step = first_step(j);
    const auto spoilt = [&](Index i) {
      const V size = abs(value_of(column[i]));
      return rounding(i, step) > tolerance_ * select(size > V(0), size, steepest[i]);
    };
    Flags open = flags(spoilt);
    for (S growth = ratio; growth * unit_step_ < 1 && any_of(open); growth *= ratio) {
      const V before = std::exchange(step, step * ratio);
      const Column wider = probe_again(j, step).slope;
      for (Index i = 0; i < rows(); ++i) {
        const V gap = abs(value_of(wider[i]) - value_of(column[i]));
        const auto agrees = open[i] > V(0) && gap <= 2 * rounding(i, before);
        column[i] = select(agrees, wider[i], column[i]);
        open[i] = select(agrees && spoilt(i), V(1), V(0));
      }
    }
  }

 private:
  // Not a round number, so that the rounding errors at two steps do not agree.
  static constexpr S ratio = S(10.3);

  PFLOW_COLD Probe probe_again(Index j, const V& step) const { return probe(j, step); }

  Index rows() const { return value_.size(); }

  /// The error that the rounding of value i gives a slope.
  V rounding(Index i, const V& step) const { return precision_ * abs(value_of(value_[i])) / step; }

  template <class Condition>
  Flags flags(const Condition& holds) const {
    return tabulate<Flags>(rows(), [&](Index i) { return select(holds(i), V(1), V(0)); });
  }

  static bool any_of(const Flags& open) { return any(squared_norm(open) > V(0)); }

  /// Each open entry takes the first step that the next one confirms. If none is confirmed, as at a
  /// jump or in a noisy function, it keeps the first.
  PFLOW_COLD Column narrowed(Index j, Probe wide, Flags open) const {
    Column result = wide.slope;
    V step = first_step(j);
    for (int round = 0; round < 24 && any_of(open); ++round) {
      step /= ratio;
      const Probe narrow = probe_again(j, step);
      for (Index i = 0; i < rows(); ++i) {
        const V size = abs(value_of(narrow.slope[i]));
        const V allowed = tolerance_ * size + 4 * rounding(i, step);
        const auto agrees = abs(value_of(wide.slope[i]) - value_of(narrow.slope[i])) <= allowed &&
                            narrow.second_difference[i] <= wide.second_difference[i] / 2 + allowed;
        const auto vanished = size <= V(0) && narrow.second_difference[i] <= V(0);
        const auto seeking = open[i] > V(0) && !vanished;
        result[i] = select(seeking && agrees, wide.slope[i], result[i]);
        // At a kink the slopes agree, and the second difference stays in proportion to the step.
        const auto kinked = abs(narrow.second_difference[i] - wide.second_difference[i]) <
                            tolerance_ * wide.second_difference[i];
        open[i] = select(seeking && !agrees && !kinked, V(1), V(0));
      }
      wide = narrow;
    }
    return result;
  }

  const G& g_;
  const Space& space_;
  const Vector<T, N>& x_;
  const Column& value_;
  S precision_;
  S unit_step_;
  S tolerance_;
  bool unit_scale_;
};

struct EveryColumn {
  bool operator()(Index /*j*/) const { return true; }
};

/// The Jacobian of `g` over `step` to each side, or over steps of its own if that is zero. Columns
/// that are not `wanted` are zero.
template <int Rows, class G, class Space, class T, int N, class Wanted = EveryColumn>
DenseLinearised<T, Rows, N> by_differences(const G& g, Index rows, const Space& space,
                                           const Vector<T, N>& x, double step,
                                           const StepSearch& search = {},
                                           const Wanted& wanted = {}) {
  using V = Plain<decltype(value_of(x[0]))>;
  DenseLinearised<T, Rows, N> result{g(x), zeros<Storable<T, Rows, N>>(rows, x.size())};
  const Differences<Rows, G, Space, T, N> differences(g, space, x, result.value, search);
  auto steepest = zeros<Vector<V, Rows>>(rows);
  for (Index j = 0; j < x.size(); ++j) {
    if (!wanted(j)) continue;
    const V first = step > 0 ? V(step) : differences.first_step(j);
    const auto probe = differences.probe(j, first);
    const auto slopes = step > 0 ? probe.slope : differences.checked(j, probe, first);
    for (Index i = 0; i < rows; ++i) {
      result.jacobian(i, j) = slopes[i];
      steepest[i] = max(steepest[i], abs(value_of(slopes[i])));
    }
  }
  for (Index j = 0; j < x.size() && step <= 0; ++j) {
    if (!wanted(j)) continue;
    auto slopes = tabulate<Vector<T, Rows>>(rows, [&](Index i) { return result.jacobian(i, j); });
    differences.widen(j, steepest, slopes);
    for (Index i = 0; i < rows; ++i) result.jacobian(i, j) = slopes[i];
  }
  return result;
}

}  // namespace pflow::detail
