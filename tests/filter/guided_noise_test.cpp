// The guided filter on noise that is old, sharp or hidden, against exact answers.
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/simulate.hpp>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using pflow::Index;

/// The identity, without the mark that lets filters treat it as linear.
struct Same {
  template <class X>
  X operator()(const X& x) const {
    return x;
  }
};

auto linear_sensor(double noise) { return pflow::gaussian_likelihood(pflow::linear(1.0), noise); }
auto plain_sensor(double noise) { return pflow::gaussian_likelihood(Same{}, noise); }

auto walk(double prior, double process, double factor = 1) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, prior},
                                pflow::linear_transition(factor, 1.0, process), plain_sensor(1)};
}

auto plain_walk(double prior, double process) {
  return pflow::StateSpaceModel{pflow::Gaussian<1>{0, prior},
                                pflow::additive_transition(Same{}, process), plain_sensor(1)};
}

/// Every state is measured, and neighbours share their process noise.
auto grid(Index size, double noise) {
  Eigen::MatrixXd process(size, size);
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j) process(i, j) = 3 * std::pow(0.7, std::abs(i - j));
  }
  const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(size, size);
  return pflow::StateSpaceModel{pflow::Gaussian<Eigen::Dynamic>{Eigen::VectorXd::Zero(size), unit},
                                pflow::linear_transition(0.9 * unit, process),
                                pflow::gaussian_likelihood(pflow::linear(unit), noise * unit)};
}

/// Within five standard errors of so many independent draws.
template <class Filter, class Exact>
void agree(const Filter& filter, const Exact& exact, double draws) {
  const double variance = exact.covariance()(0, 0);
  near(filter.mean()[0], exact.mean()[0], 5 * std::sqrt(variance / draws));
  near(filter.covariance()(0, 0) / variance, 1, 5 * std::sqrt(2 / draws));
  near(filter.log_likelihood(), exact.log_likelihood(), 5 / std::sqrt(draws));
}

}  // namespace

TEST_CASE("After a linear update, a sharper one at the same time is still steered") {
  const int predictions = GENERATE(0, 2);
  const double vague = GENERATE(1e4, 1.0);
  pflow::Guided filter{walk(100, 1)};
  pflow::ExtendedKalmanFilter exact{filter.model()};
  const auto follow = [&](auto& f) {
    for (int k = 0; k < predictions; ++k) f.predict(0.5);
    f.update(linear_sensor(vague), 5 + std::sqrt(vague) / 2);
    return f.update(plain_sensor(1e-4), 5.0);
  };
  follow(exact);
  const pflow::Report report = follow(filter);
  CHECK((report.ess > 800 && report.warning == pflow::Warning::none));
  agree(filter, exact, 800);
}

TEST_CASE("After linear updates, both modes of a later likelihood are found") {
  pflow::Guided filter{walk(4, 1e-4)};
  pflow::ExtendedKalmanFilter exact{filter.model()};
  for (const double z : {1.5, 0.2}) {
    filter.predict(0.0);
    filter.update(linear_sensor(4), z);
    exact.predict(0.0);
    exact.update(linear_sensor(4), z);
  }
  near(filter.log_likelihood(), exact.log_likelihood());
  std::istringstream checkpoint(saved(filter));
  filter.reset(3);
  filter.load(checkpoint);
  filter.update(pflow::gaussian_likelihood([](const auto& x) { return x[0] * x[0]; }, 1e-6), 1.0);
  // The modes at 1 and -1 are equally narrow, so the prediction alone shares the weight out.
  near(filter.mean(), std::tanh(exact.mean()[0] / exact.covariance()(0)), 5 / std::sqrt(800));
}

TEST_CASE("Noise that has been spent blindly gives a warning") {
  pflow::Guided filter{plain_walk(1e6, 1e-4)};
  SECTION("by an earlier update") { filter.update(plain_sensor(1e4), 50.0); }
  SECTION("by predictions past the limit") {
    for (int k = 0; k < 33; ++k) filter.predict();
  }
  const pflow::Report report = filter.update(plain_sensor(1e-6), 5.0);
  CHECK((report.ok() && report.warning != pflow::Warning::none));
  CHECK(report.message().find(": ok") == std::string::npos);
}

TEST_CASE("Any number of linear predictions are steered") {
  const int predictions = GENERATE(32, 33, 500);
  const double factor = GENERATE(1.0, 0.999);
  const auto follow = [&](auto filter) {
    pflow::ExtendedKalmanFilter exact{filter.model()};
    for (const double z : {700.0, 702.0}) {
      for (int k = 0; k < predictions; ++k) {
        filter.predict(0.7 * (factor < 1 ? 1 : 0.001) + 1e-3 * std::sin(k));
        exact.predict(0.7 * (factor < 1 ? 1 : 0.001) + 1e-3 * std::sin(k));
      }
      near(filter.mean(), exact.mean(), 5 * std::sqrt(exact.covariance()(0) / 500));
      std::istringstream checkpoint(saved(filter));
      filter.reset(9);
      filter.load(checkpoint);
      const double reading = z == 700 ? z : exact.mean()[0] + 0.1;
      exact.update(plain_sensor(0.01), reading);
      CHECK(filter.update(plain_sensor(0.01), reading).ok());
      agree(filter, exact, 400);
    }
  };
  follow(pflow::Guided{walk(1e6, 1e-4, factor)});
  follow(pflow::Guided{walk(1e6, 1e-4, factor), pflow::Edh{}});
}

