/// @file
/// The exact filter for one or two states, on a grid of cells of width h.
///
/// A prediction moves each cell's mass to f(x) with a quadratic spline, which keeps the mean and
/// adds a variance of exactly h^2 / 4. A Gaussian of variance q^2 - h^2 / 4 then adds the rest. A
/// model with no process noise at all must stand still.
#pragma once

#include <numeric>
#include <stdexcept>

#include "case.hpp"

namespace reference {

class GridFilter {
 public:
  explicit GridFilter(const Case& c)
      : case_(c),
        size_(static_cast<int>(std::lround((c.axis.high - c.axis.low) / c.axis.cell))),
        mass_(static_cast<std::size_t>(size_) * (c.states() == 2 ? size_ : 1), 1.0) {
    const bool resolved = std::all_of(c.q.begin(), c.q.end(),
                                      [&](double q) { return is_static() || q >= c.axis.cell; });
    if (c.states() > 2 || !resolved) throw std::logic_error(c.name + " does not suit a grid");
    for_each_cell([&](double& mass, const Point& x) {
      for (int s = 0; s < c.states(); ++s) {
        mass *= std::exp(-std::pow((x[s] - c.mean[s]) / c.deviation[s], 2) / 2);
      }
    });
    normalise();
  }

  void predict(int j) {
    if (is_static()) return;
    std::vector<double> moved(mass_.size());
    for_each_cell([&](double mass, const Point& x) {
      const Point y = case_.f(x, j);
      const Spline across = spline(y[0]);
      const Spline up = case_.states() == 2 ? spline(y[1]) : Spline{-1, {0, 1, 0}};
      for (int b = 0; b < 3; ++b) {
        for (int a = 0; a < 3 && up.shares[b] > 0; ++a) {
          moved[across.first + a + size_ * (up.first + b)] +=
              mass * across.shares[a] * up.shares[b];
        }
      }
    });
    mass_.swap(moved);
    for (int s = 0; s < case_.states(); ++s) blur(s);
  }

  /// Returns log p(z | earlier measurements).
  double update(const VectorXd& z, int k) {
    for_each_cell([&](double& mass, const Point& x) {
      mass *= std::exp(log_likelihood(case_, x, z.data(), k));
    });
    return std::log(normalise());
  }

  /// The mass of each cell along one state's axis.
  std::vector<double> marginal(int state) const {
    std::vector<double> sums(size_);
    for (std::size_t i = 0; i < mass_.size(); ++i) {
      if (mass_[i] > 0) sums[state == 0 ? i % size_ : i / size_] += mass_[i];
    }
    return sums;
  }

  double centre(int cell) const { return case_.axis.low + (cell + 0.5) * case_.axis.cell; }

  Quantiles quantiles(int state) const {
    const std::vector<double> mass = marginal(state);
    if (mass.front() + mass.back() > 1e-5) throw std::logic_error(case_.name + " left its grid");
    Quantiles found{};
    double below = 0;
    for (int i = 0, cell = 0; i < levels; ++i) {
      while (below + mass[cell] < level(i)) below += mass[cell++];
      found[i] = centre(cell) + ((level(i) - below) / mass[cell] - 0.5) * case_.axis.cell;
    }
    return found;
  }

 private:
  /// Lighter cells are emptied, for speed. A Gaussian has this mass beyond 15 deviations.
  static constexpr double negligible = 1e-50;

  struct Spline {
    int first;
    std::array<double, 3> shares;
  };

  bool is_static() const { return *std::max_element(case_.q.begin(), case_.q.end()) == 0; }

  template <class Visit>
  void for_each_cell(const Visit& visit) {
    double* mass = mass_.data();
    for (int i = 0, cells = static_cast<int>(mass_.size()); i < cells; ++i) {
      if (mass[i] == 0) continue;
      visit(mass[i], Point{centre(i % size_), case_.states() == 2 ? centre(i / size_) : 0});
    }
  }

  Spline spline(double x) const {
    const double place = std::clamp((x - centre(0)) / case_.axis.cell, 1.0, size_ - 2.0);
    const double nearest = std::round(place);
    const double d = place - nearest;
    return {static_cast<int>(nearest) - 1,
            {(0.5 - d) * (0.5 - d) / 2, 0.75 - d * d, (0.5 + d) * (0.5 + d) / 2}};
  }

  void blur(int state) {
    const double variance = std::pow(case_.q[state] / case_.axis.cell, 2) - 0.25;
    const int reach = static_cast<int>(std::ceil(8 * std::sqrt(variance)));
    const Eigen::ArrayXd offsets = Eigen::ArrayXd::LinSpaced(2 * reach + 1, -reach, reach);
    Eigen::ArrayXd kernel = (-offsets.square() / (2 * variance)).exp();
    kernel /= kernel.sum();
    const double* share = kernel.data() + reach;
    const std::ptrdiff_t stride = state == 0 ? 1 : size_;
    std::vector<double> blurred(mass_.size());
    for (int i = 0, cells = static_cast<int>(mass_.size()); i < cells; ++i) {
      const double mass = mass_[i];
      if (mass < negligible) continue;
      const int place = state == 0 ? i % size_ : i / size_;
      double* to = &blurred[i];
      const int last = std::min(reach, size_ - 1 - place);
      for (int d = std::max(-reach, -place); d <= last; ++d) to[d * stride] += mass * share[d];
    }
    mass_.swap(blurred);
  }

  double normalise() {
    const double total = std::accumulate(mass_.begin(), mass_.end(), 0.0);
    if (!(total > 0)) throw std::logic_error(case_.name + " has no mass on its grid");
    for (double& mass : mass_) mass = mass < negligible * total ? 0 : mass / total;
    return total;
  }

  const Case& case_;
  int size_;
  std::vector<double> mass_;
};

}  // namespace reference
