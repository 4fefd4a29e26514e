// The Poisson likelihood, the heavy-tailed noises, and the sensor grids that are made of them.
#include <boost/math/distributions/poisson.hpp>
#include <boost/math/distributions/students_t.hpp>
#include <pflow/kalman/detail/least_squares/least_squares.hpp>
#include <pflow/scenarios/sensor_grid.hpp>

#include "support/catch.hpp"

namespace {

namespace grid = pflow::sensor_grid;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

VectorXd values(std::initializer_list<double> list) {
  return VectorXd::Map(list.begin(), static_cast<Index>(list.size()));
}

double log_poisson(double count, double rate) {
  return std::log(boost::math::pdf(boost::math::poisson(rate), count));
}

}  // namespace

TEST_CASE("Poisson counts have Boost's density, and diagonal rows with the Fisher information") {
  const auto likelihood = pflow::poisson_likelihood(pflow::elementwise(grid::CountRate{}));
  const VectorXd x = values({-2, 1.5, 12});
  const VectorXd z = values({0, 3, 60});
  const VectorXd rates = x.unaryExpr(grid::CountRate{});
  const double ends = log_poisson(0, rates[0]) + log_poisson(60, rates[2]);
  CHECK_THAT(likelihood.observe(z).log_density(x),
             WithinRel(ends + log_poisson(3, rates[1]), 1e-12));

  pflow::detail::NormalEquations<double, Eigen::Dynamic> rows(3);
  likelihood.observe(z).linearise(x, rows);
  CHECK(rows.is_diagonal());
  CHECK(rows.diagonal().isApprox(rates / 9));
  CHECK(rows.gradient().isApprox((z - rates) / 3));

  const auto partial = likelihood.observe(pflow::nan_as_missing(values({0, std::nan(""), 60})));
  CHECK_THAT(partial.log_density(x), WithinRel(ends, 1e-12));
  pflow::detail::NormalEquations<double, Eigen::Dynamic> fewer(3);
  partial.linearise(x, fewer);
  CHECK(fewer.diagonal()[1] == 0);
}

TEST_CASE("Poisson rates of zero and infinity are handled, and what is no count is refused") {
  const auto likelihood = pflow::poisson_likelihood(pflow::linear(MatrixXd::Identity(1, 1)));
  const auto log_density = [&](double count, double rate) {
    return likelihood.observe(values({count})).log_density(values({rate}));
  };
  const double infinity = std::numeric_limits<double>::infinity();
  CHECK(log_density(0, 0) == 0);
  CHECK(log_density(2, 0) == -infinity);
  CHECK(log_density(2, infinity) == -infinity);
  CHECK(std::isnan(log_density(0, -1)));
  CHECK_THROWS_WITH(log_density(1.5, 1), ContainsSubstring("a count must be a whole number"));
  CHECK_THROWS_WITH(log_density(-1, 1), ContainsSubstring("not negative"));
}

TEST_CASE("Simulated counts follow the Poisson law") {
  const double rate = GENERATE(0.3, 9.9, 10.0, 75.0, 1e6);
  constexpr int draws = 40'000;
  pflow::RandomStream<double> random({});
  std::vector<double> counts(draws);
  for (double& count : counts) count = random.poisson(rate);
  for (const double deviations : {-2.5, -1.0, 0.0, 1.0, 2.5}) {
    const double bound = std::max(0.0, std::floor(rate + deviations * std::sqrt(rate)));
    const double chance = boost::math::cdf(boost::math::poisson(rate), bound);
    const auto below =
        std::count_if(counts.begin(), counts.end(), [&](double c) { return c <= bound; });
    CHECK_THAT(static_cast<double>(below) / draws,
               WithinAbs(chance, 4.5 * std::sqrt(chance * (1 - chance) / draws)));
  }
}

TEST_CASE("Without a skew, the density is Boost's Student-t") {
  const auto noise = pflow::skewed_t_noise(MatrixXd::Constant(1, 1, 4), 2.5, values({0}));
  for (const double x : {0.0, -1.0, 300.0}) {
    CHECK_THAT(
        noise.log_density(values({x})),
        WithinRel(std::log(boost::math::pdf(boost::math::students_t(2.5), x / 2) / 2), 1e-12));
  }
}

TEST_CASE("The skewed-t density keeps its constant where K and the determinant overflow") {
  struct Known {
    Index size;
    double at_zero;
    double at_ones;
  };
  // From an independent implementation, which agrees with quadrature over W.
  for (const Known& known :
       {Known{144, 272.707451, 253.276827}, Known{400, 974.521481, 880.251284}}) {
    const auto noise = grid::skewed_t_model(known.size).transition().noise();
    const auto log_density = [&](const VectorXd& x) { return noise.log_density(x); };
    CHECK_THAT(log_density(VectorXd::Zero(known.size)), WithinAbs(known.at_zero, 2e-6));
    CHECK_THAT(log_density(VectorXd::Ones(known.size)), WithinAbs(known.at_ones, 2e-6));

    pflow::RandomStream<double> random({});
    const VectorXd x = noise.colour(random.normals<Eigen::Dynamic>(known.size), 1.0);
    const VectorXd step = 1e-6 * random.normals<Eigen::Dynamic>(known.size);
    CHECK_THAT(noise.score(x).dot(step),
               WithinRel((log_density(x + step) - log_density(x - step)) / 2, 1e-5));
  }
}

TEST_CASE("Skewed-t draws have the mean and covariance that Kalman filters are told") {
  const auto noise = pflow::skewed_t_noise(MatrixXd::Constant(1, 1, 0.5), 20, values({2}));
  constexpr int draws = 100'000;
  pflow::RandomStream<double> random({});
  Eigen::ArrayXd offsets(draws);
  for (double& offset : offsets) {
    const double scale = noise.draw_scale(random);
    offset = noise.colour(random.normals<Eigen::Dynamic>(1), scale)[0] - noise.mean()[0];
  }
  const Eigen::ArrayXd excess = offsets.square() - noise.covariance()(0, 0);
  CHECK_THAT(offsets.mean(), WithinAbs(0, 4.5 * offsets.matrix().norm() / draws));
  CHECK_THAT(excess.mean(), WithinAbs(0, 4.5 * excess.matrix().norm() / draws));
}

TEST_CASE("The Laplace filter stands at the mode, with the curvature there") {
  const auto model = grid::skewed_t_model(4);
  const VectorXd counts = values({0, 2, 400, 5});
  grid::LaplaceFilter filter(model);
  filter.step(counts);
  const Eigen::LLT<MatrixXd> prediction(model.transition().noise().covariance());
  const VectorXd rates = filter.mean().unaryExpr(grid::CountRate{});
  CHECK(((counts - rates) / 3)
            .isApprox(prediction.solve(VectorXd(filter.mean().array() - 0.42)), 1e-5));
  const MatrixXd unit =
      prediction.solve(filter.covariance()) + (rates / 9).asDiagonal() * filter.covariance();
  CHECK(unit.isIdentity(1e-9));
}

TEST_CASE("A grid is cut into square tiles, and must be square") {
  CHECK(grid::tiles(9, 2) == std::vector<std::vector<Index>>{{0, 1, 3, 4}, {2, 5}, {6, 7}, {8}});
  CHECK_THROWS_WITH(grid::skewed_t_model(10), ContainsSubstring("positive square number"));
  CHECK_THROWS_WITH(grid::linear_model(4, 0), ContainsSubstring("sigma_z"));
}
