// A few runs of each hard case, and the interface that every filter has.
#include <pflow/filter/guided.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <sstream>

#include "hard_scores.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace {

pflow::Options seeded(int seed, pflow::Index ceiling = 1000) {
  pflow::Options options;
  options.seed = seed;
  options.particles = ceiling;
  return options;
}

template <class Model, class Climber = pflow::detail::sum::GaussNewton>
void check_case(const hard::Case<Model>& problem, Climber climber = {}) {
  INFO(problem.name);
  const hard::Score score = hard::score(problem, 6, [&](const Model& model, int seed) {
    return pflow::GaussianSum{model, climber, seeded(seed)};
  });
  CHECK(score.lost == 0);
  // A run's errors last, so six runs have a standard error of about 0.05.
  if (problem.jump_at > 0) return;
  CHECK(score.coverage() > 0.8);
  CHECK(score.warned <= 1);
}

template <class Filter, class Run>
void follow(Filter& filter, const Run& run, int from, int to) {
  for (int k = from; k < to; ++k) filter.step(run.readings[k]);
}

template <class Filter>
std::string saved(const Filter& filter) {
  std::ostringstream stream;
  filter.save(stream);
  return stream.str();
}

const auto ring = hard::ring();
const auto ring_run = hard::simulate(ring, 1);

}  // namespace

TEST_CASE("GaussianSum keeps the track on rings, ridges and many modes", "[hard]") {
  for (const auto& problem :
       {hard::ring(), hard::bearings(), hard::slow_bearings(), hard::terrain()})
    check_case(problem);
  for (const auto& problem :
       {hard::radar(), hard::long_range(0.001, 0.2), hard::jump(), hard::easy()})
    check_case(problem, pflow::Ledh{});
  check_case(hard::parameter());
}

TEST_CASE("Guided warns in most of the runs that it loses") {
  const auto make = [](const auto& model, int seed) { return pflow::Guided{model, seeded(seed)}; };
  int lost = 0;
  int silent = 0;
  for (const auto& problem : {hard::ring(), hard::bearings(), hard::terrain()}) {
    const hard::Score score = hard::score(problem, 8, make);
    lost += score.lost;
    silent += score.lost_silently;
  }
  REQUIRE(lost >= 10);
  CHECK(5 * silent <= lost);
}

TEST_CASE("GaussianSum keeps one component on an easy problem, and warns after a jump", "[easy]") {
  const auto problem = GENERATE(hard::easy(), hard::jump());
  const auto run = hard::simulate(problem, 1);
  pflow::GaussianSum filter{problem.model, pflow::Ledh{}};
  for (int k = 1; k <= 22; ++k) {
    const bool jumped = problem.jump_at > 0 && k >= problem.jump_at;
    const pflow::Report report = filter.step(run.readings[k - 1]);
    CHECK(report.warning == (jumped ? pflow::Warning::inconsistent : pflow::Warning::none));
    CHECK(filter.components().size() == 1);
  }
}

TEST_CASE("GaussianSum stays under its ceiling") {
  const pflow::Index ceiling = GENERATE(1, 5, 64, 200);
  pflow::GaussianSum filter{ring.model, seeded(1, ceiling)};
  for (const auto& reading : ring_run.readings) {
    REQUIRE(filter.step(reading).ok());
    REQUIRE(static_cast<pflow::Index>(filter.components().size()) <= ceiling);
  }
}

TEST_CASE("GaussianSum stays wide and warns where its ceiling is too low", "[ceiling]") {
  const auto hills = hard::terrain(1600);
  const hard::Score score = hard::score(hills, 16, [](const auto& model, int seed) {
    return pflow::GaussianSum{model, seeded(seed)};
  });
  // It loses 2 runs in 100, and loses 19 if it draws.
  CHECK(score.lost <= 1);
  CHECK(score.warned == 16);
  pflow::GaussianSum few{ring.model, seeded(1, 5)};
  CHECK(few.step(ring_run.readings[0]).warning == pflow::Warning::degenerate);
  CHECK(few.covariance()(0, 0) > 100);
}

