// The filters for large states, on what the shared suite's model lacks: constant, heavy-tailed
// noise, counts, and more measurements than members.
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <pflow/filter/comparison/esrf.hpp>
#include <pflow/filter/comparison/mcmc_pf.hpp>
#include <pflow/filter/comparison/smhmc.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/scenarios/sensor_grid.hpp>
#include <sstream>

#include "support/shell_accuracy.hpp"

namespace {

using Eigen::Matrix2d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using Eigen::VectorXd;
using pflow::Index;

const Vector2d start{1.0, -0.5};
const Matrix2d start_spread{{0.5, 0.1}, {0.1, 0.3}};
const Matrix2d scale{{1.5, 0.9}, {0.9, 1.2}};
const Vector2d skew{0.6, -0.3};
const Vector2d counts{7, 1};

auto counting_model(double degrees) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{start, start_spread},
      pflow::linear_transition(Matrix2d::Identity(), pflow::skewed_t_noise(scale, degrees, skew)),
      pflow::poisson_likelihood<2>(pflow::elementwise(pflow::sensor_grid::CountRate{}))};
}

/// One step of `counting_model`, by the trapezium rule over log W and the state.
struct CountingPosterior {
  double likelihood = 0;
  Vector2d mean = Vector2d::Zero();
  Vector2d squares = Vector2d::Zero();

  explicit CountingPosterior(double degrees) {
    const double half = degrees / 2;
    const double spacing = 0.4 / std::sqrt(half);
    for (int k = -20; k <= 40; ++k) {
      const double w = std::exp(k * spacing);
      const double mass =
          spacing * std::exp(half * (std::log(half / w) - 1 / w) - std::lgamma(half));
      add_gaussian(mass, start + w * skew, start_spread + w * scale);
    }
    mean /= likelihood;
    squares /= likelihood;
  }

  void add_gaussian(double mass, const Vector2d& centre, const Matrix2d& spread) {
    const Matrix2d precision = spread.inverse();
    const double factor = mass * 0.16 / (2 * std::acos(-1.0) * std::sqrt(spread.determinant()));
    for (int i = -25; i <= 35; ++i) {
      for (int j = -60; j <= 25; ++j) {
        const Vector2d x{0.4 * i, 0.4 * j};
        double log = -(x - centre).dot(precision * (x - centre)) / 2;
        for (int c = 0; c < 2; ++c) {
          log += counts[c] * x[c] / 3 - std::exp(x[c] / 3) - std::lgamma(counts[c] + 1);
        }
        const double weight = factor * std::exp(log);
        likelihood += weight;
        mean += weight * x;
        squares += weight * x.cwiseAbs2();
      }
    }
  }
};

/// A weighted filter's moments, times its likelihood, are unbiased at any particle count.
template <class Filter>
void expect_counting_posterior(Filter filter, int runs) {
  const CountingPosterior exact(filter.model().transition().noise().degrees_of_freedom());
  std::array<suite::Errors, 5> errors;
  for (int run = 0; run < runs; ++run) {
    filter.reset(static_cast<std::uint64_t>(run));
    const double ratio = std::exp(filter.step(counts).log_likelihood) / exact.likelihood;
    const double weight = Filter::is_weighted ? ratio : 1;
    errors[4].add(ratio - 1);
    for (int c = 0; c < 2; ++c) {
      const double miss = filter.mean()[c] - exact.mean[c];
      const double variance = exact.squares[c] - exact.mean[c] * exact.mean[c];
      errors[c].add(weight * miss / std::sqrt(variance));
      errors[2 + c].add(weight * ((filter.covariance()(c, c) + miss * miss) / variance - 1));
    }
  }
  suite::Settings settings;
  settings.resolution = 0.02;
  for (std::size_t i = 0; i < errors.size(); ++i) {
    errors[i].expect_zero(settings, "moment " + std::to_string(i));
  }
}

}  // namespace

TEST_CASE("The guided filter chooses a heavy-tailed noise's scale without bias") {
  pflow::GuidedOptions options;
  options.particles = 40;
  options.moves = GENERATE(0, 2);
  options.resample_below = GENERATE(0, 1);
  const double degrees = GENERATE(3, 7, 1e5);
  INFO(options.moves << " moves, " << degrees << " degrees, below " << *options.resample_below);
  expect_counting_posterior(pflow::Guided{counting_model(degrees), pflow::Edh{}, options}, 1500);
}

TEST_CASE("The Markov chains reach a skewed-t posterior under counts") {
  pflow::McmcPfOptions blocks;
  blocks.step_size = GENERATE(1.0, 0.5);
  expect_counting_posterior(pflow::McmcPf{counting_model(7), blocks}, 100);
}

TEST_CASE("SmHMC follows a diagonal metric") {
  pflow::SmHmcOptions options;
  options.leapfrog_steps = 4;
  expect_counting_posterior(pflow::SmHmc{counting_model(7), options}, 50);

  options.step_size = 0.02;
  options.leapfrog_steps = 60;
  pflow::SmHmc fine{counting_model(7), options};
  CHECK(fine.step(counts).acceptance > 0.998);
}

