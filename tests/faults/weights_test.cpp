// Small inputs on which weights, resampling and summaries are known to go wrong.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/model/likelihood/log_density.hpp>
#include <pflow/particles/kld.hpp>
#include <pflow/posterior/quantiles.hpp>
#include <set>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

using namespace checks;
using pflow::Index;
using Values = std::vector<double>;
using Indices = std::vector<pflow::ParticleIndex>;
using LogDensity = double (*)(double x);

/// A random walk with a variance of dt, which is undefined below -1000. Each measurement is the
/// log-likelihood itself.
auto walk() {
  using State = pflow::Vector<double, 1>;
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1},
      pflow::additive_transition(
          [](const auto& x, double /*dt*/) { return x[0] + 0 * pflow::log(x[0] + 1e3); },
          [](const auto& /*x*/, double dt) { return dt; }, pflow::inputs<double>),
      pflow::log_density_likelihood([](const State& x, LogDensity z) { return z(x[0]); })};
}

struct Filter : pflow::Bootstrap<decltype(walk())> {
  explicit Filter(Index count, double resample_below = 0.5)
      : Bootstrap(walk(), {count, 1, resample_below, pflow::Systematic{}, {}, {}}) {}

  Filter(const Values& states, const Values& weights, double resample_below = 0)
      : Filter(1, resample_below) {
    set_particles(Eigen::RowVectorXd::Map(states.data(), static_cast<Index>(states.size())),
                  Eigen::VectorXd::Map(weights.data(), static_cast<Index>(weights.size())));
  }

  pflow::Report weigh(LogDensity z) { return update(z); }

  Eigen::VectorXd weights() const {
    return pflow::detail::tabulate<Eigen::VectorXd>(particles().size(),
                                                    [&](Index i) { return particles().weight(i); });
  }
};

Indices systematic(const Values& weights, double offset, std::size_t count) {
  Indices drawn(count);
  pflow::Systematic::with_offset(weights, offset, drawn);
  return drawn;
}

}  // namespace

TEST_CASE("Weights are right when every likelihood underflows") {
  Filter filter({0, 0.01, 0.02}, {});
  near(filter.weigh([](double x) { return log_normal(50 - x, 1); }).log_likelihood, -1250.3373978,
       1e-7);
  near(filter.weights(), {0.1863454596, 0.3072163617, 0.5064381788}, 1e-10);
}

TEST_CASE("A large step finds the peak and a NaN in its last range of weights") {
  constexpr Index count = 40'001;
  Values states(count, 0);
  states.back() = 1;
  Filter filter(states, {}, 1);
  const LogDensity invalid = [](double x) { return x > 0 ? not_a_number : 0; };
  CHECK(filter.step(invalid, 0.0).particle == count - 1);
  const LogDensity sharp = [](double x) { return 2000 * x; };
  near(filter.update(sharp).log_likelihood, 2000 - std::log(count), 1e-9);
  near(filter.mean(), 1.0);
}

TEST_CASE("A likelihood of zero is legal, and NaN or infinity names its step and particle") {
  Filter filter({0, 1, 2}, {});
  filter.predict(0.0);
  const std::string before = saved(filter);
  const pflow::Report none = filter.weigh([](double) { return -infinity; });
  CHECK((none.status == pflow::Status::impossible && none.log_likelihood == -infinity));
  for (const LogDensity z : {+[](double x) { return x == 1 ? not_a_number : 0; },
                             +[](double x) { return x == 1 ? infinity : 0; }}) {
    CHECK(filter.weigh(z).message() == "step 1: the model gave NaN or infinity for particle 1");
  }
  CHECK(saved(filter) == before);
  near(filter.weigh([](double x) { return x == 0 ? -infinity : 0; }).log_likelihood,
       std::log(2.0 / 3));
  near(filter.weights(), {0, 0.5, 0.5});
}

TEST_CASE("A particle at which the transition fails is dropped, and reported") {
  Filter filter({-2000, 1, 2}, {});
  const pflow::Report report = filter.step(LogDensity([](double) { return 0.0; }), 0.0);
  CHECK((report.ok() && report.dropped == 1 && report.particle == 0));
  near(filter.weights(), {0, 0.5, 0.5});
}

