// The guided filter's own machinery: noise that it defers, its options, and where it has no lead.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/simulate.hpp>

#include "support/checks.hpp"
#include "support/scalar_scenarios.hpp"

namespace {

using checks::near;

/// A sharp measurement of position, and a velocity that only later ones reveal. The sensor is not
/// marked as linear, so the noise that it reads is drawn.
auto constant_velocity() {
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{Eigen::Vector2d(0, 1), Eigen::Matrix2d{{4, 0}, {0, 4}}},
      pflow::linear_transition(Eigen::Matrix2d{{1, 1}, {0, 1}},
                               Eigen::Matrix2d{{0.01 / 3, 0.005}, {0.005, 0.01}}),
      pflow::gaussian_likelihood(pflow::on_components<0>([](const auto& p) { return p; }), 0.01)};
}

template <class Filter>
void follow(Filter& filter, const std::vector<pflow::Vector<double, 1>>& measurements) {
  for (std::size_t k = 0; k < measurements.size(); ++k) {
    if (k % 4 == 2) {
      filter.predict();
    } else {
      filter.step(measurements[k]);
    }
  }
}

}  // namespace

TEST_CASE("Deferring the unread noise is exact, and steadies the likelihood") {
  const auto model = constant_velocity();
  const auto measurements = pflow::simulate(model, 6, 1).measurements;
  pflow::ExtendedKalmanFilter exact{model};
  follow(exact, measurements);

  constexpr int runs = 400;
  const auto spread_of_likelihood = [&](bool defer) {
    pflow::GuidedOptions options;
    options.particles = 200;
    options.defer_unread_noise = defer;
    Eigen::Array<double, 4, runs> errors;
    for (int run = 0; run < runs; ++run) {
      options.seed = static_cast<std::uint64_t>(run);
      pflow::Guided filter{model, options};
      follow(filter, measurements);
      const double ratio = std::exp(filter.log_likelihood() - exact.log_likelihood());
      const Eigen::Vector2d miss = filter.mean() - exact.mean();
      const double excess =
          filter.covariance()(1, 1) + miss[1] * miss[1] - exact.covariance()(1, 1);
      errors.col(run) << ratio - 1, ratio * miss[0], ratio * miss[1], ratio * excess;
    }
    const Eigen::Array4d spread = errors.square().rowwise().mean().sqrt();
    near((errors.rowwise().mean() / spread).matrix(), Eigen::Vector4d::Zero(),
         4.5 / std::sqrt(runs));
    return spread[0];
  };
  CHECK(spread_of_likelihood(true) < 0.7 * spread_of_likelihood(false));
}

TEST_CASE("A checkpoint keeps the deferred noise") {
  const auto model = constant_velocity();
  const auto measurements = pflow::simulate(model, 6, 2).measurements;
  pflow::Guided filter{model};
  follow(filter, measurements);
  pflow::Guided restored{model};
  std::istringstream stream(checks::saved(filter));
  restored.load(stream);
  follow(filter, measurements);
  follow(restored, measurements);
  CHECK(checks::saved(filter) == checks::saved(restored));
}

TEST_CASE("Wrong guided options and schedules are refused with field, value and rule") {
  const auto refused = [](const std::string& text, void (*spoil)(pflow::GuidedOptions&)) {
    pflow::GuidedOptions options;
    spoil(options);
    checks::refused(text, [&] { pflow::Guided{constant_velocity(), options}; });
  };
  refused("options.defensive_share is 1, but", [](auto& o) { o.defensive_share = 1; });
  refused("options.pending_limit is 0, but", [](auto& o) { o.pending_limit = 0; });
  refused("options.starts is 0, but", [](auto& o) { o.starts = 0; });
  refused("options.moves is -1, but", [](auto& o) { o.moves = -1; });
  checks::refused("Guided takes exact steps", [] {
    pflow::Guided{constant_velocity(), pflow::Ledh{pflow::Schedule::euler()}};
  });
  checks::refused("the last grid point is 0.9", [] { pflow::Grid{{0.5, 0.9}}; });
  checks::refused("a grid point is 0.2", [] { pflow::Grid{{0.5, 0.2, 1}}; });
  checks::refused("tolerance is 0", [] { pflow::Schedule::adaptive(0); });
}

TEST_CASE("Where flows have no lead, the guided filter stays near the bootstrap", "[slow]") {
  const auto compare = [](const auto& scenario) {
    pflow::Options options;
    options.particles = 100;
    double guided = 0;
    double bootstrap = 0;
    for (options.seed = 0; options.seed < 300; ++options.seed) {
      const auto path = scenario.simulate(options.seed);
      guided += scenario.squared_error(pflow::Guided{scenario.model(), options}, path);
      bootstrap += scenario.squared_error(pflow::Bootstrap{scenario.model(), options}, path);
    }
    CHECK(guided < 1.05 * bootstrap);
  };
  SECTION("stochastic volatility") { compare(scenarios::Volatility{}); }
  SECTION("bimodal growth") { compare(scenarios::Growth{GENERATE(1.0, 10.0, 20.0, 30.0)}); }
}
