/// @file
/// The acoustic benchmark of Li and Coates (2017): four targets among 25 amplitude sensors.
///
/// The state is (x, y, vx, vy) for each target in turn. Sensors stand 10 m apart on a 40 m square,
/// with x running fastest. It serves the example and the benchmarks, and its names may change.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/math/detail/roots.hpp>
#include <pflow/metrics/omat.hpp>
#include <pflow/model/state_space_model.hpp>
#include <vector>

/// @cond INTERNAL
namespace pflow::acoustic {

inline constexpr int targets = 4;
inline constexpr int sensors = 25;
inline constexpr double field_size = 40;

using State = Vector<double, 16>;
using Covariance = Matrix<double, 16>;
using Measurement = Vector<double, sensors>;

constexpr double sensor_x(Index sensor) { return static_cast<double>(sensor % 5 * 10); }
constexpr double sensor_y(Index sensor) { return static_cast<double>(sensor - sensor % 5) * 2; }

/// The matrix that applies [a b; c d] to (position, velocity) on every axis of every target.
inline Covariance on_every_axis(double a, double b, double c, double d) {
  Covariance result = Covariance::Zero();
  for (Index axis = 0; axis < 8; ++axis) {
    const Index position = axis / 2 * 4 + axis % 2;
    result(position, position) = a;
    result(position, position + 2) = b;
    result(position + 2, position) = c;
    result(position + 2, position + 2) = d;
  }
  return result;
}

/// The defaults are those of the 2016 and 2017 papers.
struct Settings {
  Covariance true_noise = 0.05 * on_every_axis(1.0 / 3, 0.5, 0.5, 1);
  /// What the filters are told, which is far wider than the truth.
  Covariance assumed_noise = on_every_axis(3, 0.1, 0.1, 0.03);
  Covariance prior_covariance = on_every_axis(100, 0, 0, 1);
  double measurement_variance = 0.01;
  Index steps = 40;

  /// Li, Zhao and Coates (2015): a much tighter prior.
  static Settings of_2015() {
    Settings settings;
    settings.prior_covariance = on_every_axis(1, 0, 0, 2.5e-5);
    return settings;
  }

  /// Ding and Coates (2012), without their jitter of the sensors, whose size is not given.
  static Settings of_2012() {
    Settings settings;
    settings.true_noise = settings.assumed_noise = 0.00035 * on_every_axis(0.29, 0.5, 0.5, 1);
    settings.prior_covariance = on_every_axis(0.1, 0, 0, 5e-4);
    settings.measurement_variance = 0.1;
    return settings;
  }
};

/// A target at the range r is heard as `loudness` / (r + `softening`).
inline constexpr double loudness = 10;
inline constexpr double softening = 0.1;

/// The range from each sensor to each target. The sensors of a row or column share an offset.
template <class T>
struct Ranges {
  using S = detail::ScalarOf<T>;
  static constexpr Index side = 5;

  std::array<std::array<T, targets>, side> east;
  std::array<std::array<T, targets>, side> north;
  std::array<std::array<T, targets>, sensors> lengths;

  /// Whether a product of four ranges is far from overflow, so that they can share a division.
  PFLOW_INLINE static bool are_moderate(const Vector<T, 2 * targets>& positions) {
    return all(detail::squared_norm(positions) < S(sizeof(S) == 4 ? 1e16 : 1e140));
  }

