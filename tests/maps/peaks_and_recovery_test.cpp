#include <pflow/cycle/recovery.hpp>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/posterior/peaks.hpp>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace peaks_and_recovery_test {

using checks::near;
using checks::pi;
using checks::refused;
using Eigen::Matrix3d;
using Eigen::Vector3d;
using pflow::Index;

/// A sensor of x with the variance 0.04, which cannot be wrong by more than 30.
struct Sensor {
  template <class X>
  auto operator()(const X& x, double z) const {
    return pflow::select(pflow::abs(x[0] - z) < 30,
                         checks::log_normal(0, 0.04) - pflow::square(x[0] - z) / 0.08,
                         -checks::infinity);
  }
};

pflow::Gaussian<3> around(double x, double variance) {
  return {Vector3d(x, 0, 0), Vector3d(variance, 0.01, 0.01).asDiagonal().toDenseMatrix()};
}

auto make_model() {
  return pflow::StateSpaceModel{
      around(0, 0.01), pflow::linear_transition(Matrix3d::Identity(), 0.001 * Matrix3d::Identity()),
      pflow::log_density_likelihood(Sensor{}), pflow::angles<2>};
}

const std::vector<double> widths{0.5, 0.5, 0.5};

auto filter_with(Index particles) {
  pflow::Options options;
  options.particles = particles;
  return pflow::Bootstrap{make_model(), options};
}

/// The first 70 % lie around `a`, and the rest around `b`.
auto two_clouds(const Vector3d& a, const Vector3d& b, double deviation, Index count) {
  pflow::RandomStream<double> random({3});
  Eigen::Matrix3Xd states(3, count);
  for (Index i = 0; i < count; ++i) {
    states.col(i) = pflow::angles<2>.plus(10 * i < 7 * count ? a : b,
                                          Vector3d(deviation * random.normals<3>(3)));
  }
  auto filter = filter_with(1);
  filter.set_particles(states);
  return filter;
}

TEST_CASE("separate clouds are peaks with their own moments, across an angle's cut") {
  auto filter = two_clouds({0, 0, 0}, {10, 0, 3.1}, 0.15, 4000);
  const auto peaks = pflow::posterior_peaks(filter, widths);
  REQUIRE(peaks.size() == 2);
  near({peaks[0].weight, peaks[1].weight}, {0.7, 0.3});
  near(peaks[0].mean, {0, 0, 0}, 4.5 * 0.15 / std::sqrt(2800));
  near(peaks[1].mean, {10, 0, 3.1}, 4.5 * 0.15 / std::sqrt(1200));
  near(peaks[1].covariance, 0.0225 * Matrix3d::Identity(), 4.5 * 0.0225 * std::sqrt(2.0 / 1200));
  CHECK(pflow::posterior_peaks(filter, {checks::infinity, 0.5, checks::infinity}).size() == 1);

  Eigen::VectorXd weights = Eigen::VectorXd::Ones(4000);
  weights.tail(1200) *= 2;
  filter.set_particles(filter.particles().states(), weights);
  near(pflow::posterior_peaks(filter, widths)[0].weight, 7.0 / 13);
  near(pflow::posterior_peaks(filter, widths, 2)[0].weight, 6.0 / 13);

  refused("number of widths", [&] { pflow::posterior_peaks(filter, {1, 1}); });
  refused("a width", [&] { pflow::posterior_peaks(filter, {1, 0, 1}); });
  refused("ranking power", [&] { pflow::posterior_peaks(filter, widths, 0); });
}

TEST_CASE("clouds that touch are parted at the valley, and one wide cloud is not") {
  const auto touching =
      pflow::posterior_peaks(two_clouds({0, 0, 0}, {3, 0, 0}, 0.5, 20000), widths);
  REQUIRE(touching.size() >= 2);
  near({touching[0].weight, touching[1].weight}, {0.7, 0.3}, 0.02);
  near({touching[0].mean[0], touching[1].mean[0]}, {0, 3}, 0.08);
  CHECK(pflow::posterior_peaks(two_clouds({0, 0, 3}, {0, 0, 3}, 1, 20000), widths)[0].weight >
        0.98);
}

