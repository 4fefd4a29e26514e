/// @file
/// What every Gaussian filter needs for a scan of detections: a test for one, the depth of its
/// gate, and the sums behind its association probabilities.
#pragma once

#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/kalman/detail/scans/screen.hpp>

namespace pflow::detail {

template <class Parts>
class CombinedObservation;
template <class Likelihood, class Range>
struct RepeatedParts;
template <class First, class... Rest>
struct ListedParts;

/// Whether it is a scan, or a product of which a scan is a part.
template <class Observation>
inline constexpr bool holds_scan = is_scan<Observation>;
template <class Likelihood, class Range>
inline constexpr bool holds_scan<CombinedObservation<RepeatedParts<Likelihood, Range>>> =
    holds_scan<typename RepeatedParts<Likelihood, Range>::Part>;
template <class... Part>
inline constexpr bool holds_scan<CombinedObservation<ListedParts<Part...>>> = (holds_scan<Part> ||
                                                                               ...);

/// A term whose log-weight is surely this far below another's is left out.
inline constexpr double gate_depth = 22;

/// log c_j, or a bound on it if it depends on the components `p`.
template <class Scan, class Point>
double log_weight_bound(const Scan& scan, Index j, [[maybe_unused]] const Point& p) {
  if constexpr (Scan::has_constant_weights) return scan.log_weight(j, p);
  return scan.log_weight_bound(j);
}

/// Sums the weights of a scan's terms in the caller's `Associations`, if there are any. They hold
/// logs while this lives, and probabilities afterwards, however the update ends.
template <class Scan>
class AssociationSums {
 public:
  explicit AssociationSums(const Scan& scan) : wanted_(scan.associations()) {
    if (wanted_ == nullptr) return;
    wanted_->detections.assign(static_cast<std::size_t>(scan.detections()), log_total_);
    wanted_->missed = log_total_;
  }
  AssociationSums(const AssociationSums&) = delete;
  AssociationSums& operator=(const AssociationSums&) = delete;

  ~AssociationSums() {
    if (wanted_ == nullptr) return;
    for (double& share : wanted_->detections) share = share_of(share);
    wanted_->missed = is_finite(log_total_) ? share_of(wanted_->missed) : 1;
  }

  /// The miss is term -1.
  void add(Index j, double log_weight) {
    if (wanted_ == nullptr || !is_finite(log_weight)) return;
    for (double* sum : {&log_total_, j < 0 ? &wanted_->missed : &wanted_->detections[j]}) {
      *sum = is_finite(*sum) ? log_add(*sum, log_weight) : log_weight;
    }
  }

 private:
  double share_of(double log_weight) const {
    return is_finite(log_weight) ? std::exp(log_weight - log_total_) : 0;
  }

  decltype(std::declval<const Scan&>().associations()) wanted_;
  double log_total_ = -infinity<double>;
};

}  // namespace pflow::detail
