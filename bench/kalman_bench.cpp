// Whole steps of the extended Kalman filter, against the textbook's equations in fixed-size Eigen.
// The baselines have analytic Jacobians, check nothing and compute no log-likelihood. pflow
// differentiates by dual numbers. `gap` is the largest distance between the two final means.
#include <Eigen/Geometry>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/simulate.hpp>

#include "gaussian_sum/navigation.hpp"
#include "timing.hpp"

namespace {

using Eigen::Matrix3d;
using Eigen::Vector2d;
using Eigen::Vector3d;
using pflow::Matrix;
using pflow::Vector;

/// Updates the covariance `p`, and returns the mean's shift.
template <int N, int M>
Vector<double, N> plain_update(Matrix<double, N>& p, const Matrix<double, M, N>& h,
                               const Matrix<double, M>& r, const Vector<double, M>& residual) {
  const Matrix<double, N, M> cross = p * h.transpose();
  const Matrix<double, M> s = h * cross + r;
  const Matrix<double, N, M> gain = cross * s.inverse();
  p -= gain * s * gain.transpose();
  return gain * residual;
}

/// A target in the plane: its position, its velocity, and accelerations that fade at several rates.
template <int N>
struct Target {
  Matrix<double, N> f = Matrix<double, N>::Identity();
  Matrix<double, N> q = 0.01 * Matrix<double, N>::Identity();
  Matrix<double, 2> r = Vector2d(1, 1e-4).asDiagonal();
  Vector<double, N> x = Vector<double, N>::Zero();
  Matrix<double, N> p = Matrix<double, N>::Identity();

  Target() {
    f(0, 2) = f(1, 3) = 1;
    for (int i = 4; i < N; ++i) {
      f(2 + i % 2, i) = 0.1;
      f(i, i) = 0.05 * i;
    }
    x.template head<2>() << 1000, 500;
    p(0, 0) = p(1, 1) = 25;
  }

  void step(const Vector2d& z) {
    x = f * x;
    p = f * p * f.transpose() + q;
    const double squared = x[0] * x[0] + x[1] * x[1];
    const double range = std::sqrt(squared);
    Matrix<double, 2, N> h = Matrix<double, 2, N>::Zero();
    h.template leftCols<2>() << x[0] / range, x[1] / range, -x[1] / squared, x[0] / squared;
    const Vector2d residual(z[0] - range, pflow::wrap_angle(z[1] - std::atan2(x[1], x[0])));
    x += plain_update(p, h, r, residual);
  }

  const Vector<double, N>& mean() const { return x; }
};

/// The error-state filter for `hard::inertial`.
struct Inertial {
  Vector<double, 16> x;
  Matrix<double, 15> p;
  Matrix<double, 15> q;

  static Matrix3d cross(const Vector3d& v) {
    return Matrix3d{{0, -v[2], v[1]}, {v[2], 0, -v[0]}, {-v[1], v[0], 0}};
  }

  Eigen::Map<Eigen::Quaterniond> attitude() { return Eigen::Map<Eigen::Quaterniond>(&x[6]); }

  Eigen::Quaterniond turn(const Vector3d& by) {
    Eigen::Quaterniond rotation(Eigen::AngleAxisd(by.norm(), by.normalized()));
    attitude() = (attitude() * rotation).normalized();
    return rotation;
  }

  void predict(const Vector3d& force, const Vector3d& rate) {
    constexpr double dt = 0.01;
    const Matrix3d to_world = attitude().toRotationMatrix();
    const Vector3d felt = force - x.segment<3>(10);
    const Vector3d angle = dt * (rate - x.tail<3>());
    x.head<3>() += dt * x.segment<3>(3);
    x.segment<3>(3) += dt * (to_world * felt - Vector3d(0, 0, 9.81));
    Matrix<double, 15> f = Matrix<double, 15>::Identity();
    f.block<3, 3>(0, 3) = dt * Matrix3d::Identity();
    f.block<3, 3>(3, 6) = -dt * to_world * cross(felt);
    f.block<3, 3>(3, 9) = -dt * to_world;
    f.block<3, 3>(6, 6) = turn(angle).toRotationMatrix().transpose();
    f.block<3, 3>(6, 12) = -dt * (Matrix3d::Identity() - cross(angle) / 2);
    p = f * p * f.transpose() + q;
  }

