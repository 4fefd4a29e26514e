#include <algorithm>
#include <cmath>
#include <limits>
#include <pflow/flow/detail/medoids.hpp>
#include <random>
#include <set>
#include <vector>

#include "support/catch.hpp"

namespace {

using pflow::Index;

constexpr bool by_swaps = true;
constexpr bool in_turns = false;

/// Weighted points in a plane, and a search whose every result is checked to be a clustering.
struct Problem {
  std::vector<double> x;
  std::vector<double> y;
  std::vector<double> weights;
  std::mt19937 random{5};
  pflow::detail::Medoids medoids;
  Index distance_calls = 0;

  Index size() const { return static_cast<Index>(x.size()); }
  double uniform() { return (static_cast<double>(random()) + 0.5) / 4294967296.0; }
  double distance(Index i, Index j) const { return std::hypot(x[i] - x[j], y[i] - y[j]); }

  void add(double at_x, double at_y, double weight = 1) {
    x.push_back(at_x);
    y.push_back(at_y);
    weights.push_back(weight);
  }

  /// Unit squares, 100 apart, that take the points in turn.
  void scatter(Index count, Index squares = 1) {
    x = y = weights = {};
    for (Index i = 0; i < count; ++i) {
      const double at_x = 100 * static_cast<double>(i % squares) + uniform();
      const double at_y = uniform();
      add(at_x, at_y, std::ceil(5 * uniform()));
    }
  }

  double nearest(Index i, const std::vector<Index>& centres) const {
    double least = std::numeric_limits<double>::max();
    for (const Index centre : centres) least = std::min(least, distance(i, centre));
    return least;
  }

  double cost(const std::vector<Index>& centres) const {
    double sum = 0;
    for (Index i = 0; i < size(); ++i) sum += weights[i] * nearest(i, centres);
    return sum;
  }

  double least_cost(Index clusters, std::vector<Index> centres = {}) const {
    if (clusters == 0) return cost(centres);
    double least = std::numeric_limits<double>::max();
    centres.push_back(centres.empty() ? 0 : centres.back() + 1);
    for (; centres.back() < size(); ++centres.back()) {
      least = std::min(least, least_cost(clusters - 1, centres));
    }
    return least;
  }

  std::vector<Index> find(Index clusters, bool search, Index sample_limit = 1000) {
    distance_calls = 0;
    const auto counted = [&](Index i, Index j) {
      ++distance_calls;
      return distance(i, j);
    };
    medoids.find(weights, clusters, sample_limit, search, counted, [&] { return uniform(); });
    std::vector<Index> centres(medoids.medoids().begin(), medoids.medoids().end());
    REQUIRE(medoids.medoids().size() == std::min(clusters, size()));
    for (Index k = 0; k < medoids.medoids().size(); ++k) {
      REQUIRE(medoids.cluster_of(centres[k]) == k);
    }
    for (Index i = 0; i < size(); ++i) {
      REQUIRE(distance(i, centres[medoids.cluster_of(i)]) == nearest(i, centres));
    }
    return centres;
  }
};

}  // namespace

TEST_CASE("swapping ends where no single swap helps") {
  const Index clusters = GENERATE(1, 2, 3, 8, 29);
  Problem problem;
  for (int trial = 0; trial < 20; ++trial) {
    problem.scatter(30);
    const std::vector<Index> centres = problem.find(clusters, by_swaps);
    double least = std::numeric_limits<double>::max();
    for (Index k = 0; k < clusters; ++k) {
      std::vector<Index> swapped = centres;
      for (swapped[k] = 0; swapped[k] < problem.size(); ++swapped[k]) {
        least = std::min(least, problem.cost(swapped));
      }
    }
    REQUIRE_THAT(problem.cost(centres), WithinRel(least, 1e-9));
  }
}

TEST_CASE("alternating ends with each medoid the best of its cluster") {
  const Index clusters = GENERATE(1, 3, 8);
  Problem problem;
  for (int trial = 0; trial < 20; ++trial) {
    problem.scatter(40);
    const std::vector<Index> centres = problem.find(clusters, in_turns);
    std::vector<double> cost_about(40);
    for (Index i = 0; i < 40; ++i) {
      for (Index j = 0; j < 40; ++j) {
        if (problem.medoids.cluster_of(i) != problem.medoids.cluster_of(j)) continue;
        cost_about[i] += problem.weights[j] * problem.distance(i, j);
      }
    }
    for (Index i = 0; i < 40; ++i) {
      REQUIRE(cost_about[centres[problem.medoids.cluster_of(i)]] <= cost_about[i] + 1e-9);
    }
  }
}

TEST_CASE("swapping comes close to brute force, and meets it on separate groups") {
  Problem problem;
  double found = 0;
  double least = 0;
  for (int trial = 0; trial < 50; ++trial) {
    problem.scatter(12, 3);
    REQUIRE_THAT(problem.cost(problem.find(3, by_swaps)), WithinRel(problem.least_cost(3), 1e-9));
    problem.scatter(12);
    found += problem.cost(problem.find(3, by_swaps));
    least += problem.least_cost(3);
  }
  CHECK(found < 1.03 * least);
}

TEST_CASE("medoids cope with duplicate points") {
  const bool search = GENERATE(by_swaps, in_turns);
  const int places = GENERATE(1, 4);
  Problem problem;
  for (int i = 0; i < 24; ++i) problem.add(i % places, 0);
  for (Index clusters = places; clusters < 24; ++clusters) {
    CHECK(problem.cost(problem.find(clusters, search)) == 0);
  }
}

TEST_CASE("with a cluster for each point, medoids keep their order and measure nothing") {
  Problem problem;
  CHECK(problem.find(2, by_swaps).empty());
  problem.scatter(3);
  for (const Index clusters : {Index{3}, std::numeric_limits<Index>::max()}) {
    CHECK(problem.find(clusters, by_swaps, 2) == std::vector<Index>{0, 1, 2});
    CHECK(problem.distance_calls == 0);
  }
}

TEST_CASE("above the sample limit, medoids measure each point against the medoids only") {
  Problem problem;
  problem.scatter(3000, 4);
  problem.weights[1234] = 1e6;
  const std::vector<Index> centres = problem.find(4, by_swaps, 100);
  CHECK(problem.distance_calls == 100 * 99 / 2 + 2900 * 4);
  std::set<Index> squares;
  for (const Index centre : centres) squares.insert(centre % 4);
  CHECK(squares.size() == 4);
  CHECK(std::count(centres.begin(), centres.end(), 1234) == 1);
}

TEST_CASE("medoids are still searched for when they outnumber the sample limit") {
  Problem problem;
  problem.scatter(16, 8);
  CHECK_THAT(problem.cost(problem.find(8, by_swaps, 4)), WithinRel(problem.least_cost(8), 1e-9));
  problem.scatter(200);
  CHECK(problem.find(20, in_turns, 1).size() == 20);
}

TEST_CASE("medoids refuse bad counts, multiplicities and distances") {
  Problem problem;
  problem.scatter(5);
  CHECK_THROWS_WITH(problem.find(0, by_swaps), ContainsSubstring("clusters is 0"));
  CHECK_THROWS_WITH(problem.find(2, by_swaps, 0), ContainsSubstring("sample_limit is 0"));
  problem.x[3] = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH(problem.find(2, by_swaps), ContainsSubstring("distance"));
  problem.weights[1] = -1;
  CHECK_THROWS_WITH(problem.find(2, by_swaps), ContainsSubstring("multiplicity is -1"));
}
