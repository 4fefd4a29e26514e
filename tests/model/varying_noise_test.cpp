// A process covariance that some states make negative or indefinite.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
constexpr std::array data{1.5, 0.6, -0.3, 0.4, 1.0};

/// log p(data) for x' = x + N(0, x) from x = 2, over the paths whose variances are all positive.
double by_quadrature() {
  constexpr int cells = 1200;
  const Eigen::ArrayXd grid = Eigen::ArrayXd::LinSpaced(cells, -3.995, 7.995);
  const auto normal = [&](double mean, double variance) -> Eigen::ArrayXd {
    return (-(grid - mean).square() / (2 * variance)).exp() / std::sqrt(2 * checks::pi * variance);
  };
  Eigen::ArrayXd mass = 0.01 * normal(2, 2) * normal(data[0], 0.25);
  for (std::size_t k = 1; k < data.size(); ++k) {
    Eigen::ArrayXd next = Eigen::ArrayXd::Zero(cells);
    for (int i = 0; i < cells; ++i) {
      if (grid[i] > 0) next += 0.01 * mass[i] * normal(grid[i], grid[i]);
    }
    mass = next * normal(data[k], 0.25);
  }
  return std::log(mass.sum());
}

template <class Filter>
void check_drops(Filter filter, double expected) {
  double log_likelihood = 0;
  pflow::Index dropped = 0;
  for (const double z : data) {
    const pflow::Report report = filter.step(z);
    REQUIRE(report.ok());
    log_likelihood += report.log_likelihood;
    dropped += report.dropped;
  }
  near(log_likelihood, expected, 0.08);
  CHECK(dropped > 0);
}

}  // namespace

TEST_CASE("A particle whose variance is negative is dropped and counted") {
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{2, 0}, pflow::linear_transition(1.0, [](const auto& x) { return x[0]; }),
      pflow::gaussian_likelihood(pflow::linear(1.0), 0.25)};
  pflow::Options options;
  options.particles = 40000;
  const double expected = by_quadrature();
  check_drops(pflow::Bootstrap{model, options}, expected);
  check_drops(pflow::Guided{model, options}, expected);
  // One map for all would move the children of narrow parents too far, and give a long tail.
  check_drops(pflow::PfPf{model, pflow::Ledh{}, options}, expected);
}

TEST_CASE("An indefinite covariance gives no state, and a singular one does") {
  using Eigen::Matrix3d;
  using Eigen::Vector3d;
  const auto moves = [](const Matrix3d& covariance) {
    const auto transition = pflow::linear_transition(Matrix3d::Identity(),
                                                     [&](const auto& /*x*/) { return covariance; });
    const Vector3d x = Vector3d::Zero();
    const bool finite =
        transition.advance(pflow::Euclidean{}, x, Vector3d(1, 1, 1), 1.0, {}).allFinite();
    CHECK((finite || !transition.noise(pflow::Euclidean{}, x, {}).regular()));
    return finite;
  };
  CHECK(moves(Matrix3d::Zero()));
  CHECK(moves(Matrix3d{{1e-20, 0, 0}, {0, 0, 0}, {0, 0, 1e20}}));
  CHECK_FALSE(moves(Matrix3d{{1, 0, 0}, {0, 1, 0}, {0, 0, -1e-20}}));
  CHECK_FALSE(moves(Matrix3d{{1, 1.001, 0}, {1.001, 1, 0}, {0, 0, 1}}));
  CHECK_FALSE(moves(Matrix3d{{0, 1, 0}, {1, 1, 0}, {0, 0, 1}}));
  CHECK_FALSE(moves(Matrix3d{{1, 1, 0}, {1, 1, 0.5}, {0, 0.5, 1}}));
  CHECK_FALSE(moves(Matrix3d{{1, 0, 0}, {0, checks::not_a_number, 0}, {0, 0, 1}}));
  // Rank two, with two components ever more alike, which magnifies rounding errors.
  pflow::RandomStream<> random({}, 0);
  for (int k = 0; k < 200; ++k) {
    Eigen::Matrix<double, 3, 2> root;
    root << random.normals<3>(3), random.normals<3>(3);
    root.row(1) = root.row(0) + std::pow(10, -k / 20.0) * root.row(1);
    CHECK(moves(root * root.transpose()));
  }
}
