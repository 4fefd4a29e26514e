#include <pflow/kalman/kalman_filter.hpp>

#include "maps/scenes.hpp"
#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace localiser_test {

using namespace scenes;
using checks::near;
using Random = pflow::RandomStream<double>;

const Vector3d still = Vector3d::Zero();

TEST_CASE("beams are chosen among those that came back") {
  const Index every = GENERATE(2, 3, 12);
  const Index slots = 360;
  const pflow::Laser laser = all_round(slots);
  Random random({1});
  auto filter = localiser(empty_room, laser, 1);
  start_at(filter, {{3.4, 2, 0}}, 0.3);
  for (int k = 0; k < 10; ++k) {
    std::vector<double> ranges = scan_of(empty_room, laser, {3, 2, 0}, random);
    for (Index i = 0; i < slots; ++i) ranges[i] = i % every == 0 ? ranges[i] : -1;
    REQUIRE(filter.model().likelihood().observe(ranges).count() ==
            std::min<Index>(60, slots / every));
    filter.step(ranges, still);
  }
  near(filter.mean(), {3, 2, 0}, 0.05);
}

TEST_CASE("a scan may bring its own angles, and a laser may hang upside down") {
  const Boxes boxes = hall();
  const pflow::OccupancyGrid map = map_of(boxes);
  pflow::LikelihoodFieldOptions options;
  options.max_beams = GENERATE(60, 1000);
  const pflow::Laser other{451, -3, 0.0135};
  const Vector3d pose(17, 6, 0.4);
  Random random({1});
  const std::vector<double> ranges = scan_of(boxes, other, pose, random);
  const double right =
      pflow::LikelihoodField(map, other, options).observe(ranges).log_density(pose);
  CHECK(right > static_cast<double>(std::min<Index>(451, options.max_beams)));

  pflow::Laser laser = all_round(450);
  const pflow::LikelihoodField field(map, laser, options);
  near(field.observe(pflow::LaserScan{ranges, -3, 0.0135}).log_density(pose), right);
  CHECK(field.observe(pflow::LaserScan{std::vector<float>{}, 0, 0}).count() == 0);
  checks::refused("radians", [&] { field.observe(pflow::LaserScan{ranges, -180, 0.8}); });
  laser.upside_down = true;
  const pflow::LikelihoodField hanging(map, laser, options);
  near(hanging.observe(pflow::LaserScan{ranges, 3, -0.0135}).log_density(pose), right);
}

TEST_CASE("a lost localiser says so, and one that is right does not") {
  const pflow::Laser laser = all_round(450);
  const auto [boxes, truth, belief] = GENERATE(table<Boxes, Vector3d, Vector3d>({
      {empty_room, {3, 2, 0.4}, {8, 3, 1}},
      {hall(), {25, 8.5, 2}, {6, 5, 0}},
      {hall(), {6, 5, 0}, {6, 5, turn / 2}},
  }));
  for (const bool lost : {true, false}) {
    const Vector3d start = lost ? belief : truth;
    auto filter = localiser(boxes, laser, 1);
    pflow::disable_recovery(filter);
    start_at(filter, {start});
    pflow::ExtendedKalmanFilter kalman{pflow::StateSpaceModel{
        pflow::Gaussian<3>{start, 1e-3 * Eigen::Matrix3d::Identity()}, pflow::odometry_transition(),
        pflow::LikelihoodField(map_of(boxes), laser), pflow::angles<2>}};
    Random random({2});
    for (int k = 0; k < 20; ++k) {
      const std::vector<double> ranges = scan_of(boxes, laser, truth, random);
      for (const auto& report : {filter.step(ranges, still), kalman.step(ranges, still)}) {
        if (!lost || k >= 10) CHECK((report.warning == pflow::Warning::inconsistent) == lost);
      }
    }
  }
}

TEST_CASE("obstacles that are not on the map, and one bad scan, start no search") {
  const bool crowd = GENERATE(false, true);
  const std::uint64_t seed = GENERATE(1, 2, 3);
  const pflow::Laser laser = all_round(60, 12);
  auto filter = localiser(hall(), laser, seed);
  Vector3d pose(crowd ? 11 : 3, 6.2, 0);
  const Vector3d step(0.12, 0, 0);
  start_at(filter, {pose});
  Random random({seed});
  for (int k = 0; k < 55; ++k) {
    pose = pflow::compose_poses(pose, step);
    const bool hidden = k >= 35 && k < 45;
    Boxes boxes = hall();
    if (hidden && !crowd) boxes.push_back({pose.x() - 2.5, 6.9, pose.x() + 2.5, 9});
    std::vector<double> ranges = scan_of(boxes, laser, pose, random);
    for (double& range : ranges) {
      if (hidden && crowd && random.uniform() < 0.5)
        range = std::min(range, 0.3 + random.uniform());
    }
    // One scan is garbage.
    if (k == 20) std::fill(ranges.begin(), ranges.end(), 11.0);
    const pflow::Report report = filter.step(ranges, step);
    CHECK(report.added_draws == 0);
    CHECK(report.warning == pflow::Warning::none);
    CHECK(error_of(filter, pose) < 0.2);
  }
}

