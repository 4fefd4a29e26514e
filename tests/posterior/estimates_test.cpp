// Quantiles, aligned means and dynamic states, against the plainest way to find them.
#include <numeric>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <pflow/posterior/peaks.hpp>
#include <pflow/posterior/quantiles.hpp>

#include "support/checks.hpp"

namespace estimates_test {

using checks::near;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

MatrixXd normals(Index rows, Index cols, std::uint64_t seed) {
  pflow::RandomStream<> random({seed});
  return MatrixXd::NullaryExpr(rows, cols, [&] { return random.normal(); });
}

TEST_CASE("Quantiles are those of a full sort, however the values crowd") {
  const std::vector<std::function<double(double)>> shapes{
      [](double x) { return x; },
      [](double x) { return std::exp(40 * x); },
      [](double x) { return std::round(x); },
      [](double /*x*/) { return 7; },
      [](double x) { return x + (x > 0 ? 1e9 : 0); },
      [](double x) { return std::abs(x) > 1 ? x * checks::infinity : x * 1.7e308; },
      [](double x) { return x * 1e-320; }};
  for (const auto& shape : shapes) {
    for (const Index count : {1, 40, 5000}) {
      const VectorXd values = normals(count, 1, 1).unaryExpr(shape);
      // Whole weights have exact sums. Some are zero.
      VectorXd weights = (3 * normals(count, 1, 2)).array().abs().floor();
      weights[0] = 1;
      std::vector<double> sorted;
      for (Index i = 0; i < count; ++i)
        sorted.insert(sorted.end(), std::lround(weights[i]), values[i]);
      std::sort(sorted.begin(), sorted.end());
      const pflow::Quantiles quantiles(values, weights);
      Index wrong = quantiles(0) == sorted[0] ? 0 : 1;
      for (std::size_t left = 0; left < sorted.size(); left += 7) {
        const std::size_t rank = sorted.size() - left;
        wrong += quantiles(static_cast<double>(rank) / weights.sum()) == sorted[rank - 1] ? 0 : 1;
      }
      CHECK(wrong == 0);
    }
  }
}

/// x' = F(dt) x + N(0, Q(dt)), and the first component is measured.
template <int N>
auto linear_model(Index n) {
  using Square = pflow::Matrix<double, N>;
  const auto motion = [n](double dt) {
    Square f = Square::Identity(n, n);
    f.diagonal(1).setConstant(dt);
    return f;
  };
  const auto noise = [n](double dt) { return Square(dt * (Square::Identity(n, n).array() + 0.5)); };
  return pflow::StateSpaceModel{
      pflow::Gaussian<N>{VectorXd::LinSpaced(n, 1, 2), Square::Identity(n, n)},
      pflow::linear_transition(motion, noise, pflow::inputs<double>),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 4.0)};
}

TEST_CASE("A dynamic state gets the estimates of a fixed one") {
  pflow::Options options;
  options.particles = 1003;
  pflow::Bootstrap fixed{linear_model<3>(3), options};
  pflow::Bootstrap dynamic{linear_model<Eigen::Dynamic>(3), options};
  for (int k = 1; k < 8; ++k) {
    CHECK(dynamic.step(k, 0.1 * k).resampled == fixed.step(k, 0.1 * k).resampled);
    near(dynamic.mean(), fixed.mean(), 1e-10);
    near(dynamic.covariance(), fixed.covariance(), 1e-10);
  }
}

TEST_CASE("A covariance is right at each size, with angles or without") {
  for (const Index n : {2, 30, 70}) {
    const MatrixXd states = 0.3 * normals(n, 77, 1);
    VectorXd weights = normals(77, 1, 2).cwiseAbs();
    weights.segment(16, 24).setZero();
    weights /= weights.sum();
    pflow::Bootstrap filter{linear_model<Eigen::Dynamic>(n)};
    filter.set_particles(states, weights);
    const MatrixXd offsets = states.colwise() - states * weights;
    const MatrixXd expected = offsets * weights.asDiagonal() * offsets.transpose();
    near(filter.covariance(), expected);
    near(
        pflow::detail::weighted_covariance(filter.particles(), pflow::angles<1>, filter.mean(), {}),
        expected);
  }
}

