// The multi-target tracker: its time against the number of targets, and tracks that are born from
// one bearing or one time difference.
#include <benchmark/benchmark.h>

#include <numeric>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/tracking.hpp>

#include "support/statistics.hpp"

namespace {

using Eigen::Vector2d;
using Eigen::Vector4d;
using pflow::Index;
using Random = pflow::RandomStream<>;

constexpr double pi = static_cast<double>(EIGEN_PI);
constexpr double detection_probability = 0.9;

template <class Sensor>
auto model_with(const Sensor& sensor, double spread) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<4>{Vector4d::Zero(),
                         Vector4d(spread * spread, spread * spread, 25, 25).asDiagonal()},
      pflow::constant_velocity<2>(0.01), sensor};
}

template <class Model>
void advance(const Model& model, std::vector<Vector4d>& targets, Random& random) {
  for (Vector4d& target : targets) target = model.motion(target, {1.0}).next(random.normals<4>());
}

/// The targets' detections, and a Poisson number of `false_alarm()`.
template <class Sensor, class Draw>
auto scan_of(const Sensor& sensor, const std::vector<Vector4d>& targets, double false_alarms,
             const Draw& false_alarm, Random& random) {
  std::vector<decltype(false_alarm())> scan;
  for (const Vector4d& target : targets) {
    if (random.uniform() < detection_probability)
      scan.push_back(sensor.one().sample(target, random));
  }
  for (double sum = 0; (sum -= std::log(random.uniform())) < false_alarms;) {
    scan.push_back(false_alarm());
  }
  return scan;
}

template <class Tracks>
pflow::Gospa score(const std::vector<Vector4d>& targets, const Tracks& tracks, double cutoff) {
  Eigen::Matrix2Xd truth(2, targets.size());
  Eigen::Matrix2Xd found(2, tracks.size());
  for (Index i = 0; i < truth.cols(); ++i) truth.col(i) = targets[i].head<2>();
  for (Index i = 0; i < found.cols(); ++i) found.col(i) = tracks[i].mean.template head<2>();
  return pflow::gospa(truth, found, cutoff);
}

/// Targets on a grid of 1 km around a radar, with as many false alarms, for 50 scans.
void separated(benchmark::State& state) {
  constexpr int scans = 50;
  const Index count = state.range(0);
  const auto size = static_cast<double>(count);
  const auto side = static_cast<Index>(std::ceil(std::sqrt(size)));
  const double reach = 1000 * static_cast<double>(side);
  const auto radar = pflow::clutter_likelihood(
      pflow::sensor_at(Vector2d(250, 250), pflow::Range{5}, pflow::Bearing{5e-4}),
      detection_probability, size / (2 * pi * reach));
  const auto model = model_with(radar, reach / 2);
  Random random({1});
  std::vector<Vector4d> targets;
  for (Index i = 0; i < count; ++i) {
    const Index row = i / side;
    targets.emplace_back(1000 * static_cast<double>(row) - reach / 2,
                         1000 * static_cast<double>(i % side) - reach / 2, 2, 3);
  }
  const auto false_alarm = [&] {
    const double range = reach * random.uniform();
    return Vector2d(range, 2 * pi * random.uniform());
  };
  std::vector<std::vector<Vector2d>> all;
  for (int k = 0; k < scans; ++k) {
    advance(model, targets, random);
    all.push_back(scan_of(radar, targets, size, false_alarm, random));
  }
  pflow::TrackerOptions options;
  options.births = size / 100;
  pflow::MultiTargetTracker tracker{pflow::ExtendedKalmanFilter{model}, options};
  for ([[maybe_unused]] auto iteration : state) {
    tracker.reset();
    for (const auto& scan : all) tracker.step(scan, 1.0);
  }
  state.counters["target_and_scan"] = benchmark::Counter(
      size * scans, benchmark::Counter::kIsIterationInvariantRate | benchmark::Counter::kInvert);
  state.counters["paired"] = static_cast<double>(score(targets, tracker.tracks(), 50).pairs) / size;
}
BENCHMARK(separated)->RangeMultiplier(10)->Range(10, 1000)->Unit(benchmark::kMillisecond);

