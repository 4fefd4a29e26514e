/// @file
/// The laws of a space's `plus` and `minus`, on which every filter relies.
#pragma once

#include <pflow/model/state_space_model.hpp>
#include <pflow/testing/detail/claims.hpp>

namespace pflow::detail::suite {

template <class Space, int N>
void check_space_at(const Space& space, const pflow::Vector<double, N>& x,
                    const std::vector<pflow::Vector<double, N>>& points) {
  const double rounding = 1e-9 * (1 + x.cwiseAbs().maxCoeff());
  const auto is_small = [&](const auto& error, double allowed = 0) {
    return all_finite(error) && error.norm() <= rounding + allowed;
  };
  const auto zero = zero_tangent<Space>(x);
  expect(is_small(space.minus(x, x)), "minus(x, x) is zero");
  expect(is_small(space.minus(space.plus(x, zero), x)), "plus(x, 0) is x");
  for (const auto& y : points) {
    expect(is_small(space.minus(space.plus(x, space.minus(y, x)), y)), "plus(x, minus(y, x)) is y");
  }
  for (Index i = 0; i < zero.size(); ++i) {
    for (const double length : {1e-6, 0.5, -0.5}) {
      auto step = zero;
      step[i] = length;
      expect(is_small(subtract(space.minus(space.plus(x, step), x), step)),
             "minus(plus(x, t), x) is t");
    }
  }
  // A formula that divides by the step's length is often right in value, and has no derivative at
  // 0.
  if constexpr (!is_flat<Space>) {
    const auto round_trip = times(minus_jacobian(space, x, x), plus_jacobian(space, x));
    expect(is_small(subtract(round_trip, identity<Plain<decltype(round_trip)>>(zero.size())), 1e-6),
           "the derivative of minus(plus(x, t), x) at t = 0 is the identity");
  }
}

}  // namespace pflow::detail::suite
