#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/smoothing/backward.hpp>
#include <pflow/smoothing/fixed_lag.hpp>
#include <pflow/smoothing/rts.hpp>
#include <set>

#include "support/allocations.hpp"
#include "support/checks.hpp"
#include "support/shell_model.hpp"

namespace {

using namespace checks;
using pflow::Index;
using suite::Event;
using suite::missing;
using suite::Script;
using Beliefs = std::vector<pflow::Belief<suite::Model>>;

/// Updates before any prediction and twice in a step, gaps, a step of no time, and a last
/// prediction that is still pending.
const Script script{suite::update(1.0, -0.8),
                    suite::step(1.1, 0.2, 0.5, 1),
                    suite::update(1.6, missing),
                    suite::predict(2, 0.4),
                    suite::step(missing, missing, -1, 0.6),
                    suite::step(0.2, 0.7, 0.5, 1.5),
                    suite::step(0.9, 1.2, 3, 0),
                    suite::step(2.5, 1.4, 0, 1),
                    suite::predict(1, 0.5)};
constexpr Index steps = 7;

template <class Smoother>
void run(Smoother& smoother, const Script& events) {
  for (const Event& event : events) {
    const auto z = pflow::nan_as_missing(event.z());
    if (event.kind == Event::Kind::update) smoother.update(z);
    if (event.kind == Event::Kind::predict) smoother.predict(event.u, event.dt);
    if (event.kind == Event::Kind::step) smoother.step(z, event.u, event.dt);
  }
}

/// Conditions the joint Gaussian of all states on each measured number, with no recursion.
Beliefs joint_posterior(const suite::Parameters& p, const Script& events) {
  constexpr Index size = 2 * (steps + 1);
  Eigen::VectorXd mean = Eigen::VectorXd::Zero(size);
  Eigen::MatrixXd joint = Eigen::MatrixXd::Zero(size, size);
  mean.head<2>() = p.prior_mean;
  joint.topLeftCorner<2, 2>() = p.prior_covariance;
  Index at = 0;
  const auto condition = [&](double h0, double h1, double z, double variance) {
    const Eigen::VectorXd cross = h0 * joint.col(at) + h1 * joint.col(at + 1);
    const double spread = h0 * cross[at] + h1 * cross[at + 1] + variance;
    mean += cross * (z - h0 * mean[at] - h1 * mean[at + 1]) / spread;
    for (Index j = 0; j < size; ++j) joint.col(j) -= cross * cross[j] / spread;
  };
  for (const Event& event : events) {
    if (event.predicts()) {
      const double c = event.dt * p.coupling;
      mean[at + 2] = mean[at] + c * mean[at + 1] + event.dt * event.u;
      mean[at + 3] = mean[at + 1];
      joint.row(at + 2) = joint.row(at) + c * joint.row(at + 1);
      joint.row(at + 3) = joint.row(at + 1);
      joint.col(at + 2) = joint.col(at) + c * joint.col(at + 1);
      joint.col(at + 3) = joint.col(at + 1);
      at += 2;
      joint.block<2, 2>(at, at) += event.dt * p.process_noise;
    }
    if (!std::isnan(event.z0)) condition(1, 0, event.z0, p.measurement_noise(0, 0));
    if (!std::isnan(event.z1)) condition(0.5, 1, event.z1, p.measurement_noise(1, 1));
  }
  Beliefs beliefs;
  for (Index k = 0; k < size; k += 2)
    beliefs.push_back({mean.segment<2>(k), joint.block<2, 2>(k, k)});
  return beliefs;
}

suite::Parameters independent_sensors() {
  suite::Parameters parameters;
  parameters.measurement_noise = suite::Matrix{{1, 0}, {0, 1.5}};
  return parameters;
}

/// Each smoothed moment, times the filter's likelihood estimate, is unbiased. So over many seeds
/// the tolerance is sampling error alone.
void check_smoothed(const Beliefs& exact, double log_likelihood,
                    const std::function<double(std::uint64_t, Beliefs&)>& smooth) {
  constexpr int runs = 40;
  Eigen::ArrayXXd sums = Eigen::ArrayXXd::Zero(5, steps + 1);
  Eigen::ArrayXXd squares = sums;
  for (int seed = 0; seed < runs; ++seed) {
    Beliefs found;
    const double weight = std::exp(smooth(seed, found) - log_likelihood);
    for (Index k = 0; k <= steps; ++k) {
      const suite::Vector miss = found.at(k).mean - exact[k].mean;
      const suite::Matrix excess =
          found[k].covariance + miss * miss.transpose() - exact[k].covariance;
      const double errors[] = {miss[0], miss[1], excess(0, 0), excess(0, 1), excess(1, 1)};
      for (int i = 0; i < 5; ++i) {
        sums(i, k) += weight * errors[i];
        squares(i, k) += std::pow(weight * errors[i], 2);
      }
    }
  }
  for (Index i = 0; i < sums.size(); ++i) {
    const double error = std::sqrt((squares(i) - sums(i) * sums(i) / runs) / (runs * (runs - 1)));
    near(sums(i) / runs, 0, 4.5 * error);
    near(error, 0, 0.025);
  }
}

template <class Filter>
void check_particle_smoothers(pflow::GuidedOptions options, const Script& events) {
  const suite::Model model = suite::make_model(independent_sensors());
  const Beliefs exact = joint_posterior(independent_sensors(), events);
  const double log_likelihood = suite::Posterior(independent_sensors(), events).log_likelihood;
  const auto filter = [&](std::uint64_t seed) {
    options.seed = seed;
    Filter made(model, options);
    made.adapt_particle_count([](const auto& particles) { return 1701 - particles.size(); });
    return made;
  };
  check_smoothed(exact, log_likelihood, [&](std::uint64_t seed, Beliefs& found) {
    pflow::FixedLagSmoother smoother(filter(seed), steps);
    run(smoother, events);
    for (Index k = steps; k >= 0; --k) found.push_back({smoother.mean(k), smoother.covariance(k)});
    return smoother.filter().log_likelihood();
  });
  check_smoothed(exact, log_likelihood, [&](std::uint64_t seed, Beliefs& found) {
    pflow::BackwardSmoother smoother(filter(seed));
    run(smoother, events);
    const auto paths = smoother.sample();
    for (Index k = 0; k <= steps; ++k) found.push_back({paths.mean(k), paths.covariance(k)});
    return smoother.filter().log_likelihood();
  });
}

/// A transition of a user's own, whose log is a random walk with the variance 0.25.
struct Growth {
  using Input = std::tuple<>;
  static constexpr int noises = 1;

