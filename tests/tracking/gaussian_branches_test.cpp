// The Gaussian filters in clutter and with modes, against every history worked out exactly.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/smoothing/rts.hpp>

#include "support/allocations.hpp"
#include "tracking/branches_scenario.hpp"
#include "tracking/histories.hpp"

namespace gaussian_branches {

using namespace branches;
using checks::near;
using checks::refused;
using checks::saved;
using Eigen::Matrix2d;
using Eigen::Vector2d;

const std::vector<double> track{0.8, 2.1, 2.3, 2.2, 3.5, 5.0};
const Matrix2d sticky{{0.9, 0.1}, {0.3, 0.7}};

auto coasting() { return pflow::linear_transition(coast, drift, pflow::inputs<double>); }

auto position() {
  return pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), variance);
}

auto cluttered(double probability = 0.8, double density = 0.2) {
  return pflow::StateSpaceModel{prior, coasting(),
                                pflow::clutter_likelihood(position(), probability, density)};
}

/// The second mode brakes. It is linear, but the filters cannot know that.
auto switching(const Matrix2d& chain, const Vector2d& initial) {
  const auto brake = [](const auto& x, const auto& w, double dt) {
    return pflow::vector(x[0] + dt * x[1] / 2 + w[0], x[1] / 4 - w[0] / 2);
  };
  return pflow::StateSpaceModel{
      prior,
      pflow::switching_transition(chain, initial, coasting(),
                                  pflow::noise_driven_transition<1>(brake, pflow::inputs<double>)),
      pflow::clutter_likelihood(position(), 0.8, 0.2)};
}

histories::Exact exact_from(const Eigen::VectorXd& modes = Eigen::VectorXd::Ones(1)) {
  return {prior.mean(), prior.covariance(), modes};
}

std::vector<histories::Step> steps_of(double dt) {
  return {{coast(dt), drift(dt)},
          {Matrix2d{{1, dt / 2}, {0, 0.25}}, Matrix2d{{1, -0.5}, {-0.5, 0.25}}}};
}

void predict(histories::Exact& exact, double dt,
             const Eigen::MatrixXd& chain = Eigen::MatrixXd::Ones(1, 1)) {
  exact.predict(chain, steps_of(dt));
}

template <class Filter>
void check(const Filter& filter, const histories::Exact& exact, double tolerance,
           int line = __builtin_LINE()) {
  const auto spread = [&](int i) { return exact.square(i) - exact.mean(i) * exact.mean(i); };
  near({filter.log_likelihood(), filter.mean()[0], filter.mean()[1],
        filter.covariance()(0, 0) / spread(0), filter.covariance()(1, 1) / spread(1)},
       {std::log(exact.evidence()), exact.mean(0), exact.mean(1), 1, 1}, tolerance, line);
}

void check(const pflow::Associations& found, const histories::Exact& exact, const Scan& scan,
           double tolerance) {
  near(found.missed, exact.association(-1), tolerance);
  REQUIRE(found.detections.size() == scan.size());
  for (std::size_t j = 0; j < scan.size(); ++j)
    near(found.detections[j], exact.association(static_cast<int>(j)), tolerance);
}

/// `work(make)` runs for both, where `make(model)` gives the filter.
template <class Work>
void for_kalman_and_sum(const Work& work) {
  work([](const auto& model) { return pflow::KalmanFilter{model}; });
  work([](const auto& model) { return pflow::GaussianSum{model}; });
}

template <class Work>
void for_imm_and_sum(const Work& work) {
  work([](const auto& model) { return pflow::Imm{model}; });
  work([](const auto& model) { return pflow::GaussianSum{model}; });
}

