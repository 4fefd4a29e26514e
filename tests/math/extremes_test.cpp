// Lanes and dual numbers against the standard library, at special and extreme arguments.
#include <pflow/math/dual.hpp>

#include "support/checks.hpp"

namespace {

using pflow::detail::generate;
using pflow::detail::to_array;

template <class S>
std::vector<S> special_values() {
  using Limits = std::numeric_limits<S>;
  std::vector<S> values{0,
                        Limits::denorm_min() * 4096,
                        Limits::min() / 3,
                        Limits::min(),
                        S(1e-30),
                        Limits::epsilon(),
                        S(0.5),
                        1,
                        2,
                        3,
                        S(1e10),
                        S(1e30),
                        Limits::max(),
                        Limits::infinity()};
  // Where squares and exponentials leave the range.
  for (const S edge : {Limits::min() / 64, Limits::min() * 2, Limits::max() / S(1.1)}) {
    values.push_back(std::abs(std::log(edge)));
    values.push_back(std::pow(edge, S(0.65)));
  }
  for (const S value : std::vector<S>(values)) values.push_back(-value);
  values.push_back(Limits::quiet_NaN());
  return values;
}

template <class S>
bool agree(S found, S expected, S units) {
  using Limits = std::numeric_limits<S>;
  if (!std::isfinite(expected)) return std::isnan(expected) ? std::isnan(found) : found == expected;
  return std::abs(found - expected) <=
         units * (Limits::epsilon() * std::abs(expected) + Limits::denorm_min());
}

template <class T>
std::vector<T> functions_of(const T& x, const T& y) {
  namespace p = pflow;
  return {p::pow(x, y), p::min(x, y), p::max(x, y), p::atan2(x, y), p::abs(x),  p::sqrt(x),
          p::exp(x),    p::expm1(x),  p::log(x),    p::log1p(x),    p::sin(x),  p::cos(x),
          p::tan(x),    p::asin(x),   p::acos(x),   p::atan(x),     p::sinh(x), p::cosh(x),
          p::tanh(x),   p::erf(x),    p::floor(x),  p::hypot(x, y)};
}

/// MinGW's standard library reduces a large angle with only 66 bits of pi, and so is no reference.
bool is_beyond_library(std::size_t function, double x) {
  const volatile double large = 1e22;
  const bool is_periodic = function >= 10 && function <= 12;
  return is_periodic && std::isfinite(x) && std::abs(x) > 1e4 &&
         std::abs(std::sin(large) + 0.8522008497671888) > 1e-12;
}

/// The first slot holds the special values, and the others ordinary ones.
template <class S>
void check_special_values() {
  using Lane = pflow::detail::LaneOf<S, pflow::Lanes<>::width<S>>;
  const auto lane = [](S first) {
    return generate<Lane>([&](int l) { return l == 0 ? first : S(0.7); });
  };
  const std::vector<S> ordinary = functions_of(S(0.7), S(0.7));
  std::ostringstream faults;
  for (const S x : special_values<S>()) {
    for (const S y : special_values<S>()) {
      const std::vector<Lane> found = functions_of(lane(x), lane(y));
      // On scalars, all but hypot are the standard library's own.
      std::vector<S> expected = functions_of(x, y);
      const bool scalar_hypot = agree(expected.back(), std::hypot(x, y), S(4));
      for (std::size_t f = 0; f < found.size(); ++f) {
        const auto each = to_array(found[f]);
        // A power's error grows with its logarithm.
        const S units = f == 0 ? 2000 : 32;
        if (scalar_hypot && (agree(each[0], expected[f], units) || is_beyond_library(f, x)) &&
            (each.size() == 1 || agree(each.back(), ordinary[f], S(32)))) {
          continue;
        }
        faults << "function " << f << " of " << x << ", " << y << " is " << each[0] << '\n';
      }
    }
  }
  INFO(faults.str().substr(0, 1000));
  CHECK(faults.str().empty());
}

}  // namespace

TEST_CASE("Functions of lanes agree with the standard library at special values") {
  check_special_values<double>();
  check_special_values<float>();
}

TEST_CASE("Dual numbers keep their slopes at zero and at extreme values") {
  using Lane = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;
  const auto at = [](double value) {
    pflow::Dual<Lane, 1> x = value;
    x.slope[0] = Lane(1);
    return x;
  };
  const auto slope = [](const pflow::Dual<Lane, 1>& y) { return to_array(y.slope[0])[0]; };
  CHECK(slope(pflow::pow(at(0), 0)) == 0);
  CHECK(slope(pflow::pow(at(0), 1)) == 1);
  CHECK(slope(pflow::pow(at(0), 2)) == 0);
  CHECK(slope(pflow::pow(0.0, at(0.5))) == 0);
  CHECK(slope(pflow::erf(at(1e200))) == 0);
  checks::near(slope(pflow::pow(at(-2), 3)), 12.0);
  checks::near(slope(pflow::expm1(at(-50))) * std::exp(50), 1.0);
  for (const double scale : {1e-200, 1.0, 1e200}) {
    checks::near(slope(pflow::hypot(at(3 * scale), 4 * scale)), 0.6);
    checks::near(slope(pflow::atan2(at(3 * scale), 4 * scale)) * scale, 0.16);
  }
}
