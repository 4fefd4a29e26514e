#include <pflow/fitting/pmmh.hpp>
#include <pflow/random/gaussian.hpp>
#include <pflow/random/stream.hpp>

#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Vector2d;
using Eigen::VectorXd;
using pflow::Index;

double flat(const VectorXd& /*parameters*/) { return 0; }

/// A narrow ridge: means (3, -200), deviations (0.1, 50) and correlation 0.95. The noise has a
/// mean of 1 and grows along the ridge, which would show if the chain drew its estimate afresh.
double noisy_ridge(const VectorXd& x, std::uint64_t seed) {
  const double a = (x[0] - 3) / 0.1;
  const double b = (x[1] + 200) / 50;
  const double noise = 0.8 + 0.5 * std::tanh(a);
  return log_normal(a, 1) + log_normal(b - 0.95 * a, 1 - 0.95 * 0.95) +
         noise * pflow::RandomStream<double>({seed}).normal() - noise * noise / 2;
}

void check_summary(const pflow::ParameterSummary& found, double mean, double deviation) {
  CHECK(found.ess > 400);
  CHECK(found.r_hat < 1.02);
  const double error = deviation / std::sqrt(found.ess);
  near({found.mean, found.deviation}, {mean, deviation}, 4 * error);
  near({found.lower, found.median, found.upper},
       {mean - 1.96 * deviation, mean, mean + 1.96 * deviation}, 4 * 2.7 * error);
}

/// Always reports one status, and adds up its measurements as the log-likelihood.
struct FakeFilter {
  static constexpr bool is_weighted = true;
  pflow::Status status;
  double total;

  pflow::Report step(double z) {
    total += z;
    return {status};
  }
  double log_likelihood() const { return total; }
};

struct BiasedFilter : FakeFilter {
  static constexpr bool is_weighted = false;
};

}  // namespace

TEST_CASE("PMMH finds the exact posterior from noisy estimates, whatever its first steps") {
  pflow::PmmhOptions options;
  options.warm_up = 3000;
  options.first_steps = Vector2d::Constant(GENERATE(1e-3, 0.1, 100.0));
  pflow::Pmmh sampler(flat, noisy_ridge, Vector2d(2, 0), options);
  const pflow::Chain& chain = sampler.run(20000);
  check_summary(chain.summary(0), 3, 0.1);
  check_summary(chain.summary(1), -200, 50);
  const Eigen::MatrixXd& root = sampler.proposal_root();
  near(root(1, 0) / std::hypot(root(1, 0), root(1, 1)), 0.95, 0.04);
  near(sampler.likelihood_noise(Vector2d(3, 0), 1000), 0.8, 0.08);
  CHECK(chain.acceptance() > 0.1);
}

TEST_CASE("The default PMMH is right on Gaussians whose scales span three decades", "[slow]") {
  const Index size = GENERATE(3, 16);
  const double noise = GENERATE(0.0, 1.0);
  // A reflection mixes the scales into every parameter.
  const VectorXd scales = (VectorXd::LinSpaced(size, -1.5, 1.5) * std::log(10.0)).array().exp();
  const VectorXd normal = VectorXd::LinSpaced(size, 1, 2).normalized();
  const auto target = [&](const VectorXd& x, std::uint64_t seed) {
    const VectorXd offset = x.array() - 7;
    return noise * pflow::RandomStream<double>({seed}).normal() -
           (offset - 2 * normal.dot(offset) * normal).cwiseQuotient(scales).squaredNorm() / 2;
  };
  pflow::Pmmh sampler(flat, target, VectorXd::Zero(size));
  const pflow::Chain& chain = sampler.run(20000);
  for (Index j = 0; j < size; j += 2) {
    const VectorXd row = VectorXd::Unit(size, j) - 2 * normal[j] * normal;
    check_summary(chain.summary(j), 7, row.cwiseProduct(scales).norm());
  }
}