TEST_CASE("One scan gives a Gaussian filter the exact moments, evidence and associations") {
  // Where there is no miss, or next to no clutter, a detection far beyond any usual gate counts.
  const auto [probability, density, scan] =
      GENERATE(std::tuple{0.8, 0.2, scans[0]}, std::tuple{0.8, 0.2, scans[1]},
               std::tuple{0.8, 0.2, scans[2]}, std::tuple{1.0, 0.2, Scan{30, -28.1}},
               std::tuple{0.8, 1e-30, Scan{22}}, std::tuple{0.0, 0.2, scans[0]});
  histories::Exact exact = exact_from();
  predict(exact, 0.7);
  exact.update(scan, variance, 1 - probability, probability / density);
  for_kalman_and_sum([&, model = cluttered(probability, density), &seen = scan](const auto& make) {
    auto filter = make(model);
    filter.predict(0.7);
    near(filter.innovation(seen).log_likelihood, std::log(exact.evidence()), 1e-7);
    pflow::Associations found;
    REQUIRE(filter.update(pflow::with_associations(seen, found)).ok());
    check(filter, exact, 1e-6);
    check(found, exact, seen, 1e-7);
  });
}

TEST_CASE("GaussianSum follows the sum over all associations") {
  histories::Exact exact = exact_from();
  pflow::GaussianSum filter{cluttered()};
  pflow::Associations found;
  for (const Scan& scan : scans) {
    predict(exact, 0.7);
    exact.update(scan, variance, 0.2, 4);
    filter.step(pflow::with_associations(scan, found), 0.7);
    check(filter, exact, 0.02);
    check(found, exact, scan, 0.01);
  }
}

TEST_CASE("A Gaussian filter refuses an impossible scan, and warns after many misses") {
  for_kalman_and_sum([](const auto& make) {
    auto sure = make(cluttered(1));
    const std::string before = saved(sure);
    CHECK(sure.update(Scan{}).status == pflow::Status::impossible);
    refused("the measurement", [&] { sure.step(Scan{1, checks::not_a_number}, 1.0); });
    CHECK(sure.update(Scan{9}, pflow::Gate{0.999}).status == pflow::Status::rejected);
    near(sure.innovation(Scan{9, 2}).squared_distance, 4 / (2 + variance), 1e-9);
    CHECK(saved(sure) == before);
    // Six misses have a chance of 1 in 16,000.
    auto filter = make(cluttered());
    for (int k = 1; k <= 6; ++k)
      CHECK((filter.update(Scan{}).warning == pflow::Warning::inconsistent) == (k == 6));
    CHECK(filter.mean() == prior.mean());
    CHECK(filter.covariance() == prior.covariance());
  });
}

TEST_CASE("Scans of several sensors, and detections with their own noise, are taken in turn") {
  for_kalman_and_sum([](const auto& make) {
    auto together = make(cluttered());
    auto apart = together;
    together.update(pflow::repeated_likelihood(apart.model().likelihood()),
                    std::vector<Scan>{scans[0], scans[2]});
    apart.update(scans[0]);
    apart.update(scans[2]);
    near(together.covariance(), apart.covariance());
    near(together.log_likelihood(), apart.log_likelihood());
    auto filter = make(cluttered());
    // The first one's noise would put the second far outside the gate.
    filter.update(std::vector{pflow::with_noise(1.0, 0.5), pflow::with_noise(30.0, 900.0)});
    near(std::exp(filter.log_likelihood()),
         0.2 + 4 * (std::exp(checks::log_normal(1, 2.5)) + std::exp(checks::log_normal(30, 902))),
         1e-9);
  });
}

TEST_CASE("A PDAF gates by the noise at its prediction, where that depends on the state") {
  const auto spread = [](const auto& x) { return 100 + x[0] * x[0]; };
  const auto one = pflow::gaussian_likelihood([](const auto& x) { return x[0]; }, spread);
  pflow::KalmanFilter filter{cluttered()};
  filter.update(pflow::clutter_likelihood(one, 0.8, 0.2), Scan{900, 25});
  near(std::exp(filter.log_likelihood()), 0.2 + 4 * std::exp(checks::log_normal(25, 102)), 1e-9);
}

TEST_CASE("The smoother and GaussianSum are exact where F and Q depend on the time step") {
  const pflow::StateSpaceModel model{prior, coasting(), position()};
  pflow::RtsSmoother smoother{pflow::KalmanFilter{model}};
  pflow::GaussianSum sum{cluttered()};
  for (const double dt : {0.5, 2.0}) {
    smoother.predict(dt);
    sum.predict(dt);
  }
  smoother.update(4.0);
  sum.update(position(), 4.0);
  // Two steps of a constant velocity are one of their total length.
  const Eigen::RowVector2d reads = coast(2.5).row(0);
  const Vector2d cross = prior.covariance() * reads.transpose();
  const double s = reads.dot(cross) + drift(2.5)(0, 0) + variance;
  near(smoother.smooth()[0].mean, prior.mean() + cross * (4 - 2.5) / s);
  near(smoother.smooth()[0].covariance, prior.covariance() - cross * cross.transpose() / s);
  near(sum.log_likelihood(), checks::log_normal(4 - 2.5, s));
  near(sum.covariance(), smoother.filter().covariance());
}

