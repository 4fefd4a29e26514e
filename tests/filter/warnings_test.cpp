// A filter that has lost the track says so, and one that has not keeps quiet.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/simulate.hpp>

#include "support/checks.hpp"

namespace {

using pflow::Warning;

/// The likelihood is given the whole state, so no noise is deferred.
auto radar(const Eigen::Vector4d& mean, const Eigen::Vector4d& deviations, double process,
           double range) {
  Eigen::Matrix4d motion = Eigen::Matrix4d::Identity();
  motion(0, 2) = motion(1, 3) = 1;
  const auto sense = [](const auto& x) {
    return pflow::vector(pflow::sqrt(x[0] * x[0] + x[1] * x[1]), pflow::atan2(x[1], x[0]));
  };
  return pflow::StateSpaceModel{
      pflow::Gaussian<4>{mean, deviations.cwiseAbs2().asDiagonal()},
      pflow::linear_transition(motion, process * Eigen::Matrix4d::Identity()),
      pflow::gaussian_likelihood(sense, Eigen::Vector2d(range * range, 1e-6).asDiagonal())};
}

auto walk() {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{20, 1}, pflow::linear_transition(1.0, 1e-4),
                                pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
}

/// Feeds `filter` so many measurements of a level, and counts the warnings.
template <class Filter, class Sensor>
int warnings_at(double level, int steps, Filter& filter, const Sensor& sensor) {
  pflow::RandomStream<double> random({static_cast<std::uint64_t>(steps)});
  int count = 0;
  for (int k = 0; k < steps; ++k) {
    filter.predict();
    const pflow::Report report = filter.update(sensor, sensor.sample(pflow::vector(level), random));
    count += report.ok() && report.warning != Warning::none ? 1 : 0;
  }
  return count;
}

}  // namespace

TEST_CASE("A cloud that shrinks beside the truth is reported, though its ESS is high", "[slow]") {
  const auto model = radar({7e5, 7e5, -200, -300}, {2000, 2000, 50, 50}, 1e-3, 20);
  int lost = 0;
  int warned = 0;
  for (std::uint64_t seed = 0; seed < 30; ++seed) {
    const auto path = pflow::simulate(model, 60, seed);
    pflow::Guided filter{model};
    pflow::ExtendedKalmanFilter kalman{model};
    bool warns = false;
    for (const auto& z : path.measurements) {
      warns |= filter.step(z).warning != Warning::none;
      kalman.step(z);
    }
    // The EKF is at the bound here.
    if ((filter.mean() - path.states.back()).squaredNorm() < 25 * kalman.covariance().trace())
      continue;
    ++lost;
    warned += warns ? 1 : 0;
  }
  REQUIRE(lost >= 8);
  CHECK(warned >= 0.8 * lost);
}

TEST_CASE("Sound runs seldom give a warning", "[slow]") {
  const auto model = radar({100, 50, 1, 0}, {1, 1, 0.2, 0.2}, 0.01, 0.1);
  std::array<int, 2> warned{};
  for (std::uint64_t seed = 0; seed < 150; ++seed) {
    pflow::Guided filter{model};
    pflow::ExtendedKalmanFilter kalman{model};
    std::array<bool, 2> warns{};
    for (const auto& z : pflow::simulate(model, 50, seed).measurements) {
      warns[0] |= filter.step(z).warning != Warning::none;
      warns[1] |= kalman.step(z).warning != Warning::none;
    }
    for (const int i : {0, 1}) warned[i] += warns[i] ? 1 : 0;
  }
  CHECK(warned[0] <= 3);
  CHECK(warned[1] <= 3);
}

TEST_CASE("A jump gives a warning that lasts through a checkpoint, and ends when the fit returns") {
  const auto check = [](auto filter, const auto& sensor, double jump) {
    CHECK(warnings_at(20, 200, filter, sensor) == 0);
    CHECK(warnings_at(20 + jump, 10, filter, sensor) >= 5);
    std::istringstream checkpoint(checks::saved(filter));
    warnings_at(filter.mean()[0], 60, filter, sensor);
    CHECK(warnings_at(filter.mean()[0], 20, filter, sensor) == 0);
    filter.load(checkpoint);
    const pflow::Report report = filter.update(pflow::nan_as_missing(checks::not_a_number));
    CHECK((report.ok() && report.warning == Warning::inconsistent));
    CHECK_THAT(report.message(), ContainsSubstring("lost the track"));
  };
  const auto each_sensor = [&](const auto& filter) {
    check(filter, filter.model().likelihood(), 5);
    check(filter, pflow::student_t_likelihood(pflow::linear(1.0), 1.0, 4), 40);
    check(filter, pflow::poisson_likelihood<1>(pflow::linear(1.0)), 30);
  };
  each_sensor(pflow::KalmanFilter{walk()});
  each_sensor(pflow::Bootstrap{walk()});
}

TEST_CASE("A constant of which resampling has left few values is reported") {
  // The second component keeps a share of itself, has no noise, and is not measured.
  const auto run = [](double kept, double variance) {
    const auto move = [kept](const auto& x) { return pflow::vector(x[0], kept * x[1]); };
    const auto noise = [](const auto& /*x*/) { return Eigen::Vector2d(1, 0); };
    const pflow::StateSpaceModel model{
        pflow::Gaussian<2>{{0, 1}, Eigen::Vector2d(1, variance).asDiagonal()},
        pflow::additive_transition(move, noise),
        pflow::gaussian_likelihood([](const auto& x) { return x[0]; }, 1.0)};
    pflow::Options options;
    options.particles = 200;
    pflow::Bootstrap filter{model, options};
    std::vector<bool> warns;
    for (const auto& z : pflow::simulate(model, 600, 1).measurements) {
      warns.push_back(filter.step(z).warning == Warning::degenerate);
    }
    // An unknown constant's true variance is still 1.
    CHECK(filter.covariance()(1, 1) < 0.1);
    return std::pair{std::count(warns.begin(), warns.begin() + 5, true),
                     std::count(warns.end() - 100, warns.end(), true)};
  };
  const auto [early, late] = run(1, 1);
  CHECK(early == 0);
  CHECK(late >= 95);
  // One that is known, or that the transition forgets, rightly has one value. An outlier may warn.
  CHECK(run(1, 0).second <= 5);
  CHECK(run(0.5, 1).second <= 5);
}

TEST_CASE("A restored filter watches the components that the saved one did") {
  // The prior knows the constant, so a new filter does not watch it.
  const Eigen::Matrix2d first = Eigen::Vector2d(1, 0).asDiagonal();
  pflow::Bootstrap filter{pflow::StateSpaceModel{
      pflow::Gaussian<2>{{0, 1}, first},
      pflow::linear_transition(Eigen::Matrix2d::Identity(), first),
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 1.0)}};
  auto restored = filter;
  filter.set_particles(Eigen::RowVectorXd::LinSpaced(200, -1, 1).replicate<2, 1>());
  std::istringstream stream(checks::saved(filter));
  restored.load(stream);
  int warnings = 0;
  for (const auto& z : pflow::simulate(filter.model(), 600, 1).measurements) {
    const Warning warning = filter.step(z).warning;
    REQUIRE(restored.step(z).warning == warning);
    warnings += warning == Warning::degenerate ? 1 : 0;
  }
  CHECK(warnings > 100);
}
