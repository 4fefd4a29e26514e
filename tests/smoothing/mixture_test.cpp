// RtsSmoother over GaussianSum and Imm.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/random/student_t.hpp>

#include "paths.hpp"
#include "reference/joint_gaussian.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

const auto gaussian_sum = [](const auto& model, int seed) {
  pflow::Options options;
  options.seed = static_cast<std::uint64_t>(seed);
  return pflow::GaussianSum{model, options};
};

/// A copy through a checkpoint must go on as the original does.
template <class Filter, class Advance>
void check_resumes(const Filter& filter, const Advance& advance) {
  pflow::RtsSmoother smoother{filter};
  for (int k = 0; k < 3; ++k) advance(smoother, k);
  pflow::RtsSmoother resumed{filter};
  const std::string bytes = saved(smoother);
  std::istringstream cut(bytes.substr(0, bytes.size() - 9));
  CHECK_THROWS_AS(resumed.load(cut), pflow::CheckpointError);
  std::istringstream whole(bytes);
  resumed.load(whole);
  advance(smoother, 3);
  advance(resumed, 3);
  CHECK(saved(resumed) == saved(smoother));
  near(resumed.smooth()[0].mean, smoother.smooth()[0].mean, 0);
}

}  // namespace

TEST_CASE("Smoothed modes are close to the sum over all their sequences") {
  const Eigen::Matrix2d chain{{0.9, 0.1}, {0.3, 0.7}};
  const std::array<double, 2> factors{0.9, -0.5};
  const std::array<double, 2> noises{0.1, 2};
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{2, 1},
      pflow::switching_transition(chain, Eigen::Vector2d(0.5, 0.5),
                                  pflow::linear_transition(factors[0], noises[0]),
                                  pflow::linear_transition(factors[1], noises[1])),
      pflow::gaussian_likelihood(pflow::linear(1.0), 0.05)};
  const std::array<double, 6> data{2.1, 1.6, -1.2, -0.9, 0.1, 0.2};
  constexpr Index steps = 7;
  ArrayXd means = ArrayXd::Zero(steps);
  ArrayXd squares = means;
  ArrayXd second_mode = means;
  double total = 0;
  for (unsigned sequence = 0; sequence < 1U << steps; ++sequence) {
    const auto mode = [&](Index k) { return (sequence >> static_cast<unsigned>(k)) & 1U; };
    reference::JointGaussian joint(VectorXd{{2.0}}, MatrixXd{{1}});
    double weight = 1;
    for (Index k = 1; k < steps; ++k) {
      weight *= chain(mode(k - 1), mode(k));
      joint.predict(MatrixXd{{factors[mode(k)]}}, MatrixXd{{noises[mode(k)]}});
      joint.update(MatrixXd{{1}}, MatrixXd{{0.05}}, VectorXd{{data[k - 1]}});
    }
    total += weight *= std::exp(joint.log_likelihood());
    for (Index k = 0; k < steps; ++k) {
      means[k] += weight * joint.mean(k)[0];
      squares[k] += weight * (pflow::square(joint.mean(k)[0]) + joint.covariance(k)(0));
      second_mode[k] += weight * mode(k);
    }
  }
  means /= total;
  const ArrayXd variances = squares / total - means.square();

  const auto check = [&](const auto& filter) {
    pflow::RtsSmoother smoother{filter};
    for (const double z : data) smoother.step(z);
    const auto moments = smoother.smooth();
    const auto lists = smoother.smooth_components();
    for (Index k = 0; k < steps; ++k) {
      INFO("step " << k);
      near(moments[k].mean[0], means[k], 0.1 * std::sqrt(variances[k]));
      near(moments[k].covariance(0) / variances[k], 1, 0.15);
      Eigen::Vector2d chances = Eigen::Vector2d::Zero();
      for (const auto& one : lists[k]) chances[static_cast<Index>(one.mean[1])] += one.weight;
      near(chances.sum(), 1);
      near(chances[1], second_mode[k] / total, 0.07);
      near(moments[k].mean[1], chances[1] > chances[0] ? 1 : 0);
    }
    check_resumes(filter, [&](auto& runner, int k) { runner.step(data[k]); });
  };
  check(pflow::Imm{model});
  check(pflow::GaussianSum{model});
}

