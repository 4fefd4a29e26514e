#include "support/axis.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace examples {
namespace {

/// Keeps the arithmetic on spans and ticks from overflowing.
constexpr double largest_shown = 1e250;

/// The smallest of 1, 2 or 5 times a power of ten that is at least `least`.
double round_step(double least) {
  const double power = std::pow(10.0, std::floor(std::log10(least)));
  for (const double factor : {1.0, 2.0, 5.0}) {
    if (factor * power >= least) return factor * power;
  }
  return 10 * power;
}

std::vector<double> multiples_between(double low, double high, double step) {
  std::vector<double> values;
  for (auto i = static_cast<long long>(std::ceil(low / step));
       static_cast<double>(i) * step <= high; ++i) {
    values.push_back(static_cast<double>(i) * step);
  }
  return values;
}

std::vector<Tick> linear_ticks(double low, double high, double most) {
  const double step = round_step((high - low) / most);
  const double magnitude = std::max(std::abs(low), std::abs(high));
  const int digits = std::max(6, static_cast<int>(std::ceil(std::log10(magnitude / step))) + 1);
  std::vector<Tick> ticks;
  for (const double value : multiples_between(low, high, step)) {
    ticks.push_back({value, fmt::format("{:.{}g}", value, digits)});
  }
  return ticks;
}

/// `low` and `high` are exponents of ten.
std::vector<Tick> logarithmic_ticks(double low, double high, double most) {
  if (high - low < 1) return linear_ticks(std::pow(10.0, low), std::pow(10.0, high), most);
  const double decades = std::max(1.0, round_step((high - low) / most));
  const bool has_room_between = 3 * (high - low) <= most + 2;
  std::vector<Tick> ticks;
  for (const double exponent : multiples_between(low - 1, high, decades)) {
    for (const double factor : {1.0, 2.0, 5.0}) {
      const double position = exponent + std::log10(factor);
      if (position < low || position > high || (factor > 1 && !has_room_between)) continue;
      const double value = factor * std::pow(10.0, exponent);
      ticks.push_back({value, fmt::format("{:g}", value)});
    }
  }
  return ticks;
}

}  // namespace

void Extent::include(double value) {
  low = std::min(low, value);
  high = std::max(high, value);
}

Axis::Axis(const Extent& extent, bool logarithmic) : logarithmic_(logarithmic) {
  if (extent.low <= extent.high) {
    low_ = logarithmic ? std::log10(extent.low) : extent.low;
    high_ = logarithmic ? std::log10(extent.high) : extent.high;
  }
  const double magnitude = logarithmic ? 1 : std::max(std::abs(low_), std::abs(high_));
  const bool flat = span() <= std::max(1e-10 * magnitude, 1 / largest_shown);
  set_span(flat ? std::max(0.2 * magnitude, 1.0) : 1.08 * span());
}

bool Axis::can_show(double value, bool logarithmic) {
  return value <= largest_shown && value >= (logarithmic ? 1 / largest_shown : -largest_shown);
}

void Axis::set_span(double span) {
  const double centre = (low_ + high_) / 2;
  low_ = centre - span / 2;
  high_ = centre + span / 2;
}

double Axis::fraction(double value) const {
  return ((logarithmic_ ? std::log10(value) : value) - low_) / span();
}

std::vector<Tick> Axis::ticks(double most) const {
  return logarithmic_ ? logarithmic_ticks(low_, high_, most) : linear_ticks(low_, high_, most);
}

}  // namespace examples