  template <class X, class W>
  auto next(const X& x, const W& w) const {
    return x[0] * pflow::exp(0.5 * w[0]);
  }
  template <class X>
  auto log_density(const X& x, const X& next) const {
    return -2 * pflow::square(pflow::log(next[0] / x[0])) - pflow::log(next[0]);
  }
};

using Bootstrap = pflow::Bootstrap<suite::Model>;

Bootstrap small_filter(suite::Sabotage* sabotage = nullptr) {
  suite::Parameters parameters;
  parameters.sabotage = sabotage;
  pflow::Options options;
  options.particles = 301;
  return Bootstrap(suite::make_model(parameters), options);
}

}  // namespace

TEST_CASE("The Rauch-Tung-Striebel smoother gives the joint posterior's marginals") {
  suite::Parameters parameters = independent_sensors();
  if (GENERATE(false, true)) {
    parameters.prior_covariance = parameters.process_noise = suite::Matrix{{1, 0}, {0, 0}};
  }
  const Beliefs exact = joint_posterior(parameters, script);
  const auto check = [&](auto filter) {
    pflow::RtsSmoother smoother(filter);
    run(smoother, script);
    refused("the measurement(0) is inf", [&] { run(smoother, {suite::step(infinity, 0, 0, 1)}); });
    const Beliefs found = smoother.smooth();
    REQUIRE(found.size() == exact.size());
    for (Index k = 0; k <= steps; ++k) {
      near(found[k].mean, exact[k].mean);
      near(found[k].covariance, exact[k].covariance);
    }
  };
  check(pflow::ExtendedKalmanFilter{suite::make_model(parameters)});
  check(pflow::UnscentedKalmanFilter{suite::make_model(parameters)});
}

