/// @file
/// The usual motions of a target. Each takes the time step, as in `filter.predict(dt)`.
///
/// A state lists all positions, then all velocities, then the accelerations or the turn rate. White
/// noise of density q gives its a-th and b-th integrals over dt the covariance
///
///     q dt^(a + b - 1) / ((a - 1)! (b - 1)! (a + b - 1)).
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <array>
#include <pflow/model/time_step.hpp>
#include <pflow/model/transition/additive.hpp>

namespace pflow {

/// The noise on each axis of a motion's first derivative that the state leaves out.
class MotionNoise {
 public:
  /// White noise of this spectral density: in m^2/s^3 for an acceleration.
  MotionNoise(double density) : MotionNoise("the motion noise's density", density, false) {}

  /// Noise that is drawn once for each step, with this standard deviation: in m/s^2 for an
  /// acceleration. Its effect depends on how time is cut into steps.
  static MotionNoise stepwise(double deviation) {
    return {"the motion noise's deviation", deviation, true};
  }

  /// @cond INTERNAL
  /// The covariance of the noise's a-th and b-th integrals over dt, both from 1 to 3.
  double covariance(int a, int b, double dt) const {
    const std::array<double, 4> taylor{1, dt, dt * dt / 2, dt * dt * dt / 6};
    if (stepwise_) return square(level_) * (taylor[a] * taylor[b]);
    return level_ * (taylor[a - 1] * taylor[b - 1]) * dt / (a + b - 1);
  }
  /// @endcond

 private:
  MotionNoise(const char* field, double level, bool stepwise) : level_(level), stepwise_(stepwise) {
    detail::require(detail::is_finite(level) && level >= 0, field, level,
                    "it must be finite and not negative");
  }

  double level_;
  bool stepwise_;
};

namespace detail::tracking {

/// F(dt) for `Orders` derivatives on each axis, of which the last stays as it is.
template <class S, int Axes, int Orders>
struct KinematicMatrix {
  static_assert(Axes >= 1 && Axes <= 3, "pflow: a motion has one, two or three axes.");
  static constexpr bool takes_time_step = true;

  Matrix<S, Axes * Orders> operator()(double dt) const {
    require_time_step(dt);
    constexpr int size = Axes * Orders;
    auto matrix = identity<Matrix<S, size>>(size);
    for (int i = 0; i + Axes < size; ++i) matrix(i, i + Axes) = static_cast<S>(dt);
    for (int i = 0; i + 2 * Axes < size; ++i) matrix(i, i + 2 * Axes) = static_cast<S>(dt * dt / 2);
    return matrix;
  }
};

/// Q(dt) for the same, in the corner of a matrix of `Size`.
template <class S, int Axes, int Orders, int Size = Axes* Orders>
struct KinematicNoise {
  static constexpr bool gives_covariances = true;

  MotionNoise noise;

  Matrix<S, Size> operator()(double dt) const {
    require_time_step(dt);
    auto matrix = zeros<Matrix<S, Size>>(Size, Size);
    for (int a = 0; a < Orders; ++a) {
      for (int b = 0; b < Orders; ++b) {
        const auto entry = static_cast<S>(noise.covariance(Orders - a, Orders - b, dt));
        for (int axis = 0; axis < Axes; ++axis) matrix(a * Axes + axis, b * Axes + axis) = entry;
      }
    }
    return matrix;
  }
};

/// A step of dt along a circle: the target moves by `chord` times its velocity turned by the half
/// angle whose sine and cosine these are.
template <class T>
struct Arc {
  T sine;
  T cosine;
  T chord;

  PFLOW_INLINE Arc(const T& rate, ScalarOf<T> dt) {
    using S = ScalarOf<T>;
    const T half = rate * (dt / 2);
    sine = pflow::sin(half);
    cosine = pflow::cos(half);
    // Near zero the quotient's slopes cancel, and the series is exact to rounding.
    const auto slight = pflow::abs(half) < S(0.1);
    const T u = half * half;
    const T series =
        S(1) + u * (S(-1. / 6) + u * (S(1. / 120) + u * (S(-1. / 5040) + u * S(1. / 362880))));
    chord = dt * select(slight, series, T(sine / select(slight, T(1), half)));
  }

