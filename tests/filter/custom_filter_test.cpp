// Shells of one's own, as docs/extending.md has them.
#include <pflow/cycle/custom_filter.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/testing/conformance.hpp>

#include "support/checks.hpp"
#include "support/my_auxiliary.hpp"

namespace {

using namespace checks;
using pflow::Index;

/// Takes the likelihood in by halves, with moves between. Column 0 sums each particle's path, and
/// column 1 is that sum before this step.
struct Tempered {
  static constexpr const char* name = "Tempered";
  static constexpr int columns = 2;
  static constexpr bool needs_density = true;

  /// Gets each child's state and sum.
  std::function<void(double, double)> seen;

  template <class Step>
  void propose(Step& step) const {
    step.draw([](const auto& from, auto& /*random*/) {
      const auto x = from.drawn();
      from.set_column(1, from.column(0));
      from.set_column(0, from.column(1) + x[0]);
      return pflow::Weighted{x, from.log_likelihood(x) / 2};
    });
    step.resample();
    step.move([](const auto& from, const auto& x, auto& random) {
      const auto next = pflow::vector(x[0] + random.normal());
      from.set_column(0, from.column(1) + next[0]);
      const auto target = [&](const auto& at) {
        return from.log_transition(at) + from.log_likelihood(at) / 2;
      };
      return pflow::Weighted{next, target(next) - target(x)};
    });
    step.reweight([](const auto& from, const auto& x) { return from.log_likelihood(x) / 2; });
    step.resample();
    step.transform([&](const auto& from, const auto& x) {
      if (seen) seen(x[0], from.column(0));
      return x;
    });
  }
};

/// Does what it is told at run time.
struct Careless {
  static constexpr const char* name = "Careless";
  static constexpr bool is_weighted = false;

  int mistake;

  template <class Step>
  void propose(Step& step) const {
    if (mistake == 0) return;
    if (mistake == 1) return step.fail(pflow::Status::cannot_linearise);
    step.draw([&](const auto& from, auto& /*random*/) {
      return pflow::Weighted{from.drawn(), mistake == 2 ? from.column(0) : 0.0};
    });
    if (mistake == 3) step.choose_ancestors();
    const double shift = mistake == 4 ? not_a_number : 10 - step.moments().mean[0];
    step.transform([&](const auto& /*from*/, const auto& x) { return x[0] + shift; });
    step.set_log_likelihood(-step.ess());
  }
};

auto walk(double process = 1) {
  return pflow::with_lanes<1>(
      pflow::StateSpaceModel{pflow::Gaussian<1>{0, 1}, pflow::linear_transition(1.0, process),
                             pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)});
}

}  // namespace

TEST_CASE("An auxiliary filter of one's own passes the suite") {
  const auto failures =
      pflow::conformance_failures([](const auto& model, const pflow::Options& options) {
        return pflow::CustomFilter{model, manual::MyAuxiliary{}, options};
      });
  CHECK(failures == std::vector<std::string>{});
}

TEST_CASE("Tempering, moves and columns give the posterior of the state and of its path") {
  constexpr Index count = 100'000;
  pflow::Options options;
  options.particles = count;
  Eigen::Vector2d means = Eigen::Vector2d::Zero();
  const Tempered shell{[&](double x, double sum) { means += Eigen::Vector2d(x, sum) / count; }};
  pflow::CustomFilter filter{walk(), shell, options};
  // The second component is the sum of the first over time.
  pflow::KalmanFilter exact{pflow::StateSpaceModel{
      pflow::Gaussian<2>{{0, 0}, Eigen::Vector2d(1, 0).asDiagonal()},
      pflow::linear_transition(Eigen::Matrix2d{{1, 0}, {1, 1}}, Eigen::Matrix2d::Ones()),
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 1.0)}};
  for (const double z : {1.0, 2.5, 2.0}) {
    means.setZero();
    const pflow::Report report = filter.step(z);
    exact.step(z);
    CHECK(
        (report.ok() && report.acceptance > 0.3 && report.acceptance < 0.9 && report.ess < count));
    std::istringstream checkpoint(saved(filter));
    filter.reset(1);
    filter.load(checkpoint);
  }
  const double error = 5 / std::sqrt(count / 10);
  near(means, exact.mean(), error * std::sqrt(exact.covariance()(1, 1)));
  near(filter.covariance(), exact.covariance()(0, 0), error);
  near(filter.log_likelihood(), exact.log_likelihood(), error);
  refused("the process covariance is singular", [&] { pflow::CustomFilter{walk(0), shell}; });
}

TEST_CASE("A shell's mistakes are named, and change nothing") {
  const auto step = [](int mistake) {
    pflow::CustomFilter filter{walk(), Careless{mistake}};
    static_assert(!decltype(filter)::is_weighted);
    const pflow::Report report = filter.step(0.0);
    near(filter.mean(), report.ok() ? 10 : 0, report.ok() ? 1e-9 : 0.25);
    return report;
  };
  refused("must draw the children", [&] { step(0); });
  CHECK(step(1).status == pflow::Status::cannot_linearise);
  refused("below the shell's `columns`", [&] { step(2); });
  refused("called late or twice", [&] { step(3); });
  CHECK(step(4).status == pflow::Status::invalid_model);
  near(step(5).log_likelihood, -1000, 1e-9);
}
