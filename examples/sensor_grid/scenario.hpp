/// @file
/// Either grid, and any filter on it, behind interfaces that hide their types.
#pragma once

#include <functional>
#include <memory>
#include <pflow/core/report.hpp>
#include <pflow/cycle/options.hpp>
#include <pflow/flow/schedule.hpp>
#include <string>
#include <vector>

namespace grid {

/// What a filter is made with.
struct Setup {
  pflow::Options options;
  pflow::Schedule schedule;
  /// Whether PF-PF and the UPF run their papers' Kalman recursions.
  bool with_recursion = false;
  double sigma_p = 0;
  int tile = 2;
  int moves = 0;
};

/// Takes in a measurement, and writes the new estimate.
using Tracker = std::function<pflow::Report(const Eigen::VectorXd& z, Eigen::VectorXd& estimate)>;

struct Recording {
  std::vector<Eigen::VectorXd> states;
  std::vector<Eigen::VectorXd> measurements;
};

struct Scenario {
  std::function<Recording(std::uint64_t seed)> simulate;
  /// The name "reference" gives the Kalman filter or the Laplace filter.
  std::function<Tracker(const std::string& filter, const Setup& setup)> make;
};

Scenario linear_scenario(pflow::Index dimension, double sigma_z);
Scenario skewed_t_scenario(pflow::Index dimension);

}  // namespace grid
