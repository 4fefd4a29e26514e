/// @file
/// One target that a radar misses one time in ten, among false alarms.
#pragma once

#include <algorithm>
#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/model/state_space_model.hpp>

#include "tracking/track_score.hpp"

namespace in_clutter {

struct Settings {
  /// The mean number in a scan, which lie evenly on [1000, 4000] m by [0, 1] rad.
  double false_alarms = 20;
  double detection_probability = 0.9;
  /// The deviation of the position's prior.
  double spread = 300;
  double period = 1;
  int scans = 40;
  Eigen::Vector2d deviations{1, 1e-3};
};

inline Settings cued() { return {20, 0.9, 10}; }
inline Settings sharp() { return {20, 0.9, 10, 3, 20, {0.1, 1e-4}}; }

inline pflow::Gaussian<4> prior(const Settings& settings) {
  const Eigen::Vector4d deviations(settings.spread, settings.spread, 10, 10);
  return {Eigen::Vector4d(2200, 1200, 0, 0), Eigen::Matrix4d(deviations.cwiseAbs2().asDiagonal())};
}

/// The same on both axes.
inline Eigen::Matrix4d on_each_axis(double a, double b, double c, double d) {
  return Eigen::Matrix4d{{a, 0, b, 0}, {0, a, 0, b}, {c, 0, d, 0}, {0, c, 0, d}};
}
inline Eigen::Matrix4d motion(double t) { return on_each_axis(1, t, 0, 1); }
inline Eigen::Matrix4d noise(double t) {
  return on_each_axis(t * t * t / 3, t * t / 2, t * t / 2, t);
}

inline auto model(const Settings& settings) {
  return pflow::StateSpaceModel{
      prior(settings), pflow::linear_transition(motion(settings.period), noise(settings.period)),
      pflow::clutter_likelihood(one_target::radar(settings.deviations),
                                settings.detection_probability, settings.false_alarms / 3000)};
}

using Run = one_target::Run<std::vector<Eigen::Vector2d>>;

inline Run simulate(const Settings& settings, int seed) {
  using one_target::normals;
  std::mt19937_64 random(seed);
  std::uniform_real_distribution<double> uniform;
  const pflow::Gaussian<4> start = prior(settings);
  const Eigen::Matrix4d root = noise(settings.period).llt().matrixL();
  Eigen::Vector4d x = start.mean() + start.covariance().cwiseSqrt() * normals<4>(random);
  Run run;
  for (int k = 0; k < settings.scans; ++k) {
    x = run.states.emplace_back(motion(settings.period) * x + root * normals<4>(random));
    auto& scan = run.measurements.emplace_back(
        std::poisson_distribution<std::size_t>(settings.false_alarms)(random));
    for (auto& z : scan) z = {1000 + 3000 * uniform(random), uniform(random)};
    if (uniform(random) < settings.detection_probability) {
      scan.emplace_back(one_target::RangeAndBearing{}(x) +
                        settings.deviations.cwiseProduct(normals<2>(random)));
    }
    std::shuffle(scan.begin(), scan.end(), random);
  }
  return run;
}

/// `make(model, seed)` gives a filter. A run is lost if the median error of its last 10 scans
/// passes 20 m.
template <class Make>
one_target::Score score(const Settings& settings, int runs, const Make& make) {
  one_target::Score result;
  for (int seed = 1; seed <= runs; ++seed) {
    auto filter = make(model(settings), seed);
    const one_target::Course course = one_target::follow(filter, simulate(settings, seed));
    Eigen::ArrayXd last = course.errors.tail(10);
    std::sort(last.begin(), last.end());
    result.add(course, !(last[4] + last[5] <= 2 * 20), 10);
  }
  return result;
}

/// Three detections without noise. From the default prior, with no prediction, the miss and these
/// have the shares 0.106, 0.590, 0.226 and 0.078, and the log-likelihood is -0.06.
inline std::vector<Eigen::Vector2d> known_scan() {
  const one_target::RangeAndBearing seen;
  return {seen(Eigen::Vector2d(2350, 1200)), seen(Eigen::Vector2d(1900, 1500)),
          seen(Eigen::Vector2d(2200, 600))};
}

}  // namespace in_clutter
