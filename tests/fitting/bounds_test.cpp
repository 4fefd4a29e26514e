#include <pflow/fitting/bounds.hpp>

#include "support/checks.hpp"

namespace bounds_test {

using namespace checks;
using pflow::Bound;

TEST_CASE("A bound maps the line onto its interval, with the slope that it states") {
  const Bound bound = GENERATE(Bound{}, Bound{-1, 3}, Bound::above(2), Bound::below(-5));
  using Lane = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;
  for (const double free : {-7.0, -0.3, 0.0, 1.5, 6.0}) {
    const double value = bound.bounded(free);
    CHECK(bound.contains(value));
    near(bound.unbounded(value), free, 1e-10);
    near(pflow::detail::to_array(bound.bounded(Lane(free)))[0], value, 1e-12);
    const double slope = (bound.bounded(free + 1e-4) - bound.bounded(free - 1e-4)) / 2e-4;
    near(bound.log_slope(free), std::log(slope), 1e-6);
  }
  CHECK_FALSE(bound.contains(bound.lower()));
  CHECK_FALSE(bound.contains(bound.upper()));
}

TEST_CASE("A bound keeps the digits near an end at zero, and refuses an empty interval") {
  near(std::log(Bound{0, 1}.bounded(-300.0)), -300, 1e-10);
  near(std::log(-Bound{-1, 0}.bounded(300.0)), -300, 1e-10);
  refused("a bound is (1, 1)", [] { Bound{1, 1}; });
  refused("a bound is (nan, inf)", [] { Bound::above(not_a_number); });
  refused("a bound is (inf, inf)", [] { Bound::above(infinity); });
}

}  // namespace bounds_test