TEST_CASE("Gaussian filters learn from a miss where the detection probability varies", "[miss]") {
  // It falls from 0.95 to 0 about x = -0.5, so the mean is out of view.
  const double steepness = GENERATE(0.1, 4.0);
  const Scan scan = GENERATE(Scan{}, Scan{-2, 1});
  const auto chance = [steepness](const auto& x) {
    return 0.95 / (1 + pflow::exp(steepness * (x[0] + 0.5)));
  };
  Eigen::Vector3d sums = Eigen::Vector3d::Zero();
  for (int i = -1000; i <= 1000; ++i) {
    const double x = i / 100.0;
    double likelihood = 1 - chance(Vector2d(x, 0));
    for (const double z : scan)
      likelihood += chance(Vector2d(x, 0)) / 0.2 * std::exp(checks::log_normal(z - x, variance));
    sums += likelihood * std::exp(checks::log_normal(x, 2)) / 100 * Eigen::Vector3d(1, x, x * x);
  }
  for_kalman_and_sum([&](const auto& make) {
    auto filter = make(cluttered());
    REQUIRE(filter.update(pflow::clutter_likelihood(position(), chance, 0.2), scan).ok());
    const double mean = filter.mean()[0];
    near({filter.log_likelihood(), mean, (filter.covariance()(0, 0) + mean * mean) / 2},
         {std::log(sums[0]), sums[1] / sums[0], sums[2] / sums[0] / 2}, 0.03);
  });
  // A steep edge leaves a skewed posterior, which takes several Gaussians.
  pflow::GaussianSum sum{cluttered()};
  sum.update(pflow::clutter_likelihood(position(), chance, 0.2), Scan{});
  CHECK((sum.components().size() > 1) == (steepness > 1));
}

TEST_CASE("Imm and GaussianSum agree with the sum over all histories of modes") {
  const bool switches = GENERATE(true, false);
  const Matrix2d chain = switches ? sticky : Matrix2d::Identity();
  const Vector2d initial = GENERATE(Vector2d(0.4, 0.6), Vector2d(1, 0), Vector2d(0, 1));
  const auto follow = [&](auto filter, double merged, std::size_t steps) {
    histories::Exact exact = exact_from(initial);
    for (std::size_t k = 0; k < steps; ++k) {
      // There is nothing to approximate until histories meet in one mode.
      const double tolerance = switches && k > 0 ? merged : 1e-7;
      predict(exact, 0.7, chain);
      filter.predict(0.7);
      check(filter, exact, k < 2 ? 1e-7 : tolerance);
      exact.update({track[k]}, variance, 0, 1);
      const double expected = filter.innovation(position(), track[k]).log_likelihood;
      near(filter.update(position(), track[k]).log_likelihood, expected);
      check(filter, exact, tolerance);
      near(filter.mode_probabilities(), {exact.mode(0), exact.mode(1)}, tolerance / 2);
      CHECK(filter.mean()[2] == (filter.mode_probabilities()[1] > 0.5 ? 1 : 0));
    }
  };
  follow(pflow::GaussianSum{switching(chain, initial)}, 0.06, track.size());
  follow(pflow::Imm{switching(chain, initial)}, 0, switches ? 1 : track.size());
}

