/// @file
/// The two models that the conformance suite runs a filter on, and the calls that it makes.
///
/// Everything about them is a run-time value, since each model type costs seconds of compiling.
#pragma once

#include <atomic>
#include <cmath>
#include <limits>
#include <pflow/model/state_space_model.hpp>
#include <stdexcept>
#include <vector>

namespace pflow::detail::suite {

using Vector = Eigen::Vector2d;
using Matrix = Eigen::Matrix2d;

inline constexpr double missing = std::numeric_limits<double>::quiet_NaN();

struct ModelFailure : std::runtime_error {
  ModelFailure() : std::runtime_error("the model failed") {}
};

/// Makes the model misbehave while a filter runs.
struct Sabotage {
  std::atomic<long> calls{0};  ///< Of either model function.
  long throw_at = -1;          ///< The value of `calls` at which `ModelFailure` is thrown.
  double added_to_state = 0;
  double added_to_measurement = 0;

  void call() {
    if (calls++ == throw_at) throw ModelFailure();
  }
};

/// Filters take other paths on a linear transition with constant noise, and on a sensor that leaves
/// a component unread. So `linear` is `general` with dt = 1, and with no x1 in z.
enum class Form : std::uint8_t { general, linear };

/// x' = (x0 + dt (coupling x1 + u), x1) + N(0, dt process_noise), and
/// z = (slope x0 + bend (x0^2 + x0^3 / 6), x0 / 2 + x1) + N(0, measurement_noise).
struct Parameters {
  Vector prior_mean{0.2, -0.3};
  Matrix prior_covariance{{0.5, 0.1}, {0.1, 0.4}};
  Matrix process_noise{{1.0, 0.3}, {0.3, 0.8}};
  Matrix measurement_noise{{1.0, 0.4}, {0.4, 1.5}};
  double coupling = 0.4;
  double slope = 1;
  double bend = 0;
  Sabotage* sabotage = nullptr;
};

struct Dynamics {
  double coupling;
  Sabotage* sabotage;

  template <class T>
  pflow::Vector<T, 2> operator()(const pflow::Vector<T, 2>& x, double u, double dt) const {
    if (sabotage != nullptr) sabotage->call();
    const double push = dt * u + (sabotage != nullptr ? sabotage->added_to_state : 0);
    return vector(x[0] + dt * coupling * x[1] + push, x[1]);
  }
};

struct Diffusion {
  Matrix rate;

  template <class T>
  Matrix operator()(const pflow::Vector<T, 2>& /*x*/, double /*u*/, double dt) const {
    return dt * rate;
  }
};

struct Sensor {
  double slope;
  double bend;
  Sabotage* sabotage;

  /// `x` is the whole state, or x0 alone.
  template <class T, int Size>
  pflow::Vector<T, 2> operator()(const pflow::Vector<T, Size>& x) const {
    if (sabotage != nullptr) sabotage->call();
    const double offset = sabotage != nullptr ? sabotage->added_to_measurement : 0;
    T second = 0.5 * x[0];
    if constexpr (Size == 2) second += x[1];
    return vector(x[0] * (slope + x[0] * (bend + bend / 6 * x[0])) + offset, second);
  }
};

inline auto make_model(const Parameters& p = {}) {
  return StateSpaceModel{
      Gaussian<2>{p.prior_mean, p.prior_covariance},
      additive_transition(Dynamics{p.coupling, p.sabotage}, Diffusion{p.process_noise},
                          inputs<double, double>),
      gaussian_likelihood(Sensor{p.slope, p.bend, p.sabotage}, p.measurement_noise)};
}

/// Its input is the push dt u.
inline auto make_linear_model(const Parameters& p = {}) {
  return StateSpaceModel{
      Gaussian<2>{p.prior_mean, p.prior_covariance},
      linear_transition(Matrix{{1, p.coupling}, {0, 1}}, Vector(1, 0), p.process_noise),
      gaussian_likelihood(on_components<0>(Sensor{p.slope, p.bend, p.sabotage}),
                          p.measurement_noise)};
}

using Model = decltype(make_model());
using LinearModel = decltype(make_linear_model());

/// One call on a filter. NaN entries of `z` are declared as missing.
struct Event {
  enum class Kind : std::uint8_t { predict, update, step, recount };

  Kind kind;
  double z0 = missing;
  double z1 = missing;
  double u = 0;
  double dt = 0;
  double factor = 1;

  Vector z() const { return {z0, z1}; }
  bool predicts() const { return kind == Kind::predict || kind == Kind::step; }
};

using Script = std::vector<Event>;

inline Event predict(double u, double dt) {
  return {Event::Kind::predict, missing, missing, u, dt};
}
inline Event update(double z0, double z1) { return {Event::Kind::update, z0, z1}; }
inline Event step(double z0, double z1, double u, double dt) {
  return {Event::Kind::step, z0, z1, u, dt};
}
/// Multiplies the particle count.
inline Event recount(double factor) {
  return {Event::Kind::recount, missing, missing, 0, 0, factor};
}

}  // namespace pflow::detail::suite