TEST_CASE("A constraint gives the truncated posterior") {
  Filter filter(20000);
  near(filter.weigh([](double x) { return x < 0 ? -infinity : 0; }).log_likelihood, std::log(0.5),
       0.03);
  near({filter.mean()[0], filter.covariance()(0)}, {std::sqrt(2 / pi), 1 - 2 / pi}, 0.03);
  const pflow::Quantiles quantile(filter.particles(), 0);
  CHECK(quantile(0) >= 0);
  near(quantile(0.5), 0.6744898, 0.035);
}

TEST_CASE("Old weights count when resampling is skipped, even if they underflowed") {
  Filter filter({0, 1}, {});
  filter.weigh([](double x) { return std::log(x == 0 ? 0.9 : 0.1); });
  filter.predict(0.0);
  near(filter.weights(), {0.9, 0.1});
  filter.weigh([](double x) { return std::log(x == 0 ? 0.2 : 0.8); });
  near(filter.weights(), {9.0 / 13, 4.0 / 13});
  near(filter.log_likelihood(), std::log(0.13));

  Filter revived({0, 1}, {});
  revived.weigh([](double x) { return -800 * x; });
  revived.predict(0.0);
  revived.weigh([](double x) { return -800 * (1 - x); });
  near(revived.weights(), {0.5, 0.5});
  near(revived.log_likelihood(), -800);
}

TEST_CASE("Summaries agree with the cloud") {
  const auto summaries = [](const Filter& filter) {
    return Numbers{filter.mean()[0], filter.covariance()(0), filter.particles().ess()};
  };
  near(summaries(Filter({0, 10}, {0.9, 0.1})), {1, 9, 1 / 0.82});
  near(summaries(Filter({0, 10}, {9e100, 1e100})), {1, 9, 1 / 0.82});
  near(summaries(Filter({3, 10}, {1, 0})), {3, 0, 1}, 0);
  near(summaries(Filter(Values{3}, Values{1})), {3, 0, 1}, 0);
  near(Filter({5399999.99, 5400000, 5400000.01}, {}).covariance(), 2e-4 / 3, 1e-11);

  Filter resampling({0, 10}, {0.9, 0.1}, 1);
  for (int k = 0; k < 2; ++k) resampling.predict(0.0);
  const pflow::Report report = resampling.weigh([](double) { return 0.0; });
  CHECK(report.resampled);
  near(report.ancestor_ess, 1 / 0.82);
  near(resampling.weights(), {0.5, 0.5});
  refused("every weight is 0", [] { Filter({0, 1}, {0, 0}); });
  refused("a weight is -1", [] { Filter({0, 1}, {2, -1}); });
}

TEST_CASE("Systematic resampling stays within the positive weights") {
  Values weights(10, 0.1);
  for (int zeros = 0; zeros < 2; ++zeros, weights.push_back(0)) {
    const Indices drawn = systematic(weights, std::nextafter(1.0, 0.0), 10);
    CHECK(*std::max_element(drawn.begin(), drawn.end()) == 9);
  }
  CHECK(systematic({0, 1}, 0, 2) == Indices{1, 1});

  Indices each(1'000'000);
  std::iota(each.begin(), each.end(), 0);
  CHECK((systematic(Values(each.size(), double{1e-6F}), 0.5, each.size()) == each));
}

TEST_CASE("Residual resampling draws from the right remainders") {
  const Values uneven{0.5, 0.3, 0.15, 0.05};
  const Values even(4, 0.25);
  pflow::RandomStream<double> random({1});
  Indices drawn(4);
  Eigen::Vector4d extra(-2, -1, 0, 0);
  bool sure = true;
  for (int run = 0; run < 10000; ++run) {
    pflow::Residual{}(uneven, random, drawn);
    sure = sure && drawn[0] == 0 && drawn[1] == 0 && drawn[2] == 1;
    for (const auto index : drawn) extra[index] += 1e-4;
  }
  CHECK(sure);
  near(extra, {0, 0.2, 0.6, 0.2}, 0.02);
  pflow::Residual{}(even, random, drawn);
  CHECK(drawn == Indices{0, 1, 2, 3});
}

