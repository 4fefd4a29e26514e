// Modes that change with time, and not with the number of predictions.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/tracking/motions.hpp>

#include "support/checks.hpp"

namespace time_test {

using checks::near;
using Eigen::Matrix2d;
using Eigen::Vector2d;

template <class Chain>
auto model_with(const Chain& chain) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{Vector2d::Zero(), Matrix2d::Identity()},
      pflow::switching_transition(chain, Vector2d(1, 0), pflow::constant_velocity<1>(1e-4),
                                  pflow::constant_velocity<1>(10)),
      pflow::gaussian_likelihood(pflow::on_components<0>(pflow::linear(1.0)), 1e12)};
}

template <class Make>
void check_time(const Make& make, double tolerance) {
  const Matrix2d chain{{0.7, 0.3}, {0.1, 0.9}};
  const auto second_mode = [&](const auto& model, int steps, double dt) {
    auto filter = make(model);
    for (int k = 0; k < steps; ++k) filter.predict(dt);
    REQUIRE(filter.update(0.0).ok());
    return filter.mode_probabilities()[1];
  };
  CHECK(second_mode(model_with(chain), 20, 0) == 0);
  near(second_mode(model_with(chain), 1, 0.01), 0.3, tolerance);
  const auto timed = model_with(pflow::per_second(chain));
  for (const auto& [steps, dt] : {std::pair{20, 0.0}, {1, 2.0}, {20, 0.1}, {1, 100.0}}) {
    CAPTURE(steps, dt);
    near(second_mode(timed, steps, dt), 0.75 * -std::expm1(-0.4 * steps * dt), tolerance);
  }
  checks::refused("time step", [&] { make(timed).predict(-1.0); });
}

TEST_CASE("no time changes no mode, and a chain per second goes by the time alone") {
  pflow::Options many;
  many.particles = 10'000;
  SECTION("IMM") {
    check_time([](const auto& model) { return pflow::Imm{model}; }, 1e-5);
  }
  SECTION("Gaussian sum") {
    check_time([](const auto& model) { return pflow::GaussianSum{model}; }, 1e-5);
  }
  SECTION("bootstrap") {
    check_time([&](const auto& model) { return pflow::Bootstrap{model, many}; }, 4.5 * 0.005);
  }
  SECTION("guided") {
    check_time([&](const auto& model) { return pflow::Guided{model, many}; }, 4.5 * 0.005);
  }
  checks::refused("a rate", [] { model_with(pflow::per_second(Matrix2d{{0, -1}, {1, 0}})); });
}

}  // namespace time_test
