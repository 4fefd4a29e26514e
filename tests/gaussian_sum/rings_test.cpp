// Several rings in one state, which get a mixture each.
#include "rings.hpp"

#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/model/likelihood/robust.hpp>

#include "support/allocations.hpp"
#include "support/checks.hpp"

namespace {

using checks::saved;

const auto four = rings::beacons<4>(0);
using Model = decltype(four.model);

template <class Problem>
hard::Score score_of(const Problem& problem, int runs) {
  hard::Score score;
  for (int seed = 1; seed <= runs; ++seed) {
    pflow::GaussianSum filter{problem.model};
    rings::run(problem, seed, filter, score);
  }
  return score;
}

/// Two rounds, after which each beacon lies on a ring.
struct FourRings {
  rings::Truth<Model> truth{four.model, 1};
  pflow::GaussianSum<Model> filter{four.model};

  FourRings() {
    for (int k = 0; k < 8; ++k) filter.update(truth.measure(four.events[k].link));
  }
};

}  // namespace

TEST_CASE("GaussianSum finds four unknown beacons", "[beacons]") {
  const hard::Score score = score_of(rings::beacons<4>(GENERATE(0, 10)), 3);
  CHECK(score.lost + score.warned == 0);
  // A run's errors last, so its coverage varies by 0.15.
  CHECK(score.coverage() > 0.95 - 3 * 0.15 / std::sqrt(3));
  CHECK(hard::median(score.log_likelihoods) < 4);
}

TEST_CASE("GaussianSum maps four beacons from a moving robot", "[slam]") {
  const hard::Score score = score_of(rings::slam(GENERATE(0, 40)), 4);
  CHECK(score.lost == 0);
  CHECK(score.coverage() > 0.95 - 3 * 0.15 / std::sqrt(4));
  CHECK(hard::median(score.log_likelihoods) < 4);
}

TEST_CASE("GaussianSum's draws lie on every ring, and its gate knows each", "[rings]") {
  FourRings state;
  const auto points = state.filter.draw(400);
  for (int k = 0; k < 4; ++k) {
    const rings::Link& link = four.events[k].link;
    const double range = rings::Range{}(state.truth.state, link);
    const Eigen::ArrayXd errors =
        points.middleRows(link.position, 2).colwise().norm().array() - range;
    // Two ranges leave a deviation of 0.35, about a mean that is as far off.
    CHECK(errors.abs().mean() < 1.2);
    const std::string before = saved(state.filter);
    CHECK(state.filter.update(pflow::Reading(range + 5, link), pflow::Gate{0.999}).status ==
          pflow::Status::rejected);
    CHECK(saved(state.filter) == before);
    CHECK(state.filter.update(pflow::Reading(range, link), pflow::Gate{0.999}).ok());
  }
}

TEST_CASE("GaussianSum's rings survive a copy and a checkpoint, and allocate nothing", "[rings]") {
  FourRings state;
  auto copy = state.filter;
  pflow::GaussianSum loaded{four.model};
  std::istringstream stream(saved(state.filter));
  loaded.load(stream);
  for (int k = 80; k < 120; ++k) {
    const auto z = state.truth.measure(four.events[k].link);
    for (auto* each : {&state.filter, &copy, &loaded}) {
      CHECK(allocations::made_by([&] {
              each->predict();
              each->update(z);
            }) == 0);
    }
  }
  CHECK(saved(copy) == saved(state.filter));
  CHECK(saved(loaded) == saved(state.filter));
}

TEST_CASE("GaussianSum finds four beacons through heavy-tailed noise", "[rings]") {
  const auto sensor = pflow::student_t_likelihood(rings::Range{}, 0.25, 4);
  rings::Truth<Model> truth(four.model, 2);
  pflow::GaussianSum filter{four.model};
  for (std::size_t k = 0; k < four.events.size(); ++k) {
    auto z = truth.measure(four.events[k].link);
    if (k % 23 == 22) z.value[0] += 20;
    REQUIRE(filter.update(sensor, z).ok());
  }
  const Eigen::VectorXd error = (filter.mean() - truth.state).head(8);
  CHECK(hard::distance(error, filter.covariance().topLeftCorner(8, 8)) < 26.1);
  CHECK(error.norm() < 5);
}

TEST_CASE("GaussianSum warns of rings that share an uncertain heading", "[slam]") {
  CHECK(score_of(rings::slam(20, 0.1), 2).warned == 2);
}
