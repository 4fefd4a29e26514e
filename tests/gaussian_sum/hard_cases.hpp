/// @file
/// Tracking problems with little process noise, whose posteriors are rings, ridges or many modes.
/// All have four states. Cases share model types, so that few filters are compiled.
#pragma once

#include <pflow/model/state_space_model.hpp>
#include <vector>

namespace hard {

using Eigen::Matrix4d;
using Eigen::Vector4d;
using pflow::Index;

template <class Model>
struct Case {
  const char* name;
  Model model;
  int steps = 40;
  /// The components that are scored.
  Index first = 0;
  Index scored = 2;
  /// At this step the truth moves by 20 deviations of the sensor, and the filter is not told.
  int jump_at = 0;
};

inline Matrix4d variances(const Vector4d& deviations) {
  return deviations.cwiseAbs2().asDiagonal();
}

/// [a b; b c] on the position and velocity of each axis.
inline Matrix4d on_both_axes(double a, double b, double c) {
  return Matrix4d{{a, 0, b, 0}, {0, a, 0, b}, {b, 0, c, 0}, {0, b, 0, c}};
}

inline Matrix4d drift(double deviation) { return on_both_axes(0, 0, deviation * deviation); }

inline auto constant_velocity(const Matrix4d& noise) {
  Matrix4d motion = Matrix4d::Identity();
  motion(0, 2) = motion(1, 3) = 1;
  return pflow::linear_transition(motion, noise);
}

/// One number that is measured of a position in the plane, at step k.
struct PlaneSensor {
  enum class Kind { range, bearing, slow_bearing, height } kind;

  template <class T>
  T operator()(const pflow::Vector<T, 2>& p, int k) const {
    if (kind == Kind::range) {
      constexpr std::array<std::array<double, 2>, 3> beacons{{{10, -20}, {90, 30}, {-50, 80}}};
      const auto& beacon = beacons[k <= 10 ? 0 : k % (k <= 20 ? 2 : 3)];
      return pflow::hypot(p[0] - beacon[0], p[1] - beacon[1]);
    }
    if (kind == Kind::bearing) {
      const int back = std::clamp(k - 15, 0, 15);
      return pflow::atan2(p[0] - 100.0 * (k - 2 * back), p[1] - 50.0 * back);
    }
    if (kind == Kind::slow_bearing) {
      const int later = std::max(k - 20, 0);
      return pflow::atan2(p[0] - 0.15 * later, p[1] - 0.2 * (k - later) + 0.15 * later);
    }
    const T x = p[0] + 90.0 * k;
    const T y = p[1] + 60.0 * k;
    return 30 * pflow::sin(x / 130 + 1.3 * pflow::sin(y / 310)) +
           20 * pflow::sin(y / 90 + 1.1 * pflow::sin(x / 270));
  }
};

inline auto plane_case(const char* name, PlaneSensor::Kind kind, const Vector4d& mean,
                       const Vector4d& spread, const Matrix4d& process, double sensor) {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{mean, variances(spread)}, constant_velocity(process),
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(PlaneSensor{kind}), sensor * sensor)};
  return Case<std::decay_t<decltype(model)>>{name, model};
}

/// The range to one beacon, then two, then three: a ring, then two points, then one.
inline auto ring() {
  return plane_case("ring", PlaneSensor::Kind::range, {0, 0, 0, 0}, {50, 50, 0.3, 0.3},
                    drift(0.001), 0.1);
}

/// Bearings from an observer who turns twice.
inline auto bearings() {
  return plane_case("bearings", PlaneSensor::Kind::bearing, {0, 10000, 0, 0}, {2000, 3000, 50, 50},
                    drift(0.02), 0.002);
}

/// The same in kilometres and minutes, from a slow observer who turns once.
inline auto slow_bearings() {
  return plane_case("slow bearings", PlaneSensor::Kind::slow_bearing, {-15, 0, 0, 0},
                    {5, 5, 0.1, 0.1}, 4e-6 * on_both_axes(0.25, 0.5, 1), 0.005);
}

/// An inertial unit's error and drift, from the height of hills.
inline auto terrain(double spread = 400) {
  return plane_case("terrain", PlaneSensor::Kind::height, {0, 0, 0, 0}, {spread, spread, 1, 1},
                    drift(0.01), 2);
}

struct Radar {
  template <class T>
  pflow::Vector<T, 2> operator()(const pflow::Vector<T, 2>& p, int /*k*/) const {
    return pflow::vector(pflow::atan2(p[0], p[1]), pflow::hypot(p[0], p[1]));
  }
};

