#include <algorithm>
#include <cmath>
#include <numeric>

#include "ring/case.hpp"
#include "support/catch.hpp"
#include "support/run_example.hpp"

namespace {

using examples::Point;

double apart(const Point& a, const Point& b) { return std::hypot(a.x - b.x, a.y - b.y); }

double prior_density(const Point& point) {
  return std::exp(-std::pow(apart(point, {}) / ring::prior_deviation, 2) / 2);
}

template <class Condition>
double share_of(const ring::Belief& belief, const Condition& condition) {
  return static_cast<double>(std::count_if(belief.draws.begin(), belief.draws.end(), condition)) /
         static_cast<double>(belief.draws.size());
}

/// The other point that has the same ranges to the first two beacons.
Point mirror_image(const Point& point) {
  const Point& a = ring::beacons[0];
  const Point& b = ring::beacons[1];
  const double angle =
      2 * std::atan2(b.y - a.y, b.x - a.x) - std::atan2(point.y - a.y, point.x - a.x);
  return {a.x + apart(point, a) * std::cos(angle), a.y + apart(point, a) * std::sin(angle)};
}

}  // namespace

TEST_CASE("The Gaussian sum's ring, two points and one point are those that geometry gives") {
  ring::Settings settings;
  settings.filters = {"gaussian-sum"};
  settings.draws = 10'000;
  const std::uint64_t seed = GENERATE(1U, 2U, 3U);
  const auto stages = ring::run_filters(settings, seed).outcomes.at(0).stages;

  // Along a thin ring the posterior follows the prior: a von Mises law about the origin's side.
  const Point& centre = ring::beacons[0];
  const double radius = apart(ring::target, centre);
  CHECK(share_of(stages[0], [&](const Point& p) {
          return std::abs(apart(p, centre) - radius) < 3 * ring::range_deviation;
        }) > 0.98);
  std::array<double, 8> arcs{};
  const double pi = std::acos(-1.0);
  for (std::size_t degree = 0; degree < 360; ++degree) {
    const double angle = (static_cast<double>(degree) + 0.5) * pi / 180 - pi;
    arcs[degree / 45] +=
        prior_density({centre.x + radius * std::cos(angle), centre.y + radius * std::sin(angle)});
  }
  for (std::size_t arc = 0; arc < arcs.size(); ++arc) {
    const double share = share_of(stages[0], [&](const Point& p) {
      return static_cast<std::size_t>(4 + 4 * std::atan2(p.y - centre.y, p.x - centre.x) / pi) ==
             arc;
    });
    CHECK_THAT(share, WithinAbs(arcs[arc] / std::accumulate(arcs.begin(), arcs.end(), 0.0), 0.025));
  }

  // The circles cross at the same angle at both points, so only the prior tells those apart.
  const Point image = mirror_image(ring::target);
  const double here =
      share_of(stages[1], [](const Point& p) { return apart(p, ring::target) < 0.5; });
  const double there = share_of(stages[1], [&](const Point& p) { return apart(p, image) < 0.5; });
  CHECK(here + there > 0.99);
  CHECK_THAT(here, WithinAbs(1 / (1 + prior_density(image) / prior_density(ring::target)), 0.1));

  CHECK(apart(stages[2].mean, ring::target) < 1.5 * ring::range_deviation);
  CHECK_THAT(stages[2].error, WithinAbs(apart(stages[2].mean, ring::target), 1e-12));
  CHECK(stages[2].error < 3 * stages[2].claimed);
}

TEST_CASE("The ring program counts lost runs, and the demo's report holds its picture") {
  const ScratchFolder folder;
  const ExampleRun run =
      run_example("ring", "--json --runs 5 --picture " + folder.path("ring.svg"));
  REQUIRE(run.exit_code == 0);
  const auto rows = run.rows();
  REQUIRE(rows.size() == 6);
  for (const auto& row : rows) CHECK((row.at("lost") == 0) == (row.at("filter") == "gaussian-sum"));

  const std::string picture = folder.read("ring.svg");
  CHECK_THAT(picture, ContainsSubstring("GaussianSum"));
  CHECK(picture.size() < 100'000);
  REQUIRE(
      run_example("acoustic_demo", "--filter ekf --runs 1 --report " + folder.path("report.html"))
          .exit_code == 0);
  const std::string report = folder.read("report.html");
  // The programs may round differently, so the marks need not agree to the digit.
  CHECK_THAT(report, ContainsSubstring(picture.substr(0, picture.find("<path"))));
  CHECK_THAT(report, ContainsSubstring(">GaussianSum</text>"));
}