TEST_CASE("An IMM's path through turns is nearly as good as with the modes known") {
  const auto turn = [](double rate) {
    const double along = rate == 0 ? 1 : std::sin(rate) / rate;
    const double across = rate == 0 ? 0 : (1 - std::cos(rate)) / rate;
    const Eigen::Matrix4d motion{{1, 0, along, -across},
                                 {0, 1, across, along},
                                 {0, 0, std::cos(rate), -std::sin(rate)},
                                 {0, 0, std::sin(rate), std::cos(rate)}};
    return pflow::linear_transition(motion,
                                    Eigen::Matrix4d(0.04 * hard::on_both_axes(1.0 / 3, 0.5, 1)));
  };
  const Eigen::Matrix3d chain =
      0.85 * Eigen::Matrix3d::Identity() + Eigen::Matrix3d::Constant(0.05);
  const auto imm = [](const auto& model, int /*seed*/) { return pflow::Imm{model}; };
  const auto score = [&](double noise, int runs) {
    const Eigen::Matrix2d unit = Eigen::Matrix2d::Identity();
    return paths::score(
        pflow::StateSpaceModel{
            pflow::Gaussian<4>{{0, 0, 10, 0}, hard::variances({10, 10, 2, 2})},
            pflow::switching_transition(chain, Eigen::Vector3d(0.4, 0.3, 0.3), turn(0), turn(0.15),
                                        turn(-0.15)),
            pflow::gaussian_likelihood(pflow::on_components<0, 1>(pflow::linear(unit)),
                                       Eigen::Matrix2d(noise * unit))},
        runs, 50, 1, 2, imm);
  };
  // With the modes known it is 1.47, and GaussianSum has 1.64. The standard error is 0.03.
  const paths::Score noisy = score(9, 100);
  CHECK(noisy.smoothed.rmse() < 1.75);
  near(noisy.smoothed.coverage(), 0.95, 0.025);
  // Exact positions leave only step 0 of the 51 uncertain, and by less than 1.
  const paths::Score exact = score(0, 10);
  CHECK(exact.smoothed.rmse() < 1 / std::sqrt(51.0));
  CHECK(exact.unsmoothed == 0);
}

TEST_CASE("Counts, heavy tails, a sampled prior and nonlinear motion are smoothed as on a grid") {
  const auto move = [](const auto& x) { return 0.8 * x[0] + 0.5 * pflow::sin(x[0]); };
  constexpr double scale = 0.01;
  const pflow::StateSpaceModel model{
      pflow::sampled_prior(
          [](pflow::RandomStream<double>& random) { return 4 * random.uniform(); }),
      pflow::additive_transition(move, pflow::student_t_noise(scale, 3)),
      pflow::poisson_likelihood<1>([](const auto& x) { return 20 * pflow::exp(x[0]); })};
  const std::array<double, 6> counts{150, 160, 140, 45, 70, 90};
  const ArrayXd grid = ArrayXd::LinSpaced(600, -1, 5);
  const MatrixXd kernel = MatrixXd::NullaryExpr(600, 600, [&](Index to, Index from) {
    return std::pow(1 + pflow::square(grid[to] - move(std::array{grid[from]})) / (3 * scale), -2);
  });
  const auto likelihood = [&](double count) -> ArrayXd {
    return (count * (grid - std::log(count / 20)) - 20 * grid.exp() + count).exp();
  };
  std::vector<ArrayXd> filtered{(grid > 0 && grid < 4).cast<double>()};
  pflow::RtsSmoother smoother{pflow::GaussianSum{model}};
  for (const double count : counts) {
    filtered.emplace_back(kernel.lazyProduct(filtered.back().matrix()).array() * likelihood(count));
    smoother.step(count);
  }
  const auto path = smoother.smooth();
  ArrayXd later = ArrayXd::Ones(600);
  for (std::size_t k = counts.size(); k-- > 0;) {
    INFO("step " << k);
    later = kernel.transpose().lazyProduct(VectorXd(later * likelihood(counts[k]))).eval();
    const ArrayXd density = filtered[k] * later / (filtered[k] * later).sum();
    const double mean = (density * grid).sum();
    const double deviation = std::sqrt((density * (grid - mean).square()).sum());
    near(path[k].mean[0], mean, 0.2 * deviation);
    near(std::sqrt(path[k].covariance(0)) / deviation, 1, 0.15);
  }
}

