// Likelihoods of counts, and every likelihood's distribution function.
#include <boost/math/distributions/binomial.hpp>
#include <boost/math/distributions/negative_binomial.hpp>
#include <boost/math/distributions/poisson.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/counts.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/simulate.hpp>

#include "support/checks.hpp"

namespace count_likelihood_test {

using checks::near;
using checks::not_a_number;
using checks::refused;
using Eigen::Vector2d;
using Block = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;

constexpr auto first = [](const auto& x) { return x[0]; };
constexpr auto second = [](const auto& x) { return x[1]; };

/// At counts from far below the mean to far above it.
template <class Likelihood, class Law>
void check_law(const Likelihood& likelihood, const Vector2d& x, const Law& law) {
  const double deviation = std::sqrt(variance(law));
  for (const double away : {-6.0, -1.0, 0.0, 0.5, 3.0, 12.0}) {
    const double y = std::clamp(std::floor(mean(law) + away * deviation), 0.0, support(law).second);
    CAPTURE(x[0], x[1], y);
    const auto observation = likelihood.observe(y);
    near(observation.log_density(x), std::log(pdf(law, y)), 1e-7);
    near(pflow::detail::to_array(observation.log_density(pflow::detail::convert<Block>(x)))[0],
         std::log(pdf(law, y)), 1e-7);
    near(likelihood.cdf(y, x), cdf(law, y), 1e-7);
  }
}

TEST_CASE("Counts have the densities and distribution functions of their laws") {
  for (const Vector2d& x : {Vector2d(0.3, 1), Vector2d(0.02, 50), Vector2d(0.97, 50),
                            Vector2d(0.4, 3e6), Vector2d(0.1, 2e7), Vector2d(0x1p-30, 5e9)}) {
    const boost::math::binomial law(x[1], x[0]);
    check_law(pflow::binomial_likelihood(second, first), x, law);
    check_law(pflow::binomial_likelihood(x[1], first), x, law);
    check_law(pflow::binomial_likelihood(second, x[0]), x, law);
  }
  for (const Vector2d& x : {Vector2d(6.65, 2), Vector2d(0.01, 0.1), Vector2d(40, 0.3),
                            Vector2d(20, 1e7), Vector2d(1e7, 5), Vector2d(1e8, 2e7)}) {
    check_law(pflow::negative_binomial_likelihood(first, x[1]), x,
              boost::math::negative_binomial(x[1], x[1] / (x[1] + x[0])));
  }
  for (const double rate : {0.2, 30.0, 9e5, 2e6}) {
    check_law(pflow::poisson_likelihood<1>(first), {rate, 0}, boost::math::poisson(rate));
  }
}

TEST_CASE("Counts are right at the edges of their laws, and refused beyond them") {
  const auto spread = pflow::negative_binomial_likelihood(first, 2);
  const auto at = [](const auto& likelihood, double y, double a, double b = 0) {
    return likelihood.observe(y).log_density(Vector2d(a, b));
  };
  near(std::log((std::exp(at(spread, 0, 0)) + std::exp(at(spread, 0, 4))) / 2), std::log(5.0 / 9));
  near(at(spread, 511, 6.65), -131.0541, 1e-4);
  near(at(spread, 3, 1e30), std::log(4 * 4e-60), 1e-10);
  CHECK(at(spread, 1, 0) == -checks::infinity);
  CHECK(std::isnan(at(spread, 0, -1)));

  const auto seen = pflow::binomial_likelihood(second, first);
  near({at(seen, 0, 0, 5), at(seen, 5, 1, 5), at(seen, 0, 0.3, 0)}, {0, 0, 0});
  for (const double impossible : {at(seen, 6, 0.5, 5), at(seen, 1, 0, 5), at(seen, 4, 1, 5)}) {
    CHECK(impossible == -checks::infinity);
  }
  for (const double invalid : {at(seen, 0, 1.1, 5), at(seen, 0, 0.5, 2.5), at(seen, 0, 0.5, -1)}) {
    CHECK(std::isnan(invalid));
  }
  refused("whole number", [&] { seen.observe(1.5); });
  refused("whole number", [&] { spread.observe(-1); });
  refused("binomial trials", [] { pflow::binomial_likelihood(2.5, first); });
  refused("binomial chance", [] { pflow::binomial_likelihood(second, 1.5); });
  refused("size is 0", [] { pflow::negative_binomial_likelihood(first, 0); });
}

TEST_CASE("Counts take several entries, gaps, components and trials that come with them") {
  const auto both = [](const auto& x) { return pflow::vector(x[0], x[1]); };
  const Vector2d x(0.5, 0.25);
  const auto pair = pflow::binomial_likelihood(Vector2d(2, 3), both);
  near(pair.observe(Vector2d(1, 0)).log_density(x), std::log(0.5 * 27 / 64));
  const auto gap = pflow::nan_as_missing(Vector2d(not_a_number, 0));
  near(pair.observe(gap).log_density(x), std::log(27.0 / 64));
  CHECK(std::isnan(pair.cdf(gap, x)[0]));

  const auto tested =
      pflow::binomial_likelihood([](const auto& /*x*/, int tests) { return tests; },
                                 pflow::on_components<1>([](const auto& p, int) { return p[0]; }));
  near(tested.cdf(pflow::Reading(0, 2), x), 9.0 / 16);
  const auto reported = pflow::binomial_likelihood(pflow::on_components<1>(first), 0.5);
  near(reported.cdf(1, Vector2d(0, 3)), 0.5);
}

TEST_CASE("A Kalman update by a count uses its mean and variance") {
  const auto check = [](const auto& likelihood, double slope, double variance) {
    const pflow::StateSpaceModel model{pflow::Gaussian<1>{0.4, 0.01},
                                       pflow::linear_transition(1.0, 0.0), likelihood};
    const double moved = 0.4 + 0.01 * slope * (3 - 0.4 * slope) / (0.01 * slope * slope + variance);
    pflow::ExtendedKalmanFilter extended{model};
    pflow::UnscentedKalmanFilter unscented{model};
    REQUIRE((extended.update(3).ok() && unscented.update(3).ok()));
    near({extended.mean()[0], unscented.mean()[0]}, {moved, moved});

    pflow::RandomStream<> random({});
    Vector2d sums = Vector2d::Zero();
    for (int k = 0; k < 40000; ++k) {
      const double error = likelihood.sample(pflow::vector(0.4), random)[0] - 0.4 * slope;
      sums += Vector2d(error / std::sqrt(variance), error * error / variance) / 40000;
    }
    near(sums, {0, 1}, 0.05);
  };
  check(pflow::binomial_likelihood(20, first), 20, 20 * 0.4 * 0.6);
  check(pflow::negative_binomial_likelihood(pflow::linear(15.0), 2), 15, 6 + 36.0 / 2);
}

TEST_CASE("Continuous likelihoods have distribution functions") {
  const auto x = pflow::vector(1.0);
  const double normal_at_1 = 0.8413447460685429;
  near(pflow::gaussian_likelihood(first, 4.0).cdf(3.0, x), normal_at_1);
  near(pflow::gaussian_likelihood(first, 4.0).cdf(pflow::with_noise(4.0, 9.0), x), normal_at_1);
  near(pflow::gaussian_likelihood(first, first).cdf(0.0, x), 1 - normal_at_1);
  near(pflow::student_t_likelihood(first, 4.0, 1).cdf(-1.0, x), 0.25, 1e-10);
  near(pflow::student_t_likelihood(first, 4.0, 2).cdf(3.0, x), 0.5 + 0.5 / std::sqrt(3), 1e-10);
  const std::array parts{pflow::mixture_component(0.25, 0.0, 4.0),
                         pflow::mixture_component(0.75, 2.0, 1.0)};
  near(pflow::mixture_likelihood(first, parts).cdf(3.0, x), 0.25 * normal_at_1 + 0.375);
}

TEST_CASE("A log-density with a sampler can be simulated") {
  const auto waiting = pflow::log_density_likelihood(
      [](const auto& x, double z) { return -pflow::log(x[0]) - z / x[0]; },
      [](const auto& x, auto& random) { return x[0] * random.exponential(); });
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{3, 0}, pflow::linear_transition(1.0, 0.0),
                                     waiting};
  double mean = 0;
  for (const double z : pflow::simulate(model, 10000, 1).measurements) mean += z / 10000;
  near(mean, 3, 0.15);
  near(waiting.observe(6.0).log_density(pflow::vector(3.0)), -std::log(3) - 2);
}

}  // namespace count_likelihood_test
