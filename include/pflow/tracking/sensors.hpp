/// @file
/// Sensors that measure any choice of a target's range, direction, range rate and time differences.
/// The state starts with the target's position, and then its velocity.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <optional>
#include <pflow/model/likelihood/gaussian.hpp>
#include <tuple>

namespace pflow {

/// The distance from the sensor. Each quantity holds the standard deviation of its noise.
struct Range {
  double deviation;
};

/// The direction in radians, from the first axis towards the second.
struct Bearing {
  double deviation;
};

/// The angle in radians above the plane of the first two axes.
struct Elevation {
  double deviation;
};

/// The speed at which the range grows.
struct RangeRate {
  double deviation;
};

/// How much later a signal of this `speed` reaches another `receiver` than the sensor.
template <int Axes>
struct TimeDifference {
  double deviation;
  Vector<double, Axes> receiver;
  double speed;
};

template <class Place>
TimeDifference(double, Place, double) -> TimeDifference<Place::RowsAtCompileTime>;

namespace detail::tracking {

/// A target as the platform sees it: `from(place)` is its offset from a place on board.
template <class T, int Axes, int N>
struct Sighted {
  using S = ScalarOf<T>;
  Vector<T, N> state;
  const Vector<double, Axes>& sensor;

  PFLOW_INLINE Vector<T, Axes> from(const Vector<double, Axes>& place) const {
    return tabulate<Vector<T, Axes>>(Axes,
                                     [&](Index i) { return state[i] - static_cast<S>(place[i]); });
  }

  PFLOW_INLINE T distance(const Vector<double, Axes>& place) const {
    if constexpr (Axes == 1) {
      return pflow::abs(from(place)[0]);
    } else {
      return pflow::sqrt(squared_norm(from(place)));
    }
  }

  PFLOW_INLINE T measure(const Range& /*range*/) const { return distance(sensor); }

  PFLOW_INLINE T measure(const Bearing& /*bearing*/) const {
    static_assert(Axes >= 2, "pflow: a bearing needs a sensor's place with two or three axes.");
    const Vector<T, Axes> offset = from(sensor);
    return pflow::atan2(offset[1], offset[0]);
  }

  PFLOW_INLINE T measure(const Elevation& /*elevation*/) const {
    static_assert(Axes == 3, "pflow: an elevation needs a sensor's place with three axes.");
    const Vector<T, Axes> offset = from(sensor);
    return pflow::atan2(offset[2], pflow::sqrt(square(offset[0]) + square(offset[1])));
  }

  PFLOW_INLINE T measure(const RangeRate& /*rate*/) const {
    const auto velocity = tabulate<Vector<T, Axes>>(Axes, [&](Index i) { return state[Axes + i]; });
    return dot(from(sensor), velocity) / distance(sensor);
  }

  PFLOW_INLINE T measure(const TimeDifference<Axes>& delay) const {
    return (distance(delay.receiver) - distance(sensor)) * static_cast<S>(1 / delay.speed);
  }
};

template <class Sought, class... Type>
constexpr int last_place_of() {
  int place = 0;
  int found = -1;
  ((found = std::is_same_v<Type, Sought> ? place : found, ++place), ...);
  return found;
}

template <int Axes, class... Quantity>
struct SensorFunction {
  static constexpr bool reads_velocity = (std::is_same_v<Quantity, RangeRate> || ...);
  static constexpr bool locates = true;
  static constexpr int reads = reads_velocity ? 2 * Axes : Axes;
  using Place = Vector<double, Axes>;
  template <class T>
  using Result = Vector<T, sizeof...(Quantity)>;

  /// A quantity's place in the measurement, or -1.
  template <class Sought>
  static constexpr int entry_of = last_place_of<Sought, Quantity...>();

  Place place;
  std::tuple<Quantity...> quantities;

  template <class T>
  PFLOW_INLINE Result<T> operator()(const Vector<T, reads>& p) const {
    return measure(Sighted<T, Axes, reads>{p, place}, std::index_sequence_for<Quantity...>{});
  }

  template <class T>
  PFLOW_INLINE Result<T> operator()(const Vector<T, reads>& p, const Place& platform) const {
    static_assert(!reads_velocity || never<T>,
                  "pflow: a range rate from a moving platform needs its velocity too: "
                  "Reading{z, position, velocity}.");
    return (*this)(p, platform, platform);
  }

