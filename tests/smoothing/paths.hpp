/// @file
/// Scores a smoother's whole path, and the cases that only smoothers are tried on.
#pragma once

#include <pflow/smoothing/rts.hpp>

#include "gaussian_sum/hard_cases.hpp"
#include "gaussian_sum/scores.hpp"

namespace paths {

using Eigen::Vector3d;
using pflow::Index;

/// Two beacons in line, which cannot tell a position from its mirror image.
struct TwoBeacons {
  template <class T>
  T operator()(const pflow::Vector<T, 2>& p, int k) const {
    return pflow::hypot(p[0] - (k % 2 == 0 ? 40 : -40), p[1]);
  }
};

inline auto mirror() {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<4>{{0, 10, 0, 0}, hard::variances({30, 40, 0.2, 0.2})},
      hard::constant_velocity(hard::drift(0.002)),
      pflow::gaussian_likelihood(pflow::on_components<0, 1>(TwoBeacons{}), 0.01)};
  return hard::Case<std::decay_t<decltype(model)>>{"mirror", model};
}

/// Motions with an unknown constant and no process noise.
struct Noiseless {
  enum class Kind { dose, swing, pendulum } kind;

  template <class T>
  pflow::Vector<T, 3> operator()(const pflow::Vector<T, 3>& x) const {
    if (kind == Kind::dose) {
      const T absorbed = 0.1 * pflow::exp(x[2]) * x[1];
      return pflow::vector(0.98 * x[0] + absorbed, x[1] - absorbed, x[2]);
    }
    const T speed = (kind == Kind::swing ? 1 : 0.95) * x[1] - 0.1 * x[2] * pflow::sin(x[0]);
    return pflow::vector(x[0] + 0.1 * speed, speed, x[2]);
  }
};

inline auto noiseless(Noiseless::Kind kind) {
  const bool is_dose = kind == Noiseless::Kind::dose;
  const double width = kind == Noiseless::Kind::swing ? 1.5 : 1;
  const Vector3d spread = is_dose ? Vector3d(1, 2, 0.5) : Vector3d(width, width, 0.7);
  return pflow::StateSpaceModel{
      pflow::Gaussian<3>{is_dose ? Vector3d(0, 10, 0) : Vector3d(0, 0, 4),
                         spread.cwiseAbs2().asDiagonal()},
      pflow::additive_transition(Noiseless{kind}, Eigen::Matrix3d(Eigen::Matrix3d::Zero())),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)),
                                 is_dose ? 0.04 : 0.0025)};
}

struct Score {
  hard::Score smoothed;
  hard::Score filtered;
  /// Each run's RMSE.
  std::vector<double> errors;
  int unsmoothed = 0;
  double forward_seconds = 0;
  double backward_seconds = 0;

  /// `advance(runner, k)` takes a filter or a smoother from `states[k - 1]` to `states[k]`.
  template <class Filter, class States, class Advance>
  void add(Filter filter, const States& states, Index first, Index count, const Advance& advance) {
    const auto steps = static_cast<int>(states.size()) - 1;
    const auto judge = [&](hard::Score& score, int k, const auto& mean, const auto& covariance) {
      // Entry by entry, since g++ 12 warns of Eigen's packets on a segment of a short vector.
      const auto offset = filter.model().space().minus(mean, states[k]);
      Eigen::VectorXd error(count);
      for (Index i = 0; i < count; ++i) error[i] = offset[first + i];
      return score.judge(error, covariance.block(first, first, count, count));
    };
    pflow::RtsSmoother smoother{filter};
    forward_seconds -= seconds();
    for (int k = 1; k <= steps; ++k) advance(filter, k);
    forward_seconds += seconds();
    for (int k = 0; k <= steps; ++k) {
      if (k > 0) advance(smoother, k);
      judge(filtered, k, smoother.filter().mean(), smoother.filter().covariance());
    }
    backward_seconds -= seconds();
    const auto path = smoother.smooth();
    backward_seconds += seconds();
    unsmoothed += path.unsmoothed.empty() ? 0 : 1;
    double squares = 0;
    for (int k = 0; k <= steps; ++k)
      squares += pflow::square(judge(smoothed, k, path[k].mean, path[k].covariance));
    errors.push_back(std::sqrt(squares / (steps + 1)));
  }

  static double seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }
};

/// Runs `make(model, seed)` on simulations with a measurement at every `gap`-th step.
/// `input_at(k)` and `context_at(k)` give the tuples of the transition's and the sensor's
/// arguments.
template <class Model, class Make, class Inputs = pflow::detail::NoInputs,
          class Contexts = pflow::detail::NoInputs>
Score score(const Model& model, int runs, int steps, int gap, Index scored, const Make& make,
            const Inputs& input_at = {}, const Contexts& context_at = {}) {
  Score result;
  for (int seed = 1; seed <= runs; ++seed) {
    const auto key = [&](int k) {
      return pflow::RandomKey{static_cast<std::uint64_t>(seed),
                              static_cast<std::uint64_t>(k) + 1000000,
                              pflow::Purpose::simulated_state};
    };
    pflow::RandomStream<double> random(key(-1));
    std::vector<typename Model::State> states{
        model.prior().template sample<double>(model.space(), key(0), 0)};
    const auto measure = [&](const auto&... context) {
      const auto z = model.likelihood().sample(states.back(), random, context...);
      if constexpr (sizeof...(context) == 0) {
        return z;
      } else {
        return pflow::Reading(z, context...);
      }
    };
    std::vector<decltype(std::apply(measure, context_at(0)))> readings;
    for (int k = 1; k <= steps; ++k) {
      states.push_back(model.propagate(states.back(), input_at(k), key(k), 0));
      readings.push_back(std::apply(measure, context_at(k)));
    }
    result.add(make(model, seed), states, 0, scored, [&](auto& runner, int k) {
      std::apply([&](const auto&... input) { runner.predict(input...); }, input_at(k));
      if (k % gap == 0) runner.update(readings[k - 1]);
    });
  }
  return result;
}

template <class Model, class Make>
Score score(const hard::Case<Model>& problem, int runs, const Make& make) {
  Score result;
  for (int seed = 1; seed <= runs; ++seed) {
    const auto run = hard::simulate(problem, seed);
    result.add(make(problem.model, seed), run.states, problem.first, problem.scored,
               [&](auto& runner, int k) { runner.step(run.readings[k - 1]); });
  }
  return result;
}

}  // namespace paths