TEST_CASE("The particle smoothers converge to the joint posterior's marginals", "[slow]") {
  pflow::GuidedOptions options;
  check_particle_smoothers<Bootstrap>(options, script);
  check_particle_smoothers<pflow::Guided<suite::Model>>(options, script);
  options.moves = 1;
  check_particle_smoothers<pflow::Guided<suite::Model>>(options,
                                                        {script.begin() + 1, script.end()});
}

TEST_CASE("Backward sampling keeps the early steps diverse, where ancestry has collapsed") {
  const Script long_run(300, suite::step(0.5, 0.5, 0, 1));
  pflow::FixedLagSmoother ancestry(small_filter(), 300);
  pflow::BackwardSmoother smoother(small_filter());
  run(ancestry, long_run);
  run(smoother, long_run);
  CHECK(ancestry.particles(299).ess() < 3);
  const auto paths = smoother.sample({203, 4, 0});
  std::set<double> distinct;
  for (Index i = 0; i < paths.particles(1).size(); ++i)
    distinct.insert(paths.particles(1).state(i)[0]);
  CHECK(distinct.size() > 70);
  CHECK(paths.acceptance() > 0.3);
  near(smoother.sample({203, 4, 0}).mean(1), paths.mean(1), 0);
  CHECK(smoother.sample({203, 4, 1}).mean(1)[0] != paths.mean(1)[0]);
  refused("step is 301", [&] { paths.mean(301); });
  refused("options.moves is 0", [&] { smoother.sample({0, 0, 0}); });
}

TEST_CASE("Backward sampling takes the density of a transition of one's own") {
  const auto log_of = [](const auto& x) { return pflow::log(x[0]); };
  const pflow::StateSpaceModel model{pflow::Gaussian<1>{1, 0}, Growth{},
                                     pflow::gaussian_likelihood(log_of, 0.5)};
  pflow::Options options;
  options.particles = 20'000;
  pflow::BackwardSmoother smoother(pflow::Bootstrap{model, options});
  smoother.predict();
  const double ess = smoother.step(1.0).ess;
  const auto paths = smoother.sample();
  CHECK(paths.acceptance() > 0.3);
  // The first log has the covariance 0.25 with the measurement, whose variance is 1.
  near(paths.particles(1).states().array().log().mean(), 0.25, 4.5 * std::sqrt(2 * 0.1875 / ess));
}

TEST_CASE("A short lag forgets only what is older, allocates nothing, and survives exceptions") {
  suite::Sabotage sabotage;
  pflow::FixedLagSmoother whole(small_filter(), 1000);
  pflow::FixedLagSmoother recent(small_filter(&sabotage), 3);
  refused("back is 1, but it must lie between 0 and 0", [&] { recent.mean(1); });
  for (const Event& event : script) {
    refused("the measurement(0) is inf", [&] { run(recent, {suite::step(infinity, 0, 0, 1)}); });
    sabotage.throw_at = sabotage.calls + 20;
    CHECK_THROWS_AS(run(recent, {suite::step(0, 0, 0, 1)}), suite::ModelFailure);
    sabotage.throw_at = -1;
    CHECK_FALSE(recent.update(suite::Vector(90, 0), pflow::Gate{0.99}).ok());
    run(recent, {event});
    run(whole, {event});
    for (Index back = 0; back <= recent.reach(); ++back)
      near(recent.mean(back), whole.mean(back), 0);
    near(recent.mean(0), recent.filter().mean());
  }
  refused("back is 4", [&] { recent.mean(4); });
  refused("the lag is -1", [] { pflow::FixedLagSmoother(small_filter(), -1); });
  const auto rounds = [&] {
    run(recent, script);
    recent.covariance(3);
  };
  rounds();
  if (allocations::are_counted()) CHECK(allocations::made_by(rounds) == 0);
}