TEST_CASE("a Gaussian sum's overlapping components are one peak, with exact moments") {
  pflow::GaussianSum filter{make_model()};
  const Matrix3d spread = Vector3d(4, 0.01, 0.01).asDiagonal();
  filter.set_components({{0.4, {30, 0, 0}, Matrix3d::Zero()},
                         {0.3, {-1.5, 0, pi - 0.1}, spread},
                         {0.3, {1.5, 0, 0.3 - pi}, spread}});
  const auto peaks = pflow::posterior_peaks(filter, widths);
  REQUIRE(peaks.size() == 2);
  near({peaks[0].weight, peaks[1].weight}, {0.6, 0.4});
  near(peaks[0].mean, {0, 0, 0.1 - pi});
  near(peaks[0].covariance, {6.25, 0, 0.3, 0, 0.01, 0, 0.3, 0, 0.05});
  near(peaks[1].mean, {30, 0, 0});
}

TEST_CASE("added draws give the posterior of the mixture, and leave the count alone") {
  auto filter = filter_with(200);
  filter.predict();
  pflow::add_draws(filter, around(10, 1), 0.25, 20000);
  CHECK(filter.particles().size() == 20200);
  near(filter.mean()[0], 2.5, 0.04);

  auto loaded = filter_with(1);
  std::istringstream stream(checks::saved(filter));
  loaded.load(stream);
  const pflow::Report report = loaded.step(10.5);
  CHECK(report.added_draws == 20000);
  // The resampling leaves 5000 of the draws, of which a quarter count.
  near(report.log_likelihood, std::log(0.25) + checks::log_normal(0.5, 1.041), 0.13);
  near(loaded.mean()[0], 10 + 0.5 * 1.001 / 1.041, 0.025);
  CHECK(loaded.step(10.5).added_draws == 0);
  CHECK(loaded.particles().size() == 200);

  filter.predict();
  const std::string before = checks::saved(filter);
  refused("share", [&] { pflow::add_draws(filter, around(0, 1), 0, 10); });
  refused("number of draws", [&] { pflow::add_draws(filter, around(0, 1), 0.5, 0); });
  refused("with the draws", [&] { pflow::add_draws(filter, around(0, 1), 0.5, 1 << 30); });
  CHECK(checks::saved(filter) == before);
}

TEST_CASE("recovery finds a state that has leapt, and changes nothing before that") {
  const auto anywhere = around(0, 900);
  auto plain = filter_with(500);
  auto filter = filter_with(500);
  pflow::enable_recovery(filter, anywhere, {20000});
  for (int k = 0; k < 30; ++k) {
    plain.step(0.0);
    CHECK(filter.step(0.0).added_draws == 0);
  }
  near(filter.mean(), plain.mean(), 0);

  SECTION("after a poor fit, also from a checkpoint") {
    auto loaded = filter_with(1);
    pflow::enable_recovery(loaded, anywhere, {20000});
    std::istringstream stream(checks::saved(filter));
    loaded.load(stream);
    const pflow::Report report = filter.step(20.0);
    CHECK(report.added_draws == 20000);
    near(report.log_likelihood, plain.step(20.0).log_likelihood, 0);
    near(filter.mean()[0], 20, 0.2);
    CHECK(plain.mean()[0] < 2);
    loaded.step(20.0);
    CHECK(checks::saved(loaded) == checks::saved(filter));
    for (int k = 0; k < 10; ++k) filter.step(20.0);
    CHECK(filter.particles().size() == 500);
  }
  SECTION("after an impossible measurement, under a count rule") {
    filter.adapt_particle_count([](const auto& /*particles*/) { return 321; });
    CHECK(plain.update(40.0).status == pflow::Status::impossible);
    const std::string before = checks::saved(filter);
    CHECK(filter.update(1e4).status == pflow::Status::impossible);
    CHECK(checks::saved(filter) == before);
    REQUIRE(filter.update(40.0).ok());
    near(filter.mean()[0], 40, 0.2);
    CHECK(filter.options().particles == 321);
  }
  SECTION("but not for another sensor, or once it is disabled") {
    CHECK(filter.update(filter.model().likelihood(), 20.0).added_draws == 0);
    pflow::disable_recovery(filter);
    CHECK(filter.step(-20.0).added_draws == 0);
  }
  SECTION("and allocates nothing while it waits") {
    CHECK(allocations::made_by([&] { filter.step(0.0); }) == 0);
  }
  SECTION("unless its options are bad") {
    refused("options.draws", [&] { pflow::enable_recovery(filter, anywhere, {0}); });
    refused("options.fast_rate", [&] { pflow::enable_recovery(filter, anywhere, {1, 0.5, 0.3}); });
    refused("options.rounds", [&] {
      pflow::enable_recovery(filter, anywhere, {1, 0.01, 0.3, 0.2, 0});
    });
    refused("options.least_share", [&] {
      pflow::enable_recovery(filter, anywhere, {1, 0.01, 0.3, 1});
    });
  }
}