  template <class T>
  PFLOW_INLINE Result<T> operator()(const Vector<T, reads>& p, const Place& platform,
                                    const Place& velocity) const {
    return (*this)(tabulate<Vector<T, reads>>(reads, [&](Index i) {
      return p[i] - static_cast<ScalarOf<T>>(i < Axes ? platform[i] : velocity[i - Axes]);
    }));
  }

  /// The position at which a range and a direction put the target, if it measures both.
  template <class Z, class... Platform>
  std::optional<Place> locate([[maybe_unused]] const Z& z,
                              [[maybe_unused]] const Platform&... platform) const {
    if constexpr (Axes > 1 && entry_of<Range> >= 0 && entry_of<Bearing> >= 0) {
      const double range = z[entry_of<Range>];
      // A climb refines this, and the sine of a `float` takes a third of the time.
      const auto bearing = static_cast<float>(wrap_angle(z[entry_of<Bearing>]));
      if (range <= 0) return std::nullopt;
      Place offset = Place::Zero();
      offset.template head<2>() << std::cos(bearing), std::sin(bearing);
      if constexpr (entry_of<Elevation> >= 0) {
        offset *= std::cos(z[entry_of<Elevation>]);
        offset[2] = std::sin(z[entry_of<Elevation>]);
      }
      if constexpr (sizeof...(Platform) > 0)
        return place + range * offset + std::get<0>(std::tie(platform...));
      return place + range * offset;
    }
    return std::nullopt;
  }

  template <class T, std::size_t... I>
  PFLOW_INLINE Result<T> measure(const Sighted<T, Axes, reads>& target,
                                 std::index_sequence<I...> /*places*/) const {
    return pflow::vector(target.measure(std::get<I>(quantities))...);
  }
};

/// `Found`, and the places of the bearings among the quantities, counted from `At`.
template <class Found, int At, class... Quantity>
struct BearingsAmong {
  using Type = Found;
};
template <int... Found, int At, class First, class... Rest>
struct BearingsAmong<Angles<Found...>, At, First, Rest...>
    : BearingsAmong<std::conditional_t<std::is_same_v<First, Bearing>, Angles<Found..., At>,
                                       Angles<Found...>>,
                    At + 1, Rest...> {};

template <class F, int... Component>
OnComponents<Components<Component...>, F> on_first(F function,
                                                   std::integer_sequence<int, Component...> /*n*/) {
  return {std::move(function)};
}

template <class Quantity>
double variance_of(const Quantity& quantity) {
  require_positive("a sensor's deviation", quantity.deviation);
  return square(quantity.deviation);
}

template <int Axes>
double variance_of(const TimeDifference<Axes>& delay) {
  require_finite("the receiver's place", delay.receiver);
  require_positive("the signal's speed", delay.speed);
  return variance_of(Range{delay.deviation});
}

}  // namespace detail::tracking

/// The likelihood of these quantities, in this order and with independent Gaussian noises:
/// `sensor_at(Eigen::Vector2d(0, 0), Range{25}, Bearing{0.01})`. `place` has one to three axes.
///
/// On a moving platform, give each measurement as `Reading{z, position}`, or with a range rate as
/// `Reading{z, position, velocity}`. Places are then offsets from that position, and the axes do
/// not turn with the platform.
template <class Place, class... Quantity>
auto sensor_at(const Eigen::MatrixBase<Place>& place, const Quantity&... quantities) {
  using S = typename Place::Scalar;
  constexpr int axes = Place::RowsAtCompileTime;
  constexpr int size = sizeof...(Quantity);
  static_assert(axes >= 1 && axes <= 3 && Place::ColsAtCompileTime == 1 && size >= 1,
                "pflow: sensor_at takes a vector with a fixed size of 1, 2 or 3, and then what it "
                "measures, such as Range{deviation}.");
  using Function = detail::tracking::SensorFunction<axes, Quantity...>;
  const Function function{place.template cast<double>(), {quantities...}};
  detail::require_finite("the sensor's place", function.place);
  auto covariance = detail::zeros<Matrix<S, size>>(size, size);
  Index i = 0;
  for (const double variance : {detail::tracking::variance_of(quantities)...}) {
    covariance(i, i) = static_cast<S>(variance);
    ++i;
  }
  return gaussian_likelihood(
      detail::tracking::on_first(function, std::make_integer_sequence<int, Function::reads>{}),
      covariance, typename detail::tracking::BearingsAmong<Euclidean, 0, Quantity...>::Type{});
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
