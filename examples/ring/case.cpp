#include "ring/case.hpp"

#include <pflow/filter/bootstrap.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "ring/outline.hpp"
#include "support/threads.hpp"

namespace ring {
namespace {

using Eigen::Vector2d;
using Ranges = std::vector<double>;

Vector2d as_vector(const Point& point) { return {point.x, point.y}; }
Point as_point(const Vector2d& x) { return {x[0], x[1]}; }

auto make_model() {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  const auto range = [](const auto& x, const Vector2d& at) { return (x - at).norm(); };
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{{0, 0}, prior_deviation * prior_deviation * unit},
      pflow::linear_transition(unit, 1e-6 * unit),
      pflow::gaussian_likelihood(range, range_deviation * range_deviation)};
}

std::vector<Point> ellipse_of(const Vector2d& mean, const Eigen::Matrix2d& covariance) {
  const Eigen::Matrix2d root = covariance.llt().matrixL();
  std::vector<Point> points = circle({0, 0}, std::sqrt(-2 * std::log(0.05)));
  for (Point& point : points) point = as_point(mean + root * as_vector(point));
  return points;
}

/// Each particle appears in proportion to its weight.
template <class Particles>
std::vector<Point> draws_of(const Particles& particles, int count) {
  std::vector<Point> points;
  double owed = 0.5;
  for (pflow::Index i = 0; i < particles.size(); ++i) {
    for (owed += count * particles.weight(i); owed >= 1; owed -= 1) {
      points.push_back(as_point(particles.state(i)));
    }
  }
  return points;
}

/// `sketch(filter, belief)` adds the draws or the ellipse.
template <class Filter, class Sketch>
auto follow(Filter filter, const std::array<Ranges, beacons.size()>& ranges, const Vector2d& truth,
            const Sketch& sketch) {
  decltype(Outcome::stages) stages;
  for (std::size_t stage = 0; stage < stages.size(); ++stage) {
    for (const double z : ranges[stage]) filter.step(pflow::Reading{z, as_vector(beacons[stage])});
    Belief& belief = stages[stage];
    belief.mean = as_point(filter.mean());
    belief.error = (filter.mean() - truth).norm();
    belief.claimed = std::sqrt(filter.covariance().trace());
    sketch(filter, belief);
  }
  return stages;
}

}  // namespace

Run run_filters(const Settings& settings, std::uint64_t seed) {
  const auto model = make_model();
  pflow::RandomStream<> random({seed});
  const Vector2d truth =
      settings.anywhere ? Vector2d(prior_deviation * random.normals<2>()) : as_vector(target);
  std::array<Ranges, beacons.size()> ranges;
  for (std::size_t stage = 0; stage < beacons.size(); ++stage) {
    for (int k = 0; k < ranges_per_beacon; ++k) {
      ranges[stage].push_back(
          model.likelihood().sample(truth, random, as_vector(beacons[stage]))[0]);
    }
  }

  Run run{as_point(truth), {}};
  for (const std::string& name : settings.filters) {
    pflow::Options options;
    options.seed = seed;
    options.executor = examples::executor_for(settings.threads);
    if (name == "ekf") {
      const auto sketch = [](const auto& filter, Belief& belief) {
        belief.ellipse = ellipse_of(filter.mean(), filter.covariance());
      };
      run.outcomes.push_back({"EKF", "one Gaussian",
                              follow(pflow::ExtendedKalmanFilter{model}, ranges, truth, sketch)});
    } else if (name == "bpf") {
      options.particles = settings.particles;
      const auto sketch = [&](const auto& filter, Belief& belief) {
        belief.draws = draws_of(filter.particles(), settings.draws);
      };
      run.outcomes.push_back({"Bootstrap", std::to_string(options.particles) + " particles",
                              follow(pflow::Bootstrap{model, options}, ranges, truth, sketch)});
    } else {
      const auto sketch = [&](const auto& filter, Belief& belief) {
        const auto points = filter.draw(settings.draws, seed);
        for (const auto& point : points.colwise()) belief.draws.push_back(as_point(point));
      };
      run.outcomes.push_back({"GaussianSum", "at most " + std::to_string(options.particles),
                              follow(pflow::GaussianSum{model, options}, ranges, truth, sketch)});
    }
  }
  return run;
}

}  // namespace ring
