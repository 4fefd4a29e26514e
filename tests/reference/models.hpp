/// @file
/// The two model types that serve the whole zoo, and each case's series and right answer.
#pragma once

#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/math/special.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/tracking/motions.hpp>
#include <pflow/tracking/sensors.hpp>

#include "grid_filter.hpp"
#include "large_bootstrap.hpp"

namespace reference {

/// A case's f or h as a model function. It is differentiated by central differences.
template <int From, int To>
struct Wrapped {
  const Function* function;
  int size;

  pflow::Vector<double, To> operator()(const pflow::Vector<double, From>& x, int step) const {
    Point point{};
    std::copy_n(x.data(), x.size(), point.begin());
    point = (*function)(point, step);
    return Eigen::Map<const pflow::Vector<double, To>>(point.data(), size);
  }
};

inline MatrixXd variances(const std::vector<double>& deviations) {
  return to_vector(deviations).cwiseAbs2().asDiagonal();
}

/// For any case but a radar, which must outlive it. It takes `predict(j)` and
/// `update(Reading{z, k})`.
template <int States = Eigen::Dynamic, int Readings = Eigen::Dynamic>
auto general_model(const Case& c) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<States>{to_vector(c.mean), variances(c.deviation)},
      pflow::additive_transition(pflow::scalar_only(Wrapped<States, States>{&c.f, c.states()}),
                                 pflow::Matrix<double, States>(variances(c.q)), pflow::inputs<int>),
      pflow::gaussian_likelihood(pflow::scalar_only(Wrapped<States, Readings>{&c.h, c.readings()}),
                                 pflow::Matrix<double, Readings>(variances(c.r)))};
}

/// It takes `step(z, 1.0)`.
inline auto radar_model(const Case& c) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<4>{to_vector(c.mean), variances(c.deviation)},
      pflow::constant_velocity<2>(c.q[0]),
      pflow::sensor_at(Eigen::Vector2d(0, 0), pflow::Range{c.r[0]}, pflow::Bearing{c.r[1]})};
}

using RadarModel = decltype(radar_model(std::declval<Case>()));

inline Series series_of(const Case& c, int run) {
  if (!c.is_radar()) return simulate(c, run);
  const auto path = pflow::simulate(radar_model(c), c.updates, 0x5e71e5 + run,
                                    [](pflow::Index /*k*/) { return std::tuple{1.0}; });
  return {{path.states.begin(), path.states.end()},
          {path.measurements.begin(), path.measurements.end()}};
}

inline Quantiles gaussian_quantiles(double mean, double variance) {
  Quantiles found{};
  for (int i = 0; i < levels; ++i) {
    found[i] = mean + std::sqrt(variance) * pflow::normal_quantile(level(i));
  }
  return found;
}

/// `exact` is a `GridFilter` or a `LargeBootstrap`.
template <class Exact>
Answer answer_by(Exact exact, const Case& c, const Series& series) {
  Answer answer;
  for (int k = 1, j = 1; k <= c.updates; ++k) {
    for (int i = 0; i < c.predictions_per_update; ++i) exact.predict(j++);
    answer.log_likelihood += exact.update(series.measurements[k - 1], k);
    auto& marginals = answer.marginals.emplace_back();
    for (int s = 0; s < c.states(); ++s) marginals.push_back(exact.quantiles(s));
  }
  return answer;
}

/// The radars' posteriors are nearly Gaussian.
inline Answer radar_answer(const Case& c, const Series& series) {
  Answer answer;
  pflow::ExtendedKalmanFilter ekf{radar_model(c)};
  for (const VectorXd& z : series.measurements) {
    answer.log_likelihood += ekf.step(Eigen::Vector2d(z), 1.0).log_likelihood;
    auto& marginals = answer.marginals.emplace_back();
    for (int s = 0; s < c.states(); ++s) {
      marginals.push_back(gaussian_quantiles(ekf.mean()[s], ekf.covariance()(s, s)));
    }
  }
  return answer;
}

/// `particles` is for `Method::large_bootstrap`.
inline Answer answer_to(const Case& c, const Series& series, int particles) {
  if (c.method == Method::grid) return answer_by(GridFilter(c), c, series);
  if (c.method == Method::large_bootstrap) {
    return answer_by(LargeBootstrap(c, particles), c, series);
  }
  return c.is_radar() ? radar_answer(c, series) : Answer{};
}

/// One run of a case, which every filter then meets.
struct Trial {
  int run = 0;
  Series series;
  Answer answer;
};

inline std::vector<Trial> trials_of(const Case& c, int runs, int first = 0,
                                    int particles = 50'000) {
  std::vector<Trial> trials;
  for (int run = first; run < first + runs; ++run) {
    const Series series = series_of(c, run);
    trials.push_back({run, series, answer_to(c, series, particles)});
  }
  return trials;
}

}  // namespace reference
