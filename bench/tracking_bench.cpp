// The multi-target tracker: its time against a plain one's, and tracks that are born from
// one bearing or one time difference.
#include <benchmark/benchmark.h>

#include <numeric>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/tracking.hpp>

#include "plain_tracker.hpp"
#include "support/statistics.hpp"
#include "timing.hpp"

namespace {

using Eigen::Vector2d;
using Eigen::Vector4d;
using pflow::Index;
using Random = pflow::RandomStream<>;

constexpr double pi = static_cast<double>(EIGEN_PI);
constexpr double detection_probability = 0.9;

template <class Sensor>
auto model_with(const Sensor& sensor, double spread, double motion_density = 0.01) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<4>{Vector4d::Zero(),
                         Vector4d(spread * spread, spread * spread, 25, 25).asDiagonal()},
      pflow::constant_velocity<2>(motion_density), sensor};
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

struct Ekf {
  template <class Model>
  static auto make(const Model& model, Index /*ceiling*/) {
    return pflow::ExtendedKalmanFilter{model};
  }
};

struct Sum {
  template <class Model>
  static auto make(const Model& model, Index ceiling) {
    pflow::Options options;
    options.particles = ceiling;
    return pflow::GaussianSum{model, options};
  }
};

/// Whether the likely tracks of both trackers lie within a metre of each other, but for one in a
/// hundred. They keep different unlikely ones, which can tip a close association.
template <class Tracks>
bool agree(const plain::RadarTracker& baseline, const Tracks& tracks) {
  Index matched = 0;
  Index likely = 0;
  for (const auto& track : baseline.tracks) {
    if (track.existence < 0.5) continue;
    ++likely;
    matched += std::any_of(tracks.begin(), tracks.end(), [&](const auto& ours) {
      return (ours.mean - track.mean).template head<2>().norm() < 1;
    });
  }
  return 100 * (std::max(likely, static_cast<Index>(tracks.size())) - matched) <= likely;
}

/// The arguments are the targets, the radar's range in km and the deviation of its bearing in
/// microradians. They and as many false alarms lie evenly in bearing, and in range from a fifth.
template <class Filter>
void radar_against_plain(benchmark::State& state) {
  const auto count = static_cast<double>(state.range(0));
  const double reach = 1e3 * static_cast<double>(state.range(1));
  const double bearing = 1e-6 * static_cast<double>(state.range(2));
  const plain::RadarSettings settings{
      reach, 5, 0.1, {5, bearing}, detection_probability, count / (1.6 * pi * reach), count / 50};
  const auto radar = pflow::clutter_likelihood(
      pflow::sensor_at(Vector2d(0, 0), pflow::Range{5}, pflow::Bearing{bearing}),
      detection_probability, settings.clutter_density);
  const auto model = model_with(radar, reach, settings.motion_density);
  Random random({1});
  const auto false_alarm = [&] {
    const double range = reach * (0.2 + 0.8 * random.uniform());
    return Vector2d(range, pi * (2 * random.uniform() - 1));
  };
  // The processor would learn the branches of one small scene by heart.
  std::vector<std::array<std::vector<Vector2d>, 20>> scenes(1 + 1000 / state.range(0));
  for (auto& scans : scenes) {
    std::vector<Vector4d> targets(state.range(0));
    for (Vector4d& target : targets) {
      const Vector2d z = false_alarm();
      target << z[0] * std::cos(z[1]), z[0] * std::sin(z[1]), 5 * random.normals<2>();
    }
    for (auto& scan : scans) {
      advance(model, targets, random);
      scan = scan_of(radar, targets, count, false_alarm, random);
    }
  }
  pflow::TrackerOptions options;
  options.births = settings.births;
  options.max_tracks = options.max_detections = 100'000;
  const double heap = timing::heap_bytes();
  pflow::MultiTargetTracker tracker{Filter::make(model, pflow::Options{}.particles), options};
  plain::RadarTracker baseline(settings);
  timing::Laps theirs;
  timing::Laps ours;
  std::size_t turn = 0;
  const auto follow = [&](auto& one, timing::Laps& laps) {
    const auto& scans = scenes[turn];
    const auto all = [&] {
      for (const auto& scan : scans) one.step(scan, 1.0);
    };
    laps.measure(all, static_cast<double>(scans.size()));
  };
  for ([[maybe_unused]] auto iteration : state) {
    turn = (turn + 1) % scenes.size();
    baseline.tracks.clear();
    tracker.reset();
    follow(baseline, theirs);
    follow(tracker, ours);
  }
  timing::compare(state, theirs, ours);
  const auto tracks = static_cast<double>(tracker.tracks(0).size());
  state.counters["tracks_over_plain"] = tracks / static_cast<double>(baseline.tracks.size());
  state.counters["kB_each"] = (timing::heap_bytes() - heap) / tracks / 1e3;
  if (!agree(baseline, tracker.tracks())) state.SkipWithError("the tracks differ");
}

void few_targets(benchmark::internal::Benchmark* one) {
  one->Args({10, 5, 2000})->Args({100, 15, 1000})->Unit(benchmark::kMillisecond);
}

BENCHMARK_TEMPLATE(radar_against_plain, Ekf)
    ->Apply(few_targets)
    ->Args({1000, 50, 300})
    ->Args({10'000, 150, 100});
BENCHMARK_TEMPLATE(radar_against_plain, Sum)->Apply(few_targets);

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

/// The stations take turns, one a second for 90 s. Targets appear after 0, 15 and 30 s.
template <class Kind, class Filter>
void passive(benchmark::State& state) {
  constexpr int runs = 40;
  constexpr int steps = 90;
  const PassiveModel model = model_with(passive_sensor<Bearings>(0), 2000);
  pflow::TrackerOptions options;
  options.births = 0.03;
  pflow::MultiTargetTracker tracker{Filter::make(model, 100), options};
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
