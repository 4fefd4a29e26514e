/// @file
/// How far a measurement lies from its prediction, on the scale of a chi-squared number.
#pragma once

#include <cmath>
#include <limits>
#include <pflow/core/report.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/model/observation.hpp>

namespace pflow::detail {

/// The chance that a chi-squared number exceeds x. For whole degrees of freedom it is a finite sum
/// (Abramowitz and Stegun, 26.4.4 and 26.4.5).
inline double chi_squared_tail(double x, Index degrees) {
  if (x <= 0) return 1;
  if (!is_finite(x)) return 0;
  const double half = x / 2;
  const bool odd = degrees % 2 == 1;
  double tail = odd ? std::erfc(std::sqrt(half)) : 0;
  double log_term = odd ? std::log(4 * half / pi) / 2 - half : -half;
  for (Index k = odd ? 3 : 2; k <= degrees; k += 2) {
    tail += std::exp(log_term);
    log_term += std::log(x / static_cast<double>(k));
  }
  return tail;
}

/// The innovation under `helper`'s update of `belief`.
template <class Model, class Helper, class Observation>
Innovation innovation_of(const Model& model, const Helper& helper, const Observation& observation,
                         const Belief<Model>& belief) {
  if (!informs(observation)) return {};
  const auto updated = helper.update(model, observation, belief, belief.mean);
  constexpr double unknown = std::numeric_limits<double>::quiet_NaN();
  if (!updated.valid) return {unknown, observation.count(), unknown};
  return {updated.squared_innovation, observation.count(), updated.log_likelihood};
}

}  // namespace pflow::detail