  void update(const Vector3d& z) {
    const Vector<double, 15> shift = plain_update<15, 3>(p, Matrix<double, 3, 15>::Identity(),
                                                         Matrix3d::Identity(), z - x.head<3>());
    x.head<6>() += shift.head<6>();
    turn(shift.segment<3>(6));
    x.tail<6>() += shift.tail<6>();
  }

  const Vector<double, 16>& mean() const { return x; }
};

template <class Filter>
void use_estimate(const Filter& filter) {
  benchmark::DoNotOptimize(filter.mean().data());
  benchmark::ClobberMemory();
}

/// An iteration is `track(filter)`, which takes `steps` steps, for a fresh copy of each filter.
template <class Plain, class Model, class Track>
void race(benchmark::State& state, const Plain& plain, const Model& model, int steps,
          const Track& track) {
  Eigen::setNbThreads(1);
  timing::Laps baseline;
  timing::Laps ours;
  double gap = 0;
  for ([[maybe_unused]] auto iteration : state) {
    Plain textbook = plain;
    pflow::ExtendedKalmanFilter filter{model};
    baseline.measure([&] { track(textbook); });
    ours.measure([&] { track(filter); });
    gap = std::max(gap, (textbook.mean() - filter.mean()).norm());
  }
  state.counters["baseline_us"] = 1e6 * baseline.mean() / steps;
  state.counters["pflow_us"] = 1e6 * ours.mean() / steps;
  state.counters["speed_up"] = baseline.mean() / ours.mean();
  state.counters["gap"] = gap;
}

const auto range_and_bearing = [](const auto& p) {
  return pflow::vector(pflow::sqrt(p[0] * p[0] + p[1] * p[1]), pflow::atan2(p[1], p[0]));
};

template <int N, class H>
void track_target(benchmark::State& state, const H& h) {
  constexpr int steps = 1000;
  const Target<N> target;
  // GCC 12 takes parts of a local model for uninitialised.
  static const pflow::StateSpaceModel model{
      pflow::Gaussian<N>{target.x, target.p}, pflow::linear_transition(target.f, target.q),
      pflow::gaussian_likelihood(h, target.r, pflow::angles<1>)};
  const auto measurements = pflow::simulate(model, steps, 1).measurements;
  race(state, target, model, steps, [&](auto& filter) {
    for (const auto& z : measurements) {
      filter.step(z);
      use_estimate(filter);
    }
  });
}

void ekf_4_states(benchmark::State& state) {
  track_target<4>(state, pflow::on_components<0, 1>(range_and_bearing));
}

void ekf_16_states_on_components(benchmark::State& state) {
  track_target<16>(state, pflow::on_components<0, 1>(range_and_bearing));
}

void ekf_16_states(benchmark::State& state) { track_target<16>(state, range_and_bearing); }

/// A step is a sample of the inertial unit, on a circle. Every hundredth has a position.
void ekf_inertial(benchmark::State& state) {
  constexpr int steps = 1000;
  const auto model = hard::inertial(0.1);
  const Vector3d force(0, 2, 9.81);
  const Vector3d rate(0, 0, 0.2);
  const Inertial unit{model.prior().mean(), model.prior().covariance(),
                      model.transition().noise().covariance()};
  const auto position = [](double t) {
    return Vector3d(50 * std::sin(0.2 * t), 50 - 50 * std::cos(0.2 * t), std::sin(t));
  };
  race(state, unit, model, steps, [&](auto& filter) {
    for (int k = 1; k <= steps; ++k) {
      filter.predict(force, rate);
      if (k % 100 == 0) filter.update(position(k / 100.0));
      use_estimate(filter);
    }
  });
}

}  // namespace

BENCHMARK(ekf_4_states);
BENCHMARK(ekf_16_states_on_components);
BENCHMARK(ekf_16_states);
BENCHMARK(ekf_inertial);
