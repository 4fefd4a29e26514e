/// @file
/// A sensor that misses the target now and then, and reports false alarms (Bar-Shalom and Tse
/// 1975).
#pragma once

#include <pflow/model/detail/scan.hpp>
#include <pflow/model/likelihood/gaussian.hpp>

namespace pflow {

namespace detail {

template <class Range>
struct AssociatedScan {
  const Range* detections;
  Associations* associations;
};

template <class Source, class Range>
Scan<Source, Range> scan_of(const Source& source, const Range& detections) {
  return {source, detections, nullptr};
}

template <class Source, class Range>
Scan<Source, Range> scan_of(const Source& source, const AssociatedScan<Range>& scan) {
  return {source, *scan.detections, scan.associations};
}

template <class Given>
using NumberOr = std::conditional_t<std::is_arithmetic_v<Given>, double, Given>;

}  // namespace detail

/// Pass this to `update` in place of the `detections`. If the update succeeds, it has filled in
/// `associations`.
template <class Range>
detail::AssociatedScan<Range> with_associations(const Range& detections,
                                                Associations& associations) {
  return {&detections, &associations};
}

/// See `clutter_likelihood`.
template <class Likelihood, class Probability, class Density>
class ClutterLikelihood {
 public:
  /// @cond INTERNAL
  static constexpr bool has_constant_weights = std::is_arithmetic_v<Probability>;

  ClutterLikelihood(Likelihood one_detection, Probability probability, Density density)
      : one_(std::move(one_detection)),
        probability_(detail::Generic<Probability>(std::move(probability))),
        density_(std::move(density)) {
    if constexpr (has_constant_weights) {
      const double chance = *probability_;
      detail::require(detail::is_finite(chance) && chance >= 0 && chance <= 1,
                      "the detection probability", chance, "it must lie in [0, 1]");
      log_detected_ = std::log(chance);
      log_miss_ = std::log1p(-chance);
    }
    if constexpr (std::is_arithmetic_v<Density>) log_rarity_ = log_inverse(*density_);
  }
  /// @endcond

  /// The likelihood of a detection that is the target's.
  const Likelihood& one() const { return one_; }

  /// Checks every detection. The result refers to the range.
  template <class Range>
  auto observe(const Range& detections) const {
    return detail::scan_of(*this, detections);
  }

  /// @cond INTERNAL
  template <class T, int N>
  PFLOW_INLINE T log_miss([[maybe_unused]] const Vector<T, N>& p) const {
    if constexpr (has_constant_weights) {
      return T(log_miss_);
    } else {
      return log(1 - probability_at(p));
    }
  }

  template <class T, int N>
  PFLOW_INLINE T log_detected([[maybe_unused]] const Vector<T, N>& p) const {
    if constexpr (has_constant_weights) {
      return T(log_detected_);
    } else {
      return log(probability_at(p));
    }
  }

  template <class Z>
  PFLOW_INLINE double log_rarity(Index /*j*/, [[maybe_unused]] const Z& z) const {
    if constexpr (std::is_arithmetic_v<Density>) {
      return log_rarity_;
    } else {
      return log_inverse((*density_)(z));
    }
  }
  /// @endcond

 private:
  static double log_inverse(double density) {
    detail::require(detail::is_finite(density) && density > 0, "the clutter density", density,
                    "it must be finite and positive at every detection");
    return -std::log(density);
  }

  /// NaN outside [0, 1], so that the update reports an invalid model.
  template <class T, int N>
  T probability_at(const Vector<T, N>& p) const {
    const T chance = detail::evaluate<1>(*probability_, 1, p)[0];
    return select(chance >= T(0) && chance <= T(1), chance, T(std::nan("")));
  }

  Likelihood one_;
  detail::Box<detail::Generic<Probability>> probability_;
  detail::Box<Density> density_;
  double log_detected_ = 0;
  double log_miss_ = 0;
  double log_rarity_ = 0;
};

/// A likelihood whose measurement is a range of detections, perhaps empty. At most one of them is
/// the target's, and follows `one_detection`. Log-likelihoods are then ratios to that of "every
/// detection is a false alarm".
///
/// `detection_probability` is a number, or a function of the components that `one_detection` reads.
/// `clutter_density` is the mean number of false alarms in a unit of measurement space: a number,
/// or a function of a detection.
template <class Likelihood, class Probability, class Density>
ClutterLikelihood<Likelihood, detail::NumberOr<Probability>, detail::NumberOr<Density>>
clutter_likelihood(Likelihood one_detection, Probability detection_probability,
                   Density clutter_density) {
  return ClutterLikelihood<Likelihood, detail::NumberOr<Probability>, detail::NumberOr<Density>>(
      std::move(one_detection), std::move(detection_probability), std::move(clutter_density));
}

}  // namespace pflow
