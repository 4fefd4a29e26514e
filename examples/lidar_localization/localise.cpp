#include "localise.hpp"

#include <pflow/cycle/recovery.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/maps/odometry.hpp>
#include <pflow/model/likelihood/tempered.hpp>
#include <pflow/posterior/peaks.hpp>

#include "support/statistics.hpp"
#include "support/threads.hpp"

namespace lidar {
namespace {

const std::vector<double> bin_widths{0.5, 0.5, 0.5};
constexpr double start_deviation = 0.1;

template <class Filter>
void prepare(Filter& filter, const std::optional<Pose>& start, const Settings& settings) {
  if (settings.searches) {
    const pflow::Index least = settings.filter == "guided" ? 100 : 500;
    filter.adapt_particle_count(
        pflow::Kld{{bin_widths, 0.05, 0.99, std::min<pflow::Index>(least, settings.particles),
                    settings.particles}});
    pflow::enable_recovery(filter, filter.model().prior(), {settings.particles});
  }
  if (!start) return;
  Eigen::Matrix3Xd states(3, settings.particles);
  pflow::RandomStream<double> random({settings.seed});
  for (pflow::Index i = 0; i < states.cols(); ++i) {
    states.col(i) =
        filter.model().space().plus(*start, Pose(start_deviation * random.normals<3>(3)));
  }
  filter.set_particles(states);
}

template <class Model>
void prepare(pflow::GaussianSum<Model>& filter, const std::optional<Pose>& start,
             const Settings& /*settings*/) {
  if (start)
    filter.set_components(
        {{1, *start, pflow::square(start_deviation) * Eigen::Matrix3d::Identity()}});
}

template <class Filter>
void describe(const Filter& filter, int cloud_size, Fix& fix) {
  const auto& particles = filter.particles();
  fix.particles = particles.size();
  double owed = 0.5;
  for (pflow::Index i = 0; i < particles.size() && cloud_size > 0; ++i) {
    for (owed += cloud_size * particles.weight(i); owed >= 1; --owed)
      fix.cloud.push_back(particles.state(i));
  }
}

template <class Model>
void describe(const pflow::GaussianSum<Model>& filter, int cloud_size, Fix& fix) {
  fix.particles = static_cast<std::int64_t>(filter.components().size());
  const Eigen::Matrix3Xd draws = filter.draw(cloud_size);
  for (pflow::Index i = 0; i < draws.cols(); ++i) fix.cloud.emplace_back(draws.col(i));
}

template <class Filter>
Outcome run(Filter filter, const Drive& drive, const std::vector<std::size_t>& moments,
            const Settings& settings, int cloud_size) {
  prepare(filter, settings.knows_start ? drive.moments[moments[0]].truth : std::nullopt, settings);
  // Only the bootstrap's weights are likelihoods, whose tempering a power can undo.
  const double ranking_power =
      settings.filter == "bpf" ? std::max(1.0, full_worth / settings.worth) : 1;
  Outcome outcome;
  examples::Stopwatch stopwatch;
  for (const std::size_t k : moments) {
    const Moment& now = drive.moments[k];
    stopwatch.start();
    if (!outcome.fixes.empty())
      filter.predict(pflow::relative_pose(drive.moments[k - 1].odometry, now.odometry));
    const pflow::Report report = filter.update(now.scan);
    if (!report.ok()) throw std::runtime_error(settings.filter + ", " + report.message());
    Fix fix{k,
            {},
            false,
            0,
            report.ess,
            report.added_draws > 0,
            report.warning == pflow::Warning::inconsistent};
    if (settings.searches) {
      const auto peaks = pflow::posterior_peaks(filter, bin_widths, ranking_power);
      fix.pose = peaks.front().mean;
      fix.split = std::all_of(peaks.begin(), peaks.end(),
                              [](const auto& peak) { return peak.weight < 0.9; });
    } else {
      fix.pose = filter.mean();
    }
    stopwatch.stop();
    describe(filter, cloud_size, fix);
    outcome.fixes.push_back(std::move(fix));
  }
  outcome.seconds = stopwatch.seconds();
  outcome.log_likelihood = filter.log_likelihood();
  return outcome;
}

}  // namespace

Outcome localise(const Drive& drive, const pflow::LikelihoodField& field,
                 const std::vector<std::size_t>& moments, const Settings& settings,
                 int cloud_size) {
  const auto beams = std::min(drive.laser.beams, pflow::LikelihoodFieldOptions{}.max_beams);
  const pflow::StateSpaceModel model{
      pflow::free_space_prior(drive.map.grid), pflow::odometry_transition(),
      pflow::tempered_likelihood(field, settings.worth / static_cast<double>(beams)),
      pflow::angles<2>};
  pflow::Options options;
  options.particles = settings.particles;
  options.seed = settings.seed;
  options.executor = examples::executor_for(settings.threads);

  const auto with = [&](auto filter) {
    return run(std::move(filter), drive, moments, settings, cloud_size);
  };
  if (settings.filter == "bpf") return with(pflow::Bootstrap{model, options});
  if (settings.filter == "guided") return with(pflow::Guided{model, options});
  return with(pflow::GaussianSum{model, options});
}

}  // namespace lidar