TEST_CASE("GaussianSum recovers from a jump that its model forbids", "[recovery]") {
  auto problem = hard::easy();
  problem.jump_at = 20;
  const auto run = hard::simulate(problem, 1);
  pflow::GaussianSum filter{problem.model, pflow::Ledh{}};
  auto unwatched = filter;
  const pflow::Gaussian<4> anywhere{{50, 100, 0, 0}, hard::variances({30, 30, 2, 2})};
  pflow::enable_recovery(filter, anywhere);
  for (int k = 1; k <= 20; ++k) {
    const pflow::Report report = filter.step(run.readings[k - 1]);
    CHECK(report.added_draws == (k == 20 ? pflow::RecoveryOptions{}.draws : 0));
    CHECK(report.log_likelihood == unwatched.step(run.readings[k - 1]).log_likelihood);
  }
  CHECK((filter.mean() - run.states[20]).head(2).norm() < 0.5);
  CHECK((unwatched.mean() - run.states[20]).head(2).norm() > 1);

  auto loaded = unwatched;
  pflow::enable_recovery(loaded, anywhere);
  std::istringstream stream(saved(filter));
  loaded.load(stream);
  for (auto* each : {&filter, &loaded}) {
    follow(*each, run, 20, 35);
    CHECK(each->update(run.readings[0]).added_draws > 0);
  }
  CHECK(saved(loaded) == saved(filter));
  pflow::disable_recovery(filter);
  CHECK(filter.update(run.readings[39]).added_draws == 0);
}

TEST_CASE("GaussianSum takes the draws of a prior with their share", "[recovery]") {
  pflow::GaussianSum filter{ring.model, seeded(1, 50)};
  const auto far = pflow::sampled_prior([](pflow::RandomStream<double>& random) {
    return Eigen::Vector4d(1000 + random.uniform(), 0, 0, 0);
  });
  pflow::add_draws(filter, far, 0.25, 4000);
  CHECK(filter.components().size() <= 50);
  CHECK(filter.mean()[0] == Approx(0.25 * 1000.5).margin(0.01));
  CHECK(filter.step(ring_run.readings[0]).added_draws == 4000);
  CHECK(filter.step(ring_run.readings[1]).added_draws == 0);
  CHECK_THROWS_AS(pflow::add_draws(filter, far, 0.0, 10), pflow::InvalidArgument);
  pflow::RecoveryOptions options;
  options.rounds = 1;
  CHECK_THROWS_AS(pflow::enable_recovery(filter, far, options), pflow::InvalidArgument);
}

TEST_CASE("GaussianSum's gate judges a measurement by the ring, not by its mean") {
  pflow::GaussianSum filter{ring.model};
  follow(filter, ring_run, 0, 6);
  filter.predict();
  const std::string before = saved(filter);
  auto outlier = ring_run.readings[6];
  outlier.value[0] += 3;
  CHECK(filter.update(outlier, pflow::Gate{0.999}).status == pflow::Status::rejected);
  const pflow::Innovation innovation = filter.innovation(ring_run.readings[6]);
  CHECK(saved(filter) == before);
  const pflow::Report report = filter.update(ring_run.readings[6], pflow::Gate{0.999});
  CHECK(report.ok());
  CHECK(report.log_likelihood == innovation.log_likelihood);
}

