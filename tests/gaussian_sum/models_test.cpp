// Angles, many readings at once, float and dynamic sizes. The inertial example covers quaternions.
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/posterior/aligned_mean.hpp>
#include <pflow/scenarios/acoustic.hpp>

#include "navigation.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace {

const auto gaussian_sum = [](const auto& model, int seed) {
  pflow::Options options;
  options.seed = seed;
  return pflow::GaussianSum{model, options};
};

}  // namespace

TEST_CASE("GaussianSum finds a robot whose place and heading are unknown", "[robot]") {
  const hard::Score score =
      hard::score_robot(hard::robot({20, 20, pflow::detail::pi}), 6, gaussian_sum);
  CHECK(score.lost == 0);
  CHECK(score.coverage() > 0.8);
}

TEST_CASE("GaussianSum tracks four acoustic targets in float, without allocating", "[acoustic]") {
  namespace acoustic = pflow::acoustic;
  const acoustic::Settings settings;
  double error = 0;
  for (int seed = 1; seed <= 6; ++seed) {
    const acoustic::Run run = acoustic::simulate(settings, seed);
    auto filter = gaussian_sum(acoustic::make_model<float>(settings, run.prior_mean), seed);
    for (std::size_t k = 0; k < run.states.size(); ++k) {
      pflow::Report report;
      const long made = allocations::made_by([&] { report = filter.step(run.measurements[k]); });
      REQUIRE(made == 0);
      REQUIRE(report.ok());
      error += acoustic::error(run.states[k],
                               pflow::aligned_mean(filter, acoustic::targets, 2).cast<double>()) /
               (6 * 40);
    }
  }
  // The best filters score 0.62, and a run varies by 0.14.
  CHECK(error < 0.62 + 3 * 0.14 / std::sqrt(6));
}

TEST_CASE("GaussianSum takes several rings in one reading", "[rows]") {
  const auto ranges = [](const Eigen::VectorXd& x) -> Eigen::VectorXd {
    return x.reshaped(2, x.size() / 2).colwise().norm();
  };
  const int targets = GENERATE(1, 5);
  const Eigen::MatrixXd unit = Eigen::MatrixXd::Identity(2 * targets, 2 * targets);
  // The prior's mean lies on the beacon, where a range has no slope.
  pflow::GaussianSum filter{pflow::StateSpaceModel{
      pflow::Gaussian<Eigen::Dynamic>{Eigen::VectorXd::Zero(unit.rows()), 100 * unit},
      pflow::linear_transition(unit, unit),
      pflow::gaussian_likelihood(ranges,
                                 Eigen::MatrixXd(0.01 * unit.topLeftCorner(targets, targets)))}};
  const pflow::Report report = filter.update(Eigen::VectorXd::Constant(targets, 10));
  REQUIRE(report.ok());
  CHECK(report.warning == pflow::Warning::none);
  // Each range is Rayleigh, and its posterior is the whole ring.
  CHECK(report.log_likelihood / targets == Approx(std::log(0.1) - 0.5).margin(0.1));
  CHECK(filter.covariance().trace() / targets == Approx(100).epsilon(0.03));
  const Eigen::MatrixXd points = filter.draw(200);
  CHECK((ranges(points.reshaped()).array() - 10).abs().mean() < 0.2);
}
