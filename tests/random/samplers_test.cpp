// The stream's samplers against Boost.Math's distributions.
#include <algorithm>
#include <boost/math/special_functions/beta.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <numeric>
#include <pflow/random/stream.hpp>

#include "support/checks.hpp"

namespace samplers_test {

using checks::refused;
using pflow::Index;
using pflow::RandomStream;
using Block = pflow::detail::LongLane;
using FloatBlock = pflow::detail::LaneOf<float, pflow::Lanes<>::width<float>>;
using Cdf = std::function<double(double)>;
using InDouble = boost::math::policies::policy<boost::math::policies::promote_double<false>>;

constexpr Index draws = 200000;

/// Several draws from each stream, so that those after the first are tested too.
template <class T = Block, class Draw>
std::vector<double> sample(const Draw& draw) {
  std::vector<double> values;
  for (Index first = 0; first < draws / 5; first += pflow::detail::width_of<T>) {
    RandomStream<T> random({7, 3}, first);
    for (int k = 0; k < 5; ++k) {
      for (const auto value : pflow::detail::to_array(T(draw(random)))) values.push_back(value);
    }
  }
  return values;
}

/// Pearson's test, in cells a fifth of a deviation wide that are joined until each expects 10.
void check_fit(std::vector<double> values, double mean, double variance, const Cdf& cdf,
               bool whole = true) {
  std::sort(values.begin(), values.end());
  const auto count = static_cast<double>(values.size());
  double statistic = 0;
  double cells = 0;
  double expected_before = 0;
  double seen_before = 0;
  const auto close_cell = [&](double expected, double seen) {
    statistic += std::pow(seen - seen_before - (expected - expected_before), 2) /
                 (expected - expected_before);
    expected_before = expected;
    seen_before = seen;
    ++cells;
  };
  for (int i = -30; i <= 200; ++i) {
    double edge = mean + i * std::sqrt(variance) / 5;
    if (whole) edge = std::floor(edge);
    if (edge < 0) continue;
    const double expected = count * cdf(edge);
    if (expected > count - 10) break;
    if (expected < expected_before + 10) continue;
    close_cell(expected, static_cast<double>(std::upper_bound(values.begin(), values.end(), edge) -
                                             values.begin()));
  }
  close_cell(count, count);
  REQUIRE(cells >= 2);
  CHECK(values.front() >= 0);
  CHECK(boost::math::gamma_q((cells - 1) / 2, statistic / 2, InDouble()) > 1e-6);
}

/// Boost's series give up on huge arguments, where the error of this is below 1e-4.
Cdf normal(double mean, double variance) {
  return [=](double x) { return std::erfc((mean - x) / std::sqrt(2 * variance)) / 2; };
}

Cdf poisson(double rate) {
  if (rate > 1e9) return normal(rate, rate);
  return [=](double k) { return boost::math::gamma_q(k + 1, rate, InDouble()); };
}

void check_binomial(const std::vector<double>& values, double n, double p) {
  const double variance = n * p * (1 - p);
  const Cdf exact = [=](double k) {
    return k >= n ? 1 : boost::math::ibetac(k + 1, n - k, p, InDouble());
  };
  check_fit(values, n * p, variance, variance > 1e9 ? normal(n * p, variance) : exact);
  CHECK(*std::max_element(values.begin(), values.end()) <= n);
}

TEST_CASE("Binomial draws have their distribution, from one trial to 2^53") {
  const auto given = GENERATE(values<std::pair<double, double>>({{1, 0.3},
                                                                 {2, 0.5},
                                                                 {30, 0.97},
                                                                 {96, 0.5},
                                                                 {97, 0.5},
                                                                 {763, 0.06},
                                                                 {763, 0.07},
                                                                 {1000, 0.9},
                                                                 {5, 2e-4},
                                                                 {5e9, 1e-9},
                                                                 {5e9, 0.01},
                                                                 {1e15, 1e-13},
                                                                 {1e12, 1 - 1e-11},
                                                                 {0x1p53, 0.4}}));
  const double n = given.first;
  const double p = given.second;
  CAPTURE(n, p);
  check_binomial(sample([&](auto& random) { return random.binomial(n, p); }), n, p);
}

TEST_CASE("Poisson draws have their distribution, at rates from tiny to huge") {
  const double rate = GENERATE(1e-3, 0.7, 12.0, 48.0, 48.001, 300.0, 1e5, 1e10, 1e15, 1e22);
  CAPTURE(rate);
  check_fit(sample([&](auto& random) { return random.poisson(rate); }), rate, rate, poisson(rate));
}

TEST_CASE("Gamma and exponential draws have their distributions") {
  const double shape = GENERATE(1e-3, 0.4, 1.0, 7.5, 999.0, 1002.0, 1e6, 1e16);
  CAPTURE(shape);
  const Cdf exact = [=](double x) { return boost::math::gamma_p(shape, x, InDouble()); };
  const Cdf cdf = shape > 1e9 ? normal(shape, shape) : exact;
  check_fit(sample([&](auto& random) { return random.gamma(Block(shape)); }), shape, shape, cdf,
            false);
  check_fit(sample([&](auto& random) { return random.gamma(shape); }), shape, shape, cdf, false);
  if (shape == 1) check_fit(sample([](auto& r) { return r.exponential(); }), 1, 1, cdf, false);
}

TEST_CASE("Counts in float have their distributions") {
  check_binomial(sample<FloatBlock>([](auto& r) { return r.binomial(4000, 0.25); }), 4000, 0.25);
  check_fit(sample<float>([](auto& random) { return random.poisson(3); }), 3, 3, poisson(3));
}

TEST_CASE("Bernoulli and categorical draws keep to their weights") {
  check_binomial(sample([](auto& random) { return random.bernoulli(0.1); }), 1, 0.1);
  const auto picks = sample([](auto& random) { return random.categorical({0, 2, 0, 5, 3, 0}); });
  const std::array<double, 6> sums{0, 0.2, 0.2, 0.7, 1, 1};
  check_fit(picks, 3, 1, [&](double k) { return sums.at(static_cast<std::size_t>(k)); });
  for (const double never : {0, 2, 5}) CHECK(std::count(picks.begin(), picks.end(), never) == 0);
}

TEST_CASE("Competing exits are multinomial") {
  const double n = GENERATE(20.0, 1e6);
  const Eigen::Vector4d rates(1, 0, 3, 0);
  const double leaving = -std::expm1(-2.0);
  const auto of = [&](Index i, Index j) {
    return sample([&](auto& random) {
      const auto gone = random.exits(n, rates, 0.5);
      return gone[i] + gone[j];
    });
  };
  check_binomial(of(0, 1), n, leaving / 4);
  check_binomial(of(2, 3), n, 3 * leaving / 4);
  check_binomial(of(0, 2), n, leaving);
}

TEST_CASE("Draws that are certain are exact") {
  RandomStream<> random({});
  for (int k = 0; k < 100; ++k) {
    checks::near({random.binomial(0, 0.5), random.binomial(9, 0), random.binomial(1e18, 1),
                  random.binomial(3, 1e-300), random.poisson(0), random.poisson(5e-324),
                  random.poisson(1e300), random.bernoulli(0), random.bernoulli(1),
                  random.exits(7, 1e300, 1e300), random.exits(7, 2, 0), random.gamma(1e-300),
                  random.exits(7, Eigen::Vector2d(0, 0), 1).sum()},
                 {0, 0, 1e18, 0, 0, 0, 1e300, 0, 1, 7, 0, 0, 0}, 0);
    CHECK(random.binomial(1e308, 0.5) == Approx(5e307));
    CHECK(random.gamma(1e308) == Approx(1e308));
  }
}

TEST_CASE("A particle's draws do not depend on its neighbours in a lane") {
  const auto draw = [](auto& random, const auto& size) {
    using T = std::decay_t<decltype(size)>;
    return std::array<T, 7>{random.binomial(pflow::floor(size), 0.7),
                            random.poisson(size),
                            random.gamma(size),
                            random.categorical({size, T(50)}),
                            random.exits(500, pflow::vector(size, 1), 0.01)[0],
                            random.normal(),
                            random.uniform()};
  };
  const auto size_of = [](Index i) { return std::pow(10.0, static_cast<double>(i * 5 % 7) - 1.3); };
  constexpr int width = pflow::detail::width_of<Block>;
  double worst = 0;
  for (Index first = 0; first < 4000; first += width) {
    RandomStream<Block> together({1, 2}, first);
    const auto all =
        draw(together, pflow::detail::generate<Block>([&](int l) { return size_of(first + l); }));
    for (int l = 0; l < width; ++l) {
      RandomStream<> alone({1, 2}, first + l);
      const auto own = draw(alone, size_of(first + l));
      for (std::size_t k = 0; k < own.size(); ++k) {
        const double gap = std::abs(pflow::detail::to_array(all[k])[l] - own[k]);
        worst = std::max(worst, gap / (1 + std::abs(own[k])));
      }
    }
  }
  CHECK(worst < 1e-12);
}

TEST_CASE("A draw refuses arguments outside its range") {
  RandomStream<Block> random({});
  for (const double bad : {-1.0, checks::not_a_number, checks::infinity}) {
    const auto last = pflow::detail::generate<Block>(
        [&](int l) { return l + 1 == pflow::detail::width_of<Block> ? bad : 1; });
    refused("binomial trials", [&] { random.binomial(last, 0.5); });
    refused("binomial chance", [&] { random.binomial(3, last); });
    refused("Poisson rate", [&] { random.poisson(last); });
    refused("gamma shape", [&] { random.gamma(last); });
    refused("Bernoulli chance", [&] { random.bernoulli(last); });
    refused("a weight", [&] { random.categorical({last, Block(2)}); });
    refused("rate of an exit", [&] { random.exits(3, pflow::vector(last, 2), 1); });
    refused("time for the exits", [&] { random.exits(3, 1, last); });
  }
  refused("is 2.5, but it must be a whole number", [&] { random.binomial(2.5, 0.5); });
  refused("[0, 1]", [&] { random.binomial(2, 1.01); });
  refused("sum of the weights is 0", [&] { random.categorical(std::vector<double>{}); });
}

}  // namespace samplers_test
