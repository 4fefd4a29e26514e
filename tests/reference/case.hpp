/// @file
/// A model that is chosen at run time, its simulated series, and the form of its right answer.
#pragma once

#include <array>
#include <functional>
#include <pflow/random/stream.hpp>
#include <string>
#include <vector>

namespace reference {

using Eigen::MatrixXd;
using Eigen::VectorXd;

/// A state or a measurement. Entries beyond its size are 0.
using Point = std::array<double, 8>;
/// The second argument counts predictions for a motion and updates for a sensor, both from 1.
using Function = std::function<Point(const Point&, int)>;

/// Where a case's right answer comes from.
enum class Method { grid, large_bootstrap, ekf, truth_alone };

/// One axis of a grid filter. It must hold all the mass, in cells no wider than the process noise.
struct Axis {
  double low = 0;
  double high = 0;
  double cell = 1;
};

/// x' = f(x, j) + N(0, Q) and z = h(x, k) + N(0, diag(r)^2), from x ~ N(mean, diag(deviation)^2).
struct Case {
  std::string name;
  Function f;
  Function h;
  std::vector<double> mean;
  std::vector<double> deviation;
  /// Q is diag(q)^2, but in a radar, where q is the one density of `constant_velocity`.
  std::vector<double> q;
  std::vector<double> r;
  int updates = 0;
  Method method = Method::grid;
  /// For each state of a grid.
  Axis axis = {};
  int predictions_per_update = 1;
  int runs = 20;
  /// The true start. If empty, it is drawn from the prior.
  std::vector<double> start = {};

  int states() const { return static_cast<int>(mean.size()); }
  int readings() const { return static_cast<int>(r.size()); }
  bool is_radar() const { return method == Method::ekf; }
};

inline VectorXd to_vector(const std::vector<double>& values) {
  return Eigen::Map<const VectorXd>(values.data(), static_cast<Eigen::Index>(values.size()));
}

/// The true state and the measurement at each update.
struct Series {
  std::vector<VectorXd> states;
  std::vector<VectorXd> measurements;
};

/// A draw from N(`centre`, diag(`deviations`)^2).
inline Point drawn(Point centre, const std::vector<double>& deviations,
                   pflow::RandomStream<>& random) {
  for (std::size_t i = 0; i < deviations.size(); ++i) {
    if (deviations[i] > 0) centre[i] += deviations[i] * random.normal();
  }
  return centre;
}

inline Point to_point(const std::vector<double>& values) {
  Point point{};
  std::copy(values.begin(), values.end(), point.begin());
  return point;
}

/// For any case but a radar.
inline Series simulate(const Case& c, int run) {
  pflow::RandomStream<> random({0x5e71e5 + static_cast<std::uint64_t>(run)});
  Point x = c.start.empty() ? drawn(to_point(c.mean), c.deviation, random) : to_point(c.start);
  Series series;
  for (int k = 1, j = 1; k <= c.updates; ++k) {
    for (int i = 0; i < c.predictions_per_update; ++i) x = drawn(c.f(x, j++), c.q, random);
    const Point z = drawn(c.h(x, k), c.r, random);
    series.states.emplace_back(Eigen::Map<const VectorXd>(x.data(), c.states()));
    series.measurements.emplace_back(Eigen::Map<const VectorXd>(z.data(), c.readings()));
  }
  return series;
}

/// log p(z | x) at update k.
inline double log_likelihood(const Case& c, const Point& x, const double* z, int k) {
  const Point expected = c.h(x, k);
  double squares = 0;
  double scale = 1;
  for (std::size_t i = 0; i < c.r.size(); ++i) {
    const double error = (z[i] - expected[i]) / c.r[i];
    squares += error * error;
    scale *= 2.5066282746310002 * c.r[i];
  }
  return -squares / 2 - std::log(scale);
}

/// A marginal is kept as its quantiles at the levels (i + 1/2) / `levels`. A gap that is measured
/// there is at most 1 / `levels` short.
inline constexpr int levels = 100;
using Quantiles = std::array<double, levels>;

inline double level(int i) { return (i + 0.5) / levels; }

/// The right answer to one series. It is empty where only the truth is known.
struct Answer {
  /// By update, and then by state.
  std::vector<std::vector<Quantiles>> marginals;
  double log_likelihood = 0;
};

}  // namespace reference
