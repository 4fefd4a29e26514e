/// @file
/// The unscented transform (Wan and van der Merwe 2000), with sigma points that never wrap round an
/// angle.
///
/// Let a and b be the images of the points c deviations to either side on an axis, less the
/// centre's. The slope on that axis is (a - b) / 2c, and the image's mean gains (a + b) / 2c^2. The
/// terms (a + b) / 2c make up the covariance that the slopes leave unexplained. Where a point would
/// wrap, c is shortened.
#pragma once

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/model/quaternion.hpp>

namespace pflow::detail {

/// In radians. A point at pi has wrapped, and the margin is for the model's curvature.
inline constexpr double widest_turn = 2.5;

/// The angle through which `tangent` turns a point.
template <int... Component, class X, class T, int N>
T turn_of(const Angles<Component...>& /*space*/, const X& /*x*/, const Vector<T, N>& tangent) {
  T widest(0);
  ((widest = max(widest, abs(tangent[Component]))), ...);
  return widest;
}

template <int Size, int First, class X, class T, int N>
T turn_of(const BranchingSpace<QuaternionSpace<Size, First>>& /*space*/, const X& /*x*/,
          const Vector<T, N>& tangent) {
  return sqrt(square(tangent[First]) + square(tangent[First + 1]) + square(tangent[First + 2]));
}

/// In any other space, half a turn is where `minus` no longer undoes `plus`. A turn that is short
/// of `widest_turn` counts as none.
template <class Space, class X, class T, int N>
T turn_of(const Space& space, const X& x, const Vector<T, N>& tangent) {
  const auto returns = [&](const T& share) {
    const Vector<T, N> there = scaled(share, tangent);
    const Vector<T, N> back = space.minus(space.plus(x, there), x);
    const T rounding = 64 * epsilon<T> * sqrt(squared_norm(x) + squared_norm(there));
    auto same = mask_of<T>(true);
    for (Index i = 0; i < there.size(); ++i) {
      same = same && !(abs(back[i] - there[i]) > abs(there[i]) / 2 + rounding);
    }
    return same;
  };
  T share(pi / widest_turn);
  const auto short_turn = returns(share);
  if (all(short_turn)) return T(0);
  for (auto done = short_turn; !all(done); done = returns(share)) {
    share = select(done, share, T(share / 2));
  }
  for (const double growth : {1.41, 1.19, 1.09, 1.04}) {
    const T longer = share * T(growth);
    share = select(returns(longer), longer, share);
  }
  return select(short_turn, T(0), T(T(pi) / share));
}

/// `step`, or the part of it that makes a quarter turn if `tangent()` per unit step would wrap.
template <class Space, class X, class Step, class Tangent>
auto unwrapped_step(const Space& space, const X& x, const Step& step, const Tangent& tangent) {
  if constexpr (std::is_same_v<Space, Euclidean>) {
    return step;
  } else {
    using T = EntryOf<X>;
    const T turn = turn_of(space, x, scaled(T(step), tangent()));
    return select(turn > T(widest_turn), T(step * (T(pi / 2) / turn)), T(step));
  }
}

/// The same for a point's image, whose offset from `centre` is `offset(step)`. A turn rate that is
/// little known winds the heading round and round. A bearing levels off, and keeps its step.
template <class Space, class X, class Step, class Offset>
auto unwound_step(const Space& space, const X& centre, const Step& step, const Offset& offset) {
  if constexpr (std::is_same_v<Space, Euclidean>) {
    return step;
  } else {
    using T = EntryOf<X>;
    const T probe = T(step) * std::sqrt(epsilon<T>);
    const T shorter =
        unwrapped_step(space, centre, step, [&] { return scaled(T(1 / probe), offset(probe)); });
    auto winds = shorter < T(step);
    for (const T& side : {shorter, T(-shorter)}) {
      if (!any(winds)) break;
      winds = winds && turn_of(space, centre, scaled(T(2), offset(side))) > T(widest_turn);
    }
    return select(winds, shorter, T(step));
  }
}

/// The unscented transform, in terms of each pair of sigma points' offsets from the centre point.
/// Averaging offsets, not points, keeps angles right even with negative weights.
template <class T, int Rows, int Pairs>
class SigmaMoments {
  using S = ScalarOf<T>;

