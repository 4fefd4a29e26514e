/// @file
/// The two parts of a Poisson log-probability, `log_poisson_peak(k) - half_deviance(k, mean)`.
///
/// Neither has large terms that cancel, and binomial and negative binomial probabilities are ratios
/// of Poisson ones (Loader 2000). So all three keep their digits at any count.
#pragma once

#include <pflow/math/functions.hpp>
#include <pflow/math/special.hpp>

namespace pflow::detail {

/// The log of a count's probability when the rate equals it. The count need not be whole.
inline double log_poisson_peak(double count) {
  constexpr int listed = 16;
  if (count >= listed) return -(log_two_pi + std::log(count)) / 2 - stirling_rest(count);
  static constexpr auto direct = [](double k) {
    return k > 0 ? k * (std::log(k) - 1) - log_gamma(k + 1) : 0;
  };
  if (!(count >= 0) || std::floor(count) < count) return direct(count);
  static const auto whole = [] {
    std::array<double, listed> values{};
    for (int k = 0; k < listed; ++k) values[k] = direct(k);
    return values;
  }();
  return whole[static_cast<int>(count)];
}

/// count log(count / mean) + mean - count, where 0 log 0 is 0.
template <class T>
PFLOW_INLINE T half_deviance(const T& count, const T& mean) {
  const auto none = count <= T(0);
  const T ratio = select(none, T(1), T(mean / select(none, T(1), count)));
  return select(none, mean, T(count * (ratio - 1 - log(ratio))));
}

/// The part of a binomial log-probability that does not depend on the chance.
inline double log_binomial_peak(double count, double trials) {
  return log_poisson_peak(count) + log_poisson_peak(trials - count) - log_poisson_peak(trials);
}

/// The rest, negated.
template <class T>
PFLOW_INLINE T half_binomial_deviance(const T& count, const T& trials, const T& chance) {
  return half_deviance(count, T(trials * chance)) +
         half_deviance(T(trials - count), T(trials * (1 - chance)));
}

}  // namespace pflow::detail