/// Three stations stand 3 km from the centre.
Vector2d station(int k) {
  return 3000 * Vector2d(std::cos(2 * pi * k / 3), std::sin(2 * pi * k / 3));
}

/// Their measurements lie within `largest` of zero, where one false alarm a scan is spread evenly.
struct Bearings {
  static constexpr double largest = pi;
  static auto at(int k) { return pflow::sensor_at(station(k), pflow::Bearing{2e-3}); }
};

struct TimeDifferences {
  static constexpr double speed = 1500;
  static constexpr double largest = 5200 / speed;
  static auto at(int k) {
    return pflow::sensor_at(station(k), pflow::TimeDifference{5 / speed, station(k + 1), speed});
  }
};

template <class Kind>
auto passive_sensor(int k) {
  return pflow::clutter_likelihood(Kind::at(k), detection_probability, 0.5 / Kind::largest);
}

using PassiveModel = decltype(model_with(passive_sensor<Bearings>(0), 1));

struct Ekf {
  static auto make(const PassiveModel& model) { return pflow::ExtendedKalmanFilter{model}; }
};

struct Sum {
  static auto make(const PassiveModel& model) {
    pflow::Options options;
    options.particles = 100;
    return pflow::GaussianSum{model, options};
  }
};

/// The stations take turns, one a second for 90 s. Targets appear after 0, 15 and 30 s.
template <class Kind, class Filter>
void passive(benchmark::State& state) {
  constexpr int runs = 40;
  constexpr int steps = 90;
  const PassiveModel model = model_with(passive_sensor<Bearings>(0), 2000);
  pflow::TrackerOptions options;
  options.births = 0.03;
  pflow::MultiTargetTracker tracker{Filter::make(model), options};
  std::vector<double> distances;
  double missed = 0;
  double false_tracks = 0;
  examples::Stopwatch stopwatch;
  for ([[maybe_unused]] auto iteration : state) {
    for (std::uint64_t run = 0; run < runs; ++run) {
      Random random({run});
      const auto false_alarm = [&] {
        return pflow::vector(Kind::largest * (2 * random.uniform() - 1));
      };
      std::vector<Vector4d> targets;
      tracker.reset();
      distances.push_back(0);
      for (int k = 0; k < steps; ++k) {
        advance(model, targets, random);
        if (k % 15 == 0 && k <= 30) targets.push_back(model.prior().noise().sample(random));
        const auto sensor = passive_sensor<Kind>(k);
        const auto scan = scan_of(sensor, targets, 1, false_alarm, random);
        stopwatch.start();
        tracker.predict(1.0);
        tracker.update(sensor, scan);
        stopwatch.stop();
        const pflow::Gospa gospa = score(targets, tracker.tracks(), 100);
        distances.back() += gospa.distance / steps;
        missed += gospa.missed / 50;
        false_tracks += gospa.false_tracks / 50;
      }
    }
  }
  double squares = 0;
  const double mean = std::accumulate(distances.begin(), distances.end(), 0.0) / runs;
  for (const double distance : distances) squares += pflow::square(distance - mean);
  state.counters["gospa"] = mean;
  state.counters["gospa_se"] = std::sqrt(squares / (runs - 1) / runs);
  state.counters["missed"] = missed / (runs * steps);
  state.counters["false"] = false_tracks / (runs * steps);
  state.counters["scan_us"] = 1e6 * stopwatch.seconds() / (runs * steps);
}

void once(benchmark::internal::Benchmark* one) { one->Iterations(1)->Unit(benchmark::kSecond); }

BENCHMARK_TEMPLATE(passive, Bearings, Ekf)->Apply(once);
BENCHMARK_TEMPLATE(passive, Bearings, Sum)->Apply(once);
BENCHMARK_TEMPLATE(passive, TimeDifferences, Ekf)->Apply(once);
BENCHMARK_TEMPLATE(passive, TimeDifferences, Sum)->Apply(once);

}  // namespace
