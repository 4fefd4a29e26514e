#include <pflow/filter/bootstrap.hpp>
#include <pflow/kalman/imm.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/tracking.hpp>

#include "support/checks.hpp"

namespace tracker_test {

using checks::near;
using checks::refused;
using checks::saved;
using Eigen::Matrix2d;
using Eigen::Vector2d;
using pflow::Index;
using Scan = std::vector<double>;

constexpr double birth_variance = 400;
constexpr double clutter = 0.02;

Matrix2d diagonal(double a, double b) { return Vector2d(a, b).asDiagonal(); }

/// It measures the place on a line, with a variance of 1.
auto sensor(double detection_probability) {
  return pflow::clutter_likelihood(
      pflow::gaussian_likelihood(pflow::linear(Eigen::RowVector2d(1, 0)), 1.0),
      detection_probability, clutter);
}

pflow::Gaussian<2> birth_prior() { return {Vector2d(0, 0), diagonal(birth_variance, 4)}; }

auto line(double detection_probability = 0.8) {
  return pflow::StateSpaceModel{birth_prior(), pflow::constant_velocity<1>(0.01),
                                sensor(detection_probability)};
}

auto kalman_tracker(const pflow::TrackerOptions& options = {}, double detection_probability = 0.8) {
  return pflow::MultiTargetTracker{pflow::KalmanFilter{line(detection_probability)}, options};
}

struct Known {
  double place;
  double variance;
  double existence;
};

/// Sums over every way in which the tracks can share the detections.
struct Enumeration {
  std::vector<Known> tracks;
  Scan scan;
  double births;
  /// For each track: the weight of each detection, of a miss, and of not existing.
  std::vector<std::vector<double>> sums{tracks.size(), std::vector<double>(scan.size() + 2)};
  std::vector<double> born = std::vector<double>(scan.size());
  double total = 0;

  double birth(std::size_t j) const {
    return 0.8 * births * std::exp(checks::log_normal(scan[j], birth_variance + 1));
  }

