/// @file
/// The distribution function of a Poisson, binomial or negative binomial count.
///
/// It adds up the probabilities from the count outwards, by Panjer's (1981) recursion. A wide
/// distribution takes Edgeworth's series instead, and a long tail the incomplete beta function.
#pragma once

#include <pflow/math/detail/count_terms.hpp>
#include <pflow/math/detail/tails.hpp>

namespace pflow::detail {

/// A Poisson, binomial or negative binomial law, which its mean and variance tell apart: the
/// probability of k is a + b / k times that of k - 1 (Panjer 1981).
class CountTails {
 public:
  /// `dispersion` is the variance over the mean: 1, 1 - chance, or 1 + mean / size.
  CountTails(double mean, double dispersion) : mean_(mean), dispersion_(dispersion) {}

  /// P(X <= `count`), where `mass` is P(X = `count`).
  double at_most(double count, double mass) const {
    if (is_nan(mass)) return mass;
    if (!(mass > 0 && mass < 1)) return mass > 0 || count > mean_ ? 1 : 0;
    const double deviation = std::sqrt(mean_) * std::sqrt(dispersion_);
    const double skewness = (2 * dispersion_ - 1) / deviation;
    if (deviation > 1e3 && skewness < 1e-3) {
      // Edgeworth's series, whose next term is below 1e-7.
      const double z = (count - mean_ + 0.5) / deviation;
      const double density = std::exp(-(z * z + log_two_pi) / 2);
      return std::clamp(normal_cdf(z) - skewness / 6 * (z * z - 1) * density, 0.0, 1.0);
    }
    return dispersion_ > 4 ? by_beta(count, mass) : by_sum(count, mass);
  }

 private:
  double ratio(double k) const { return (mean_ + (dispersion_ - 1) * (k - 1)) / (dispersion_ * k); }

  /// Adds up the tail that lies away from the mean.
  double by_sum(double count, double mass) const {
    double sum = 0;
    if (count <= mean_) {
      // Counted apart from `count`, which a step of 1 may not change.
      for (double steps = 0; steps <= count && mass > 1e-17 * sum; ++steps) {
        sum += mass;
        if (steps < count) mass /= ratio(count - steps);
      }
      return std::min(sum, 1.0);
    }
    for (double steps = 1; mass > 1e-17; ++steps)
      sum += mass *= std::max(ratio(count + steps), 0.0);
    return 1 - sum;
  }

  /// A negative binomial's long tail, as an incomplete beta function.
  double by_beta(double count, double mass) const {
    const double x = 1 / dispersion_;
    const double size = mean_ / (dispersion_ - 1);
    const double front = mass * (size + count) * (1 - x);
    if (x < (size + 1) / (size + count + 3)) return front / beta_fraction(size, count + 1, x);
    return 1 - front / beta_fraction(count + 1, size, 1 - x);
  }

  double mean_;
  double dispersion_;
};

}  // namespace pflow::detail