TEST_CASE("A smoother resumes bit for bit from a checkpoint at any point, and refuses another's") {
  const suite::Model model = suite::make_model(independent_sensors());
  const auto load = [](auto& smoother, const std::string& bytes) {
    std::istringstream stream(bytes);
    smoother.load(stream);
  };
  const auto check = [&](const auto& fresh, const auto& estimate) {
    auto whole = fresh;
    run(whole, script);
    for (auto cut = script.begin(); cut != script.end(); ++cut) {
      auto first = fresh;
      run(first, {script.begin(), cut});
      // It has a past of its own, which must leave no trace.
      auto resumed = whole;
      estimate(resumed);
      const std::string bytes = saved(first);
      CHECK_THROWS_AS(load(resumed, bytes.substr(0, bytes.size() - 1)), pflow::CheckpointError);
      CHECK((saved(resumed) == saved(whole)));
      load(resumed, bytes);
      run(resumed, {cut, script.end()});
      near(estimate(resumed), estimate(whole), 0);
      CHECK((saved(resumed) == saved(whole)));
    }
  };
  pflow::GuidedOptions options;
  options.particles = 37;
  const pflow::Guided guided(model, options);
  const pflow::Bootstrap bootstrap(model, options);
  check(pflow::RtsSmoother(pflow::ExtendedKalmanFilter(model)),
        [](const auto& smoother) { return smoother.smooth()[1].mean; });
  check(pflow::BackwardSmoother(guided),
        [](const auto& smoother) { return smoother.sample().mean(1); });
  for (const Index lag : {0, 4}) {
    check(pflow::FixedLagSmoother(bootstrap, lag),
          [&](const auto& smoother) { return smoother.mean(lag); });
  }

  pflow::FixedLagSmoother lagged(bootstrap, 2);
  CHECK_THROWS_WITH(load(lagged, saved(pflow::FixedLagSmoother(bootstrap, 3))),
                    ContainsSubstring("its lag is 3"));
  CHECK_THROWS_WITH(load(lagged, saved(bootstrap)), ContainsSubstring("FixedLagSmoother"));
}

TEST_CASE("Shortcuts find the ancestors that parents lead to, in few passes") {
  const Index lag = GENERATE(0, 1, 2, 7, 20, 300);
  const Index stride = GENERATE(1, 3, 25);
  const auto size_at = [](Index step) { return 40 + step % 3; };
  Index lookups = 0;
  const auto parent_at = [&](Index step, Index i) {
    ++lookups;
    return (i + step * step) % size_at(step - 1);
  };
  pflow::detail::AncestorShortcuts shortcuts(lag);
  Index wrong = 0;
  Index passes = 0;
  for (Index now = 0; now < 700; now += stride) {
    for (const Index back : {std::min(lag, now), std::min(lag, now % 23)}) {
      lookups = 0;
      const auto& found = shortcuts.trace(now, back, size_at, parent_at);
      passes = std::max(passes, lookups / 40);
      for (Index i = 0; i < size_at(now); ++i) {
        Index ancestor = i;
        for (Index step = now; step > now - back; --step) ancestor = parent_at(step, ancestor);
        wrong += ancestor == static_cast<Index>(found.at(i)) ? 0 : 1;
      }
    }
  }
  CHECK(wrong == 0);
  CHECK(passes <= stride + 12);
}

TEST_CASE("The alias table gives each index its share, and none to a zero weight") {
  const std::vector<double> weights{0, 5, 0.5, 0, 3, 1.5, 0};
  pflow::detail::AliasTable table;
  table.assign(weights);
  std::vector<double> shares(7);
  for (int column = 0; column < 7; ++column) {
    for (int up = 0; up < 1000; ++up)
      shares[table((column + 0.5) / 7, (up + 0.5) / 1000)] += 1 / 700.0;
  }
  for (int i = 0; i < 7; ++i) near(shares[i], weights[i], weights[i] > 0 ? 0.005 : 0);
}