TEST_CASE("A wrong option is refused with field, value and rule") {
  const auto with = [](const std::function<void(pflow::Options&)>& change) {
    return [change] {
      pflow::Options options;
      change(options);
      pflow::Bootstrap(walk(), options);
    };
  };
  using pflow::Options;
  refused("pflow: options.particles is 0, but it must lie between 1 and 2^30",
          with([](Options& o) { o.particles = 0; }));
  refused("options.particles is 1000000000000",
          with([](Options& o) { o.particles = 1'000'000'000'000; }));
  refused("options.resample_below is 1.5, but it must lie in [0, 1]",
          with([](Options& o) { o.resample_below = 1.5; }));
  refused("options.resample_below is nan",
          with([](Options& o) { o.resample_below = not_a_number; }));
  refused("options.resampler is empty", with([](Options& o) { o.resampler = nullptr; }));
  refused("options.regularisation.bandwidth is -1",
          with([](Options& o) { o.regularisation.bandwidth = -1; }));
  refused("the size of options.regularisation.covariance is 2, but it must be 1",
          with([](Options& o) { o.regularisation.covariance.setIdentity(2, 2); }));
}

TEST_CASE("Weighted quantiles invert the weights' running sum") {
  const Filter filter({4, -9, 1, 3, 2, 9}, {4, 0, 1, 3, 2, 0});
  const pflow::Quantiles quantile(filter.particles(), 0);
  near({quantile(0), quantile(0.1), quantile(0.11), quantile(0.3), quantile(0.6), quantile(0.61),
        quantile(1)},
       {1, 1, 2, 2, 3, 4, 4}, 0);
  near(pflow::Quantiles(filter.particles(), [](const auto& x) { return -x[0]; })(0.4), -4, 0);
  const Values values{3, 1, 2};
  const Values none(3, 0.0);
  near(pflow::Quantiles(values)(0.5), 2, 0);
  refused("the probability is 2", [&] { quantile(2); });
  refused("the component is 1", [&] { pflow::Quantiles(filter.particles(), 1); });
  refused("the sum of the weights is 0", [&] { pflow::Quantiles(values, none); });
}

TEST_CASE("KLD adaptation stops where Fox's drawing one by one does") {
  pflow::Kld rule({{0.1}, 0.05, 0.99, 20, 5000});
  near(rule.bound(101), 135.806723 / 0.1, 0.5);

  pflow::RandomStream<double> random({2});
  double stops = 0;
  for (int run = 0; run < 200; ++run) {
    std::set<double> bins;
    double count = 0;
    for (; count < std::max(20.0, rule.bound(static_cast<double>(bins.size()))); ++count) {
      bins.insert(std::floor(random.normal() / 0.1));
    }
    stops += count / 200;
  }
  near(static_cast<double>(rule(Filter(20000).particles())), stops, 0.04 * stops);
  refused("options.most is 5", [] { pflow::Kld({{1}, 0.05, 0.99, 20, 5}); });
  refused("options.bin_widths is 0", [] { pflow::Kld({{0}}); });
  refused("options.bin_widths is 2", [] { pflow::Kld({{1, 1}})(Filter(5).particles()); });
}

TEST_CASE("Under KLD adaptation the count follows the posterior's spread") {
  Filter filter(3000);
  filter.adapt_particle_count(pflow::Kld({{0.1}, 0.05, 0.99, 50, 2000}));
  const auto count_after = [&](double dt, LogDensity z) {
    for (int k = 0; k < 8; ++k) filter.step(z, dt);
    return filter.particles().size();
  };
  const LogDensity sharp = [](double x) { return log_normal(x, 1e-4); };
  const LogDensity wide = [](double x) { return log_normal(x, 100); };
  // Two bins need 66 effective particles, and these weights are worth over a quarter of their
  // count.
  CHECK(count_after(1e-4, sharp) < 4 * 66);
  CHECK(count_after(100, wide) == 2000);
  // The steady variance of a walk with Q = R is R (sqrt(5) - 1) / 2.
  near(filter.covariance(), 61.8, 10);
  if (allocations::are_counted()) CHECK(allocations::made_by([&] { count_after(1, sharp); }) == 0);
  filter.reset(1);
  CHECK(saved(filter) == saved(Filter(3000)));
}
