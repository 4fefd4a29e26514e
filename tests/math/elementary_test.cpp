// The lanes' own exp, log and atan2 against long double, and lanes of two registers.
#include <pflow/math/detail/linear_map.hpp>
#include <random>

#include "support/checks.hpp"

namespace elementary_test {

using pflow::Index;
using pflow::detail::generate;
using pflow::detail::LongLane;
using pflow::detail::to_array;
using Limits = std::numeric_limits<double>;

/// Where long double is only a double, the reference has an error of its own.
constexpr double allowed = std::numeric_limits<long double>::digits > Limits::digits ? 2 : 3;

double ulps(double found, long double exact) {
  const auto rounded = static_cast<double>(exact);
  if (std::isnan(rounded)) return std::isnan(found) ? 0 : Limits::infinity();
  if (std::signbit(found) != std::signbit(rounded) || std::isnan(found)) return Limits::infinity();
  if (std::isinf(rounded) || exact == 0) return found == rounded ? 0 : Limits::infinity();
  const int exponent = std::max(std::ilogb(exact), Limits::min_exponent - 1) - (Limits::digits - 1);
  return static_cast<double>(std::abs(found - exact) / std::ldexp(1.0L, exponent));
}

/// The worst errors of the three at these arguments, which must not depend on their neighbours.
struct Worst {
  double exp = 0;
  double log = 0;
  double atan2 = 0;

  void take(double x, double y) {
    const auto last = [](double value, double others) {
      return generate<LongLane>(
          [&](int l) { return l + 1 == pflow::detail::width_of<LongLane> ? value : others; });
    };
    const auto results = [&](double others) {
      return std::array{to_array(pflow::exp(last(x, others))).back(),
                        to_array(pflow::log(last(x, others))).back(),
                        to_array(pflow::atan2(last(y, others), last(x, others))).back()};
    };
    const auto found = results(1);
    const auto beside_extremes = results(Limits::infinity());
    for (std::size_t i = 0; i < found.size(); ++i) {
      if (ulps(beside_extremes[i], found[i]) > 0)
        FAIL("function " << i << " of " << x << " sees its neighbours");
    }
    const long double wide = x;
    exp = std::max(exp, ulps(found[0], std::exp(wide)));
    log = std::max(log, ulps(found[1], std::log(wide)));
    atan2 = std::max(atan2, ulps(found[2], std::atan2(static_cast<long double>(y), wide)));
  }

  void check() const {
    CHECK(exp <= allowed);
    CHECK(log <= allowed);
    CHECK(atan2 <= allowed);
  }
};

TEST_CASE("exp, log and atan2 of lanes are within 2 ulp") {
  std::mt19937_64 engine(1);
  const auto within = [&](double low, double high) {
    return std::uniform_real_distribution<double>(low, high)(engine);
  };
  Worst worst;
  for (int i = 0; i < 30'000; ++i) {
    worst.take(within(-750, 712), within(-750, 750));
    worst.take(within(-2.5, 2.5), within(-2.5, 2.5));
    worst.take(1 + within(-1, 1) * std::exp2(within(-52, 0)), within(-1, 1));
    worst.take(std::exp2(within(-1074, 1024)), std::exp2(within(-1074, 1024)));
  }
  worst.check();
}

TEST_CASE("exp, log and atan2 of lanes are right at every special value") {
  std::vector<double> values{Limits::quiet_NaN()};
  for (const double edge :
       {0.0, Limits::denorm_min(), Limits::min(), 1e-300, std::sqrt(0.5), 1.0, 2.0, 600.0, 708.0,
        std::log(Limits::max()), -std::log(Limits::min()), 1075 * std::log(2.0), 746.0, 1e300,
        Limits::max(), Limits::infinity()}) {
    for (const double x :
         {std::nextafter(edge, 0), edge, std::nextafter(edge, Limits::infinity())}) {
      values.insert(values.end(), {x, -x});
    }
  }
  Worst worst;
  for (const double x : values) {
    for (const double y : values) worst.take(x, y);
  }
  worst.check();
  CHECK(to_array(pflow::exp(LongLane(0)))[0] == 1);
}

TEST_CASE("Every slot of a lane of two registers keeps its own value") {
  const auto f = [](const auto& x) {
    return pflow::select(x > 2 && !(x == 5), pflow::sin(-x) / x, pflow::pow(x, x) - pflow::sqrt(x));
  };
  const auto x = generate<LongLane>([](int l) { return l + 1; });
  const auto found = to_array(f(x));
  for (std::size_t l = 0; l < found.size(); ++l)
    checks::near(found[l], f(static_cast<double>(l + 1)), 1e-10);
#if PFLOW_HAS_XSIMD
  checks::near(to_array(LongLane(xsimd::cbrt(x.batch() * 8.0))).back(),
               2 * std::cbrt(found.size()));
  auto batch = xsimd::fnma(xsimd::pow(x.batch(), 2), xsimd::sincos(x.batch()).second, x.batch());
  batch *= 2.0;
  checks::near(batch.get(found.size() - 1) / 2, to_array(x - x * x * pflow::cos(x)).back());
  CHECK(xsimd::all(xsimd::isfinite(batch) && !xsimd::isnan(batch)));
#endif
  const auto count = static_cast<double>(found.size());
  CHECK((pflow::any(x >= count) && !pflow::all(x < count) && pflow::all(x <= count)));
}

TEST_CASE("A map with few entries in a row gives the dense product") {
  const Index band = GENERATE(2, 3, 4, 5);
  const auto a =
      pflow::detail::tabulate<pflow::Matrix<double, 9, 12>>(9, 12, [&](Index i, Index j) {
        return i != 4 && (5 * j + i) % 12 < band ? static_cast<double>(1 + i - 3 * j) + 0.5 : 0;
      });
  const auto b = pflow::detail::tabulate<pflow::Matrix<double, 12, 2>>(
      12, 2, [](Index i, Index j) { return static_cast<double>(i * i - 7 * j); });
  const pflow::Matrix<double, 9, 2> expected = a.lazyProduct(b);
  const auto lanes =
      pflow::detail::LinearMap<double, 9, 12>(a)(pflow::detail::convert<LongLane>(b));
  for (Index i = 0; i < expected.size(); ++i) CHECK(to_array(lanes(i)).back() == expected(i));
  using Dynamic = pflow::detail::LinearMap<double, Eigen::Dynamic, Eigen::Dynamic>;
  checks::near(Dynamic(a)(Eigen::VectorXd(b.col(1))), expected.col(1), 0);
}

}  // namespace elementary_test
