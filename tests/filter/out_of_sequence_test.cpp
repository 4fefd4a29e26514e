// Late measurements against the same calls made in the order of their times.
#include <algorithm>
#include <pflow/filter/guided.hpp>
#include <pflow/filter/out_of_sequence.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <random>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

// Its multiples are exact, so a fused multiply-add cannot change a time step.
constexpr double tick = 0.125;
constexpr double horizon = 1;

auto cart_sensor(double variance) {
  return pflow::gaussian_likelihood([](const auto& x) { return x[0]; }, variance);
}

/// A position that moves at a given speed for a given time.
auto cart() {
  const auto move = [](const auto& x, double speed, double dt) { return x[0] + speed * dt; };
  const auto noise = [](const auto& /*x*/, double /*speed*/, double dt) { return 0.3 * dt; };
  return pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1},
      pflow::additive_transition(move, noise, pflow::inputs<double, double>), cart_sensor(0.1)};
}

struct Fix {
  double made;
  double arrives;
  double value;
  bool is_coarse;
};

double speed_at(int k) { return std::sin(k); }

/// Some are made at a prediction's time, some share a time, and some arrive before the prediction
/// that covers them. They are in the order of their arrival.
std::vector<Fix> shuffled_fixes(int ticks) {
  std::mt19937 random(1);
  std::uniform_real_distribution<double> uniform;
  std::vector<Fix> fixes;
  for (int k = 0; k < ticks; ++k) {
    const double made = (k + (k % 3 == 0 ? 0 : uniform(random))) * tick;
    for (int copy = 0; copy <= k % 2; ++copy) {
      const double delay = (horizon + tick) * uniform(random) - 2 * tick;
      fixes.push_back({made, made + delay, uniform(random), uniform(random) < 0.5});
    }
  }
  std::sort(fixes.begin(), fixes.end(), [](auto& a, auto& b) { return a.arrives < b.arrives; });
  return fixes;
}

template <class Filter>
Filter in_order(Filter filter, std::vector<Fix> fixes, int ticks, bool cuts) {
  std::stable_sort(fixes.begin(), fixes.end(), [](auto& a, auto& b) { return a.made < b.made; });
  auto fix = fixes.begin();
  const auto measure = [&] {
    filter.update(cart_sensor(fix->is_coarse ? 2 : 0.1), fix->value);
    ++fix;
  };
  double clock = 0;
  for (int k = 1; k <= ticks; ++k) {
    for (; fix != fixes.end() && fix->made < k * tick && (cuts || fix->made <= (k - 0.5) * tick);
         measure()) {
      if (!cuts || fix->made == clock) continue;
      filter.predict(speed_at(k), fix->made - clock);
      clock = fix->made;
    }
    filter.predict(speed_at(k), cuts ? k * tick - clock : tick);
    clock = k * tick;
  }
  while (fix != fixes.end() && fix->made <= clock + (cuts ? 0 : tick / 2)) measure();
  return filter;
}

template <class Filter>
void check_any_order(const Filter& filter) {
  const bool cuts = GENERATE(false, true);
  constexpr int ticks = 40;
  const std::vector<Fix> fixes = shuffled_fixes(ticks);
  pflow::OutOfSequence late{filter, horizon};
  auto fix = fixes.begin();
  for (int k = 1; k <= ticks; ++k) {
    for (; fix != fixes.end() && fix->arrives < k * tick; ++fix) {
      CHECK((fix->is_coarse ? late.update(fix->made, cart_sensor(2), fix->value)
                            : late.update(fix->made, fix->value))
                .ok());
    }
    if (cuts) {
      late.predict(k * tick, speed_at(k), pflow::elapsed);
    } else {
      late.predict(k * tick, speed_at(k), tick);
    }
    if (k == ticks / 2) late = pflow::OutOfSequence<Filter>(late);
    const Filter expected = in_order(filter, {fixes.begin(), fix}, k, cuts);
    REQUIRE(late.mean() == expected.mean());
    REQUIRE((checks::saved(late.filter()) == checks::saved(expected)));
  }
}

