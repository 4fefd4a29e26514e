#include <fstream>
#include <pflow/fitting/maximum_likelihood.hpp>

#include "fitting/fit_cases.hpp"
#include "support/checks.hpp"
#include "support/data.hpp"

namespace maximum_test {

using namespace checks;
using Eigen::Vector2d;
using Eigen::VectorXd;
using pflow::Bound;
using pflow::Index;
using pflow::square;

const pflow::Bounds mean_and_deviation{Bound{}, Bound::above(0)};

/// Of 50 normal values whose mean is 5 and whose deviation is 2, in this `unit`.
double normal_sample(const VectorXd& p, double unit = 1) {
  return -50 *
         (std::log(p[1] / unit) + (square(2 * unit) + square(p[0] - 5 * unit)) / square(p[1]) / 2);
}
const Vector2d normal_errors(2 / std::sqrt(50.0), 2 / std::sqrt(100.0));

double smooth(const VectorXd& p, std::uint64_t /*seed*/) { return normal_sample(p); }

/// A standard normal that every bit of the parameters changes.
double scatter(const VectorXd& p, std::uint64_t seed) {
  for (const double each : p) seed = seed * 1000003 + pflow::detail::magnitude_bits(each);
  return pflow::RandomStream<double>({seed}).normal();
}

TEST_CASE("The maximum and its errors are exact in any units, from any start") {
  const double unit = GENERATE(1.0, 1e-9, 1e7);
  const double mean = GENERATE(0.0, 0.05, -500.0);
  const double deviation = GENERATE(0.02, 200.0);
  Index calls = 0;
  const auto likelihood = [&](const VectorXd& p, std::uint64_t /*seed*/) {
    ++calls;
    return normal_sample(p, unit);
  };
  const pflow::MaximumFit fit =
      pflow::maximum_likelihood(likelihood, unit * Vector2d(mean, deviation), mean_and_deviation);
  CAPTURE(unit, mean, deviation);
  CHECK(fit.settled);
  CHECK(fit.passes == calls);
  CHECK(calls < 200);
  near(fit.parameters / unit, Vector2d(5, 2), 1e-4);
  near(fit.standard_errors / unit, normal_errors, 2e-3);
  near(fit.covariance / square(unit), {0.08, 0, 0, 0.04}, 1e-3);
  near(fit.log_likelihood, normal_sample(Vector2d(5, 2)), 1e-6);
  near(fit.upper / unit, Vector2d(5 + 1.96 * normal_errors[0], 2 * std::exp(0.196)), 5e-3);
}

TEST_CASE("A profile interval ends where the profile has fallen by the quantile") {
  pflow::MaximumOptions options;
  options.profile = true;
  options.level = 0.99;
  const auto fit = pflow::maximum_likelihood(smooth, Vector2d(1, 1), mean_and_deviation, options);
  const double fall = square(2.5758293) / 2;
  const double half = 2 * std::sqrt(std::expm1(fall / 25));
  near({fit.lower[0], fit.upper[0]}, {5 - half, 5 + half}, 1e-3);
  for (const double end : {fit.lower[1], fit.upper[1]})
    near(fit.log_likelihood - normal_sample(Vector2d(5, end)), fall, 5e-3);
  CHECK((fit.settled && fit.lower[1] < 2 && fit.upper[1] > 2));
}

TEST_CASE("A parameter that ends on its bound is marked, and the others keep their errors") {
  // The likelihood wants the second at `peak`, and the first is tied to it.
  const auto fit_for = [](double peak, const Bound& bound, double start) {
    pflow::MaximumOptions options;
    options.profile = true;
    const auto likelihood = [=](const VectorXd& p, std::uint64_t /*seed*/) {
      return -(square((p[0] - p[1] - 3) / 0.5) + square((p[1] - peak) / 0.1)) / 2;
    };
    return pflow::maximum_likelihood(likelihood, Vector2d(0, start), {Bound{}, bound}, options);
  };
  const pflow::MaximumFit low = fit_for(-0.1, Bound::above(0), GENERATE(1e-6, 0.1, 30.0));
  CHECK((low.settled && !low.on_bound[0] && low.on_bound[1] && std::isnan(low.standard_errors[1])));
  near(low.parameters, Vector2d(3, 0), 1e-4);
  near(low.standard_errors[0], 0.5, 1e-3);
  near({low.lower[1], low.upper[1]}, {0, 0.1 * (std::hypot(1.96, 1) - 1)}, 1e-3);

  const pflow::MaximumFit high = fit_for(1.1, Bound{0, 1}, 0.5);
  CHECK((high.settled && high.on_bound[1]));
  near(high.parameters, Vector2d(4, 1), 1e-4);

  // Just inside, from far out on the plateau.
  const pflow::MaximumFit inside = fit_for(0.03, Bound::above(0), 1e-12);
  CHECK((inside.settled && !inside.on_bound[1]));
  near({inside.parameters[1], inside.standard_errors[1], inside.lower[1]}, {0.03, 0.1, 0}, 4e-3);
}

TEST_CASE("A rough or noisy surface gives the maximum and the errors of the smooth one") {
  const double roughness = GENERATE(0.01, 0.3, 1.0);
  const bool uses_seed = GENERATE(false, true);
  const auto likelihood = [=](const VectorXd& p, std::uint64_t seed) {
    return normal_sample(p) + roughness * scatter(p, uses_seed ? seed : 0);
  };
  constexpr int fits = 100;
  double location = 0;
  double errors = 0;
  int settled = 0;
  pflow::MaximumOptions options;
  for (options.seed = 0; options.seed < fits; ++options.seed) {
    const Vector2d start(static_cast<double>(options.seed % 20), options.seed % 2 == 0 ? 0.05 : 90);
    const auto fit = pflow::maximum_likelihood(likelihood, start, mean_and_deviation, options);
    settled += fit.settled ? 1 : 0;
    location += ((fit.parameters - Vector2d(5, 2)).array() / normal_errors.array()).square().mean();
    errors += (fit.standard_errors.array() / normal_errors.array()).log().square().min(1).mean();
  }
  CAPTURE(roughness, uses_seed);
  CHECK(settled == fits);
  // Over 2000 fits of the roughest, these are 0.23 and 0.14. The bounds add four standard errors.
  CHECK(std::sqrt(location / fits) < 0.3);
  CHECK(std::sqrt(errors / fits) < 0.2);
}

TEST_CASE("Estimates that now and then fall far short do not keep a fit from settling") {
  // Seven deviations of 5000 values each, tied to their neighbours.
  const auto exact = [](const VectorXd& p) {
    const Eigen::ArrayXd u = p.array().log();
    return -5000 * (u + (-2 * u).exp() / 2).sum() - 2e4 * (u.head(6) - u.tail(6)).square().sum();
  };
  const auto likelihood = [&](const VectorXd& p, std::uint64_t seed) {
    const double loss = scatter(p, seed + 1) > 1.5 ? 30 * std::exp(scatter(p, seed + 2)) : 0;
    return exact(p) + 1.5 * scatter(p, seed) - loss;
  };
  pflow::MaximumOptions options;
  Index passes = 0;
  int wrong = 0;
  for (options.seed = 0; options.seed < 50; ++options.seed) {
    const auto fit = pflow::maximum_likelihood(likelihood, VectorXd::LinSpaced(7, 0.5, 3),
                                               pflow::Bounds(7, Bound::above(0)), options);
    CHECK(fit.settled);
    wrong += exact(VectorXd::Ones(7)) - exact(fit.parameters) < 1.5 ? 0 : 1;
    passes += fit.passes;
  }
  // Of 500 fits, under 1 % are wrong, and one takes about 16 stencils of 98 points.
  CHECK(wrong <= 2);
  CHECK(passes / 50 < 21 * 98);
}

TEST_CASE("A fit does not claim to have settled where there is no maximum to find") {
  const auto settles = [](const auto& f) {
    const auto likelihood = [&](const VectorXd& p, std::uint64_t seed) { return f(p, seed); };
    return pflow::maximum_likelihood(likelihood, Vector2d(1, 1)).settled;
  };
  CHECK(!settles([](const VectorXd& p, auto /*seed*/) { return -square(p[0] - 3); }));
  CHECK(!settles([](const VectorXd& p, auto /*seed*/) { return p[1] - square(p[0]); }));
  CHECK(!settles(
      [](const VectorXd& p, auto seed) { return 30 * scatter(p, seed) - p.squaredNorm(); }));
  // The maximum lies on a wall that no bound declares.
  CHECK(!settles([](const VectorXd& p, auto /*seed*/) {
    return p[0] < 0.5 ? not_a_number : -p.squaredNorm();
  }));
}

TEST_CASE("Linear models are fitted from starts that are 10 to 100 times off", "[slow]") {
  const fitting::FitCase problem = fitting::linear_case(GENERATE(2, 6, 12));
  for (std::uint64_t seed = 1; seed <= 8; ++seed) {
    const auto likelihood = problem.likelihood(problem.truth(), seed);
    const auto far =
        pflow::maximum_likelihood(likelihood, problem.far_start(seed), problem.bounds());
    const auto close = pflow::maximum_likelihood(likelihood, problem.truth(), problem.bounds());
    CAPTURE(problem.size(), seed);
    CHECK(far.settled);
    near(far.log_likelihood, close.log_likelihood, 1e-4);
    CHECK(far.log_likelihood > likelihood(problem.truth(), 0));
  }
}

TEST_CASE("A fit counts the steps at which its filter warns") {
  const auto warnings = [](const std::vector<double>& data) {
    const auto make_filter = [](const VectorXd& p, std::uint64_t /*seed*/) {
      return pflow::KalmanFilter{
          pflow::StateSpaceModel{pflow::Gaussian<1>{p[0], 0}, pflow::linear_transition(1.0, 0.0),
                                 pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)}};
    };
    return pflow::maximum_likelihood(pflow::filter_likelihood(make_filter, data), VectorXd::Ones(1))
        .warnings;
  };
  CHECK(warnings({-50, 50, -50, 50}) == 4);
  CHECK(warnings({-1, 1, -1, 1}) == 0);
}

