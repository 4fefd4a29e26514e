/// @file
/// Special functions in forms that neither overflow nor lose their tails.
///
/// An argument outside a function's domain throws. A NaN `x` or `probability` gives NaN instead,
/// so that one failed particle cannot abort a step.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <limits>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>

namespace pflow {
namespace detail {

inline constexpr double root_half = 0.70710678118654752440;

/// Debye's expansion of K runs in powers of 1 / hypot(order, x). From this radius on, twelve terms
/// reach double precision.
inline constexpr double debye_radius = 30;
inline constexpr std::size_t debye_terms = 12;
using DebyeTable = std::array<std::array<double, debye_terms + 1>, debye_terms + 1>;

/// Entry (k, j) multiplies t^(k + 2j) in the polynomial u_k(t), which obeys
/// u_(k+1) = t^2 (1 - t^2) u_k' / 2 + the integral of (1 - 5 t^2) u_k / 8.
constexpr DebyeTable make_debye_table() {
  DebyeTable table = {};
  table[0][0] = 1;
  for (std::size_t k = 0; k < debye_terms; ++k) {
    for (std::size_t j = 0; j <= k; ++j) {
      const auto power = static_cast<double>(k + 2 * j);
      table[k + 1][j] += table[k][j] * (power / 2 + 1 / (8 * (power + 1)));
      table[k + 1][j + 1] -= table[k][j] * (power / 2 + 5 / (8 * (power + 3)));
    }
  }
  return table;
}

inline constexpr DebyeTable debye_table = make_debye_table();

/// U(t), the sum of u_k(t) / (-order)^k at t = order / radius, and t U'(t).
struct DebyeSeries {
  double value = 0;
  double slope = 0;
};

inline DebyeSeries debye_series(double order, double radius) {
  std::size_t terms = debye_terms;
  if (radius >= 100) terms = radius >= 1000 ? 4 : 7;
  const double step = -1 / radius;
  const double t_squared = (order * step) * (order * step);
  DebyeSeries series;
  for (std::size_t k = terms + 1; k-- > 0;) {
    DebyeSeries term;
    for (std::size_t j = k + 1; j-- > 0;) {
      term.value = term.value * t_squared + debye_table[k][j];
      term.slope = term.slope * t_squared + debye_table[k][j] * static_cast<double>(k + 2 * j);
    }
    series.value = series.value * step + term.value;
    series.slope = series.slope * step + term.slope;
  }
  return series;
}

/// e^x K_order(x), and K_(order+1)(x) / K_order(x).
struct BesselStart {
  double scaled = 0;
  double ratio = 0;
};

/// For an order in [0, 1), from K = the integral of exp(-x cosh t) cosh(order t) over t > 0. The
/// trapezoid rule converges geometrically on it, for whole orders as for any other.
inline BesselStart bessel_k_start(double order, double x) {
  const double step = 1 / std::sqrt(20 + 2 * x);
  // The order below, not above: its integrand cannot overflow for a tiny x.
  const std::array<double, 2> growth = {std::exp(order * step), std::exp((1 - order) * step)};
  std::array<double, 2> power = {1, 1};
  std::array<double, 2> sum = {1, 1};
  for (int node = 1;; ++node) {
    const double half_sinh = std::sinh(0.5 * step * node);
    const double exponent = 2 * x * half_sinh * half_sinh;  // x (cosh t - 1)
    if (exponent > 45) break;
    const double weight = std::exp(-exponent);
    for (std::size_t i = 0; i < 2; ++i) {
      power[i] *= growth[i];
      sum[i] += weight * (power[i] + 1 / power[i]);
    }
  }
  return {0.5 * step * sum[0], sum[1] / sum[0] + 2 * order / x};
}

/// What Stirling's formula leaves of log Gamma(x), for x of 15 and more.
inline double stirling_rest(double x) {
  const double y = 1 / x / x;
  return (1.0 / 12 - y * (1.0 / 360 - y * (1.0 / 1260 - y * (1.0 / 1680 - y / 1188)))) / x;
}

inline double normal_cdf(double x) { return 0.5 * std::erfc(-x * root_half); }

inline void require_bessel_domain(double order, double x) {
  require(is_finite(order) && order >= 0, "order", order, "it must be finite and not negative");
  require(is_nan(x) || x == 0 || x >= 1e-300, "x", x, "it must be 0, or at least 1e-300");
}

}  // namespace detail

/// log K_order(x), the modified Bessel function of the second kind, for order >= 0 and x >= 0.
/// It is finite where K itself leaves a double's range, and takes no longer for a larger order.
inline double log_bessel_k(double order, double x) {
  detail::require_bessel_domain(order, x);
  if (!detail::is_finite(x)) return -x;
  if (x == 0) return std::numeric_limits<double>::infinity();
  const double radius = std::hypot(order, x);
  if (radius >= detail::debye_radius) {
    const double series = detail::debye_series(order, radius).value;
    return std::log(series * std::sqrt(0.5 * detail::pi / radius)) - radius +
           order * (std::log(order + radius) - std::log(x));
  }
  const int whole = static_cast<int>(order);
  const double fraction = order - whole;
  auto [scaled, ratio] = detail::bessel_k_start(fraction, x);
  double result = std::log(scaled) - x;
  for (int n = 1; n <= whole; ++n) {
    result += std::log(ratio);
    ratio = 1 / ratio + 2 * (fraction + n) / x;
  }
  return result;
}

/// K_(order+1)(x) / K_order(x), for order >= 0 and x >= 0.
inline double bessel_k_ratio(double order, double x) {
  detail::require_bessel_domain(order, x);
  if (!detail::is_finite(x)) return detail::is_nan(x) ? x : 1;
  if (x == 0) return std::numeric_limits<double>::infinity();
  const double radius = std::hypot(order, x);
  if (radius >= detail::debye_radius) {
    // order / x - (log K)', since a difference of two large logs would lose digits.
    const detail::DebyeSeries series = detail::debye_series(order, radius);
    return (order + radius) / x + x / radius / radius * (0.5 + series.slope / series.value);
  }
  const int whole = static_cast<int>(order);
  const double fraction = order - whole;
  double ratio = detail::bessel_k_start(fraction, x).ratio;
  for (int n = 1; n <= whole; ++n) ratio = 1 / ratio + 2 * (fraction + n) / x;
  return ratio;
}

/// log Gamma(x) for x > 0. Unlike `std::lgamma`, it writes no global, so threads may share it.
inline double log_gamma(double x) {
  detail::require(detail::is_nan(x) || x > 0, "x", x, "it must be positive");
  if (!detail::is_finite(x)) return x;
  if (x < 1) return std::log(std::tgamma(x + 1)) - std::log(x);
  if (x < 15) return std::log(std::tgamma(x));
  return (x - 0.5) * (std::log(x) - 1) + 0.5 * (detail::log_two_pi - 1) + detail::stirling_rest(x);
}

/// The log of the standard normal distribution function, accurate in both tails.
inline double log_normal_cdf(double x) {
  if (x > 0) return std::log1p(-0.5 * std::erfc(x * detail::root_half));
  if (x > -30) return std::log(0.5 * std::erfc(-x * detail::root_half));
  // erfc underflows near -38, so use the asymptotic series of Mills's ratio.
  const double y = 1 / x / x;
  double series = 1;
  for (int odd = 13; odd > 0; odd -= 2) series = 1 - odd * y * series;
  return -0.5 * x * x - 0.5 * detail::log_two_pi + std::log(series) - std::log(-x);
}

/// The point below which a standard normal has this `probability`. It is infinite at 0 and 1.
inline double normal_quantile(double probability) {
  if (detail::is_nan(probability)) return probability;
  detail::require_fraction("probability", probability);
  const double centred = probability - 0.5;
  if (std::abs(centred) <= 0.25) {
    // Halley's method on erf, which keeps the relative accuracy near zero.
    double x = centred * std::sqrt(2 * detail::pi) * (1 + detail::pi / 3 * centred * centred);
    for (int pass = 0; pass < 2; ++pass) {
      const double newton = (0.5 * std::erf(x * detail::root_half) - centred) *
                            std::exp(0.5 * (x * x + detail::log_two_pi));
      x -= newton / (1 + 0.5 * x * newton);
    }
    return x;
  }
  const double tail = centred < 0 ? probability : 1 - probability;
  if (tail == 0) return std::copysign(std::numeric_limits<double>::infinity(), centred);
  // Halley's method on the log of the tail, from Hastings's approximation (error below 4.5e-4).
  const double log_tail = std::log(tail);
  const double t = std::sqrt(-2 * log_tail);
  double x = (2.515517 + t * (0.802853 + t * 0.010328)) /
                 (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) -
             t;
  for (int pass = 0; pass < 2; ++pass) {
    const double log_cdf = log_normal_cdf(x);
    const double slope = std::exp(-0.5 * (x * x + detail::log_two_pi) - log_cdf);
    const double newton = (log_cdf - log_tail) / slope;
    x -= newton / (1 + 0.5 * (x + slope) * newton);
  }
  return std::copysign(x, centred);
}

}  // namespace pflow