  PFLOW_INLINE Vector<T, 4> moved(const T& x, const T& y, const T& vx, const T& vy) const {
    const T mid_x = cosine * vx - sine * vy;
    const T mid_y = sine * vx + cosine * vy;
    return pflow::vector(x + chord * mid_x, y + chord * mid_y, cosine * mid_x - sine * mid_y,
                         sine * mid_x + cosine * mid_y);
  }
};

template <class S>
struct TurnMatrix {
  static constexpr bool takes_time_step = true;

  double rate;

  Matrix<S, 4> operator()(double dt) const {
    require_time_step(dt);
    const Arc<double> arc(rate, dt);
    auto matrix = identity<Matrix<S, 4>>(4);
    const Vector<double, 4> by_vx = arc.moved(0, 0, 1, 0);
    const Vector<double, 4> by_vy = arc.moved(0, 0, 0, 1);
    for (int i = 0; i < 4; ++i) {
      matrix(i, 2) = static_cast<S>(by_vx[i]);
      matrix(i, 3) = static_cast<S>(by_vy[i]);
    }
    return matrix;
  }
};

struct Turn {
  static constexpr bool takes_time_step = true;

  template <class T>
  PFLOW_INLINE Vector<T, 5> operator()(const Vector<T, 5>& x, double dt) const {
    require_time_step(dt);
    const auto next = Arc<T>(x[4], static_cast<ScalarOf<T>>(dt)).moved(x[0], x[1], x[2], x[3]);
    return pflow::vector(next[0], next[1], next[2], next[3], x[4]);
  }
};

struct TurnNoise {
  static constexpr bool gives_covariances = true;

  MotionNoise acceleration;
  MotionNoise turning;

  template <class T>
  Matrix<ScalarOf<T>, 5> operator()(const Vector<T, 5>& /*x*/, double dt) const {
    auto matrix = KinematicNoise<ScalarOf<T>, 2, 2, 5>{acceleration}(dt);
    matrix(4, 4) = static_cast<ScalarOf<T>>(turning.covariance(1, 1, dt));
    return matrix;
  }
};

}  // namespace detail::tracking

/// The state is (x, vx), (x, y, vx, vy) or (x, y, z, vx, vy, vz).
template <int Axes, class Scalar = double>
auto constant_velocity(const MotionNoise& acceleration) {
  return linear_transition(detail::tracking::KinematicMatrix<Scalar, Axes, 2>{},
                           detail::tracking::KinematicNoise<Scalar, Axes, 2>{acceleration},
                           inputs<double>);
}

/// The state of `constant_velocity`, and then an acceleration for each axis.
template <int Axes, class Scalar = double>
auto constant_acceleration(const MotionNoise& jerk) {
  return linear_transition(detail::tracking::KinematicMatrix<Scalar, Axes, 3>{},
                           detail::tracking::KinematicNoise<Scalar, Axes, 3>{jerk}, inputs<double>);
}

/// The state is (x, y, vx, vy), and turns from x towards y at a known rate in rad/s, which may be
/// zero. It is linear, and suits the modes of a `switching_transition`.
template <class Scalar = double>
auto fixed_turn(double rate, const MotionNoise& acceleration) {
  detail::require(detail::is_finite(rate), "the turn rate", rate, "it must be finite");
  return linear_transition(detail::tracking::TurnMatrix<Scalar>{rate},
                           detail::tracking::KinematicNoise<Scalar, 2, 2>{acceleration},
                           inputs<double>);
}

/// The state is (x, y, vx, vy, turn rate). `turning` drives the rate: its density is in rad^2/s^3.
inline AdditiveTransition<detail::tracking::Turn, detail::VaryingNoise<detail::tracking::TurnNoise>,
                          std::tuple<double>>
coordinated_turn(const MotionNoise& acceleration, const MotionNoise& turning) {
  return additive_transition(detail::tracking::Turn{},
                             detail::tracking::TurnNoise{acceleration, turning}, inputs<double>);
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
