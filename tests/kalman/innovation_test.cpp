// The innovation's distance under noise that is not Gaussian, and the gates that rest on it.
#include <boost/math/distributions/chi_squared.hpp>
#include <boost/math/distributions/fisher_f.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/state_space_model.hpp>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using pflow::Index;
namespace detail = pflow::detail;

const auto direct = pflow::linear(1.0);

auto filter_with(double variance) {
  return pflow::ExtendedKalmanFilter{
      pflow::StateSpaceModel{pflow::Gaussian<1>{0, variance}, pflow::linear_transition(1.0, 1.0),
                             pflow::gaussian_likelihood(direct, 1.0)}};
}

auto mixture(double weight, double mean, double variance) {
  return pflow::mixture_likelihood(direct,
                                   std::array{pflow::mixture_component(1 - weight, 0.0, 1.0),
                                              pflow::mixture_component(weight, mean, variance)});
}

/// `measure(x, random)` simulates the sensor. A gate of 99 % must refuse between half of and twice
/// its share, give or take four standard errors.
template <class Sensor, class Measure>
void check_calibration(double variance, const Sensor& sensor, const Measure& measure) {
  constexpr int draws = 3000;
  auto filter = filter_with(variance);
  const pflow::Belief<decltype(filter)::Model> prior{filter.mean(), filter.covariance()};
  pflow::RandomStream<double> random({});
  double refusals = 0;
  double total = 0;
  double running_total = 0;
  for (int i = 0; i < draws; ++i) {
    const auto z = measure(pflow::vector(std::sqrt(variance) * random.normal()), random);
    const pflow::Innovation fit = filter.innovation(sensor, z);
    refusals += pflow::Gate{0.99}.passes(fit) ? 0 : 1;
    total += fit.squared_distance / static_cast<double>(fit.degrees_of_freedom);
    const auto observation = sensor.observe(z);
    const auto updated = filter.helper().update(filter.model(), observation, prior, prior.mean);
    const auto running = detail::running_innovation(filter.model(), observation, prior, updated);
    running_total += running.squared_distance / static_cast<double>(running.degrees_of_freedom);
  }
  CHECK(refusals > 15 - 4 * std::sqrt(15));
  CHECK(refusals < 60 + 4 * std::sqrt(60));
  near(total / draws, 1, 0.25);
  near(running_total / draws, 1, 0.5);
}

template <class Sensor>
void check_calibration(double variance, const Sensor& sensor) {
  check_calibration(variance, sensor,
                    [&](const auto& x, auto& random) { return sensor.sample(x, random); });
}

}  // namespace

TEST_CASE("Tail probabilities and the chi-squared quantile agree with Boost's") {
  namespace math = boost::math;
  for (const Index count : {1, 2, 5, 40, 3000}) {
    const auto size = static_cast<double>(count);
    const detail::ChiSquared law(count);
    for (const double tail : {1 - 1e-9, 0.9, 0.4, 1e-3, 1e-200}) {
      const double x = math::quantile(math::complement(math::chi_squared(size), tail));
      CHECK_THAT(law.log_tail(x), WithinRel(std::log(tail), 1e-9));
      CHECK_THAT(law.quantile(std::log(tail)), WithinRel(x, 1e-6));
    }
    for (const double x : {1e5, 1e9, 1e14, 1e200}) {
      CHECK_THAT(law.quantile(law.log_tail(x)), WithinRel(x, 1e-6));
    }
    for (const double degrees : {0.5, 4.0, 1e4}) {
      for (const double ratio : {0.01, 0.9, 1.2, 1e9}) {
        const double tail = math::cdf(math::complement(math::fisher_f(size, degrees), ratio));
        if (tail > 0) {
          near(detail::log_student_t_tail(ratio * size, count, degrees), std::log(tail), 1e-8);
        }
      }
    }
  }
}

TEST_CASE("Gates refuse their share of sound measurements under heavy tails") {
  const double variance = GENERATE(1e-3, 1.0, 10.0, 1e6);
  CAPTURE(variance);
  check_calibration(variance, pflow::student_t_likelihood(direct, 1.0, 2));
  check_calibration(variance, pflow::student_t_likelihood(direct, 1.0, 6));
  check_calibration(variance, mixture(0.05, 0, 400));
  check_calibration(variance, mixture(0.5, 20, 1));
  const auto many = pflow::repeated_likelihood(pflow::student_t_likelihood(direct, 1.0, 3));
  check_calibration(variance, many, [&](const auto& x, auto& random) {
    std::array<double, 4> readings{};
    for (double& z : readings) z = many.one().sample(x, random)[0];
    return readings;
  });
}

TEST_CASE("Gates refuse an absurd measurement under any law, and pass a plausible outlier") {
  auto filter = filter_with(GENERATE(0.01, 1.0, 100.0));
  const auto check = [&](const auto& sensor, const auto& plausible, const auto& absurd) {
    const pflow::Gate gate{0.999};
    CHECK(gate.passes(filter.innovation(sensor, plausible)));
    // Of several readings, the second is the absurd one.
    const pflow::Report report = decltype(filter)(filter).update(sensor, absurd, gate);
    CHECK((report.ok() ? report.rejected == std::vector<pflow::Index>{1}
                       : report.status == pflow::Status::rejected));
  };
  const auto student = pflow::student_t_likelihood(direct, 1.0, 4);
  check(student, 7.0, 1e6);
  check(pflow::student_t_likelihood(direct, 1.0, 1), 300.0, 1e6);
  check(mixture(0.05, 0, 400), 30.0, 1e3);
  check(pflow::repeated_likelihood(student), std::array{0.0, 7.0, 0.1, 0.2},
        std::array{0.0, 1e6, 0.1, 0.2});
  const auto as_density = pflow::log_density_likelihood(
      [](const auto& x, double z) { return -2.5 * pflow::log1p(pflow::square(z - x[0]) / 4); });
  check(as_density, 4.0, 1e6);
  const auto rare = [](const auto& x) { return 0.02 * pflow::exp(0.01 * x[0]); };
  check(pflow::poisson_likelihood<1>(rare), 1.0, 5.0);

  const auto above = pflow::log_density_likelihood(
      [](const auto& x, double least) { return pflow::select(x[0] < least, -HUGE_VAL, 0 * x[0]); });
  for (const double least : {-1.0, 0.01}) {
    check(pflow::joint_likelihood(above, student), std::tuple(least, 5.0), std::tuple(least, 1e6));
  }
  if (allocations::are_counted()) {
    CHECK(allocations::made_by([&] { filter.innovation(student, 3.0); }) == 0);
  }
}

TEST_CASE("The misfit at a state sums the parts that know their law") {
  const auto unknown =
      pflow::log_density_likelihood([](const auto& x, double z) { return z * x[0]; });
  const auto both = pflow::joint_likelihood(unknown, pflow::gaussian_likelihood(direct, 4.0));
  STATIC_REQUIRE(!detail::has_misfit<decltype(unknown.observe(1.0))>);
  STATIC_REQUIRE(detail::has_misfit<decltype(both.observe(std::tuple(1.0, 7.0)))>);
  const auto misfit = detail::misfit_at(both.observe(std::tuple(1.0, 7.0)), pflow::vector(1.0));
  near(misfit.squared_distance, 9);
  CHECK(misfit.degrees_of_freedom == 1);
}
