// Roots made of products, and what is built on them, against long double.
#include <pflow/math/lengths.hpp>
#include <pflow/scenarios/acoustic.hpp>
#include <random>

#include "support/checks.hpp"

namespace roots_test {

using pflow::Index;
using pflow::detail::generate;
using pflow::detail::to_array;
template <class S>
using Widest = pflow::detail::LaneOf<S, pflow::Lanes<>::width<S>>;

TEST_CASE("A root in either turn is within 0.51 ulp, and exact for a square") {
  using T = pflow::detail::LongLane;
  std::mt19937_64 engine(1);
  std::uniform_real_distribution<double> fraction(1, 4);
  double worst = 0;
  Index inexact = 0;
  for (int k = 0; k < 40000; ++k) {
    const auto x =
        generate<T>([&](int /*l*/) { return std::ldexp(fraction(engine), k / 2 % 1992 - 970); });
    const auto roots = to_array(pflow::detail::root_in_turn(x, k));
    for (std::size_t l = 0; l < roots.size(); ++l) {
      const long double error = roots[l] - std::sqrt(static_cast<long double>(to_array(x)[l]));
      worst = std::max(worst,
                       std::ldexp(static_cast<double>(std::abs(error)), 52 - std::ilogb(roots[l])));
    }
    const double whole = 1 + 1237.0 * k;
    inexact += to_array(pflow::detail::root_in_turn(T(whole * whole), 1))[0] != whole ? 1 : 0;
  }
  CHECK(worst < 0.51);
  CHECK(inexact == 0);
}

TEST_CASE("hypot of vectors is right at every size of number") {
  using T = Widest<double>;
  for (const double odd :
       {2.0, 0.0, 1e-310, 1e-153, 1e-200, 1e154, 1e300, checks::infinity, checks::not_a_number}) {
    for (Index place = 0; place < 3; ++place) {
      Eigen::Vector3d x(3, -5, 0.1);
      x[place] = odd;
      const pflow::Vector<T, 3> lanes = x.cast<T>();
      const auto lengths = pflow::hypot(lanes, 0.75 * lanes);
      for (Index i = 0; i < 3; ++i) {
        const double found = to_array(lengths[i])[0];
        const double expected = std::hypot(x[i], 0.75 * x[i]);
        INFO(odd << " gives " << found);
        CHECK((found == expected ||
               std::abs(found / expected - 1) < 1e-13 * (expected < 1e-308 ? 1 : 0.005) ||
               (std::isnan(found) && std::isnan(expected))));
      }
    }
  }
  const auto ranges = [](const auto& x) { return pflow::hypot(x, Eigen::Vector2d(4, 12)); };
  checks::near(ranges(Eigen::Vector2d(3, 5)), {5, 13});
  CHECK(pflow::check_jacobian(ranges, Eigen::Vector2d(3, 5)).error < 1e-6);
  checks::refused("size", [] { pflow::hypot(Eigen::VectorXd::Ones(2), Eigen::VectorXd::Ones(3)); });
}

/// The worst relative error of the amplitudes and their slopes, in units of the type's epsilon.
template <class T>
double acoustic_error(const pflow::Vector<double, 8>& given) {
  namespace acoustic = pflow::acoustic;
  using S = pflow::detail::ScalarOf<T>;
  const pflow::Vector<S, 8> p = given.cast<S>();
  const auto lanes = pflow::detail::convert<T>(p);
  const auto heard = acoustic::Amplitudes{}(lanes);
  const auto both = acoustic::AmplitudesWithJacobian{}(lanes);
  double worst = 0;
  const auto compare = [&](const T& found, long double expected) {
    const auto error = static_cast<double>(std::abs(to_array(found)[0] - expected) /
                                           (std::abs(expected) + std::numeric_limits<S>::min()));
    if (!(error <= worst)) worst = std::isnan(error) ? checks::infinity : error;
  };
  for (Index s = 0; s < acoustic::sensors; ++s) {
    long double sum = 0;
    for (Index c = 0; c < acoustic::targets; ++c) {
      const long double east = static_cast<long double>(p[2 * c]) - acoustic::sensor_x(s);
      const long double north = static_cast<long double>(p[2 * c + 1]) - acoustic::sensor_y(s);
      const long double range = std::hypot(east, north);
      const long double slope = range > 0 ? -10 / (range + 0.1L) / (range + 0.1L) / range : 0;
      sum += 10 / (range + 0.1L);
      compare(both.second(s, 2 * c), slope * east);
      compare(both.second(s, 2 * c + 1), slope * north);
    }
    compare(heard[s], sum);
    compare(both.first[s], sum);
  }
  return worst / std::numeric_limits<S>::epsilon();
}

TEST_CASE("The acoustic model is accurate to rounding, on a sensor and far away") {
  using Positions = pflow::Vector<double, 8>;
  pflow::RandomStream<> random({1});
  // A slope is a product of about twenty roundings, of up to half an epsilon each.
  constexpr double roundings = 10;
  const auto check = [&](const Positions& p, bool in_float) {
    CHECK(acoustic_error<double>(p) < roundings);
    CHECK(acoustic_error<Widest<double>>(p) < roundings);
    if (in_float) CHECK(acoustic_error<Widest<float>>(p) < roundings);
  };
  check(Positions::Constant(10), true);
  for (const double scale : {1.0, 20.0, 1e7, 1e11, 1e60, 1e90}) {
    for (int k = 0; k < 20; ++k) check(scale * random.normals<8>(), scale < 1e12);
  }
}

}  // namespace roots_test