TEST_CASE("Imm follows the plain equations") {
  pflow::Imm filter{switching(sticky, {0.4, 0.6})};
  Vector2d chances(0.4, 0.6);
  Matrix2d means = prior.mean().replicate<1, 2>();
  std::array<Matrix2d, 2> covariances{prior.covariance(), prior.covariance()};
  for (const double z : track) {
    const Matrix2d joint = chances.asDiagonal() * sticky;
    const Matrix2d old_means = means;
    const auto old = covariances;
    for (int k = 0; k < 2; ++k) {
      const Vector2d w = joint.col(k) / joint.col(k).sum();
      const Vector2d apart = old_means.col(0) - old_means.col(1);
      const Matrix2d mixed =
          w[0] * old[0] + w[1] * old[1] + w[0] * w[1] * apart * apart.transpose();
      const histories::Step step = steps_of(0.7)[k];
      const Vector2d x = step.matrix * old_means * w;
      const Matrix2d p = step.matrix * mixed * step.matrix.transpose() + step.noise;
      const double s = p(0, 0) + variance;
      means.col(k) = x + p.col(0) * (z - x[0]) / s;
      covariances[k] = p - p.col(0) * p.row(0) / s;
      chances[k] = joint.col(k).sum() * std::exp(checks::log_normal(z - x[0], s));
    }
    filter.predict(0.7);
    near(filter.update(position(), z).log_likelihood, std::log(chances.sum()), 1e-9);
    chances /= chances.sum();
    near(filter.mode_probabilities(), chances, 1e-9);
    near(filter.mean().head<2>(), means * chances, 1e-9);
  }
}

TEST_CASE("Imm and GaussianSum take scans, continue from checkpoints, and allocate nothing") {
  const auto model = switching(sticky, {0.4, 0.6});
  for_imm_and_sum([&](const auto& make) {
    histories::Exact exact = exact_from(Vector2d(0.4, 0.6));
    predict(exact, 1, sticky);
    exact.update(scans[0], variance, 0.2, 4);
    auto filter = make(model);
    pflow::Associations found;
    filter.step(pflow::with_associations(scans[0], found), 1.0);
    near(filter.mode_probabilities(), {exact.mode(0), exact.mode(1)}, 1e-3);
    check(found, exact, scans[0], 1e-3);
    auto loaded = make(model);
    std::istringstream stream(saved(filter));
    loaded.load(stream);
    refused("covariance", [&] { loaded.step(scans[0], -1.0); });
    for (auto* each : {&filter, &loaded}) {
      CHECK(allocations::made_by([&] {
              for (const Scan& scan : scans) each->step(pflow::with_associations(scan, found), 0.5);
            }) == 0);
    }
    CHECK(saved(loaded) == saved(filter));
    const Vector2d chances = filter.mode_probabilities();
    filter.set_estimate({3, 4}, drift(1));
    near(filter.mode_probabilities(), chances);
    near(filter.mean().template head<2>(), {3, 4});
    near(filter.covariance(), drift(1));
  });
}

TEST_CASE("GaussianSum's components carry their mode") {
  pflow::GaussianSum filter{switching(sticky, {1, 0})};
  filter.set_components({{1, {0, 1, 0}, drift(1)}, {3, {0, 1, 1}, drift(1)}});
  filter.update(position(), 0.1);
  REQUIRE(filter.components().size() == 2);
  near(filter.mode_probabilities(), {0.25, 0.75});
  near(filter.draw(4000, 1).row(2).mean(), 0.75, 4 * std::sqrt(0.25 * 0.75 / 4000));
  for (const double mode : {0.5, 2.0, -1.0})
    refused("mode", [&] { filter.set_components({{1, {0, 1, mode}, drift(1)}}); });
  pflow::Options options;
  options.particles = 1;
  refused("each mode", [&] { pflow::GaussianSum{filter.model(), options}; });
}

TEST_CASE("Imm mixes headings across the cut") {
  const auto turn = [](double by) {
    return pflow::additive_transition([by](const auto& x) { return x[0] + by; }, 0.01);
  };
  pflow::Imm filter{
      pflow::StateSpaceModel{pflow::Gaussian<1>{3.1, 0.01},
                             pflow::switching_transition(Matrix2d::Constant(0.5), Vector2d(1, 0),
                                                         turn(-0.1), turn(0.3)),
                             pflow::gaussian_likelihood(pflow::linear(1.0), 1.0, pflow::angles<0>),
                             pflow::angles<0>},
      pflow::UkfCovariance{}};
  filter.predict();
  filter.predict();
  near({filter.mean()[0], filter.covariance()(0, 0)}, {3.3 - 2 * checks::pi, 0.03 + 2 * 0.04},
       1e-9);
}

}  // namespace gaussian_branches