  PFLOW_INLINE explicit Ranges(const Vector<T, 2 * targets>& positions) {
    std::array<std::array<T, targets>, side> east_squares;
    std::array<std::array<T, targets>, side> north_squares;
    for (Index i = 0; i < side; ++i) {
      for (Index c = 0; c < targets; ++c) {
        east[i][c] = positions[2 * c] - S(sensor_x(i));
        north[i][c] = positions[2 * c + 1] - S(sensor_y(side * i));
        // The tiny term gives a target that sits on a sensor a slope of zero.
        east_squares[i][c] = east[i][c] * east[i][c] + S(1e-34);
        north_squares[i][c] = north[i][c] * north[i][c];
      }
    }
    for (Index row = 0; row < side; ++row) {
      for (Index i = 0; i < side; ++i) {
        PFLOW_UNROLL
        for (Index c = 0; c < targets; ++c) {
          lengths[side * row + i][c] =
              detail::root_in_turn(T(east_squares[i][c] + north_squares[row][c]), c);
        }
      }
    }
  }
};

/// What each sensor hears from targets at the positions (x, y, x, y, ...).
struct Amplitudes {
  template <class T>
  Vector<T, sensors> operator()(const Vector<T, 2 * targets>& positions) const {
    // Products of dual numbers would cost more than the divisions that they save.
    if constexpr (detail::dual_depth<T> == 0) {
      if (Ranges<T>::are_moderate(positions)) return with_one_division(positions);
    }
    return term_by_term(positions);
  }

 private:
  template <class T>
  static Vector<T, sensors> term_by_term(const Vector<T, 2 * targets>& positions) {
    using S = detail::ScalarOf<T>;
    Vector<T, sensors> heard;
    for (Index s = 0; s < sensors; ++s) {
      T sum(0);
      PFLOW_UNROLL
      for (Index c = 0; c < targets; ++c) {
        const T range =
            pflow::hypot(positions[2 * c] - S(sensor_x(s)), positions[2 * c + 1] - S(sensor_y(s)));
        sum += S(loudness) / (range + S(softening));
      }
      heard[s] = sum;
    }
    return heard;
  }

