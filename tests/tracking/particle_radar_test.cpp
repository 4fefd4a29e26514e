// The guided filter on a radar in clutter.
#include <pflow/filter/guided.hpp>

#include "support/checks.hpp"
#include "tracking/clutter_scenario.hpp"

namespace particle_radar {

const auto guided = [](const auto& model, int seed) {
  pflow::Options options;
  options.particles = 100;
  options.seed = static_cast<std::uint64_t>(seed);
  return pflow::Guided{model, options};
};

TEST_CASE("Guided finds each of three detections under a wide prior") {
  constexpr int runs = 100;
  Eigen::Array<double, 5, runs> found;
  for (int seed = 0; seed < runs; ++seed) {
    pflow::Associations shares;
    const double log_evidence =
        guided(in_clutter::model({}), seed)
            .update(pflow::with_associations(in_clutter::known_scan(), shares))
            .log_likelihood;
    found.col(seed) << shares.missed, shares.detections[0], shares.detections[1],
        shares.detections[2], log_evidence;
  }
  const Eigen::Array<double, 5, 1> exact(0.106, 0.590, 0.226, 0.078, -0.059);
  for (int i = 0; i < 5; ++i) {
    const double error = std::sqrt((found.row(i) - exact[i]).square().mean() / runs);
    CHECK(error < 0.005);
    checks::near(found.row(i).mean(), exact[i], 4.5 * error + 0.001);
  }
}

TEST_CASE("Guided keeps a track whose first scan lacks the target", "[slow]") {
  // One run in ten does. The filter loses about 2 % of all.
  const auto score = in_clutter::score({}, 200, guided);
  CHECK(score.lost <= 13);
  CHECK(score.lost_with_warning >= score.lost - 2);
  CHECK(score.coverage() > 0.9);
}

}  // namespace particle_radar
