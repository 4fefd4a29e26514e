/// @file
/// A measurement's innovation, and the chi-squared test that turns outliers away.
#pragma once

#include <pflow/kalman/detail/innovation.hpp>

namespace pflow {

/// Rejects measurements that lie too far from their prediction: `filter.update(z, Gate{0.999})`.
class Gate {
 public:
  /// `coverage` is the share of sound measurements that pass, if the model is right.
  explicit Gate(double coverage) : coverage_(coverage) {
    detail::require(detail::is_finite(coverage) && coverage > 0 && coverage < 1,
                    "the gate's coverage", coverage, "it must lie strictly between 0 and 1");
  }

  /// A distance of NaN passes, since it says nothing against the measurement.
  bool passes(const Innovation& innovation) const {
    return detail::is_nan(innovation.squared_distance) ||
           detail::chi_squared_tail(innovation.squared_distance, innovation.degrees_of_freedom) >=
               1 - coverage_;
  }

 private:
  double coverage_;
};

}  // namespace pflow