TEST_CASE("A narrow term of a mixture is found, in the first update and in later ones") {
  const auto [narrow, z] = GENERATE(std::pair{1e-8, 1.0}, std::pair{1e-5, -2.5});
  const auto sensor =
      pflow::mixture_likelihood(Same{}, std::array{pflow::mixture_component(0.05, 0.0, 100.0),
                                                   pflow::mixture_component(0.95, 0.0, narrow)});
  const double hit = 0.95 * std::exp(log_normal(z, 1 + narrow));
  const double miss = 0.05 * std::exp(log_normal(z, 101));
  const double mean = (hit * z / (1 + narrow) + miss * z / 101) / (hit + miss);
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    pflow::Guided filter{walk(0.5, 0.5)};
    filter.reset(seed);
    if (seed % 2 == 1) filter.set_particles(filter.particles().states());
    filter.predict(0.0);
    const pflow::Report report = filter.update(sensor, z);
    const double error = 1 / std::sqrt(std::min(report.ess, report.ancestor_ess));
    CHECK(error < 0.1);
    near(filter.mean(), mean, 5 * error * std::sqrt(filter.covariance()(0)));
    near(report.log_likelihood, std::log(hit + miss), 5 * error);
  }
}

TEST_CASE("Regularisation is steered with the rest of the noise") {
  const auto [jitter, process] = GENERATE(std::pair{1e-3, 1.0}, std::pair{1.0, 1e-3});
  pflow::Options options;
  options.resample_below = 1;
  options.regularisation.covariance = pflow::Matrix<double, 1>{jitter};
  const auto check = [&, variance = jitter + process](auto filter, const auto&... input) {
    filter.update(plain_sensor(1e-6), 0.0);
    filter.predict(input...);
    const pflow::Report report = filter.update(plain_sensor(1e-6), 0.7);
    CHECK((report.resampled && report.ess > 850));
    near(report.log_likelihood, log_normal(0.7, variance), 0.05);
  };
  check(pflow::Guided{walk(1, process), options}, 0.0);
  check(pflow::Guided{plain_walk(1, process), options});
}

TEST_CASE("With one linearisation, gates and likelihoods hold on many sharply measured states") {
  const double noise = GENERATE(1e-2, 1e-10, 1e-16, 1e-20);
  const auto model = grid(144, noise);
  pflow::Options options;
  options.particles = 200;
  pflow::Guided filter{model, pflow::Edh{}, options};
  pflow::KalmanFilter exact{model};
  for (const auto& z : pflow::simulate(model, 4, 2).measurements) {
    filter.predict();
    exact.predict();
    near(filter.innovation(z).squared_distance, exact.innovation(z).squared_distance, 2);
    const pflow::Report report = filter.update(z, pflow::Gate{0.999});
    CHECK((report.ok() && report.warning == pflow::Warning::none));
    near(report.log_likelihood, exact.update(z).log_likelihood, 0.5);
  }
}

TEST_CASE("With one linearisation, heavy tails allocate nothing, and too sharp a sensor is loud") {
  const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
  const auto sensor = [&](double noise) {
    return pflow::gaussian_likelihood(pflow::linear(unit), noise * unit);
  };
  pflow::Guided filter{
      pflow::StateSpaceModel{pflow::Gaussian<2>{Eigen::Vector2d::Zero(), unit},
                             pflow::linear_transition(unit, pflow::student_t_noise(unit, 5)),
                             sensor(0.1)},
      pflow::Edh{}};
  const auto step = [&] { filter.step(Eigen::Vector2d(0.3, -0.2)); };
  for (int k = 0; k < 3; ++k) step();
  if (allocations::are_counted()) CHECK(allocations::made_by(step) == 0);
  filter.predict();
  const pflow::Report report = filter.update(sensor(1e-18), Eigen::Vector2d(1, 1));
  CHECK((report.unflowed > 0 && report.warning != pflow::Warning::none));
}

TEST_CASE("A checkpoint from another kind of transition is a mismatch") {
  const auto cause = [](auto filter, const std::string& bytes) {
    std::istringstream stream(bytes);
    try {
      filter.load(stream);
    } catch (const pflow::CheckpointError& error) {
      return error.cause();
    }
    return pflow::CheckpointError::Cause::stream_failure;
  };
  const pflow::Guided plain{plain_walk(1, 1)};
  const pflow::Guided linear{pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, 1.0), plain_sensor(1)}};
  CHECK(cause(plain, saved(linear)) == pflow::CheckpointError::Cause::mismatch);
  CHECK(cause(linear, saved(plain)) == pflow::CheckpointError::Cause::mismatch);
}
