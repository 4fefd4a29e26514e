// Particle filters in clutter and with modes, against every history worked out exactly.
#include <list>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/model/likelihood/clutter.hpp>
#include <pflow/model/likelihood/combined.hpp>
#include <pflow/model/simulate.hpp>
#include <pflow/model/transition/switching.hpp>

#include "support/allocations.hpp"
#include "tracking/branches_scenario.hpp"
#include "tracking/histories.hpp"

namespace particle_branches {

using namespace branches;
using checks::near;
using checks::refused;
using Eigen::Matrix2d;
using Eigen::Vector2d;

const std::vector<std::vector<double>> gaps{{1}, {0.5}, {0.7, 0.6}, {1.1}};

struct Position {
  template <class X>
  auto operator()(const X& x) const {
    return x[0];
  }
};

auto one_detection() {
  return pflow::gaussian_likelihood(pflow::on_components<0>(Position{}), variance);
}

auto in_clutter(double probability = 0.8) {
  return pflow::StateSpaceModel{prior,
                                pflow::linear_transition(coast, drift, pflow::inputs<double>),
                                pflow::clutter_likelihood(one_detection(), probability, 0.2)};
}

/// The second mode brakes, and has one noise where the first has two. The sensor takes the whole
/// state.
auto switching(const Eigen::MatrixXd& chain, const Eigen::VectorXd& initial) {
  const auto brake = [](const auto& x, const auto& w, double dt) {
    return pflow::vector(x[0] + dt * x[1] / 2 + w[0], x[1] / 4 - w[0] / 2);
  };
  return pflow::StateSpaceModel{
      prior,
      pflow::switching_transition(chain, initial,
                                  pflow::linear_transition(coast, drift, pflow::inputs<double>),
                                  pflow::noise_driven_transition<1>(brake, pflow::inputs<double>)),
      pflow::clutter_likelihood(pflow::gaussian_likelihood(Position{}, variance), 0.8, 0.2)};
}

histories::Exact solve(const Eigen::MatrixXd& chain, const Eigen::VectorXd& initial) {
  histories::Exact exact(prior.mean(), prior.covariance(), initial);
  for (std::size_t k = 0; k < scans.size(); ++k) {
    for (const double dt : gaps[k]) {
      exact.predict(chain, {{coast(dt), drift(dt)},
                            {Matrix2d{{1, dt / 2}, {0, 0.25}}, Matrix2d{{1, -0.5}, {-0.5, 0.25}}}});
    }
    exact.update(scans[k], variance, 0.2, 0.8 / 0.2);
  }
  return exact;
}

std::vector<double> figures_of(const histories::Exact& exact) {
  return {exact.evidence(), exact.mean(0),         exact.mean(1),
          exact.square(1),  exact.association(-1), exact.association(0)};
}

template <class Filter>
std::vector<double> follow(Filter& filter, std::uint64_t seed) {
  filter.reset(seed);
  pflow::Associations found;
  for (std::size_t k = 0; k < scans.size(); ++k) {
    for (const double dt : gaps[k]) filter.predict(dt);
    filter.update(pflow::with_associations(scans[k], found));
  }
  const auto mean = filter.mean();
  return {std::exp(filter.log_likelihood()),
          mean[0],
          mean[1],
          filter.covariance()(1, 1) + mean[1] * mean[1],
          found.missed,
          found.detections.at(0)};
}

pflow::GuidedOptions few(pflow::Index particles, int moves = 0) {
  pflow::GuidedOptions options;
  options.particles = particles;
  options.moves = moves;
  return options;
}

const Matrix2d chain{{0.8, 0.2}, {0.4, 0.6}};

TEST_CASE("In clutter, particle filters agree with the sum over all associations") {
  const auto exact = figures_of(solve(Eigen::MatrixXd::Ones(1, 1), Eigen::VectorXd::Ones(1)));
  for (const int moves : {0, 2}) {
    pflow::Guided guided{in_clutter(), few(30, moves)};
    histories::check_unbiased(exact, 1000,
                              [&](std::uint64_t seed) { return follow(guided, seed); });
  }
  pflow::Bootstrap bootstrap{in_clutter(), pflow::Options(few(500))};
  histories::check_unbiased(exact, 500,
                            [&](std::uint64_t seed) { return follow(bootstrap, seed); });
}

TEST_CASE("With modes, particle filters agree with the sum over all histories") {
  const Matrix2d one_way{{0.7, 0.3}, {0, 1}};
  for (const auto& [rows, initial] :
       {std::pair{chain, Vector2d(0.3, 0.7)}, {one_way, Vector2d(1, 0)}}) {
    const histories::Exact solved = solve(rows, initial);
    auto exact = figures_of(solved);
    exact.push_back(solved.mode(1));
    const auto check = [&](auto filter) {
      histories::check_unbiased(exact, 600, [&](std::uint64_t seed) {
        auto found = follow(filter, seed);
        found.push_back(filter.mode_probabilities()[1]);
        if (filter.mean()[2] != (found.back() > filter.mode_probabilities()[0] ? 1 : 0))
          FAIL("the mean's mode is not the likeliest");
        return found;
      });
    };
    check(pflow::Guided{switching(rows, initial), few(50)});
    check(pflow::Guided{switching(rows, initial), few(50, 1)});
    check(pflow::Bootstrap{switching(rows, initial), pflow::Options(few(500))});
  }
}

TEST_CASE("Regularisation and checkpoints keep the modes") {
  auto options = few(200);
  options.regularisation.bandwidth = 0.5;
  options.resample_below = 1;
  const auto check = [](auto filter) {
    auto restored = filter;
    follow(filter, 3);
    filter.predict(1.0);
    const Eigen::ArrayXd modes = filter.particles().states().row(2);
    CHECK((modes == 0 || modes == 1).all());
    std::istringstream stream(checks::saved(filter));
    restored.load(stream);
    near(restored.update(scans[3]).log_likelihood, filter.update(scans[3]).log_likelihood, 0);
    near(restored.mode_probabilities(), filter.mode_probabilities(), 0);
  };
  check(pflow::Guided{switching(chain, Vector2d(0.5, 0.5)), options});
  check(pflow::Bootstrap{switching(chain, Vector2d(0.5, 0.5)), pflow::Options(options)});
}

TEST_CASE("A simulated switching model follows its chain") {
  const auto still = pflow::linear_transition(0.5, 1.0);
  const pflow::StateSpaceModel model{
      pflow::Gaussian<1>{0, 1}, pflow::switching_transition(chain, Vector2d(1, 0), still, still),
      pflow::gaussian_likelihood(pflow::linear(1.0), 1.0)};
  const auto path = pflow::simulate(model, 20000, 1);
  Matrix2d counts = Matrix2d::Zero();
  for (std::size_t k = 1; k < path.states.size(); ++k) {
    counts(std::lround(path.states[k - 1][1]), std::lround(path.states[k][1])) += 1;
  }
  near(counts.rowwise().sum().cwiseInverse().asDiagonal() * counts, chain,
       4.5 * std::sqrt(0.24 / 6000));
  const auto motion = model.motion(Vector2d(2, 0), std::tuple<>{});
  near(motion.log_density(Vector2d(1.5, 1)), std::log(0.2) + checks::log_normal(0.5, 1));
}

TEST_CASE("An empty scan is evidence, and moves nothing") {
  pflow::Guided filter{in_clutter(), few(50)};
  filter.step(scans[0], 1.0);
  filter.predict(1.0);
  const auto before = filter.particles().states();
  near(filter.update(Scan{}).log_likelihood, std::log(0.2));
  near(filter.particles().states(), before, 0);

  // Misses that go on are better explained by a target that is not there.
  pflow::Report report;
  for (int k = 0; k < 8; ++k) report = filter.step(k % 2 == 0 ? Scan{} : Scan{500}, 1.0);
  CHECK(report.warning == pflow::Warning::inconsistent);

  pflow::Guided sure{in_clutter(1)};
  CHECK(sure.step(Scan{}, 1.0).status == pflow::Status::impossible);
  if (allocations::are_counted()) {
    for (int k = 0; k < 3; ++k) sure.step(scans[0], 1.0);
    CHECK(allocations::made_by([&] { sure.step(scans[3], 1.0); }) == 0);
  }
}

TEST_CASE("The detection probability and the clutter density may be functions") {
  const auto probability = [](const auto& p) { return 1 / (1 + p[0] * p[0]); };
  const auto density = [](double z) { return z / 10; };
  const auto sensor = pflow::clutter_likelihood(one_detection(), probability, density);
  const auto plain = [&](double x, const std::list<double>& scan) {
    double sum = 1 - 1 / (1 + x * x);
    for (const double z : scan)
      sum += std::exp(checks::log_normal(z - x, variance)) / (1 + x * x) / density(z);
    return std::log(sum);
  };
  for (const std::list<double>& scan : {std::list<double>{}, {1, 1.5, 9}}) {
    for (const double x : {0.3, 1.2, 5.0})
      near(sensor.observe(scan).log_density(pflow::vector(x)), plain(x, scan));
  }
  refused("the clutter density", [&] { sensor.observe(std::list<double>{1, -1}); });
  const auto too_sure = pflow::clutter_likelihood(one_detection(), Position{}, 1);
  CHECK(std::isnan(too_sure.observe(Scan{1}).log_density(pflow::vector(1.5))));
}

TEST_CASE("A scan's rows give the gradient of its log-density") {
  const Scan scan{1, 1.5, 1e6};
  const auto model = in_clutter();
  const auto observation = model.likelihood().observe(scan);
  pflow::detail::NormalEquations<double, 1> rows(1);
  observation.linearise(pflow::vector(1.2), rows);
  const auto at = [&](double x) { return observation.log_density(pflow::vector(x)); };
  near(rows.gradient(), (at(1.2 + 1e-6) - at(1.2 - 1e-6)) / 2e-6, 1e-6);
}

TEST_CASE("Bad scans, probabilities and chains are refused") {
  refused("the detection probability", [] { in_clutter(1.2); });
  refused("the clutter density", [] { pflow::clutter_likelihood(one_detection(), 0.9, 0); });
  refused("a row of the mode chain", [] { switching(chain.transpose(), Vector2d(1, 0)); });
  refused("the initial mode probabilities", [] { switching(chain, Vector2d(1.5, -0.5)); });
  refused("the mode chain's row count",
          [] { switching(Eigen::Matrix3d::Identity(), Vector2d(1, 0)); });
  refused("with_associations", [] {
    pflow::Associations found;
    pflow::joint_likelihood(in_clutter().likelihood())
        .observe(std::tuple(pflow::with_associations(scans[0], found)));
  });
  pflow::Guided filter{in_clutter(), few(20)};
  const std::string before = checks::saved(filter);
  refused("the measurement", [&] { filter.step(Scan{1, checks::not_a_number}, 1.0); });
  refused("the process covariance", [&] { filter.predict(-1.0); });
  CHECK(checks::saved(filter) == before);
}

TEST_CASE("Reading the estimate after each prediction changes no later reading") {
  const auto check = [](auto filter) {
    filter.step(scans[0], 1.0);
    auto unread = filter;
    for (int k = 0; k < 80; ++k) {
      filter.predict(0.01);
      unread.predict(0.01);
      const auto mean = filter.mean();
      const auto& cloud = filter.particles();
      double first = 0;
      for (pflow::Index i = 0; i < cloud.size(); ++i) first += cloud.weight(i) * cloud.state(i)[0];
      near(mean[0], first);
      if (k % 13 != 0) continue;
      const auto fresh = unread;
      near(fresh.mean(), mean, 0);
      near(fresh.covariance(), filter.covariance(), 0);
    }
    near(filter.update(scans[0]).log_likelihood, unread.update(scans[0]).log_likelihood, 0);
  };
  check(pflow::Guided{in_clutter(), few(50)});
  check(pflow::Guided{switching(chain, Vector2d(1, 0)), few(50)});
  check(pflow::Bootstrap{in_clutter(), pflow::Options(few(50))});
}

}  // namespace particle_branches