TEST_CASE("recovery leaves a right model alone, whatever the scatter of its fit") {
  const Eigen::Matrix2d step{{0.99, 0.1}, {0, 0.99}};
  const pflow::Gaussian<2> prior{{0, 0}, Eigen::Vector2d(100, 1).asDiagonal().toDenseMatrix()};
  const pflow::StateSpaceModel model{
      prior, pflow::linear_transition(step, 0.01 * Eigen::Matrix2d::Identity()),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 1.0)};
  // In the second case the sensor is far noisier for a while, and says so.
  const double later_variance = GENERATE(1.0, 1e4);
  pflow::Bootstrap filter{model};
  pflow::enable_recovery(filter, prior);
  pflow::RandomStream<double> random({GENERATE(1U, 2U, 3U)});
  Eigen::Vector2d x(5, 0);
  Index searches = 0;
  for (int k = 0; k < 1000; ++k) {
    x = step * x + 0.1 * random.normals<2>(2);
    const double variance = k / 100 == 5 ? later_variance : 1;
    const double z = x[0] + std::sqrt(variance) * random.normal();
    searches += filter.step(pflow::with_noise(z, variance)).added_draws > 0 ? 1 : 0;
  }
  CHECK(searches == 0);

  // A leap of five deviations could be one outlier, but not several.
  x[0] += 5;
  for (int k = 0; k < 4; ++k) searches += filter.step(pflow::with_noise(x[0], 1.0)).added_draws;
  CHECK(searches == 10'000);
  near(filter.mean()[0], x[0], 1);
}

TEST_CASE("a first update that is made in rounds has the exact posterior and likelihood") {
  auto filter = filter_with(2000);
  const pflow::StateSpaceModel wide{around(0, 1e4), filter.model().transition(),
                                    filter.model().likelihood(), pflow::angles<2>};
  const int predictions = GENERATE(0, 1, 4);
  const auto scatter = [&](Index rounds) {
    constexpr int runs = 60;
    Eigen::Array2Xd found(2, runs);
    for (int run = 0; run < runs; ++run) {
      pflow::Options options = filter.options();
      options.seed = run;
      pflow::Bootstrap searching{wide, options};
      searching.adapt_particle_count(pflow::Kld{{widths, 0.05, 0.99, 100, 2000, rounds}});
      auto loaded = searching;
      for (int k = 0; k < predictions; ++k) searching.predict();
      std::istringstream stream(checks::saved(searching));
      const double log_likelihood = searching.update(50.0).log_likelihood;
      if (run == 0) {
        loaded.load(stream);
        CHECK(loaded.update(50.0).log_likelihood == log_likelihood);
      }
      CHECK(searching.particles().size() <= 2000);
      found(0, run) = std::exp(log_likelihood - checks::log_normal(50, 1e4 + 0.041)) - 1;
      found(1, run) = (searching.mean()[0] - 50) / 0.2;
    }
    return Eigen::Array2d(found.square().rowwise().mean().sqrt());
  };
  // Twenty draws near the top are worth 57 independent ones, so both errors should be 0.13.
  CHECK(scatter(32).maxCoeff() < 0.18);
  CHECK(scatter(1).minCoeff() > 0.3);
}

TEST_CASE("a sample of many rounds keeps the weight of light draws and of heavy ones") {
  auto filter = two_clouds({0, 0, 0}, {10, 0, 0}, 0.1, 1000);
  Eigen::VectorXd weights = Eigen::VectorXd::Ones(1000);
  weights.tail(300) *= 7;
  filter.set_particles(filter.particles().states(), weights);
  pflow::detail::PrioritySample<Vector3d> sample(4000);
  for (std::uint64_t round = 0; round < 20; ++round)
    sample.offer(filter.particles(), std::log(1.0 / 20), pflow::RandomStream<double>({round}));
  REQUIRE(sample.draws().size() == 4000);
  std::array<double, 2> sums{};
  for (const auto& draw : sample.draws())
    sums[draw.state[0] > 5 ? 1 : 0] += std::exp(sample.log_weight(draw));
  near({sums[0], sums[1]}, {0.25, 0.75}, 4.5 * std::sqrt(0.75 * 0.5 / 4000));
}

}  // namespace peaks_and_recovery_test
