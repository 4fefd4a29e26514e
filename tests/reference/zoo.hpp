/// @file
/// Ordinary models on which filters go wrong. A new one costs no compiling.
///
/// Each lists its name, f, h, the prior's mean and deviations, q, r and the number of updates. Then
/// come the method, the grid, the predictions for each update, the runs and the true start.
#pragma once

#include <stdexcept>

#include "case.hpp"

namespace reference {
namespace zoo_parts {

using X = const Point&;
using std::cos;
using std::sin;

inline Point same(X x, int /*step*/) { return x; }

inline Function times(double factor, double shift = 0) {
  return [=](X x, int) { return Point{factor * x[0] + shift}; };
}

/// A lithium cell's voltage by its charge: nearly flat between sharp bends.
inline Point voltage(X x, int /*k*/) {
  constexpr std::array charge{0.0, 0.05, 0.1, 0.3, 0.35, 0.65, 0.7, 0.95, 1.0};
  constexpr std::array volts{2.5, 3.1, 3.2, 3.205, 3.28, 3.285, 3.33, 3.335, 3.6};
  const double u = std::clamp(x[0], 0.0, 1.0);
  const auto i = std::upper_bound(charge.begin() + 1, charge.end() - 1, u) - charge.begin();
  return {volts[i] + (u - charge[i]) * (volts[i] - volts[i - 1]) / (charge[i] - charge[i - 1])};
}

inline Point three_carriers(X x, int k) {
  Point z{};
  for (std::size_t i = 0; i < 3; ++i) {
    const double direction = 1.1 * static_cast<double>(i) + 0.03 * k;
    const double phase = x[0] * cos(direction) + x[1] * sin(direction);
    z[2 * i] = cos(phase);
    z[2 * i + 1] = sin(phase);
  }
  return z;
}

inline Point six_saturating(X x, int /*k*/) {
  Point z{};
  for (int i = 0; i < 6; ++i) z[i] = std::tanh(x[i] + 0.5 * x[(i + 1) % 6]);
  return z;
}

inline Point growth(X x, int j) {
  return {x[0] / 2 + 25 * x[0] / (1 + x[0] * x[0]) + 8 * cos(1.2 * j)};
}

inline Point logistic_map(X x, int /*j*/) {
  const double u = std::clamp(x[0], 0.0, 1.0);
  return {3.8 * u * (1 - u)};
}

inline Point pendulum(X x, int /*j*/) {
  const double rate = x[1] - 0.02 * 9.81 * sin(x[0]);
  return {x[0] + 0.02 * rate, rate};
}

inline Point bouncing_ball(X x, int /*j*/) {
  const double height = x[0] + 0.01 * x[1];
  const double bounce = height < 0 ? -0.8 : 1;
  return {bounce * height, bounce * (x[1] - 0.0981)};
}

inline Point van_der_pol(X x, int /*j*/) {
  return {x[0] + 0.02 * x[1], x[1] + 0.02 * (3 * (1 - x[0] * x[0]) * x[1] - x[0])};
}

inline Point lorenz(X x, int /*j*/) {
  return {x[0] + 0.1 * (x[1] - x[0]), x[1] + 0.01 * (x[0] * (28 - x[2]) - x[1]),
          x[2] + 0.01 * (x[0] * x[1] - 8 * x[2] / 3)};
}

inline Point triple_product(X x, int k) { return {k < 5 ? x[0] * x[1] * x[2] : x[k % 3]}; }

inline Point six_squares(X x, int k) {
  Point z = x;
  for (double& entry : z) entry *= k < 5 ? entry : 1;
  return z;
}

/// In decibels, at a receiver that circles the origin.
inline Point signal_strength(X x, int k) {
  return {-20 * std::log10(0.5 + std::hypot(x[0] - 6 * cos(0.15 * k), x[1] - 6 * sin(0.15 * k)))};
}

/// The states are the logs of the top rate and of the concentration that gives half of it.
inline Point enzyme_rate(X x, int k) {
  const double concentration = 0.05 * std::pow(1.3, k);
  return {std::exp(x[0]) * concentration / (std::exp(x[1]) + concentration)};
}

inline Point tank(X x, int j) {
  return {x[0] - 0.02 * std::sqrt(std::max(x[0], 0.0)) + (j % 200 < 80 ? 0.04 : 0)};
}

inline Point duffing(X x, int j) {
  const double speed = x[1] + 0.05 * (x[0] * (1 - x[0] * x[0]) - 0.25 * x[1] + 0.3 * cos(0.05 * j));
  return {x[0] + 0.05 * speed, speed};
}

/// In logs.
inline Point predator_and_prey(X x, int /*j*/) {
  const double prey = x[0] + 0.05 * (1 - std::exp(x[1]));
  return {prey, x[1] + 0.05 * (std::exp(prey) - 1)};
}

inline Point eight_neurons(X x, int /*k*/) {
  Point z{};
  for (int i = 0; i < 8; ++i)
    z[i] = 1 / (1 + std::exp(x[(3 * i + 1) % 5] * (i < 5 ? 1 : -1) - 2 * x[i % 5]));
  return z;
}

inline std::vector<double> all(std::size_t size, double value) { return std::vector(size, value); }

/// A constant-velocity target, seen with the deviations s in range and s / 300 in bearing. Its
/// position has the prior variance p.
inline Case radar(const std::string& name, double q, double s, double p) {
  const double wide = std::sqrt(p);
  return {name, {}, {}, {300, 150, 1, 1}, {wide, wide, 1, 1}, {q}, {s, s / 300}, 50, Method::ekf,
          {},   1,  40};
}

// clang-format off
inline std::vector<Case> cases() {
  constexpr Method grid = Method::grid;
  constexpr Method bootstrap = Method::large_bootstrap;
  const Function wavy = [](X x, int) { return Point{x[0] + 0.3 * sin(2 * x[0])}; };
  return {
    // Controls.
    {"linear", times(0.95), same, {0}, {1}, {0.3}, {0.5}, 40, grid, {-8, 8, 0.04}},
    {"growth", growth, [](X x, int) { return Point{x[0] * x[0] / 20}; },
     {0.5}, {2.2}, {3.16}, {1}, 40, grid, {-45, 45, 0.1}},
    {"sine", times(1, 0.2),
     [](X x, int k) { return Point{sin((k > 10 && k % 2 == 1 ? 1.13 : 1) * x[0])}; },
     {0}, {10}, {0.02}, {0.05}, 40, grid, {-70, 70, 0.01}},

    // Sensors that are flat in places.
    {"dead_zone", times(0.9),
     [](X x, int) { return Point{std::max(x[0] - 1, 0.0) + std::min(x[0] + 1, 0.0)}; },
     {0}, {0.5}, {0.2}, {0.02}, 100, grid, {-3.5, 3.5, 0.01}},
    {"hinge", same, [](X x, int) { return Point{std::max(x[0] - 1.8, 0.0)}; },
     {0}, {1}, {0.01}, {0.05}, 20, grid, {-6, 6, 0.005}, 1, 100},
    {"saturation", times(0.98), [](X x, int) { return Point{std::clamp(x[0], -1.0, 1.0)}; },
     {0}, {1.5}, {0.3}, {0.05}, 100, grid, {-10, 10, 0.02}},
    {"quantiser", same, [](X x, int) { return Point{std::floor(x[0])}; },
     {0.5}, {0.2}, {0.05}, {0.05}, 100, grid, {-4, 5, 0.01}},
    {"bump", times(1, 0.15), [](X x, int) { return Point{std::exp(-x[0] * x[0] / 0.08)}; },
     {-6}, {2}, {0.02}, {0.05}, 80, grid, {-18, 18, 0.005}},
    {"battery", times(1, -0.002), voltage,
     {0.7}, {0.1}, {0.001}, {0.005}, 200, grid, {-0.4, 1.4, 0.0005}, 1, 40},

    // Periodic sensors with a reading to spare.
    {"i_and_q", same,
     [](X x, int k) { const double w = k < 6 ? 1 : 1.13; return Point{cos(w * x[0]), sin(w * x[0])}; },
     {0}, {10}, {0.02}, {0.1, 0.1}, 20, grid, {-60, 60, 0.01}},
    {"code_and_carrier", same, [](X x, int) { return Point{x[0], sin(x[0]), cos(x[0])}; },
     {0}, {20}, {0.02}, {8, 0.1, 0.1}, 40, grid, {-120, 120, 0.01}},
    {"three_carriers", same, three_carriers,
     {0, 0}, {4, 4}, {0, 0}, all(6, 0.2), 12, grid, {-20, 20, 0.04}},

    // Motions whose small errors add up.
    {"double_well", [](X x, int) { return Point{x[0] + 0.01 * (x[0] - x[0] * x[0] * x[0])}; }, same,
     {0.2}, {0.1}, {0.05}, {1}, 20, grid, {-3, 3, 0.025}, 100},
    {"logistic_map", logistic_map, same,
     {0.4}, {0.05}, {0.002}, {0.1}, 60, grid, {-0.1, 1.1, 0.0004}},
    {"switched_on", [](X x, int j) { return Point{x[0] + (j > 150 ? 0.05 * sin(3 * x[0]) : 0)}; },
     same, {0}, {0.5}, {0.005}, {1}, 20, grid, {-4, 4, 0.0025}, 20},
    {"end_stop", [](X x, int j) { return Point{std::min(x[0] + (j < 150 ? 0.02 : -0.02), 2.7)}; },
     same, {0}, {0.3}, {0.01}, {0.5}, 20, grid, {-2.5, 3, 0.0025}, 10},
    {"pendulum", pendulum, [](X x, int) { return Point{sin(x[0])}; },
     {0, 6.26}, {0.05, 0.2}, {0, 0.01}, {0.3}, 60, bootstrap, {}, 5, 10},
    {"bouncing_ball", bouncing_ball, same,
     {5, 0}, {0.3, 0.3}, {0.001, 0.01}, {0.2}, 40, bootstrap, {}, 10, 10},
    {"van_der_pol", van_der_pol, same,
     {0, 0}, {1, 1}, {0.005, 0.005}, {0.5}, 12, bootstrap, {}, 100, 10},
    {"lorenz", lorenz, same,
     {1.5, -1.5, 25}, all(3, 1.4), all(3, 0.05), {2}, 50, bootstrap, {}, 10, 10},

    // A truth in the prior's tail, and many bent readings at once.
    {"start_5_sd_off", same, wavy, {0}, {1}, {0.01}, {0.3}, 20, grid, {-6, 10, 0.005}, 1, 20, {5}},
    {"start_7_sd_off", same, wavy, {0}, {1}, {0.01}, {0.3}, 20, grid, {-6, 10, 0.005}, 1, 20, {7}},
    {"six_saturating", same, six_saturating,
     all(6, 0), all(6, 1), all(6, 0.1), all(6, 0.3), 20, Method::truth_alone, {}, 1, 40},

    // Kin of those: off the probes' axes, many peaks, and chaos with no noise.
    {"triple_product", same, triple_product,
     all(3, 0), all(3, 1), all(3, 0.01), {0.1}, 20, Method::truth_alone},
    {"six_squares", same, six_squares,
     all(6, 0.5), all(6, 1), all(6, 0.01), all(6, 0.1), 10, Method::truth_alone},
    {"noiseless_lorenz", lorenz, same,
     {1.5, -1.5, 25}, all(3, 1.4), all(3, 0), {2}, 100, Method::truth_alone, {}, 10, 10},

    // From other fields.
    {"fold", times(1, 0.1), [](X x, int) { return Point{std::abs(x[0] - 1)}; },
     {0}, {3}, {0.1}, {0.1}, 40, grid, {-18, 22, 0.02}},
    {"stiction", [](X x, int) { return Point{x[0] - std::clamp(x[0], -0.02, 0.02)}; }, same,
     {0}, {1}, {0.01}, {0.5}, 20, grid, {-6, 6, 0.002}, 5},
    {"ricker", [](X x, int) { return Point{x[0] + 2.6 * (1 - std::exp(x[0]))}; },
     [](X x, int) { return Point{std::exp(x[0])}; },
     {-0.5}, {0.3}, {0.03}, {0.3}, 50, grid, {-9, 2, 0.003}},
    {"encoder", times(1, 0.13), [](X x, int) { return Point{x[0] - std::floor(x[0])}; },
     {0}, {0.6}, {0.02}, {0.05}, 40, grid, {-4, 10, 0.005}},
    {"tank", tank, [](X x, int) { return Point{std::min(x[0], 1.5)}; },
     {1}, {0.4}, {0.01}, {0.1}, 50, grid, {-2, 5, 0.004}, 8},
    {"signal_strength", same, signal_strength, {0, 0}, {5, 5}, {0, 0}, {2}, 40, grid, {-25, 25, 0.1}},
    {"enzyme", same, enzyme_rate, {0, 0}, {0.7, 1}, {0, 0}, {0.05}, 25, grid, {-5.5, 5.5, 0.01}},
    {"duffing", duffing, same, {0, 0}, {0.5, 0.5}, {0.002, 0.02}, {0.5}, 30, bootstrap, {}, 10, 10},
    {"predator_and_prey", predator_and_prey, [](X x, int) { return Point{std::exp(x[0])}; },
     {0.5, 0}, {0.5, 0.7}, {0.01, 0.01}, {0.4}, 30, bootstrap, {}, 10, 10},
    {"eight_neurons", same, eight_neurons,
     all(5, 0), all(5, 1), all(5, 0.05), all(8, 0.1), 20, Method::truth_alone},

    radar("radar_plain", 0.1, 1, 1),
    radar("radar_agile", 1, 1, 1),
    radar("radar_sharp", 1, 0.1, 1),
    radar("radar_sharp_wide", 0.1, 0.1, 100),
    radar("radar_vague_wide", 0.01, 5, 100),
  };
}
// clang-format on

}  // namespace zoo_parts

inline const std::vector<Case>& zoo() {
  static const std::vector<Case> cases = zoo_parts::cases();
  return cases;
}

inline const Case& case_named(const std::string& name) {
  for (const Case& c : zoo()) {
    if (c.name == name) return c;
  }
  throw std::logic_error("the zoo has no case " + name);
}

}  // namespace reference
