/// @file
/// Tail probabilities of squared distances. They are kept in logs, so that none underflows.
#pragma once

#include <algorithm>
#include <pflow/math/special.hpp>

namespace pflow::detail {

/// b0 + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method, where `part(n)` gives a_n and b_n.
template <class Part>
double continued_fraction(double b0, const Part& part) {
  double value = b0;
  double above = b0;
  double below = 0;
  for (int n = 1; n < 10000; ++n) {
    const auto [a, b] = part(n);
    above = b + a / above;
    below = 1 / (b + a * below);
    value *= above * below;
    if (std::abs(above * below - 1) < 1e-13) break;
  }
  return value;
}

class ChiSquared {
 public:
  explicit ChiSquared(Index degrees)
      : shape_(static_cast<double>(degrees) / 2), log_gamma_(degrees > 0 ? log_gamma(shape_) : 0) {}

  /// log P(X > x) (Abramowitz and Stegun, 6.5.29 and 6.5.31).
  double log_tail(double x) const {
    if (x <= 0) return 0;
    if (!is_finite(x)) return -x;
    const double y = x / 2;
    if (y > shape_ + 1) {
      const auto part = [&](int n) { return std::pair(n * (shape_ - n), y + 2 * n + 1 - shape_); };
      return log_front(y) - std::log(continued_fraction(y + 1 - shape_, part));
    }
    double sum = 0;
    double term = 1 / shape_;
    for (int n = 1; term > 1e-16 * sum; ++n) {
      sum += term;
      term *= y / (shape_ + n);
    }
    return std::log1p(-sum * std::exp(log_front(y)));
  }

  /// The inverse of `log_tail`. Newton's method runs on log(-log_tail), which is close to linear
  /// in log x.
  double quantile(double log_chance) const {
    if (!is_finite(log_chance) || log_chance < -1e300) return -log_chance;
    if (log_chance > -1e-100) return 0;
    const double longest_step = 3 / std::sqrt(shape_) + 10 / shape_;
    double x = 2 * (shape_ - log_chance);
    if (x > 1e9 * shape_) return -2 * log_chance;  // where the slope would be lost to rounding
    for (int pass = 0; pass < 100; ++pass) {
      const double hazard = std::max(-log_tail(x), 1e-300);
      const double slope = std::exp(log_front(x / 2) + hazard) / hazard;
      const double step = std::log(-log_chance / hazard) / slope;
      x *= std::exp(std::clamp(step, -longest_step, longest_step));
      if (std::abs(step) < 1e-4) break;
    }
    return x;
  }

 private:
  double log_front(double y) const { return shape_ * std::log(y) - y - log_gamma_; }

  double shape_;
  double log_gamma_;
};

/// The incomplete beta function is x^a (1 - x)^b / B(a, b) over this (Abramowitz and Stegun,
/// 26.5.8). It converges quickly for x below (a + 1) / (a + b + 2).
inline double beta_fraction(double a, double b, double x) {
  const auto part = [&](int n) {
    const int m = n / 2;
    const double above = n % 2 == 0 ? m * (b - m) : -(a + m) * (a + b + m);
    return std::pair(above * x / ((a + n - 1) * (a + n)), 1.0);
  };
  return a * continued_fraction(1, part);
}

/// log P(|e|^2 > distance), for `count` whitened Student-t numbers e.
inline double log_student_t_tail(double distance, Index count, double degrees) {
  if (distance <= 0) return 0;
  if (!is_finite(distance)) return -distance;
  const double half = degrees / 2;
  const double half_count = static_cast<double>(count) / 2;
  const double log_front = log_gamma(half + half_count) - log_gamma(half) - log_gamma(half_count) -
                           half * std::log1p(distance / degrees) -
                           half_count * std::log1p(degrees / distance);
  const auto log_beta = [&](double a, double b, double x) {
    return log_front - std::log(beta_fraction(a, b, x));
  };
  const double total = degrees + distance;
  if (distance / total > (half_count + 1) / (half + half_count + 2)) {
    return log_beta(half, half_count, degrees / total);
  }
  return std::log1p(-std::exp(log_beta(half_count, half, distance / total)));
}

}  // namespace pflow::detail
