// Central differences against exact slopes, at scales far from 1.
#include <functional>
#include <pflow/model/check_jacobian.hpp>
#include <pflow/model/transition/additive.hpp>
#include <pflow/model/transition/noise_driven.hpp>
#include <pflow/model/transition/sampled.hpp>

#include "support/checks.hpp"

namespace {

using checks::near;
using Eigen::Vector2d;
using Function = std::function<double(const Vector2d&)>;
const pflow::Euclidean flat;

struct Case {
  const char* name;
  Function f;
  Vector2d x;
  Vector2d slope;
  double tolerance = 1e-4;
};

std::vector<Case> cases() {
  using X = const Vector2d&;
  return {
      {"a pole nearby", [](X x) { return 1 / x[0]; }, {1e-6, 1}, {-1e12, 0}},
      {"a pole very near", [](X x) { return 1 / x[0]; }, {-1e-15, 1}, {-1e30, 0}},
      {"a pole off zero", [](X x) { return 1 / (x[0] - 3); }, {3 + 1e-6, 1}, {-1e12, 0}},
      {"the domain's edge", [](X x) { return std::log(x[0]) + x[1]; }, {1e-9, 2}, {1e9, 1}},
      {"a steep odd function", [](X x) { return std::tanh(1e8 * x[0]); }, {0, 1}, {1e8, 0}},
      {"a short wave", [](X x) { return std::sin(1e7 * x[0]); }, {1e-7, 1}, {1e7 * std::cos(1), 0}},
      {"a narrow peak",
       [](X x) { return std::exp(-5e15 * x[0] * x[0]); },
       {1e-8, 1},
       {-1e8 * std::exp(-0.5), 0}},
      {"a clock", [](X x) { return x[0] + 0.01 * x[1]; }, {1.7e9, 1}, {1, 0.01}},
      {"a far heading", [](X x) { return x[0] + std::cos(x[1]); }, {6378137, 1}, {1, -std::sin(1)}},
      {"a large constant", [](X x) { return 1e10 + x[0] * x[1]; }, {2, 3}, {3, 2}},
      {"a minimum and a kink", [](X x) { return x[0] * x[0] + std::abs(x[1]); }, {0, 0}, {0, 0}},
      {"a plateau", [](X x) { return std::min(x[0], 5.0); }, {5.01, 1}, {0, 0}},
      {"single precision",
       [](X x) { return std::exp(static_cast<float>(x[0])); },
       {0.3, 1},
       {std::exp(0.3), 0},
       0.02}};
}

}  // namespace

TEST_CASE("Central differences find the scale of each entry") {
  using Lane = pflow::detail::LaneOf<double, pflow::Lanes<>::width<double>>;
  for (const Case& given : cases()) {
    INFO(given.name);
    const auto f = pflow::scalar_only([&](const Vector2d& x) { return given.f(x); });
    const auto within = [&](const auto& x) { return f(x); };
    const auto alone = pflow::detail::linearise<1>(f, 1, flat, given.x).jacobian;
    const auto chained = pflow::detail::linearise<1>(within, 1, flat, given.x).jacobian;
    const auto block = pflow::detail::tabulate<pflow::Vector<Lane, 2>>(2, [&](pflow::Index i) {
      return pflow::detail::generate<Lane>([&](int l) { return l == 0 ? given.x[i] : 0.5; });
    });
    const auto in_lanes = pflow::detail::linearise<1>(f, 1, flat, block).jacobian;
    for (int j = 0; j < 2; ++j) {
      const double tolerance = given.tolerance * std::abs(given.slope[j]);
      near(alone[j], given.slope[j], tolerance);
      near(chained[j], given.slope[j], tolerance);
      near(pflow::detail::to_array(in_lanes[j])[0], given.slope[j], tolerance);
    }
  }
}

TEST_CASE("An ordinary function costs two calls for each component") {
  int calls = 0;
  const auto f = pflow::scalar_only([&](const Vector2d& x) {
    ++calls;
    return Vector2d(x.norm(), 3 * x[1]);
  });
  pflow::detail::linearise<2>(f, 2, flat, Vector2d(300, -40));
  CHECK(calls == 5);
}

TEST_CASE("Small noise on a large state keeps its variance") {
  using One = pflow::Vector<double, 1>;
  const auto drift = pflow::noise_driven_transition<1>(
      [](const One& x, const One& w) { return x[0] + 5e-5 * w[0]; });
  near(drift.noise_covariance(flat, One(6378137.0), {})[0] / 25e-10, 1.0, 1e-3);
}

TEST_CASE("check_jacobian accepts exact slopes at any scale, and finds a small mistake") {
  const Eigen::Vector3d satellite(1.5e7, -1.1e7, 1.9e7);
  const Eigen::Vector3d receiver(4.0e6, 3.1e5, 4.9e6);
  const auto range = [&](const auto& x) { return (x - satellite).norm(); };
  CHECK(pflow::check_jacobian(range, receiver).error < 1e-6);
  CHECK(pflow::check_jacobian([](const auto& x) { return 1 / x[0]; }, pflow::vector(1e-6)).error <
        1e-6);
  const auto wrong = [&](const Eigen::Vector3d& x) -> Eigen::RowVector3d {
    return 1.0001 * (x - satellite).normalized();
  };
  near(pflow::check_jacobian(pflow::with_jacobian(range, wrong), receiver).error, 1e-4, 1e-6);
}