TEST_CASE("The fitted proposal gives a heavy tail its right share") {
  const auto logistic = [](const VectorXd& x, std::uint64_t /*seed*/) {
    return -2 * std::log(std::cosh(x[0] / 2));
  };
  pflow::Pmmh sampler(flat, logistic, VectorXd::Ones(1));
  std::vector<double> in_tail;
  for (const double x : sampler.run(40000).draws[0]) in_tail.push_back(std::abs(x) > 5 ? 1 : 0);
  const pflow::ParameterSummary share = pflow::summarise(in_tail);
  CHECK(sampler.fitted_share() > 0);
  near(share.mean, 2 / (1 + std::exp(5.0)), 4.5 * share.deviation / std::sqrt(share.ess));
}

TEST_CASE("PMMH gives the same draws in any units") {
  const auto draws = [](const Vector2d& unit) {
    const auto target = [=](const VectorXd& x, std::uint64_t /*seed*/) {
      return -(x.cwiseQuotient(unit).array() - 5).square().sum() / 2;
    };
    pflow::Pmmh sampler(flat, target, 3 * unit);
    const pflow::Chain& chain = sampler.run(3000);
    check_summary(chain.summary(0), 5 * unit[0], unit[0]);
    check_summary(chain.summary(1), 5 * unit[1], unit[1]);
    return Vector2d(chain.draws[0].back() / unit[0], chain.draws[1].back() / unit[1]);
  };
  // Powers of two change no rounding.
  near(draws(Vector2d(0x1p14, 0x1p-20)), draws(Vector2d(1, 1)), 1e-9);
}

TEST_CASE("PMMH warms up for longer where it mixes slowly, and resumes in that time") {
  const auto sampler = [](double noise, std::optional<Index> warm_up = {}) {
    const auto target = [=](const VectorXd& x, std::uint64_t seed) {
      return noise * pflow::RandomStream<double>({seed}).normal() - x.squaredNorm() / 2;
    };
    return pflow::Pmmh(flat, target, Vector2d(1, 1), {warm_up, {}, 0});
  };
  pflow::Pmmh quick = sampler(0);
  pflow::Pmmh slow = sampler(2);
  pflow::Pmmh fixed = sampler(2, 30);
  quick.run(0);
  fixed.run(0);
  for (int k = 0; k < 450; ++k) slow.iterate();
  std::istringstream stream(saved(slow));
  pflow::Pmmh resumed = sampler(2, 5);
  resumed.load(stream);
  CHECK(resumed.run(50).draws == slow.run(50).draws);
  CHECK((quick.warm_up() == 400 && fixed.warm_up() == 30 && slow.warm_up() > 400));
}

TEST_CASE("PMMH refuses a biased filter, also inside a function of the user's") {
  const auto make = [](const VectorXd& /*parameters*/, std::uint64_t /*seed*/) {
    return BiasedFilter{{pflow::Status::ok, 0}};
  };
  const auto biased = pflow::filter_likelihood(make, std::vector{1.0});
  const auto wrapped = [&](const VectorXd& x, std::uint64_t seed) { return biased(x, seed) + 1; };
  refused("likelihood is biased", [&] { pflow::Pmmh(flat, wrapped, Vector2d(1, 1)); });
  CHECK_NOTHROW(pflow::Pmmh(flat, noisy_ridge, Vector2d(3, -200)));
}