/// Writes down its calls, and counts its copies.
struct Diary {
  struct Model {
    using State = double;
    using Covariance = double;
  };

  std::shared_ptr<int> copies = std::make_shared<int>();
  std::vector<double> calls;

  /// It cannot follow a measurement of 13.
  void predict(double span) {
    if (!calls.empty() && calls.back() == 13) throw std::runtime_error("unlucky");
    calls.push_back(span);
  }
  pflow::Report update(const std::shared_ptr<int>& /*token*/) { return {}; }
  pflow::Report update(const std::tuple<std::vector<double>, Eigen::Vector2d>& z) {
    calls.insert(calls.end(), {std::get<0>(z)[0], std::get<1>(z)[0]});
    return {};
  }
  pflow::Report update(double z) {
    calls.push_back(z);
    return {};
  }
};

}  // namespace

TEST_CASE("Measurements in any order give the in-order result bit for bit") {
  pflow::Options options;
  options.particles = 50;
  SECTION("Kalman") { check_any_order(pflow::ExtendedKalmanFilter{cart()}); }
  SECTION("particles") { check_any_order(pflow::Guided{cart(), options}); }
  SECTION("Gaussian sum") { check_any_order(pflow::GaussianSum{cart(), options}); }
}

TEST_CASE("A measurement inside a prediction measures the state at its own time") {
  pflow::OutOfSequence late{pflow::ExtendedKalmanFilter{cart()}, 2, 100};
  late.predict(101, 4.0, pflow::elapsed);
  const pflow::Report report = late.update(100.25, 1.5);
  const double variance = 1 + 0.3 * 0.25;
  const double gain = variance / (variance + 0.1);
  checks::near(late.mean(), 1 + gain * 0.5 + 3);
  checks::near(late.covariance(), (1 - gain) * variance + 0.3 * 0.75);
  checks::near(report.log_likelihood, checks::log_normal(0.5, variance + 0.1));
  checks::near(late.log_likelihood(), report.log_likelihood);
  CHECK(late.update(100.25, 50.0, pflow::Gate{0.99}).status == pflow::Status::rejected);
}

TEST_CASE("A measurement that is ahead of the last prediction waits for the next") {
  const double lead = GENERATE(0.5, 0.01, 1.5);
  pflow::OutOfSequence late{pflow::ExtendedKalmanFilter{cart()}, 2};
  for (int k = 1; k <= 10; ++k) {
    late.predict(k, 30.0, pflow::elapsed);
    const pflow::Report report = late.update(k + lead, 30 * (k + lead), pflow::Gate{0.999});
    CHECK(report.ok());
    CHECK(report.warning == pflow::Warning::none);
    checks::near(late.mean(), 30 * k, 1e-9);
  }
  CHECK(late.covariance()(0) < 0.4);
  CHECK(late.update(10.75, 300.0, pflow::Gate{0.999}).status == pflow::Status::rejected);
}

TEST_CASE("A prediction that cannot be cut gives a measurement to its nearer end") {
  const double offset = GENERATE(-0.1, 0.1, -0.9, 0.9);
  pflow::OutOfSequence late{pflow::ExtendedKalmanFilter{cart()}, 2};
  for (int k = 1; k <= 10; ++k) {
    late.predict(k, 30.0, 1.0);
    CHECK(late.update(k + offset, 30 * std::round(k + offset), pflow::Gate{0.999}).ok());
    checks::near(late.mean(), 30 * k, 1e-9);
  }
}

