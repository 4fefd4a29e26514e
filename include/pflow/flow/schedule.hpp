/// @file
/// How a flow crosses pseudo-time, from the prior at lambda = 0 to the posterior at 1.
#pragma once

#include <cmath>
#include <pflow/core/detail/error.hpp>
#include <vector>

namespace pflow {

/// The values of lambda at which steps end.
class Grid {
 public:
  /// `ends` must rise from above 0 to exactly 1.
  explicit Grid(std::vector<double> ends) : ends_(std::move(ends)) {
    detail::require(!ends_.empty(), "the grid", "empty", "it needs at least one step");
    double previous = 0;
    for (const double end : ends_) {
      detail::require(detail::is_finite(end) && end > previous, "a grid point", end,
                      "the points must rise from above 0");
      previous = end;
    }
    detail::require(previous == 1, "the last grid point", previous, "it must be 1");
  }

  /// Steps that each grow by `ratio`. The defaults are those of Li and Coates (2017).
  static Grid geometric(int steps = 29, double ratio = 1.2) {
    detail::require(steps >= 1, "the grid's step count", steps, "it must be at least 1");
    detail::require_positive("the grid's ratio", ratio);
    std::vector<double> ends;
    double sum = 0;
    for (int j = 0; j < steps; ++j) ends.push_back(sum += std::pow(ratio, j + 1 - steps));
    for (double& end : ends) end /= sum;
    return Grid(std::move(ends));
  }

  /// Equal steps.
  static Grid uniform(int steps) { return geometric(steps, 1); }

  const std::vector<double>& ends() const { return ends_; }

 private:
  std::vector<double> ends_;
};

/// A grid with an integrator. The default is `Schedule::adaptive()`.
class Schedule {
 public:
  /// @cond INTERNAL
  enum class Method : std::uint8_t { adaptive, exact, euler };
  /// @endcond

  Schedule() = default;

  /// Exact steps, as long as the linearisation allows. A step is halved if relinearising at its end
  /// would move the mean by more than `tolerance` deviations. A linear model takes one step, and no
  /// flow takes more than `max_steps`, rejected ones included.
  static Schedule adaptive(double tolerance = default_tolerance,
                           int max_steps = default_max_steps) {
    detail::require_positive("the schedule's tolerance", tolerance);
    detail::require(max_steps >= 1, "the schedule's max_steps", max_steps, "it must be at least 1");
    Schedule schedule;
    schedule.tolerance_ = tolerance;
    schedule.max_steps_ = max_steps;
    return schedule;
  }

  /// One exact step. `Guided` goes straight to its damped Gauss-Newton steps instead, which is its
  /// default: on the acoustic model they find the mode more surely than a flow, in half the steps.
  static Schedule direct() { return exact(Grid::uniform(1)); }

  /// Steps that are exact for their linearisation, on a fixed grid.
  static Schedule exact(const Grid& grid) { return {Method::exact, grid}; }

  /// Euler steps with coefficients taken at each step's end. With the default grid this is what the
  /// papers run. It falls short on very sharp measurements.
  static Schedule euler(const Grid& grid = Grid::geometric()) { return {Method::euler, grid}; }

  /// @cond INTERNAL
  Method method() const { return method_; }
  double tolerance() const { return tolerance_; }
  int max_steps() const { return max_steps_; }

  /// The fixed grid's points; empty when adaptive.
  const std::vector<double>& ends() const { return ends_; }
  /// @endcond

 private:
  static constexpr double default_tolerance = 1;
  static constexpr int default_max_steps = 30;

  Schedule(Method method, const Grid& grid) : method_(method), ends_(grid.ends()) {}

  Method method_ = Method::adaptive;
  std::vector<double> ends_;
  double tolerance_ = default_tolerance;
  int max_steps_ = default_max_steps;
};

}  // namespace pflow