  /// 1/a + 1/b + 1/c + 1/d = ((a + b) c d + (c + d) a b) / (a b c d).
  template <class T>
  static Vector<T, sensors> with_one_division(const Vector<T, 2 * targets>& positions) {
    using S = detail::ScalarOf<T>;
    const Ranges<T> ranges(positions);
    Vector<T, sensors> heard;
    for (Index s = 0; s < sensors; ++s) {
      const auto term = [&](Index c) { return T(ranges.lengths[s][c] + S(softening)); };
      const T first = term(0) * term(1);
      const T second = term(2) * term(3);
      heard[s] = S(loudness) * ((term(0) + term(1)) * second + (term(2) + term(3)) * first) /
                 (first * second);
    }
    return heard;
  }
};

/// The same with its Jacobian. An amplitude's slope is -amplitude offset / (r (r + `softening`)).
struct AmplitudesWithJacobian {
  template <class T>
  std::pair<Vector<T, sensors>, Matrix<T, sensors, 2 * targets>> operator()(
      const Vector<T, 2 * targets>& positions) const {
    using S = detail::ScalarOf<T>;
    constexpr Index side = Ranges<T>::side;
    std::pair<Vector<T, sensors>, Matrix<T, sensors, 2 * targets>> result;
    const Ranges<T> ranges(positions);
    const bool moderate = Ranges<T>::are_moderate(positions);
    for (Index row = 0; row < side; ++row) {
      for (Index i = 0; i < side; ++i) {
        const Index s = side * row + i;
        const std::array<T, targets>& r = ranges.lengths[s];
        T heard(0);
        const auto add = [&](Index c, const T& inverse) {
          const T amplitude = S(loudness) * r[c] * inverse;
          const T slope = -amplitude * inverse;
          heard += amplitude;
          result.second(s, 2 * c) = slope * ranges.east[i][c];
          result.second(s, 2 * c + 1) = slope * ranges.north[row][c];
        };
        PFLOW_UNROLL
        for (Index c = 0; c < targets; c += 2) {
          const T a = r[c] * (r[c] + S(softening));
          const T b = r[c + 1] * (r[c + 1] + S(softening));
          const T both = 1 / (a * b);
          add(c, moderate ? b * both : 1 / a);
          add(c + 1, moderate ? a * both : 1 / b);
        }
        result.first[s] = heard;
      }
    }
    return result;
  }
};

/// The filters' model, with `amplitudes` as its measurement function of the eight positions.
template <class S = double, class H>
auto make_model(const Settings& settings, const State& prior_mean, H amplitudes) {
  const Matrix<double, sensors> noise =
      settings.measurement_variance * Matrix<double, sensors>::Identity();
  return StateSpaceModel{
      Gaussian<16, S>{prior_mean.cast<S>(), settings.prior_covariance.cast<S>()},
      linear_transition(on_every_axis(1, 1, 0, 1).cast<S>(), settings.assumed_noise.cast<S>()),
      gaussian_likelihood(on_components<0, 1, 4, 5, 8, 9, 12, 13>(std::move(amplitudes)),
                          noise.cast<S>())};
}

/// The filters' model, with the analytic Jacobian.
template <class S = double>
auto make_model(const Settings& settings, const State& prior_mean) {
  return make_model<S>(settings, prior_mean, with_jacobian(Amplitudes{}, AmplitudesWithJacobian{}));
}

/// The targets' positions, one in each column.
inline Matrix<double, 2, targets> positions(const State& x) {
  return Eigen::Map<const Matrix<double, 4, targets>>(x.data()).topRows<2>();
}

/// The papers' score: the mean distance under the best assignment, each capped at 40 m.
inline double error(const State& truth, const State& estimate) {
  return omat(positions(truth), positions(estimate), 1, field_size);
}

/// Where every simulated run begins.
inline State true_start() {
  return State{12, 6,  0.001, 0.001, 32, 32, -0.001, -0.005,
               20, 13, -0.1,  0.01,  15, 35, 0.002,  0.002};
}

/// One simulated run. `measurements[k]` is of `states[k]`, one step after `start` for k = 0.
struct Run {
  State start;
  State prior_mean;
  std::vector<State> states;
  std::vector<Measurement> measurements;
};

/// Draws a track that stays within [2, 38] m, its measurements, and a prior mean inside the field.
/// The axes are independent, so each is redrawn alone.
inline Run simulate(const Settings& settings, std::uint64_t seed) {
  detail::require(settings.steps >= 1 && settings.steps <= 200, "settings.steps", settings.steps,
                  "it must lie between 1 and 200, or hardly any track stays in the field");
  Run run;
  run.start = true_start();
  run.states.resize(static_cast<std::size_t>(settings.steps));
  RandomStream<double> random({seed, 0, Purpose::simulated_state});
  for (Index axis = 0; axis < 8; ++axis) {
    const Index p = axis / 2 * 4 + axis % 2;
    const auto noise_of = [p](const Covariance& whole) {
      return GaussianNoise<double, 2>(Matrix<double, 2>{{whole(p, p), whole(p, p + 2)},
                                                        {whole(p + 2, p), whole(p + 2, p + 2)}});
    };
    const Vector<double, 2> start(run.start[p], run.start[p + 2]);
    const GaussianNoise<double, 2> noise = noise_of(settings.true_noise);
    Vector<double, 2> x = start;
    for (std::size_t k = 0; k < run.states.size();) {
      x = Vector<double, 2>(x[0] + x[1], x[1]) + noise.sample(random);
      run.states[k][p] = x[0];
      run.states[k][p + 2] = x[1];
      const bool inside = x[0] >= 2 && x[0] <= field_size - 2;
      k = inside ? k + 1 : 0;
      if (!inside) x = start;
    }
    do {
      x = start + noise_of(settings.prior_covariance).sample(random);
    } while (x[0] < 0 || x[0] > field_size);
    run.prior_mean[p] = x[0];
    run.prior_mean[p + 2] = x[1];
  }
  const auto model = make_model(settings, run.prior_mean);
  RandomStream<double> sensor_noise({seed, 0, Purpose::simulated_measurement});
  for (const State& x : run.states)
    run.measurements.push_back(model.likelihood().sample(x, sensor_noise));
  return run;
}

}  // namespace pflow::acoustic
/// @endcond

#include <pflow/core/detail/restore_warnings.hpp>