TEST_CASE("A measurement that is empty or rejected cuts no prediction") {
  // Its noise comes once in each prediction, however short.
  const auto move = [](const auto& x, double dt) { return x[0] + dt; };
  const pflow::ExtendedKalmanFilter filter{pflow::StateSpaceModel{
      pflow::Gaussian<1>{0, 1}, pflow::additive_transition(move, 4.0, pflow::inputs<double>),
      cart_sensor(0.1)}};
  pflow::OutOfSequence late{filter, 2};
  late.predict(1, pflow::elapsed);
  for (int k = 1; k < 10; ++k) {
    CHECK(late.update(0.1 * k, pflow::nan_as_missing(pflow::vector(checks::not_a_number))).ok());
    CHECK(late.update(0.1 * k + 0.05, 20.0, pflow::Gate{0.999}).status == pflow::Status::rejected);
  }
  checks::near({late.mean()[0], late.covariance()(0)}, {1, 5});

  // An earlier measurement makes the rejected ones plausible.
  late.update(0, 20.0);
  CHECK(late.filter().covariance()(0) > 4);
  checks::near(late.mean(), 20, 0.1);
}

TEST_CASE("A call that is refused leaves no trace") {
  const pflow::ExtendedKalmanFilter filter{cart()};
  checks::refused("the horizon is 0", [&] { pflow::OutOfSequence{filter, 0}; });
  pflow::OutOfSequence late{filter, 2};
  checks::refused("between 0 and 2", [&] { late.update(-1, 0.0); });
  for (int k = 1; k <= 8; ++k) late.predict(k, 1.0, pflow::elapsed);
  auto untouched = late;

  CHECK(late.accepts(6));
  CHECK_FALSE(late.accepts(5.99));
  checks::refused("time is 5.99, but it must lie between 6 and 10",
                  [&] { late.update(5.99, 0.0); });
  checks::refused("time is 11", [&] { late.update(11, 0.0); });
  checks::refused("time is nan", [&] { late.update(checks::not_a_number, 0.0); });
  checks::refused("later than 8", [&] { late.predict(8, 1.0, pflow::elapsed); });
  checks::refused("an input", [&] { late.predict(9, checks::infinity, pflow::elapsed); });
  for (const double time : {6.5, 8.0, 8.5}) {
    checks::refused("measurement", [&] { late.update(time, checks::not_a_number); });
  }
  CHECK(late.time() == 8);
  CHECK(checks::saved(late.filter()) == checks::saved(untouched.filter()));
  late.update(6, 5.0);
  untouched.update(6, 5.0);
  CHECK(checks::saved(late.filter()) == checks::saved(untouched.filter()));
}

TEST_CASE("A late measurement that makes a later call throw is taken back") {
  pflow::OutOfSequence late{Diary{}, 4};
  for (int k = 1; k <= 3; ++k) late.predict(k, pflow::elapsed);
  CHECK_THROWS_WITH(late.update(1.5, 13.0), "unlucky");
  late.update(2.25, 7.0);
  CHECK(late.filter().calls == std::vector<double>{1, 1, 0.25, 7, 0.75});
}

TEST_CASE("A kept measurement outlives the views that it was given as") {
  pflow::OutOfSequence late{Diary{}, 4};
  for (const double time : {2.0, 1.0}) {
    std::vector<double> buffer{time};
    Eigen::Vector3d row(-time, 0, 0);
    late.update(time, std::make_tuple(pflow::Span<const double>(buffer), row.head<2>()));
    buffer[0] = row[0] = 0;
  }
  late.predict(2, pflow::elapsed);
  CHECK(late.filter().calls == std::vector<double>{1, 1, -1, 1, 2, -2});
}

TEST_CASE("The horizon bounds the memory of late measurements") {
  const Diary diary;
  const auto token = std::make_shared<int>();
  pflow::OutOfSequence late{diary, 20};
  for (int k = 1; k <= 300; ++k) {
    late.predict(k, pflow::elapsed);
    late.update(std::max(0, k - k % 21), token);
  }
  CHECK(diary.copies.use_count() - 1 <= 8);
  CHECK(token.use_count() <= 2 * 20 + 10);

  if (!allocations::are_counted()) return;
  pflow::OutOfSequence running{pflow::Guided{cart()}, horizon};
  int k = 0;
  const auto run = [&] {
    for (const int end = k + 60; k < end;) {
      running.predict(++k * tick, 0.0, pflow::elapsed);
      if (k > 5) running.update((k - 4.5) * tick, 0.0);
    }
  };
  run();
  CHECK(allocations::made_by(run) == 0);
}
