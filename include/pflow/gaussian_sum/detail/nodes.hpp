/// @file
/// The steps of a lattice, and quadrature nodes of a Student-t's random scale.
#pragma once

#include <array>
#include <pflow/gaussian_sum/detail/rules.hpp>
#include <pflow/math/special.hpp>

namespace pflow::detail::sum {

/// Irrational steps in (0, 1), one for each coordinate of a lattice.
inline double stride(Index j) {
  constexpr std::array<double, 4> first{0.6180339887, 0.4142135624, 0.7320508076, 0.3027756377};
  const Index lap = j / 4;
  const double value = first[j % 4] * (1 + 2.6457513111 * static_cast<double>(lap));
  return value - std::floor(value);
}

/// Student-t noise is Gaussian given a precision ~ Gamma(nu/2, nu/2). This is an even grid in the
/// precision's log, which also covers its posterior after `size` numbers with this squared
/// `misfit`.
class ScaleGrid {
 public:
  ScaleGrid(double degrees, Index size, double misfit) : shape_(degrees / 2) {
    const auto reach = [](double shape) {
      return std::sqrt(2 * rule::scale_depth / shape) + rule::scale_depth / shape;
    };
    const double later = shape_ + static_cast<double>(size) / 2;
    top_ = std::log((1 + reach(later)) * later / shape_);
    const double bottom = std::min(0.0, std::log(later / (shape_ + misfit / 2))) -
                          std::min(reach(shape_), 2 * rule::scale_depth);
    step_ = std::max(std::min(1.0, rule::scale_step / std::sqrt(later)),
                     (top_ - bottom) / rule::most_scales);
    count_ = static_cast<Index>((top_ - bottom) / step_) + 1;
    constant_ = shape_ * std::log(shape_) - log_gamma(shape_) + std::log(step_);
  }

  Index count() const { return count_; }
  double variance(Index k) const { return std::exp(-at(k)); }
  double log_weight(Index k) const { return constant_ + shape_ * (at(k) - std::exp(at(k))); }

 private:
  double at(Index k) const { return top_ - step_ * static_cast<double>(k); }

  double shape_;
  double top_;
  double step_;
  double constant_;
  Index count_;
};

}  // namespace pflow::detail::sum