TEST_CASE("One linearisation gives the Kalman filter's answer, whatever is read and pending") {
  const Eigen::Matrix3d motion{{1, 0.5, 0}, {0, 0.9, 0.2}, {0.1, 0, 0.8}};
  const Eigen::Matrix3d noise{{1, 0.3, 0}, {0.3, 0.5, 0}, {0, 0, 0}};
  const Matrix2d slopes{{1, 0.5}, {0, 2}};
  const pflow::StateSpaceModel model{
      pflow::Gaussian<3>{{0.5, 0, -1}, Eigen::Matrix3d::Identity()},
      pflow::linear_transition(motion, noise),
      pflow::gaussian_likelihood(pflow::on_components<2, 0>(pflow::linear(slopes)), scale)};
  pflow::GuidedOptions options;
  options.particles = 30;
  options.resample_below = GENERATE(0, 1);
  options.pending_limit = GENERATE(1, 32);
  const std::vector<std::pair<int, Vector2d>> script{
      {0, {0.3, 2}}, {3, {1, -1}}, {0, {0.5, 0}}, {1, {-0.4, 1.5}}};

  Eigen::Matrix<double, 2, 3> h;
  h << slopes.col(1), Vector2d::Zero(), slopes.col(0);
  Eigen::Vector3d mean = model.prior().mean();
  Eigen::Matrix3d spread = model.prior().covariance();
  double log_likelihood = 0;
  for (const auto& [predictions, z] : script) {
    for (int k = 0; k < predictions; ++k) {
      mean = motion * mean;
      spread = motion * spread * motion.transpose() + noise;
    }
    const Matrix2d s = h * spread * h.transpose() + scale;
    const Vector2d r = z - h * mean;
    log_likelihood -=
        r.dot(s.inverse() * r) / 2 + std::log(2 * std::acos(-1.0)) + std::log(s.determinant()) / 2;
    const Eigen::Matrix<double, 3, 2> gain = spread * h.transpose() * s.inverse();
    mean += gain * r;
    spread -= gain * s * gain.transpose();
  }

  std::array<suite::Errors, 7> errors;
  pflow::Guided filter{model, pflow::Edh{}, options};
  for (std::uint64_t run = 0; run < 1500; ++run) {
    filter.reset(run);
    for (const auto& [predictions, z] : script) {
      for (int k = 0; k < predictions; ++k) filter.predict();
      filter.update(z);
    }
    const double ratio = std::exp(filter.log_likelihood() - log_likelihood);
    errors[6].add(ratio - 1);
    for (int c = 0; c < 3; ++c) {
      const double miss = filter.mean()[c] - mean[c];
      errors[c].add(ratio * miss / std::sqrt(spread(c, c)));
      errors[3 + c].add(ratio * ((filter.covariance()(c, c) + miss * miss) / spread(c, c) - 1));
    }
  }
  for (const auto& error : errors) error.expect_zero({}, "a moment");
}

TEST_CASE("The guided filter with one linearisation continues from a checkpoint") {
  pflow::Guided filter{counting_model(7), pflow::Edh{}};
  auto restored = filter;
  filter.step(counts);
  filter.predict();
  std::stringstream bytes;
  filter.save(bytes);
  restored.load(bytes);
  CHECK(filter.update(counts).log_likelihood == restored.update(counts).log_likelihood);
  CHECK(filter.mean() == restored.mean());
}

TEST_CASE("The ensemble update is the symmetric square root, with few members or many") {
  constexpr Index size = 9;
  const Index members = GENERATE(4, 20);
  pflow::Esrf filter{pflow::sensor_grid::linear_model(size, 0.5)};
  pflow::RandomStream<double> random({});
  const MatrixXd before = random.normals<Eigen::Dynamic>(size * members).reshaped(size, members);
  const VectorXd z = random.normals<Eigen::Dynamic>(size);
  filter.set_particles(before);
  const pflow::Report report = filter.update(z);

  const VectorXd mean = before.rowwise().mean();
  const MatrixXd offsets = before.colwise() - mean;
  const MatrixXd y = offsets / (0.5 * std::sqrt(static_cast<double>(members - 1)));
  const MatrixXd p = 0.25 * y * y.transpose();
  const Eigen::LLT<MatrixXd> s(p + 0.25 * MatrixXd::Identity(size, size));
  const Eigen::SelfAdjointEigenSolver<MatrixXd> g(MatrixXd::Identity(members, members) +
                                                  y.transpose() * y);
  const VectorXd solved = s.solve(z - mean);
  const MatrixXd shrunk = offsets * g.operatorInverseSqrt();
  CHECK(filter.particles().states().isApprox(shrunk.colwise() + (mean + p * solved), 1e-11));
  CHECK_THAT(report.log_likelihood,
             WithinRel(-solved.dot(z - mean) / 2 - s.matrixLLT().diagonal().array().log().sum() -
                           size * std::log(2 * std::acos(-1.0)) / 2,
                       1e-11));
}