 public:
  using Columns = Storable<T, Rows, Pairs>;

  /// `offset(j, step)` is the image of the point `step` deviations along axis j, less the centre's.
  /// `step_of(j)` is `spread`, or less where that would wrap.
  template <class StepOf, class Offset>
  SigmaMoments(Index rows, Index pairs, S spread, const StepOf& step_of, const Offset& offset)
      : slopes_(sized<Columns>(rows, pairs)),
        curvatures_(sized<Columns>(rows, pairs)),
        shift_(zeros<Vector<T, Rows>>(rows)) {
    for (Index j = 0; j < pairs; ++j) {
      const auto step = step_of(j);
      using Step = Plain<decltype(step)>;
      // A function of an angle is bounded, so its curvature is not extrapolated beyond the points.
      const Step width = select(step < Step(spread), max(step, Step(1)), step);
      const Vector<T, Rows> above = offset(j, step);
      const Vector<T, Rows> below = offset(j, Step(-step));
      for (Index i = 0; i < rows; ++i) {
        slopes_(i, j) = (above[i] - below[i]) * (1 / (2 * step));
        curvatures_(i, j) = (above[i] + below[i]) * (1 / (2 * width));
        shift_[i] += curvatures_(i, j) * (1 / width);
      }
      outer_weight_ += 1 / (width * width);
    }
  }

  /// The regression of the image on the standard normal input.
  const Columns& slopes() const { return slopes_; }
  /// The image's mean, less the centre's image.
  const Vector<T, Rows>& shift() const { return shift_; }

  /// The covariance that the regression leaves over, as a function of (i, j). It refers to this.
  auto unexplained(const T& centre_weight) const {
    if constexpr (prefers_eigen<Columns>) {
      return [this, centre_weight, squares = outer_square(curvatures_)](Index i, Index j) {
        return centre_weight * shift_[i] * shift_[j] + squares(i, j);
      };
    } else {
      return [this, centre_weight](Index i, Index j) {
        T sum = centre_weight * shift_[i] * shift_[j];
        for (Index k = 0; k < curvatures_.cols(); ++k) sum += curvatures_(i, k) * curvatures_(j, k);
        return sum;
      };
    }
  }

  /// A root of that, for a weight that is not negative.
  auto unexplained_root(const T& centre_weight) const {
    auto root =
        sized<Storable<T, Rows, sum_of_sizes(Pairs, 1)>>(shift_.size(), curvatures_.cols() + 1);
    root.leftCols(curvatures_.cols()) = curvatures_;
    root.col(curvatures_.cols()) = std::sqrt(centre_weight) * shift_;
    return root;
  }

  /// A weight below -1 / (that of the outer points) can make `unexplained` indefinite. Where that
  /// would take away half of the covariance `rest(i, j)` that is added to it, the weight is 0. That
  /// takes the covariance about the centre point, and errs on the large side.
  template <class Rest>
  T safe_weight(S centre_weight, const Rest& rest) const {
    const T given(centre_weight);
    if (centre_weight >= 0) return given;
    const auto risky = 1 + given * outer_weight_ < T(-std::sqrt(epsilon<T>));
    if (!any(risky)) return given;
    const auto entry = unexplained(given);
    const Cholesky<T, rows_of<Storable<T, Rows, Rows>>> margin(
        shift_.size(), [&](Index i, Index j) { return entry(i, j) + rest(i, j) / 2; });
    return select(risky && !margin.regular(), T(0), given);
  }

 private:
  Columns slopes_;
  Columns curvatures_;
  Vector<T, Rows> shift_;
  T outer_weight_ = T(0);
};

}  // namespace pflow::detail