TEST_CASE("PMMH keeps to the prior's support, counts failures, and resumes after an exception") {
  const auto positive = [](const VectorXd& x) { return x[0] > 0 ? -x[0] : -infinity; };
  int calls_until_failure = -1;
  const auto likelihood = [&](const VectorXd& x, std::uint64_t /*seed*/) {
    if (x[0] <= 0 || calls_until_failure-- == 0) throw std::runtime_error("the model failed");
    return x[0] > 2 ? not_a_number : 0;
  };
  const VectorXd start = VectorXd::Ones(1);
  pflow::Pmmh whole(positive, likelihood, start);
  pflow::Pmmh parts = whole;
  const pflow::ParameterSummary found = whole.run(10000).summary(0);
  near(found.mean, 1 - 2 / std::expm1(2.0), 4 * found.deviation / std::sqrt(found.ess));
  CHECK(whole.chain().failures > 0);
  CHECK(whole.chain().longest_stall > 3);

  calls_until_failure = 2000;
  CHECK_THROWS_WITH(parts.run(10000), "the model failed");
  CHECK(parts.run(10000 - parts.chain().size()).draws == whole.chain().draws);

  refused("the log prior at the start is -inf", [&] { pflow::Pmmh(positive, likelihood, -start); });
  refused("the log-likelihood at the start is nan",
          [&] { pflow::Pmmh(positive, likelihood, 3 * start); });
  refused("options.warm_up is -1", [&] { pflow::Pmmh(flat, likelihood, start, {-1, {}, 0}); });
  refused("options.first_steps is 0", [&] {
    pflow::Pmmh(flat, likelihood, start, {1, 0 * start, 0});
  });
  refused("the parameter is 1", [&] { whole.chain().summary(1); });
}

TEST_CASE("A filter's failed update is never taken for a likelihood of one") {
  const auto estimate = [](pflow::Status status) {
    const auto make = [=](const VectorXd& /*parameters*/, std::uint64_t seed) {
      return FakeFilter{status, static_cast<double>(seed)};
    };
    return pflow::filter_likelihood(make, std::vector{1.0, 2.0})({}, 10);
  };
  near(estimate(pflow::Status::ok), 13);
  CHECK(estimate(pflow::Status::impossible) == -infinity);
  CHECK(std::isnan(estimate(pflow::Status::invalid_model)));
  refused("rejected by a gate", [&] { estimate(pflow::Status::rejected); });
}

TEST_CASE("PMMH rejects parameters that the library refuses, but not a gate") {
  // The posterior is the prior cut at 0, and has the mean sqrt(2 / pi).
  const auto normal = [](const VectorXd& x) { return -x.squaredNorm() / 2; };
  const auto needs_variance = [](const VectorXd& x, std::uint64_t /*seed*/) {
    return 0 * pflow::Gaussian<1>{0, x[0]}.mean()[0];
  };
  pflow::Pmmh sampler(normal, needs_variance, VectorXd::Ones(1));
  const pflow::ParameterSummary found = sampler.run(5000).summary(0);
  near(found.mean, std::sqrt(2 / pi), 4 * found.deviation / std::sqrt(found.ess));
  CHECK(sampler.chain().failures > 500);
  refused("covariance", [&] { pflow::Pmmh(normal, needs_variance, -VectorXd::Ones(1)); });

  const auto gated = [](const VectorXd& x, std::uint64_t /*seed*/) {
    return FakeFilter{x[0] > 1 ? pflow::Status::rejected : pflow::Status::ok, 0};
  };
  pflow::Pmmh behind_gate(normal, pflow::filter_likelihood(gated, std::vector{1.0}),
                          VectorXd::Zero(1));
  refused("rejected by a gate", [&] { behind_gate.run(1000); });
}

TEST_CASE("PMMH starts wherever some seeds find the data possible, and else names the step") {
  // Nineteen seeds in twenty fail at the first measurement, and all at one that is negative.
  const auto make = [](const VectorXd& /*parameters*/, std::uint64_t seed) {
    const bool lucky = pflow::RandomStream<double>({seed}).uniform() < 0.05;
    return FakeFilter{lucky ? pflow::Status::ok : pflow::Status::impossible, 0};
  };
  const auto start = [&](const std::vector<double>& data, std::uint64_t seed) {
    const auto advance = [&](FakeFilter& filter, Index k) {
      if (data[k] < 0) filter.status = pflow::Status::impossible;
      return filter.step(data[k]);
    };
    return pflow::Pmmh(flat, pflow::filter_likelihood(make, 3, advance), VectorXd::Zero(1),
                       {0, {}, seed})
        .run(1)
        .log_likelihoods[0];
  };
  for (std::uint64_t seed = 0; seed < 20; ++seed) near(start({1, 2, 3}, seed), 6);
  refused("no filter got past the measurement of index 2", [&] { start({1, 2, -3}, 0); });
}