TEST_CASE("The Nile's local level has the published maximum and errors") {
  SKIP_WITHOUT_DATA("nile/nile.csv");
  std::ifstream file(data_path("nile/nile.csv"));
  std::vector<double> flows;
  std::string line;
  for (std::getline(file, line); std::getline(file, line);)
    flows.push_back(std::stod(line.substr(5)));
  const auto make_filter = [](const VectorXd& p, std::uint64_t /*seed*/) {
    return pflow::KalmanFilter{
        pflow::StateSpaceModel{pflow::Gaussian<1>{0, 1e12}, pflow::linear_transition(1.0, p[1]),
                               pflow::gaussian_likelihood(pflow::linear(1.0), p[0])}};
  };
  const auto fit = pflow::maximum_likelihood(pflow::filter_likelihood(make_filter, flows),
                                             Vector2d(1e6, 10), {Bound::above(0), Bound::above(0)});
  near(fit.parameters, Vector2d(15099, 1469.2), 1);
  near(fit.standard_errors, Vector2d(3146, 1280), 12);
  near(fit.log_likelihood + std::log(2 * pi * 1e12) / 2, -632.54563, 1e-5);
}

TEST_CASE("A fit is the same in any order of work, reports its progress, and names bad input") {
  const auto noisy = [](const VectorXd& p, std::uint64_t seed) {
    return normal_sample(p) + 0.2 * scatter(p, seed);
  };
  pflow::MaximumOptions options;
  const auto fit = [&](const VectorXd& start = Vector2d(1, 1)) {
    return pflow::maximum_likelihood(noisy, start, mean_and_deviation, options);
  };
  const pflow::MaximumFit serial = fit();
  options.executor = [](Index count, pflow::Task task) {
    while (count-- > 0) task(count);
  };
  std::vector<Index> reported;
  VectorXd last;
  options.progress = [&](const VectorXd& parameters, double /*log_likelihood*/, Index passes) {
    reported.push_back(passes);
    last = parameters;
  };
  near(fit().covariance, serial.covariance, 0);
  near(last, serial.parameters, 0);
  CHECK((reported.size() > 2 && std::is_sorted(reported.begin(), reported.end())));
#if defined(_OPENMP)
  options.executor = pflow::OpenMp{2, 0};
  near(fit().covariance, serial.covariance, 0);
#endif
  options.progress = [](const VectorXd& /*parameters*/, double /*log_likelihood*/,
                        Index /*passes*/) { throw std::runtime_error("stopped"); };
  CHECK_THROWS_WITH(fit(), "stopped");

  refused("start(1) is -1", [&] { fit(Vector2d(1, -1)); });
  refused("the number of bounds is 2", [&] { fit(VectorXd::Ones(3)); });
  refused("the log-likelihood at the start",
          [] { pflow::maximum_likelihood(smooth, Vector2d(1, -1)); });
  refused("the likelihood is empty", [] { pflow::maximum_likelihood({}, Vector2d(1, 1)); });
  options.level = 1;
  refused("options.level", [&] { fit(); });
}

}  // namespace maximum_test
