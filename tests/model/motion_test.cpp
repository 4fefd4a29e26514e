// A model's motions, and a transition written from the manual's contract.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/random/student_t.hpp>

#include "support/checks.hpp"

namespace {

using checks::log_normal;
using checks::near;

/// Geometric Brownian motion, whose log is a random walk.
struct Growth {
  using Input = std::tuple<double>;
  static constexpr int noises = 1;
  double volatility = 0.3;

  template <class X, class W>
  auto next(const X& x, const W& w, double dt) const {
    return x[0] * pflow::exp(volatility * std::sqrt(dt) * w[0]);
  }

  template <class X>
  auto log_density(const X& x, const X& next, double dt) const {
    const double variance = volatility * volatility * dt;
    const auto step = pflow::log(next[0] / x[0]);
    return -0.5 * (step * step / variance + std::log(2 * checks::pi * variance)) -
           pflow::log(next[0]);
  }
};

struct Still {
  using Input = std::tuple<>;
  static constexpr int noises = 1;

  template <class X, class W>
  X next(const X& x, const W& /*w*/) const {
    return x;
  }
};

const auto log_sensor =
    pflow::gaussian_likelihood([](const auto& x) { return pflow::log(x[0]); }, 0.04);
const auto sensor = pflow::gaussian_likelihood(pflow::linear(1.0), 0.04);
const pflow::StateSpaceModel price{pflow::Gaussian<1>{1, 0}, Growth{}, log_sensor};

template <class Filter>
void check_against_kalman(Filter filter) {
  pflow::KalmanFilter exact{pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 0}, pflow::linear_transition(1.0, 0.09 * 0.5), sensor}};
  for (const double z : {0.2, 0.1, 0.5, 0.4, 0.0}) {
    // The standard errors are below 0.015 and 0.003.
    near(filter.step(z, 0.5).log_likelihood, exact.step(z).log_likelihood, 0.06);
    near(filter.mean(), std::exp(exact.mean()[0] + exact.covariance()[0] / 2), 0.012);
  }
}

}  // namespace

TEST_CASE("A transition of one's own converges to the Kalman filter of its log") {
  pflow::Options options;
  options.particles = 40000;
  check_against_kalman(pflow::Bootstrap{price, options});
  check_against_kalman(pflow::Guided{price, options});

  pflow::ExtendedKalmanFilter linearised{pflow::with_lanes<1>(price)};
  linearised.predict(2.0);
  near(linearised.covariance(), 0.18);
  const auto path = pflow::simulate(price, 2000, 1, [](pflow::Index) { return std::tuple{1.0}; });
  double squares = 0;
  for (std::size_t k = 1; k < 2000; ++k)
    squares += std::pow(std::log(path.states[k][0] / path.states[k - 1][0]), 2);
  near(squares / 1999, 0.09, 4 * 0.09 * std::sqrt(2.0 / 1999));
}

TEST_CASE("A motion gives the next state, its slopes and its density") {
  const auto own = price.motion(pflow::vector(2.0), {4.0});
  near(own.next(pflow::vector(1.0)), 2 * std::exp(0.6));
  near(own.mean(), 2.0);
  near(own.state_jacobian(), 1.0);
  near(own.noise_jacobian(), 1.2);
  near(own.log_density(pflow::vector(3.0)), log_normal(std::log(1.5), 0.36) - std::log(3));
  CHECK_FALSE(decltype(pflow::StateSpaceModel{price.prior(), Still{}, sensor})::has_density);

  const pflow::StateSpaceModel varying{
      price.prior(), pflow::linear_transition(0.5, [](const auto& x) { return x[0]; }), sensor};
  const auto additive = varying.motion(pflow::vector(4.0), {});
  near(additive.next(pflow::vector(1.0)), 4.0);
  near(additive.state_jacobian(), 0.5);
  near(additive.noise_jacobian(), 2.0);
  near(additive.log_density(pflow::vector(3.0)), log_normal(1, 4));
  CHECK(std::isnan(varying.motion(pflow::vector(0.0), {}).log_density(pflow::vector(0.0))));
}

TEST_CASE("A motion draws the scale of heavy-tailed noise") {
  const pflow::StateSpaceModel model{
      price.prior(), pflow::linear_transition(1.0, pflow::student_t_noise(1.0, 1)), sensor};
  const auto x = pflow::vector(0.0);
  near(model.motion(x, {}, 9.0).next(pflow::vector(1.0)), 3.0);
  near(model.motion(x, {}).log_density(x), -std::log(checks::pi));
  const pflow::RandomKey key{7, 1};
  double beyond = 0;
  for (pflow::Index i = 0; i < 10000; ++i) {
    beyond +=
        std::abs(model.motion(x, {}, key, i).next(model.normals<double>(key, i))[0]) > 1 ? 1e-4 : 0;
  }
  // Half of a Cauchy distribution lies beyond 1.
  near(beyond, 0.5, 0.02);
}
