#include <algorithm>
#include <limits>
#include <numeric>
#include <pflow/math/detail/assignment.hpp>
#include <random>
#include <vector>

#include "support/catch.hpp"

namespace {

using pflow::Index;

double brute_force(const Eigen::MatrixXd& costs) {
  std::vector<Index> order(std::max(costs.rows(), costs.cols()));
  std::iota(order.begin(), order.end(), Index{0});
  double least = std::numeric_limits<double>::max();
  do {
    double total = 0;
    for (Index i = 0; i < costs.rows(); ++i) {
      if (order[i] < costs.cols()) total += costs(i, order[i]);
    }
    least = std::min(least, total);
  } while (std::next_permutation(order.begin(), order.end()));
  return least;
}

template <class Solver>
void check_against_brute_force(Solver& solver, const Eigen::MatrixXd& costs) {
  const double total = solver.solve(costs);
  REQUIRE(total == brute_force(costs));
  Index pairs = 0;
  double paired = 0;
  for (Index i = 0; i < costs.rows(); ++i) {
    const Index j = solver.column_of(i);
    if (j == Solver::unassigned) continue;
    REQUIRE(solver.row_of(j) == i);
    paired += costs(i, j);
    ++pairs;
  }
  Index left_out = 0;
  for (Index j = 0; j < costs.cols(); ++j) left_out += solver.row_of(j) == Solver::unassigned;
  REQUIRE(pairs == std::min(costs.rows(), costs.cols()));
  REQUIRE(left_out == costs.cols() - pairs);
  REQUIRE(paired == total);
}

}  // namespace

TEST_CASE("assignment equals brute force on every small shape") {
  const int levels = GENERATE(3, 1000);  // few levels make many ties
  std::mt19937 random(1);
  pflow::detail::Assignment<> dynamic;
  pflow::detail::Assignment<6> fixed;
  for (int trial = 0; trial < 49 * 30; ++trial) {
    Eigen::MatrixXd costs(trial % 7, trial / 7 % 7);
    for (Index k = 0; k < costs.size(); ++k) {
      costs(k) = static_cast<double>(random() % levels) - 0.5 * levels;
    }
    check_against_brute_force(dynamic, costs);
    check_against_brute_force(fixed, costs);
  }
}

TEST_CASE("assignment solves a large problem whose rows all want one column") {
  // By the rearrangement inequality, the products are least in opposite order.
  const Index size = 120;
  Eigen::MatrixXd costs(size, size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = 0; i < size; ++i) costs(i, j) = static_cast<double>((i + 1) * (j + 1));
  }
  pflow::detail::Assignment<> solver;
  solver.solve(costs);
  for (Index i = 0; i < size; ++i) REQUIRE(solver.column_of(i) == size - 1 - i);
}

TEST_CASE("assignment refuses costs that are too many or not finite") {
  Eigen::MatrixXd costs = Eigen::MatrixXd::Zero(2, 3);
  CHECK_THROWS_WITH(pflow::detail::Assignment<2>().solve(costs), ContainsSubstring("size is 3"));
  costs(1, 2) = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH(pflow::detail::Assignment<>().solve(costs), ContainsSubstring("costs(1, 2)"));
}