TEST_CASE("A run of blocks takes a control input") {
  const MatrixXd f = normals(5, 5, 1);
  const MatrixXd b = normals(5, 2, 2);
  const VectorXd x = normals(5, 1, 3);
  const VectorXd u = normals(2, 1, 4);
  const MatrixXd none = MatrixXd::Zero(5, 5);
  pflow::Bootstrap filter{pflow::StateSpaceModel{
      pflow::Gaussian<Eigen::Dynamic>{x, none}, pflow::linear_transition(f, b, none),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 4.0)}};
  filter.step(0, u);
  near(filter.mean(), f * x + b * u);
}

/// The mean after each state has taken the nearest of all orders of its targets.
VectorXd mean_by_every_order(const MatrixXd& states, const VectorXd& weights,
                             const VectorXd& reference) {
  const Index targets = states.rows() / 3;
  VectorXd sum = VectorXd::Zero(states.rows());
  for (Index j = 0; j < states.cols(); ++j) {
    std::vector<Index> order(targets);
    std::iota(order.begin(), order.end(), 0);
    double least = checks::infinity;
    VectorXd best;
    do {
      VectorXd x(states.rows());
      double cost = 0;
      for (Index i = 0; i < targets; ++i) {
        x.segment(3 * i, 3) = states.col(j).segment(3 * order[i], 3);
        cost += (x - reference).segment(3 * i, 2).squaredNorm();
      }
      if (cost < least) best = x;
      least = std::min(least, cost);
    } while (std::next_permutation(order.begin(), order.end()));
    sum += weights[j] * best;
  }
  return sum / weights.sum();
}

TEST_CASE("The aligned mean is that of trying every order") {
  for (Index targets = 1; targets <= 5; ++targets) {
    for (const double spacing : {0.0, 30.0}) {
      MatrixXd states = normals(3 * targets, 61, 1);
      for (Index j = 0; j < states.cols(); ++j) {
        for (Index i = 0; i < targets; ++i)
          states(3 * i, j) += spacing * static_cast<double>((i + j / 4) % targets);
      }
      const VectorXd weights = normals(61, 1, 2).array().exp();
      pflow::Bootstrap filter{linear_model<Eigen::Dynamic>(3 * targets)};
      filter.set_particles(states, weights);
      VectorXd expected = states.col(filter.particles().heaviest());
      for (int pass = 0; pass < 2; ++pass)
        expected = mean_by_every_order(states, weights, expected);
      near(pflow::aligned_mean(filter, targets, 2), expected);
    }
  }
}

TEST_CASE(
    "Peaks leave out particles without weight, in a histogram that outgrows its first table") {
  // Two clouds, with a bridge of no weight between them.
  constexpr Index each = 6000;
  MatrixXd states = normals(3, 3 * each, 1);
  states.row(0).segment(each, each).array() += 20;
  states.row(0).tail(each).setLinSpaced(0, 20);
  VectorXd weights = VectorXd::Zero(3 * each);
  weights.head(each).setConstant(1);
  weights.segment(each, each).setConstant(3);
  pflow::Bootstrap filter{linear_model<3>(3)};
  filter.set_particles(states, weights);
  const auto peaks = pflow::posterior_peaks(filter, {0.7, 0.7, 0.7});
  REQUIRE(peaks.size() >= 2);
  // A few particles in the tails have no neighbour.
  near({peaks[0].weight, peaks[1].weight}, {0.75, 0.25}, 0.002);
  near(peaks[0].mean, states.middleCols(each, each).rowwise().mean(), 0.005);
}

}  // namespace estimates_test
