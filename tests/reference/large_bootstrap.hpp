/// @file
/// A plain bootstrap filter with very many particles: the answer where a grid would be too large.
#pragma once

#include <numeric>

#include "case.hpp"

namespace reference {

class LargeBootstrap {
 public:
  LargeBootstrap(const Case& c, int particles) : case_(c), random_({0xb007}) {
    for (int i = 0; i < particles; ++i) {
      points_.push_back(drawn(to_point(c.mean), c.deviation, random_));
    }
  }

  void predict(int j) {
    for (Point& x : points_) x = drawn(case_.f(x, j), case_.q, random_);
  }

  /// Resamples systematically, and returns log p(z | earlier measurements).
  double update(const VectorXd& z, int k) {
    std::vector<double> ends;
    double total = 0;
    for (const Point& x : points_) {
      ends.push_back(total += std::exp(log_likelihood(case_, x, z.data(), k)));
    }
    const std::vector<Point> parents = points_;
    const double spacing = total / static_cast<double>(parents.size());
    double tooth = spacing * random_.uniform();
    std::size_t parent = 0;
    for (Point& x : points_) {
      while (parent + 1 < parents.size() && ends[parent] < tooth) ++parent;
      x = parents[parent];
      tooth += spacing;
    }
    return std::log(spacing);
  }

  Quantiles quantiles(int state) const {
    std::vector<double> values;
    for (const Point& x : points_) values.push_back(x[state]);
    std::sort(values.begin(), values.end());
    Quantiles found{};
    for (int i = 0; i < levels; ++i) found[i] = values[(2 * i + 1) * values.size() / (2 * levels)];
    return found;
  }

 private:
  const Case& case_;
  pflow::RandomStream<> random_;
  std::vector<Point> points_;
};

}  // namespace reference
