#include "localise.hpp"

#include "model.hpp"
#include "support/statistics.hpp"
#include "support/threads.hpp"

namespace robot {
namespace {

template <class Filter>
Outcome run(Filter filter, const Drive& drive, std::size_t laser_every) {
  Outcome outcome;
  std::vector<Reading> scan;
  examples::Stopwatch stopwatch;
  stopwatch.start();
  for (std::size_t k = 1; k < drive.moments.size(); ++k) {
    const Moment& now = drive.moments[k];
    filter.predict(now.speed, now.turn_rate, now.time - drive.moments[k - 1].time);
    if (k % laser_every != 0) continue;

    scan.clear();
    for (const Sighting& seen : now.sightings) {
      scan.emplace_back(Eigen::Vector2d(seen.range, seen.bearing),
                        Eigen::Vector2d(seen.landmark.x, seen.landmark.y));
    }
    const pflow::Report report = filter.update(scan);
    if (!report.ok() && outcome.failures++ == 0) outcome.first_failure = report.message();

    const Eigen::Vector3d pose = filter.mean();
    const bool weighted = report.ok() && report.ess > 0 && !scan.empty();
    outcome.fixes.push_back({k,
                             {pose.x(), pose.y()},
                             weighted ? report.ess : std::nan(""),
                             weighted ? report.ancestor_ess : std::nan("")});
  }
  stopwatch.stop();
  outcome.seconds = stopwatch.seconds();
  outcome.log_likelihood = filter.log_likelihood();
  return outcome;
}

}  // namespace

Outcome localise(const Drive& drive, const Settings& settings) {
  const auto model = make_model(*drive.moments.front().truth);
  pflow::Options options;
  options.particles = settings.particles;
  options.seed = settings.seed;
  options.executor = examples::executor_for(settings.threads);

  const std::string& name = settings.filter;
  const auto every = static_cast<std::size_t>(settings.laser_every);
  if (name == "ekf") return run(pflow::ExtendedKalmanFilter{model}, drive, every);
  if (name == "ukf") return run(pflow::UnscentedKalmanFilter{model}, drive, every);
  if (name == "bpf") return run(pflow::Bootstrap{model, options}, drive, every);
  if (name == "pfpf-edh") return run(pflow::PfPf{model, pflow::Edh{}, options}, drive, every);
  if (name == "pfpf-ledh") return run(pflow::PfPf{model, pflow::Ledh{}, options}, drive, every);
  if (name == "gaussian-sum") return run(pflow::GaussianSum{model, options}, drive, every);
  return run(pflow::Guided{model, options}, drive, every);
}

}  // namespace robot
