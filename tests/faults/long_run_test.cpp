// Outliers, constraints, and long runs on imperfect data. The longest runs only when named:
//
//   build/test/tests/faults_tests "[million]"
#include <iostream>
#include <pflow/filter/guided.hpp>
#include <pflow/metrics/nees.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/model/likelihood/robust.hpp>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using Eigen::Matrix2d;
using Eigen::Vector2d;
using pflow::Index;

const Matrix2d motion{{1, 1}, {0, 1}};
const Matrix2d process_noise = 0.1 * Matrix2d{{1.0 / 3, 0.5}, {0.5, 1}};

/// Position and velocity. The position's noise has a variance of 1, or of 400 for an outlier.
auto robust_model(double outliers) {
  return pflow::StateSpaceModel{
      pflow::Gaussian<2>{Vector2d::Zero(), Matrix2d::Identity()},
      pflow::linear_transition(motion, process_noise),
      pflow::mixture_likelihood(pflow::on_components<0>(pflow::linear(1.0)),
                                std::array{pflow::mixture_component(1 - outliers, 0.0, 1.0),
                                           pflow::mixture_component(outliers, 0.0, 400.0)})};
}

/// 1 % outliers and 10 % missing values. An exact posterior's NEES averages the state's size, and
/// the estimates' own sampling error adds a little.
void check_long_run(Index steps, Index particles, double nees_tolerance) {
  const auto model = robust_model(0.01);
  pflow::Options options;
  options.particles = particles;
  pflow::Guided filter{model, options};
  Vector2d truth = Vector2d::Zero();
  Index step = 0;
  Index failures = 0;
  double nees = 0;
  const auto run_until = [&](Index end) {
    for (; step < end; ++step) {
      const pflow::RandomKey key{1, static_cast<std::uint64_t>(step)};
      pflow::RandomStream<double> random(key);
      truth = model.propagate(truth, {}, key, 0);
      const double z =
          random.uniform() < 0.1 ? not_a_number : model.likelihood().sample(truth, random)[0];
      failures += filter.step(pflow::nan_as_missing(z)).ok() ? 0 : 1;
      // This throws on NaN, and on a covariance that is not positive definite.
      nees += pflow::nees(filter.mean() - truth, filter.covariance()) / static_cast<double>(steps);
    }
  };
  run_until(100);
  const long allocated = allocations::made_by([&] { run_until(steps); });
  std::cout << steps << " steps: NEES " << nees << ", " << failures << " failures, " << allocated
            << " allocations, last position " << truth[0] << '\n';
  CHECK(failures == 0);
  CHECK(std::isfinite(filter.log_likelihood()));
  near(nees, 2, nees_tolerance);
  if (allocations::are_counted()) CHECK(allocated == 0);
}

}  // namespace

TEST_CASE("Under mixture noise an outlier hardly moves the estimate") {
  pflow::Options options;
  options.particles = 40000;
  pflow::Guided filter{robust_model(0.05), options};
  near(filter.update(pflow::nan_as_missing(30.0)).log_likelihood, -8.0338460, 0.01);
  near(filter.mean()[0], 0.0748130, 0.02);
}

TEST_CASE("A constraint that rules out an ancestor's prediction still leaves it children") {
  const auto positive =
      pflow::log_density_likelihood(pflow::on_components<0>([](const auto& x, double floor) {
        return pflow::select(x[0] < floor, -infinity, 0 * x[0]);
      }));
  pflow::Options options;
  options.particles = 40000;
  pflow::Guided filter{robust_model(0.01), options};
  filter.set_particles(Eigen::Matrix2Xd::Zero(2, options.particles).colwise() + Vector2d(-0.1, 0));
  filter.predict();
  const double deviation = std::sqrt(process_noise(0, 0));
  const double mass = std::erfc(0.1 / deviation / std::sqrt(2)) / 2;
  near(filter.update(positive, 0.0).log_likelihood, std::log(mass), 0.04);
  near(filter.mean()[0], -0.1 + deviation * std::exp(log_normal(0.1 / deviation, 1)) / mass, 0.005);
}

TEST_CASE("A long run stays consistent, and allocates nothing", "[slow]") {
  check_long_run(20'000, 500, 0.15);
}

TEST_CASE("A million steps stay consistent, and allocate nothing", "[.million][slow]") {
  check_long_run(1'000'000, 1000, 0.05);
}
