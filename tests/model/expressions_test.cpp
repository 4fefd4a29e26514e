// Eigen expressions and views that would outlive what they refer to.

// The functions here dangle on purpose, and GCC sees some of that.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wdangling-pointer"
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#include <pflow/model/state_space_model.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using checks::refused;
using Eigen::Matrix2d;
using Eigen::Vector2d;
using Lane = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;

/// The next state from (1, 2), without noise.
template <class F>
Vector2d moved_by(const F& f) {
  return pflow::additive_transition(f, Matrix2d::Identity()).centre(Vector2d(1, 2), {});
}

}  // namespace

TEST_CASE("An expression of a function's own locals is refused, and any other is evaluated") {
  const Matrix2d turn{{1, 0.1}, {-0.1, 1}};
  const Vector2d expected(1.2, 1.9);
  near(moved_by([turn](const auto& x) { return turn * x; }), expected);
  near(moved_by(
           [&](const auto& x) { return x + (turn - Matrix2d::Identity()) * x.template head<2>(); }),
       expected);
  // NOLINTBEGIN(performance-unnecessary-value-param): these are about copied arguments
  const auto generic_copy = [&](auto x) { return turn * x; };
  const auto typed_copy = pflow::finite_differences([&](Vector2d x) { return turn * x; });
  // NOLINTEND(performance-unnecessary-value-param)
  // Eigen 5's vectors travel in registers, so the copy is the function's own. Eigen 3's outlive it.
  if constexpr (std::is_trivially_copy_constructible_v<Vector2d>) {
    refused(".eval()", [&] { moved_by(generic_copy); });
    refused(".eval()", [&] { moved_by(typed_copy); });
  } else {
    near(moved_by(generic_copy), expected);
    near(moved_by(typed_copy), expected);
  }
  near(moved_by([&](const Eigen::VectorXd& x) { return turn * x; }), expected);

  const auto temporary = [](const auto& x) { return x + 0.1 * pflow::vector(x[1], -x[0]); };
  const auto local = [](const auto& x) {
    const Matrix2d shear{{1, 0.1}, {0, 1}};
    return shear * x;
  };
  const auto typed = [](const Vector2d& x) { return Vector2d(x[1], 2).asDiagonal() * x; };
  refused(".eval()", [&] { moved_by(temporary); });
  refused(".eval()", [&] { moved_by(temporary); });
  refused(".eval()", [&] { moved_by(local); });
  refused(".eval()", [&] { moved_by(typed); });
  refused(".eval()", [&] { moved_by(pflow::finite_differences(local)); });
  refused(".eval()", [&] {
    pflow::detail::evaluate<2>(temporary, 2, pflow::Vector<Lane, 2>(Lane(1), Lane(2)));
  });
  refused(".eval()", [] {
    pflow::sampled_prior(
        [](pflow::RandomStream<>& random) { return 2 * Vector2d(random.uniform(), 0); });
  });
}

TEST_CASE("A reading copies a view") {
  Eigen::Vector4d row(1, 2, 3, 4);
  const pflow::Reading reading{row.head<2>(), 2 * row.tail(2), 7};
  row.setZero();
  near(pflow::Reading{reading}.value, {1, 2});
  near(std::get<0>(reading.context), {6, 8});
}