TEST_CASE("The whole path is found from a ring") {
  const paths::Score score = paths::score(hard::ring(), 6, gaussian_sum);
  // The ideal RMSE is 0.092, and that of one run varies by a third.
  CHECK(score.smoothed.rmse() < 0.14);
  CHECK(score.smoothed.coverage() > 0.8);
  CHECK(score.unsmoothed == 0);
}

TEST_CASE("Both of two mirror images are kept back to the first step") {
  const auto problem = paths::mirror();
  for (int seed = 1; seed <= 4; ++seed) {
    const auto run = hard::simulate(problem, seed);
    pflow::RtsSmoother smoother{gaussian_sum(problem.model, seed)};
    for (const auto& reading : run.readings) smoother.step(reading);
    const auto lists = smoother.smooth_components();
    for (const int k : {0, 1, 20}) {
      double above = 0;
      for (const auto& one : lists[k]) {
        // Near the axis a component lies on both sides.
        above += one.weight * std::erfc(-one.mean[1] / std::sqrt(2 * one.covariance(1, 1))) / 2;
      }
      // Only the prior N(10, 40^2) tells y from -y.
      near(above, 1 / (1 + std::exp(-std::abs(run.states[0][1]) * 20 / 1600)), 0.1);
    }
  }
}

TEST_CASE("Motion without noise is followed back, whether it contracts or not") {
  using Kind = paths::Noiseless::Kind;
  for (const Kind kind : {Kind::dose, Kind::swing}) {
    const paths::Score score = paths::score(paths::noiseless(kind), 3, 150, 5, 1, gaussian_sum);
    CHECK(score.smoothed.rmse() < (kind == Kind::dose ? 0.15 : 0.03));
    CHECK(score.unsmoothed == 0);
  }
  // One component cannot split, so its predictions rest on their second-order terms.
  const auto single = [](const auto& model, int /*seed*/) {
    pflow::Options options;
    options.particles = 1;
    return pflow::GaussianSum{model, options};
  };
  const paths::Score dose = paths::score(paths::noiseless(Kind::dose), 10, 300, 5, 1, single);
  CHECK(dose.smoothed.rmse() < dose.filtered.rmse() / 2);

  // However wide the prior, the first state must lead to the second.
  auto swing = pflow::RtsSmoother{single(paths::noiseless(Kind::swing), 0)};
  swing.step(1.2);
  const auto both = swing.smooth();
  near(paths::Noiseless{Kind::swing}(both[0].mean), both[1].mean, 0.005);

  const pflow::GaussianSum filter{paths::noiseless(Kind::swing)};
  check_resumes(filter, [](auto& runner, int k) { runner.step(0.1 * k); });

  pflow::RtsSmoother smoother{filter};
  const std::string before = saved(smoother);
  refused("the measurement", [&] { smoother.step(not_a_number); });
  CHECK(saved(smoother) == before);
}

TEST_CASE("A step that explains nothing of the next keeps the filter's estimate, and says so") {
  pflow::RtsSmoother smoother{pflow::GaussianSum{paths::noiseless(paths::Noiseless::Kind::dose)}};
  smoother.step(1.0);
  const auto filtered = smoother.filter().mean();
  smoother.predict();
  REQUIRE(smoother.update(1e6).ok());
  const auto path = smoother.smooth();
  CHECK(path.unsmoothed == std::vector<std::size_t>{1});
  near(path[1].mean, filtered, 1e-9);
  CHECK(path[0].mean.allFinite());
}
