// Model functions as people write them: with branches, and members of any name.
#include <map>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/model/state_space_model.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using checks::refused;
using Eigen::Matrix2d;
using Eigen::Vector2d;
using pflow::detail::generate;
using pflow::detail::to_array;
using Lane = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;
using Block = pflow::Vector<Lane, 2>;
constexpr int width = pflow::detail::width_of<Lane>;
const pflow::Euclidean flat;

Vector2d point(int slot) { return {slot % 3, 1.5 - 1.1 * slot}; }

Block points() {
  return {generate<Lane>([](int l) { return point(l)[0]; }),
          generate<Lane>([](int l) { return point(l)[1]; })};
}

template <int Rows, int Cols>
Eigen::MatrixXd slot_of(const pflow::Matrix<Lane, Rows, Cols>& a, int l) {
  return pflow::detail::tabulate<Eigen::MatrixXd>(
      a.rows(), a.cols(), [&](pflow::Index i, pflow::Index j) { return to_array(a(i, j))[l]; });
}

/// Each slot of a block must get the value and the Jacobian that its particle gets alone.
template <class F>
void check_slots(const F& f) {
  const auto block = pflow::detail::linearise<2>(f, 2, flat, points());
  const Block values = pflow::detail::evaluate<2>(f, 2, points());
  for (int l = 0; l < width; ++l) {
    const auto alone = pflow::detail::linearise<2>(f, 2, flat, point(l));
    near(slot_of(values, l), alone.value);
    near(slot_of(block.value, l), alone.value);
    near(slot_of(pflow::detail::dense(block.jacobian), l), pflow::detail::dense(alone.jacobian));
  }
}

struct Clamped {
  static constexpr int tangent_size = 2;

  template <class V>
  V plus(const V& x, const V& tangent) const {
    return x[1] > 0 ? V(x + tangent) : x;
  }
  template <class V>
  V minus(const V& a, const V& b) const {
    return a - b;
  }
};

struct Terrain {
  [[maybe_unused]] static constexpr bool uses_differences = true;
  double step = 1;
  std::map<int, double> heights;

  const std::map<int, double>& map() const { return heights; }

  template <class X>
  auto operator()(const X& x) const {
    return x[0] * x[0] * x[0];
  }
};

}  // namespace

TEST_CASE("A branch gives each particle of a lane its own side") {
  check_slots([](const auto& x) {
    auto y = x;
    if (x[0] == 1) y[1] *= x[1];
    if (x[0] != 0 && !(x[1] > 0)) y[0] = 5 * x[1];
    while (y[1] < 1) y[1] += 0.4 + x[0];
    return y;
  });
  check_slots([](const auto& x) { return Vector2d(x[0] == 2 ? 3 : 4, x[1] <= 0); });
  check_slots([](const auto& x) { return (std::max(x[0], x[1]) * x.normalized()).eval(); });
  check_slots(pflow::elementwise([](const auto& x) { return x > 0.5 ? x * x : -x; }));

  const auto folded = [](const auto& x) { return x[1] > 0 ? x : (-x).eval(); };
  const auto slope = [](const auto& x) {
    return ((x[1] > 0 ? 1 : -1) * Matrix2d::Identity()).eval();
  };
  check_slots(pflow::with_jacobian(folded, slope));
  check_slots(pflow::with_jacobian(folded, [&](const auto& x) {
    return std::pair{folded(x), slope(x)};
  }));
  const auto table = pflow::scalar_only([](const Vector2d& x) {
    if (x[1] < 0) throw std::out_of_range("off the map");
    return (2 * x).eval();
  });
  check_slots([&](const auto& x) { return x[1] > 0 ? table(x) : x; });
  // One model function within another.
  check_slots([&](const auto& x) {
    const auto sign = x[0] == 1 ? 1.0 : -1.0;
    return (sign * pflow::detail::evaluate<2>(folded, 2, x)).eval();
  });
}

TEST_CASE("A covariance and a space may branch, and other code is refused") {
  const auto by_mode = [](const auto& x) { return Matrix2d{{x[0] == 1 ? 9.0 : 4.0, 0}, {0, 1}}; };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<2>{{0, 0}, Matrix2d::Identity()},
      pflow::linear_transition(Matrix2d::Identity(), by_mode),
      pflow::gaussian_likelihood(pflow::linear(Matrix2d::Identity()), Matrix2d::Identity()),
      Clamped{}};
  const Block next =
      model.transition().advance(model.space(), points(), Block(Lane(1), Lane(1)), Lane(1), {});
  for (int l = 0; l < width; ++l) {
    const Vector2d noise(point(l)[0] == 1 ? 3 : 2, 1);
    near(slot_of(next, l), point(l) + (point(l)[1] > 0 ? 1 : 0) * noise);
  }
  if (width > 1) refused("pflow::select", [] { static_cast<void>(bool(points()[0] == 1)); });
}

TEST_CASE("A filter tells two labels apart by a branch") {
  const pflow::StateSpaceModel model{
      pflow::sampled_prior(
          [](pflow::RandomStream<>& random) { return random.uniform() < 0.5 ? 0.0 : 1.0; }),
      pflow::linear_transition(1.0, 0.0),
      pflow::gaussian_likelihood([](const auto& x) { return x[0] == 1 ? 5.0 : 0.0; }, 1.0)};
  pflow::Options options;
  options.particles = 10000;
  pflow::Bootstrap filter{model, options};
  near(filter.update(0.0).log_likelihood, std::log(0.5) + checks::log_normal(0, 1), 0.04);
  near(filter.mean(), 0.0, 1e-5);
}

TEST_CASE("A functor's members may have any name") {
  const auto likelihood = pflow::gaussian_likelihood(Terrain{}, 1.0);
  CHECK_FALSE(decltype(likelihood)::is_linear);
  CHECK(pflow::check_jacobian(Terrain{}, pflow::vector(2.0)).given == 12);
}

TEST_CASE("An input that its declared type cannot hold is refused") {
  const auto shift = [](const auto& x, int a, unsigned b, float c) { return x[0] + a + b + c; };
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1},
      pflow::additive_transition(shift, 1.0, pflow::inputs<int, unsigned, float>),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  const auto x = pflow::vector(0.0);
  CHECK(model.checked_input(x, -2.0, 3, 0.1) == std::tuple{-2, 3U, 0.1F});
  refused("is 0.5", [&] { model.checked_input(x, 0.5, 3, 0.1); });
  refused("cannot hold", [&] { model.checked_input(x, 3e9, 3, 0.1); });
  refused("is -1", [&] { model.checked_input(x, 1.0, -1, 0.1); });
  refused("cannot hold", [&] { model.checked_input(x, 1.0, 3, 1e60); });
}
