#include "follow.hpp"

#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/tracking.hpp>

#include "support/statistics.hpp"
#include "support/threads.hpp"

namespace radar {
namespace {

using Eigen::Vector2d;
using Eigen::Vector4d;

/// The state is north, east and their velocities. The prior is that of a new target.
auto make_model(const Assumptions& given) {
  const Vector4d centre(given.birth_centre.north, given.birth_centre.east, 0, 0);
  const Vector4d spread(given.birth_sd, given.birth_sd, given.speed_sd, given.speed_sd);
  const auto noise = given.stepwise ? pflow::MotionNoise::stepwise(std::sqrt(given.process_noise))
                                    : pflow::MotionNoise(given.process_noise);
  const auto sensor = pflow::sensor_at(Vector2d(0, 0), pflow::Range{given.range_sd},
                                       pflow::Bearing{given.bearing_sd});
  return pflow::StateSpaceModel{
      pflow::Gaussian<4>{centre, spread.cwiseAbs2().asDiagonal()},
      pflow::constant_velocity<2>(noise),
      pflow::clutter_likelihood(sensor, given.detection_probability,
                                given.false_alarms / (turn * given.reach))};
}

template <class Filter>
Outcome track_with(const Filter& filter, const pflow::TrackerOptions& options, const Scene& scene) {
  pflow::MultiTargetTracker tracker{filter, options};
  Outcome outcome;
  std::vector<double> sizes;
  std::vector<pflow::Reading<Vector2d, Vector2d>> readings;
  examples::Stopwatch stopwatch;
  stopwatch.start();
  double time = scene.front().time;
  for (const Scan& scan : scene) {
    readings.clear();
    for (const Detection& detection : scan.detections) {
      readings.emplace_back(Vector2d(detection.range, detection.bearing),
                            Vector2d(scan.radar.north, scan.radar.east));
    }
    const pflow::ScanReport report = tracker.step(readings, scan.time - time);
    time = scan.time;

    std::vector<Estimate>& estimates = outcome.estimates.emplace_back();
    for (const auto& track : tracker.tracks()) {
      const Vector4d& x = track.mean;
      estimates.push_back({track.label, track.existence, {x[0], x[1]}, {x[2], x[3]}});
    }
    outcome.log_likelihood += report.log_likelihood;
    outcome.pairs_left_out += report.pairs_left_out;
    outcome.failed += report.failed;
    outcome.crowded_out += report.crowded_out;
    if (report.ess > 0) sizes.push_back(report.ess);
  }
  stopwatch.stop();
  outcome.seconds = stopwatch.seconds();
  outcome.ess = examples::mean(sizes);
  return outcome;
}

}  // namespace

Outcome follow(const Scene& scene, const Assumptions& assumptions, const Settings& settings) {
  const auto model = make_model(assumptions);
  pflow::TrackerOptions tracking;
  tracking.births = assumptions.birth_density * turn * pflow::square(assumptions.birth_sd / 1000);
  tracking.survival = assumptions.survival;
  tracking.max_tracks = settings.max_tracks;
  tracking.max_detections = most_detections;
  pflow::Options options;
  options.particles = settings.particles;
  options.seed = settings.seed;
  options.executor = examples::executor_for(settings.threads);

  const std::string& name = settings.filter;
  if (name == "ekf") return track_with(pflow::ExtendedKalmanFilter{model}, tracking, scene);
  if (name == "ukf") return track_with(pflow::UnscentedKalmanFilter{model}, tracking, scene);
  if (name == "gaussian-sum")
    return track_with(pflow::GaussianSum{model, options}, tracking, scene);
  // With so little process noise, resampling would soon leave one velocity.
  options.regularisation.automatic = true;
  if (name == "bpf") return track_with(pflow::Bootstrap{model, options}, tracking, scene);
  return track_with(pflow::Guided{model, options}, tracking, scene);
}

}  // namespace radar
