#include <pflow/fitting/chain_diagnostics.hpp>
#include <pflow/fitting/twisted_likelihood.hpp>

#include "fitting/fitting_series.hpp"
#include "gaussian_sum/series.hpp"
#include "support/checks.hpp"

namespace twisted_test {

using namespace checks;
using namespace fitting;
using Eigen::Matrix2d;
using Eigen::Vector2d;
using Eigen::VectorXd;
using pflow::Index;
using Verdict = pflow::TwistedCheck::Verdict;

/// Two states that share one noise, and are pushed by an input. The parameters are the prior's
/// first mean and the measurement's variance.
auto linear_model(const VectorXd& p) {
  const auto move = [](const auto& x, const auto& w, double push) {
    return pflow::vector(0.9 * x[0] + 0.5 * x[1] + 0.1 * push + w[0],
                         -0.2 * x[0] + 0.8 * x[1] - 0.2 * push + 0.5 * w[0]);
  };
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{Vector2d(p[0], -1), Matrix2d{{1, 0.5}, {0.5, 4.25}}},
      pflow::noise_driven_transition<1>(move, pflow::inputs<double>),
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, -0.3)), p[1])};
}

using Rows = std::vector<std::optional<double>>;

pflow::TwistedLikelihood linear(const Rows& rows, const Values& pushes,
                                const pflow::TwistedOptions& options) {
  return pflow::twisted_likelihood(
      linear_model, rows, [&](Index k) { return std::tuple{pushes.at(k)}; }, options);
}

/// Kalman's equations, with a prediction before each row.
double kalman(const VectorXd& p, const Rows& rows, const Values& pushes) {
  const Matrix2d f{{0.9, 0.5}, {-0.2, 0.8}};
  const Vector2d h(1, -0.3);
  Vector2d mean(p[0], -1);
  Matrix2d covariance{{1, 0.5}, {0.5, 4.25}};
  double total = 0;
  for (std::size_t k = 0; k < rows.size(); ++k) {
    mean = f * mean + pushes[k] * Vector2d(0.1, -0.2);
    covariance = f * covariance * f.transpose() + Matrix2d{{1, 0.5}, {0.5, 0.25}};
    if (!rows[k]) continue;
    const Vector2d cross = covariance * h;
    const double variance = h.dot(cross) + p[1];
    total += log_normal(*rows[k] - h.dot(mean), variance);
    mean += cross * (*rows[k] - h.dot(mean)) / variance;
    covariance -= cross * cross.transpose() / variance;
  }
  return total;
}

/// The estimates must have the exact mean. Gives the deviation of their logs.
double check_unbiased(const pflow::LikelihoodEstimate& likelihood, const VectorXd& parameters,
                      double exact, int runs) {
  Values logs;
  Values ratios;
  for (int seed = 0; seed < runs; ++seed) {
    logs.push_back(likelihood(parameters, seed) - exact);
    ratios.push_back(std::exp(logs.back()));
  }
  const double variance = pflow::detail::chain_variance(logs);
  near(pflow::detail::chain_mean(ratios), 1, 4.5 * std::sqrt(std::expm1(variance) / runs));
  return std::sqrt(variance);
}

TEST_CASE("The twisted likelihood is exact on a linear Gaussian model, from one particle on") {
  const Index particles = GENERATE(1, 2, 7, 32);
  const auto likelihood = linear({1, 2, 3, 2, 3}, Values(5, 1), {particles, true});
  for (const int seed : {0, 1, 2}) near(likelihood(Vector2d(1, 0.5), seed), -7.612304343108, 1e-11);
  near(likelihood.ess(Vector2d(1, 0.5), 0), static_cast<double>(particles), 1e-9);

  const Rows gaps{{}, 2, {}, {}, -3, 1, {}};
  const Values pushes{1, -4, 0, 7, 2, 3, -1};
  for (const Vector2d& p : {Vector2d(1, 0.5), Vector2d(1e4, 0.5), Vector2d(1, 1e-10)}) {
    const double exact = kalman(p, gaps, pushes);
    near(linear(gaps, pushes, {particles})(p, 3), exact, 1e-8 * std::abs(exact));
  }
}

TEST_CASE("The twisted likelihood of volatility is unbiased and precise", "[slow]") {
  const auto likelihood = [](const auto& returns, Index particles) {
    return pflow::twisted_likelihood(Volatility<1>{}, returns, {particles, true});
  };
  const auto returns = Volatility<1>::returns();
  CHECK(check_unbiased(likelihood(returns, 32), usual, usual_log_likelihood, 100) < 0.18);
  CHECK(check_unbiased(likelihood(crash(), 32), usual, crash_log_likelihood, 100) < 0.18);
  // Here it resamples often.
  CHECK(check_unbiased(likelihood(returns, 301), rough, rough_log_likelihood, 60) < 0.6);
}

TEST_CASE("The twisted likelihood's check tells where it can be trusted", "[slow]") {
  const auto growth = [](const VectorXd& /*parameters*/) { return hard::growth(); };
  const pflow::TwistedCheck many_modes =
      pflow::twisted_likelihood(growth, growth_squares(), {32, true}).check({}, 2000, 100);
  near(many_modes.bootstrap.value, growth_log_likelihood,
       4.5 * many_modes.bootstrap.standard_error);
  CHECK(many_modes.verdict != Verdict::agrees);

  const auto exact = linear({1, 2, 3, 2, 3}, Values(5, 1), {4, true});
  CHECK(exact.check(Vector2d(1, 0.5), 20000).verdict == Verdict::agrees);
  CHECK(exact.check(Vector2d(1, 1e-8), 100).verdict == Verdict::undecided);

  // Two modes, far apart and of nearly equal mass.
  const auto one_square = pflow::twisted_likelihood(growth, Values{0.0, 12.0}, {32, true});
  CHECK(one_square.check({}, 50000).verdict == Verdict::too_low);
}

TEST_CASE("The twisted likelihood refuses bad input, and reports data that are impossible") {
  refused("the number of measurements is 0", [] { linear({}, {}, {}); });
  refused("options.particles is 0", [] { linear({1}, {1}, {0}); });
  refused("an input is nan", [] { linear({1}, {not_a_number}, {}); });
  refused("the measurement", [] { linear({not_a_number}, {1}, {})(Vector2d(1, 1), 0); });
  refused("runs is 2", [] { linear({1}, {1}, {}).check(Vector2d(1, 1), 100, 2); });
  CHECK(linear({1, 1e200, 1}, {1, 1, 1}, {})(Vector2d(1, 1), 0) == -infinity);
  CHECK(pflow::detail::last_failed_update().measurement <= 1);
}

}  // namespace twisted_test