TEST_CASE("a robot that is carried into a small room, where every beam is short, is found") {
  Boxes boxes = hall();
  boxes.insert(boxes.end(), {{0, 2, 3.1, 2.1}, {3, 0, 3.1, 2.1}, {0, 0, 0.8, 0.6}});
  const pflow::Laser laser = all_round();
  auto filter = localiser(boxes, laser, 1);
  start_at(filter, {{10, 7, 0}});
  Random random({1});
  const Vector3d pose(1.9, 1.1, 1);
  for (int k = 0; k < 25; ++k)
    filter.step(scan_of(boxes, laser, k < 5 ? Vector3d(10, 7, 0) : pose, random), still);
  CHECK(error_of(filter, pose) < 0.2);
}

TEST_CASE("poses that no scan can tell apart stay equally likely", "[slow]") {
  const bool kidnapped = GENERATE(false, true);
  const pflow::Laser laser = all_round();
  const Vector3d step(0.1, 0, 0.07);
  double squares = 0;
  constexpr int runs = 4;
  for (std::uint64_t seed = 0; seed < runs; ++seed) {
    auto filter = localiser(empty_room, laser, seed);
    if (kidnapped) start_at(filter, {{8, 3, 1}});
    Random random({seed});
    Vector3d pose(3, 1, 0);
    for (int k = 0; k < 30; ++k) {
      pose = pflow::compose_poses(pose, step);
      filter.step(scan_of(empty_room, laser, pose, random), step);
    }
    const double mass = mass_near(filter, pose);
    near(mass + mass_near(filter, Vector3d(10 - pose.x(), 6 - pose.y(), pose.z() + turn / 2)), 1,
         1e-3);
    squares += pflow::square(std::log(mass / (1 - mass)));
  }
  // The log odds scatter by 0.55. With one round of draws, they scatter by 3.
  CHECK(std::sqrt(squares / runs) < 1.3);
}

TEST_CASE("separate clusters keep their weights, however light, and the likelihood stays right") {
  const Boxes square{{0, 0, 6, 6}};
  const pflow::Laser laser = all_round();
  const int predictions = GENERATE(1, 3);
  const std::vector<double> weights{0.7, 0.25, 0.0499, 1e-4};
  const Vector3d step = Vector3d(0.1, 0, 0.09) / predictions;
  const auto turned = [](const Vector3d& pose) {
    std::vector<Vector3d> poses{pose};
    for (int k = 0; k < 3; ++k)
      poses.push_back(pflow::compose_poses(Vector3d(6, 0, turn / 4), poses.back()));
    return poses;
  };
  Vector3d pose(2, 1, 0);
  auto filter = localiser(square, laser, 1);
  auto single = localiser(square, laser, 2);
  start_at(filter, turned(pose), 0.05, weights);
  start_at(single, {pose});
  single.adapt_particle_count([](const auto& /*particles*/) { return 5000; });
  Random random({1});
  const auto advance = [&](auto& one, const std::vector<double>& ranges) {
    for (int k = 0; k < predictions; ++k) one.predict(step);
    return one.update(ranges).log_likelihood;
  };
  std::vector<double> ranges;
  for (int k = 0; k < 40; ++k) {
    for (int i = 0; i < predictions; ++i) pose = pflow::compose_poses(pose, step);
    ranges = scan_of(square, laser, pose, random);
    near(advance(filter, ranges), advance(single, ranges), 0.15);
  }
  // The lightest has some 200 particles, so 40 updates scatter its log weight by about 0.5.
  for (std::size_t m = 0; m < 4; ++m)
    near(std::log(mass_near(filter, turned(pose)[m]) / weights[m]), 0, m < 3 ? 0.6 : 2);

  auto loaded = localiser(square, laser, 7);
  std::istringstream stream(checks::saved(filter));
  loaded.load(stream);
  near(advance(loaded, ranges), advance(filter, ranges), 0);
}

TEST_CASE("one cluster needs few particles and no allocation, also across the heading's cut") {
  const pflow::Laser laser = all_round();
  const Vector3d pose(3, 2, turn / 2);
  auto filter = localiser(empty_room, laser, 1);
  start_at(filter, {pose});
  Random random({1});
  const std::vector<double> ranges = scan_of(empty_room, laser, pose, random);
  for (int k = 0; k < 5; ++k) filter.step(ranges, still);
  CHECK(allocations::made_by([&] { filter.step(ranges, still); }) == 0);
  CHECK(filter.particles().size() < 1000);
}

}  // namespace localiser_test
