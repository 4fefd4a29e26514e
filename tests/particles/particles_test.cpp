#include <pflow/filter/bootstrap.hpp>
#include <pflow/posterior/aligned_mean.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using pflow::Index;

/// Three targets on a line, each a place and a speed, which never move.
auto three_targets() {
  using Matrix = pflow::Matrix<double, 6>;
  return pflow::StateSpaceModel{
      pflow::Gaussian<6>{pflow::Vector<double, 6>::Zero(), Matrix::Identity()},
      pflow::linear_transition(Matrix::Identity(), Matrix::Zero()),
      pflow::gaussian_likelihood([](const auto& x) { return 0 * x[0]; }, 1.0)};
}

}  // namespace

TEST_CASE("Every resampler copies each particle in proportion to its weight") {
  const pflow::Resampler resampler =
      GENERATE(as<pflow::Resampler>{}, pflow::Systematic{}, pflow::Stratified{},
               pflow::Multinomial{}, pflow::Residual{});
  const Eigen::ArrayXd weights = Eigen::ArrayXd::NullaryExpr(
      41, [](Index i) { return i % 5 == 0 ? 0 : std::exp(std::sin(static_cast<double>(i))); });
  constexpr int rounds = 4000;
  std::vector<pflow::ParticleIndex> ancestors(23);
  Eigen::ArrayXd copies = Eigen::ArrayXd::Zero(weights.size());
  pflow::RandomStream<> random({1});
  bool sorted = true;
  for (int round = 0; round < rounds; ++round) {
    resampler(weights, random, ancestors);
    sorted = sorted && std::is_sorted(ancestors.begin(), ancestors.end());
    for (const pflow::ParticleIndex ancestor : ancestors) copies[ancestor] += 1.0 / rounds;
  }
  CHECK(sorted);
  const Eigen::ArrayXd expected = 23 * weights / weights.sum();
  for (Index i = 0; i < weights.size(); ++i) {
    near(copies[i], expected[i], 4.5 * std::sqrt(expected[i] / rounds));
  }
}

TEST_CASE("The aligned mean undoes swapped labels") {
  pflow::Bootstrap filter{three_targets()};
  pflow::Matrix<double, 6, 3> states;
  states.col(0) << 0.3, 1, 10.3, 2, 20.3, 3;
  states.col(1) << 20, 3, 0, 1, 10, 2;
  states.col(2) << 9.7, 2, -0.3, 4, 19.7, 3;
  filter.set_particles(states, Eigen::Vector3d(0.2, 0.5, 0.3));
  near(pflow::aligned_mean(filter, 3, 1), {19.97, 3, -0.03, 1.9, 9.97, 2});
  near(pflow::aligned_mean(filter, 3, 1, states.col(0)), {-0.03, 1.9, 9.97, 2, 19.97, 3});
  checks::refused("targets is 4", [&] { pflow::aligned_mean(filter, 4, 1); });
  checks::refused("positions is 3", [&] { pflow::aligned_mean(filter, 3, 3); });
}

TEST_CASE("Regularisation adds the noise that it is given") {
  pflow::Options options;
  options.particles = 20'000;
  options.resample_below = 1;
  options.regularisation.bandwidth = 0.5;
  options.regularisation.covariance = 2 * Eigen::MatrixXd::Identity(6, 6);
  pflow::Bootstrap filter{three_targets(), options};
  CHECK(filter.step(0.0).resampled);
  near(filter.covariance(), 3.25 * Eigen::MatrixXd::Identity(6, 6),
       4.5 * 3.25 * std::sqrt(2.0 / 20'000));
}