  void visit(const std::vector<std::size_t>& choices = {}, double weight = 1) {
    const std::size_t m = scan.size();
    const auto is_free = [&](std::size_t j) {
      return std::count(choices.begin(), choices.end(), j) == 0;
    };
    if (choices.size() == tracks.size()) {
      for (std::size_t j = 0; j < m; ++j) weight *= is_free(j) ? clutter + birth(j) : 1;
      for (std::size_t j = 0; j < m; ++j) {
        born[j] += is_free(j) ? weight * birth(j) / (clutter + birth(j)) : 0;
      }
      for (std::size_t i = 0; i < choices.size(); ++i) sums[i][choices[i]] += weight;
      total += weight;
      return;
    }
    const auto [place, variance, existence] = tracks[choices.size()];
    for (std::size_t j = 0; j < m + 2; ++j) {
      if (j < m && !is_free(j)) continue;
      std::vector<std::size_t> more = choices;
      more.push_back(j);
      const double seen =
          j < m ? 0.8 * std::exp(checks::log_normal(scan[j] - place, variance + 1)) : 0.2;
      visit(more, weight * (j <= m ? existence * seen : 1 - existence));
    }
  }
};

void check_against_enumeration(const std::vector<Known>& known, const Scan& scan,
                               double tolerance) {
  pflow::TrackerOptions options;
  options.births = 0.3;
  options.drop_below = 1e-12;
  auto tracker = kalman_tracker(options);
  for (const Known& each : known) {
    tracker.add_track(Vector2d(each.place, 0), diagonal(each.variance, 1), each.existence);
  }
  const pflow::ScanReport report = tracker.update(scan);
  REQUIRE(report.ok());
  Enumeration exact{known, scan, options.births};
  exact.visit();

  const std::size_t n = known.size();
  const std::size_t m = scan.size();
  const auto tracks = tracker.tracks(0);
  REQUIRE(tracks.size() == n + m);
  std::vector<std::vector<double>> found(n + m, std::vector<double>(m));
  for (const auto& [label, j, probability] : tracker.associations())
    found[label - 1][j] = probability;
  for (std::size_t i = 0; i < n; ++i) {
    const double alive = exact.total - exact.sums[i][m + 1];
    const double gain = known[i].variance / (known[i].variance + 1);
    double mean = known[i].place;
    for (std::size_t j = 0; j < m; ++j) {
      near(found[i][j], exact.sums[i][j] / exact.total, tolerance);
      mean += exact.sums[i][j] / alive * gain * (scan[j] - known[i].place);
    }
    near(tracks[i].existence, alive / exact.total, tolerance);
    near(tracks[i].mean[0], mean, 3 * tolerance);
  }
  for (std::size_t j = 0; j < m; ++j) {
    near({tracks[n + j].existence, found[n + j][j]},
         {exact.born[j] / exact.total, exact.born[j] / exact.total}, tolerance);
    const double gain = birth_variance / (birth_variance + 1);
    near(tracks[n + j].mean, {gain * scan[j], 0}, 1e-9);
    near(tracks[n + j].covariance, diagonal(gain, 4), 1e-9);
  }
  near(report.log_likelihood,
       std::log(exact.total) - static_cast<double>(m) * std::log(clutter) - 0.8 * options.births,
       5 * tolerance);
}

TEST_CASE("associations, existences, means and the likelihood are exact where pairs form no loop") {
  check_against_enumeration({{0, 2, 0.7}}, {-1, 0.5, 3, 40}, 1e-7);
  check_against_enumeration({{0, 2, 0.7}, {1, 1, 1}, {-2, 9, 0.1}}, {0.4}, 1e-7);
  check_against_enumeration({{0, 1, 0.9}, {12, 4, 0.5}}, {-3, 4, 15}, 1e-5);
  check_against_enumeration({{0, 1, 0.9}, {12, 4, 0.5}}, {}, 1e-12);
}

TEST_CASE("they are close to exact among tracks that share all their detections") {
  // Belief propagation is known to err by up to about 0.1 on short loops (Williams and Lau 2014).
  check_against_enumeration({{0, 1, 0.9}, {3, 2, 0.8}, {6, 1, 0.6}}, {0.3, 2.5, 4, 6.5}, 0.1);
}

/// Two targets at a speed of 1 that cross, of which the second is there from step 5 to step 29.
Scan crossing(int step) {
  Scan scan{step - 20.0, 200.0 + 37 * (step % 5)};
  if (step >= 5 && step < 30) scan.push_back(20.0 - step);
  return scan;
}

template <class Tracker>
void check_labels_through_a_crossing(Tracker tracker) {
  std::vector<std::uint64_t> labels;
  for (int step = 0; step < 45; ++step) {
    CAPTURE(step);
    REQUIRE(tracker.step(crossing(step), 1.0).ok());
    const auto tracks = tracker.tracks();
    if (step == 14) {
      REQUIRE(tracks.size() == 2);
      labels = {tracks[0].label, tracks[1].label};
    } else if (step == 29) {
      REQUIRE(tracks.size() == 2);
      CHECK(std::vector{tracks[0].label, tracks[1].label} == labels);
      near({tracks[0].mean[0], tracks[1].mean[0]}, {9, -9}, 0.7);
    }
  }
  REQUIRE(tracker.tracks().size() == 1);
  near(tracker.filter(labels[0]).mean()[0], 24, 0.7);
  refused("no present track", [&] { tracker.filter(labels[1]); });
}

template <class Tracker>
void check_checkpoints(Tracker tracker) {
  Tracker restored = tracker;
  for (int step = 0; step < 10; ++step) tracker.step(crossing(step), 1.0);
  tracker.predict(0.5);
  const std::string bytes = saved(tracker);
  std::istringstream whole(bytes);
  restored.load(whole);
  std::istringstream cut(bytes.substr(0, bytes.size() - 9));
  CHECK_THROWS_AS(restored.load(cut), pflow::CheckpointError);
  for (int step = 10; step < 15; ++step) {
    tracker.step(crossing(step), 1.0);
    restored.step(crossing(step), 1.0);
  }
  CHECK(tracker.tracks().size() == 2);
  CHECK((saved(restored) == saved(tracker)));
}

TEST_CASE("tracks start, keep their labels through a crossing, end, and survive a checkpoint") {
  const auto check = [](const auto& filter) {
    check_labels_through_a_crossing(pflow::MultiTargetTracker{filter});
    check_checkpoints(pflow::MultiTargetTracker{filter});
  };
  SECTION("Kalman") { check(pflow::KalmanFilter{line()}); }
  SECTION("bootstrap") { check(pflow::Bootstrap{line()}); }
  SECTION("IMM") {
    const auto modes = pflow::switching_transition(
        Matrix2d{{0.99, 0.01}, {0.5, 0.5}}, Vector2d(0.9, 0.1), pflow::constant_velocity<1>(0.01),
        pflow::constant_velocity<1>(0.1));
    check(pflow::Imm{pflow::StateSpaceModel{birth_prior(), modes, sensor(0.8)}});
  }
}

TEST_CASE("an unlikely wide mode still catches its detection") {
  const auto modes =
      pflow::switching_transition(Matrix2d{{0.999, 0.001}, {0.5, 0.5}}, Vector2d(1, 0),
                                  pflow::constant_velocity<1>(0), pflow::constant_velocity<1>(3e4));
  pflow::MultiTargetTracker tracker{
      pflow::Imm{pflow::StateSpaceModel{birth_prior(), modes, sensor(1)}}};
  const std::uint64_t label = tracker.add_track(Vector2d(0, 0), diagonal(1, 0));
  tracker.step(Scan{150}, 1.0);
  near(tracker.filter(label).mode_probabilities(), {0, 1});
}

TEST_CASE("a refused call leaves a tracker as it was") {
  pflow::TrackerOptions options;
  options.max_detections = 3;
  auto tracker = kalman_tracker(options);
  refused("the time step is -1", [&] { tracker.predict(-1.0); });
  for (int step = 0; step < 10; ++step) tracker.step(crossing(step), 1.0);
  const std::string before = saved(tracker);
  const std::size_t associations = tracker.associations().size();

  refused("max_detections is 3", [&] { tracker.step(Scan{1, 2, 3, 4}, 1.0); });
  refused("the measurement", [&] { tracker.step(Scan{-10, checks::not_a_number}, 1.0); });
  refused("the time step", [&] { tracker.step(Scan{-10}, -1.0); });
  refused("the covariance", [&] { tracker.add_track(Vector2d(0, 0), diagonal(-1, 1)); });
  refused("the existence", [&] { tracker.add_track(Vector2d(0, 0), diagonal(1, 1), 2); });
  std::istringstream other(saved(pflow::MultiTargetTracker{pflow::Bootstrap{line()}}));
  CHECK_THROWS_WITH(tracker.load(other), ContainsSubstring("Bootstrap"));
  CHECK((saved(tracker) == before));
  CHECK(tracker.associations().size() == associations);

  options.survival = 1.5;
  refused("options.survival", [&] { kalman_tracker(options); });
}

TEST_CASE("the least likely tracks make way at the limit, and the report says so") {
  pflow::TrackerOptions options;
  options.max_tracks = 2;
  auto tracker = kalman_tracker(options);
  const std::uint64_t sure = tracker.add_track(Vector2d(100, 0), diagonal(1, 1));
  tracker.add_track(Vector2d(200, 0), diagonal(1, 1), 1e-3);
  refused("max_tracks", [&] { tracker.add_track(Vector2d(0, 0), diagonal(1, 1)); });
  const pflow::ScanReport report = tracker.update(Scan{-20, 0, 20});
  CHECK(!report.ok());
  CHECK(report.crowded_out == 3);
  const auto tracks = tracker.tracks(0);
  REQUIRE(tracks.size() == 2);
  CHECK(tracks[0].label == sure);
  near(tracks[1].mean[0], 0);

  options.max_tracks = 1;
  std::istringstream two(saved(tracker));
  CHECK_THROWS_WITH(kalman_tracker(options).load(two), ContainsSubstring("max_tracks is 1"));
}

TEST_CASE("a target that is sure to be seen ends when it is not") {
  auto tracker = kalman_tracker({}, 1);
  tracker.add_track(Vector2d(0, 0), diagonal(1, 1));
  CHECK(tracker.update(Scan{1}).ok());
  near({tracker.tracks().at(0).existence, tracker.tracks().at(0).mean[0]}, {1, 0.5});
  CHECK(tracker.update(Scan{}).ended == 1);
  CHECK(tracker.tracks(0).empty());
}

TEST_CASE("of too many pairs in the gates, each track keeps its likeliest") {
  pflow::TrackerOptions options;
  options.births = 0;
  auto tracker = kalman_tracker(options);
  constexpr int tracks = 2000;
  Scan scan;
  for (int i = 0; i < tracks; ++i) {
    tracker.add_track(Vector2d(i, 0), diagonal(1e4, 1));
    scan.push_back(i);
  }
  const pflow::ScanReport report = tracker.update(scan);
  CHECK(report.pairs_left_out > 1'000'000);
  CHECK(tracker.associations().size() == 1'000'000);
  Index furthest = 0;
  for (const auto& pair : tracker.associations()) {
    const auto place = static_cast<Index>(pair.label) - 1;
    if (place > 250 && place < tracks - 250)
      furthest = std::max(furthest, std::abs(pair.detection - place));
  }
  CHECK(furthest == 250);
}

TEST_CASE("evidence for a new target adds up, however unlikely its birth") {
  pflow::TrackerOptions options;
  options.births = GENERATE(1e-5, 1e-12);
  const double place = GENERATE(0.0, 120.0);
  auto tracker = kalman_tracker(options);
  auto loaded = tracker;
  options.drop_below = 1e-300;
  auto keeps_all = kalman_tracker(options);
  for (int step = 0; step < 45; ++step) {
    // One scan in four misses it.
    const Scan scan = step % 4 == 1 ? Scan{} : Scan{place + step};
    if (step == 2) {
      std::istringstream stream(saved(tracker));
      loaded.load(stream);
    }
    for (auto* one : {&tracker, &loaded, &keeps_all}) one->step(scan, 1.0);
    CHECK(tracker.tracks().size() == keeps_all.tracks().size());
  }
  REQUIRE(tracker.tracks().size() == 1);
  CHECK(tracker.tracks()[0].label == 1);
  CHECK((saved(loaded) == saved(tracker)));
}

TEST_CASE("weak tracks do not pile up, and at the limit they shut no target out") {
  pflow::TrackerOptions options;
  options.births = 1e-6;
  options.max_tracks = GENERATE(10'000, 25);
  auto tracker = kalman_tracker(options, 0.9);
  pflow::RandomStream<double> random({1});
  std::array<double, 4> counts{};
  for (int step = 0; step < 400; ++step) {
    // The false alarms lie where births are likelier than at the target.
    Scan scan{300 + random.normal()};
    for (int k = 0; k < 12; ++k) scan.push_back(600 * (random.uniform() - 0.5) - 10);
    tracker.step(scan, 1.0);
    counts[step / 100] += static_cast<double>(tracker.tracks(0).size()) / 100;
  }
  // Some false alarm lies in most gates, and yet the number levels off.
  CAPTURE(counts);
  CHECK(counts[3] < 1.2 * counts[1]);
  CHECK(counts[3] < 10 * 13);
  REQUIRE(tracker.tracks().size() == 1);
  near(tracker.tracks()[0].mean[0], 300, 3);
}

TEST_CASE("weak tracks that dense clutter has spread out end") {
  pflow::TrackerOptions options;
  options.births = 1e-6;
  auto tracker = kalman_tracker(options);
  const auto dense = pflow::clutter_likelihood(sensor(0.9).one(), 0.9, 0.5);
  pflow::RandomStream<double> random({1});
  for (int step = 0; step < 40; ++step) {
    Scan scan(100);
    for (double& z : scan) z = 200 * (random.uniform() - 0.5);
    tracker.predict(1.0);
    tracker.update(dense, scan);
  }
  // False alarms alone keep their likelihood ratios near 1, so most would live for dozens of scans.
  CHECK(tracker.tracks(0).size() < 500);
}

TEST_CASE("in heavy clutter every place has its turn to start a weak track") {
  const Index count = GENERATE(100, 101, 250, 5000);
  const std::uint64_t sensors = GENERATE(1, 2);
  std::vector<int> turns(count);
  for (std::uint64_t scan = 0; scan < (sensors == 1 ? 4 : 16); scan += sensors) {
    std::vector<std::pair<double, Index>> births;
    for (Index j = 0; j < count; ++j) births.emplace_back(std::sin(j), j);
    pflow::detail::tracking::leave_waiting(births, scan);
    CHECK(count - static_cast<Index>(births.size()) <= std::max<Index>(100, count / 4));
    for (int& turn : turns) ++turn;
    for (const auto& waiting : births) --turns[waiting.second];
  }
  CHECK(*std::min_element(turns.begin(), turns.end()) >= 1);
}

TEST_CASE("survival goes by time under a ready-made motion, unless it is given for a prediction") {
  const auto existence = [](const pflow::TrackerOptions& options, int steps, double dt) {
    auto tracker = kalman_tracker(options);
    tracker.add_track(Vector2d(0, 0), diagonal(1, 1));
    for (int step = 0; step < steps; ++step) tracker.predict(dt);
    return tracker.tracks(0).at(0).existence;
  };
  pflow::TrackerOptions options;
  near({existence(options, 1, 10), existence(options, 1000, 0.01), existence(options, 1000, 0)},
       {std::pow(0.999, 10), std::pow(0.999, 10), 1}, 1e-12);
  options.survival = pflow::per_second(0.9);
  near(existence(options, 8, 0.25), 0.81, 1e-12);
  options.survival = 0.9;
  near({existence(options, 2, 0.25), existence(options, 2, 0)}, {0.81, 1}, 1e-12);
}

}  // namespace tracker_test
