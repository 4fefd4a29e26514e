#include <pflow/metrics/gospa.hpp>
#include <random>

#include "support/checks.hpp"

namespace gospa_test {

using Eigen::MatrixXd;

/// The least cost over all partial pairings of the truths from `i` on, by the definition.
double least_cost(const MatrixXd& truth, const MatrixXd& found, double cutoff, double order,
                  int i = 0, unsigned taken = 0) {
  const double alone = std::pow(cutoff, order) / 2;
  if (i == truth.cols())
    return alone * static_cast<double>(found.cols() - __builtin_popcount(taken));
  double least = alone + least_cost(truth, found, cutoff, order, i + 1, taken);
  for (int j = 0; j < found.cols(); ++j) {
    if ((taken >> j & 1U) != 0) continue;
    least = std::min(least, std::pow(std::abs(truth(0, i) - found(0, j)), order) +
                                least_cost(truth, found, cutoff, order, i + 1, taken | 1U << j));
  }
  return least;
}

TEST_CASE("GOSPA's parts are the paired distances and half a cutoff for each target alone") {
  MatrixXd truth(2, 2);
  MatrixXd found(2, 3);
  truth << 0, 100, 0, 0;
  found << 500, 3, 100, 0, 4, 10;
  const pflow::Gospa score = pflow::gospa(truth, found, 10, 2);
  checks::near({score.localisation, score.missed, score.false_tracks}, {25, 50, 100});
  checks::near(score.distance, std::sqrt(175));
  CHECK(score.pairs == 1);
  checks::refused("cutoff", [&] { pflow::gospa(truth, found, 0); });
  checks::refused("cutoff", [&] { pflow::gospa(truth, found, 1e200, 2); });
}

TEST_CASE("GOSPA is the least cost over all partial pairings, of empty sets too") {
  std::mt19937 random(1);
  for (int trial = 0; trial < 100; ++trial) {
    MatrixXd truth(1, trial % 5);
    MatrixXd found(1, trial / 5 % 5);
    for (MatrixXd* set : {&truth, &found}) {
      for (int k = 0; k < set->size(); ++k) (*set)(k) = static_cast<double>(random() % 40);
    }
    const double order = 1 + trial / 50.0;
    checks::near(pflow::gospa(truth, found, 9, order).distance,
                 std::pow(least_cost(truth, found, 9, order), 1 / order));
  }
}

}  // namespace gospa_test