inline auto radar_case(const char* name, const Vector4d& mean, const Vector4d& spread,
                       const Matrix4d& process, const Eigen::Vector2d& sensor) {
  const pflow::StateSpaceModel model{pflow::Gaussian<4>{mean, variances(spread)},
                                     constant_velocity(process),
                                     pflow::gaussian_likelihood(pflow::on_components<0, 1>(Radar{}),
                                                                sensor.cwiseAbs2().asDiagonal())};
  return Case<std::decay_t<decltype(model)>>{name, model};
}

/// A sharp range and a vague bearing at 100 km: a thin arc.
inline auto radar() {
  return radar_case("radar", {30000, 95000, -100, -150}, {2000, 2000, 30, 30}, drift(0.02),
                    {0.01, 0.2});
}

/// At 1,000 km, with this spectral density of the acceleration and this deviation of the range.
inline auto long_range(double density, double range) {
  auto result = radar_case("long range", {7e5, 7e5, -200, -300}, {2000, 2000, 50, 50},
                           density * on_both_axes(1.0 / 3, 0.5, 1), {0.001, range});
  result.steps = 60;
  return result;
}

inline auto jump() {
  auto result = radar_case("jump", {50, 100, 1, 0}, {2, 2, 0.2, 0.2}, drift(0.02), {0.005, 0.5});
  result.steps = 55;
  result.jump_at = 20;
  return result;
}

/// A control, on which an EKF does well.
inline auto easy() {
  return radar_case("easy", {50, 100, 0, 1}, {5, 5, 1, 1}, on_both_axes(0.01, 0, 0.01),
                    {0.001, 0.1});
}

/// Time differences of arrival with a clock's bias: a hyperboloid, then a curve, then a point.
inline auto tdoa() {
  const auto difference = [](const auto& x, int k) {
    constexpr std::array<std::array<double, 3>, 4> receivers{
        {{200, -150, 10}, {-180, -160, 30}, {20, 220, 0}, {-30, 10, 350}}};
    const auto range = [&](const std::array<double, 3>& to) {
      return pflow::sqrt(pflow::square(x[0] - to[0]) + pflow::square(x[1] - to[1]) +
                         pflow::square(x[2] - to[2]));
    };
    return range(receivers[k <= 8 ? 0 : k % (k <= 16 ? 2 : 4)]) - range({0, 0, -100}) + x[3];
  };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{{0, 0, 100, 0}, variances({100, 100, 50, 1})},
      pflow::linear_transition(Matrix4d::Identity(), variances({0.01, 0.01, 0.01, 0})),
      pflow::gaussian_likelihood(difference, 0.09)};
  return Case<std::decay_t<decltype(model)>>{"tdoa", model, 40, 0, 3};
}

/// An oscillator whose frequency and damping are unknown constants. The frequency has many modes.
inline auto parameter() {
  const auto turn = [](const auto& x) {
    const auto cosine = (1 - x[3]) * pflow::cos(x[2]);
    const auto sine = (1 - x[3]) * pflow::sin(x[2]);
    return pflow::vector(cosine * x[0] - sine * x[1], sine * x[0] + cosine * x[1], x[2], x[3]);
  };
  const auto first = [](const auto& p, int /*k*/) { return p[0]; };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{{1, 0, 1.4, 0.005}, variances({1.5, 1.5, 0.4, 0.003})},
      pflow::additive_transition(turn, variances({0.005, 0.005, 0, 0})),
      pflow::gaussian_likelihood(pflow::on_components<0>(first), 0.16)};
  return Case<std::decay_t<decltype(model)>>{"parameter", model, 60, 2, 1};
}

template <class Model>
struct Run {
  /// `states[0]` is drawn from the prior, and `readings[k - 1]` is of `states[k]`.
  std::vector<Vector4d> states;
  std::vector<pflow::Reading<typename Model::Likelihood::Measurement, int>> readings;
  /// The standard normals of the start and of each step.
  Eigen::VectorXd normals;
};

template <class Model>
Run<Model> simulate(const Case<Model>& problem, std::uint64_t seed) {
  const Model& model = problem.model;
  pflow::RandomStream<double> random({seed, 0, pflow::Purpose::simulated_state});
  Run<Model> run;
  run.normals = random.normals<Eigen::Dynamic>(4 * (problem.steps + 1));
  Vector4d x = model.prior().mean() +
               model.prior().noise().colour(Vector4d(run.normals.template head<4>()), 1.0);
  run.states.push_back(x);
  for (int k = 1; k <= problem.steps; ++k) {
    x = model.transition().advance(model.space(), x,
                                   Vector4d(run.normals.template segment<4>(4 * k)), 1.0, {});
    if (k == problem.jump_at) x += Vector4d(6, 8, 0, 0);
    run.states.push_back(x);
    run.readings.emplace_back(model.likelihood().sample(x, random, k), k);
  }
  return run;
}

}  // namespace hard