TEST_CASE("GaussianSum gives the same bits after a copy, a checkpoint or a reset, and on threads") {
  pflow::GaussianSum filter{ring.model, seeded(7)};
  follow(filter, ring_run, 0, 8);
  filter.predict();
  auto copy = filter;
  pflow::GaussianSum loaded{ring.model, seeded(1, 10)};
  std::istringstream stream(saved(filter));
  loaded.load(stream);
  pflow::Options options;
  options.executor = [](pflow::Index count, pflow::Task task) {
    for (pflow::Index i = count; i-- > 0;) task(i);
  };
#if defined(_OPENMP)
  if (GENERATE(false, true)) options.executor = pflow::OpenMp{3, 0};
#endif
  pflow::GaussianSum again{ring.model, options};
  follow(again, ring_run, 0, 3);
  again.reset(7);
  follow(again, ring_run, 0, 8);
  again.predict();
  follow(filter, ring_run, 8, 14);
  for (auto* other : {&copy, &loaded, &again}) {
    follow(*other, ring_run, 8, 14);
    CHECK(saved(*other) == saved(filter));
  }
  const std::string whole = saved(filter);
  std::istringstream cut(whole.substr(0, whole.size() / 2));
  CHECK_THROWS_AS(loaded.load(cut), pflow::CheckpointError);
  CHECK(saved(loaded) == whole);
}

TEST_CASE("GaussianSum is unchanged by a step that throws") {
  int loops_left = -1;
  pflow::Options options;
  options.executor = [&](pflow::Index count, pflow::Task task) {
    if (loops_left-- == 0) throw std::runtime_error("the pool has stopped");
    for (pflow::Index i = 0; i < count; ++i) task(i);
  };
  pflow::GaussianSum filter{ring.model, options};
  follow(filter, ring_run, 0, 2);
  const std::string before = saved(filter);
  loops_left = GENERATE(0, 1);
  CHECK_THROWS_AS(filter.step(ring_run.readings[2]), std::runtime_error);
  CHECK_THROWS_AS(filter.step(pflow::Reading(pflow::Vector<double, 1>(std::nan("")), 3)),
                  pflow::InvalidArgument);
  CHECK(saved(filter) == before);
}

TEST_CASE("GaussianSum's components can be set, and points drawn from them") {
  pflow::GaussianSum filter{ring.model};
  const Eigen::Matrix4d flat = Eigen::Vector4d(4, 1, 0, 0).asDiagonal();
  filter.set_components({{3, {10, 0, 1, 0}, flat}, {1, {-10, 0, 1, 0}, flat}});
  CHECK(filter.components()[0].weight == 0.75);
  CHECK(filter.mean()[0] == Approx(5));
  CHECK(filter.covariance()(0, 0) == Approx(79));
  const Eigen::Matrix4Xd points = filter.draw(10000, 1);
  CHECK(points.row(0).mean() == Approx(5).margin(4 * std::sqrt(79) / 100));
  CHECK(points.row(1).squaredNorm() / 10000 == Approx(1).margin(4 * std::sqrt(2) / 100));
  CHECK((points.row(2).array() == 1).all());
  CHECK_THROWS_AS(filter.set_components({}), pflow::InvalidArgument);
  CHECK_THROWS_AS(filter.set_components({{1, {0, 0, 0, 0}, -flat}}), pflow::InvalidArgument);
  CHECK(filter.components().size() == 2);
}

TEST_CASE("GaussianSum refuses the options that it would ignore") {
  pflow::Options options;
  SECTION("regularisation") { options.regularisation.bandwidth = 0.1; }
  SECTION("a threshold") { options.resample_below = 0.5; }
  SECTION("a scheme") { options.resampler = pflow::Stratified{}; }
  CHECK_THROWS_AS((pflow::GaussianSum{ring.model, options}), pflow::InvalidArgument);
}

TEST_CASE("GaussianSum allocates nothing while it runs") {
  if (!allocations::are_counted()) return;
  const auto check = [](const auto& problem) {
    const auto run = hard::simulate(problem, 1);
    const pflow::GaussianSum original{problem.model};
    auto filter = original;
    CHECK(allocations::made_by([&] { follow(filter, run, 0, 25); }) == 0);
  };
  check(ring);
  check(hard::parameter());
}
