/// @file
/// The likelihood of a scan in which at most one detection is the target's, as a ratio to that of
/// "every detection is clutter" (Bar-Shalom and Tse 1975).
///
/// L(x) = c0 + the sum over j of c_j g(z_j | x). Here g is one detection's likelihood, c0 = 1 - Pd
/// is the probability of a miss, and c_j is Pd over the clutter's density at z_j.
#pragma once

#include <iterator>
#include <optional>
#include <pflow/model/associations.hpp>
#include <pflow/model/detail/mapped_rows.hpp>
#include <pflow/model/detail/measured.hpp>

namespace pflow::detail {

/// One term of a scan: a detection with its weight, or the miss.
template <class Scan>
class ScanTerm : public ObservationBase<ScanTerm<Scan>> {
  using Detection = typename Scan::Detection;

 public:
  using Read = typename Scan::Read;
  static constexpr bool is_linear = Detection::is_linear && Scan::has_constant_weights;
  static constexpr bool is_gaussian = Detection::is_gaussian && Scan::has_constant_weights;

  /// The miss has the `index` -1.
  ScanTerm(const Scan& scan, Index index) : scan_(&scan), index_(index) {
    if (index >= 0) detection_.emplace(scan.detection(index));
  }

  Index count() const { return detection_ ? detection_->count() : 0; }

  template <class T, int N>
  T log_density(const Vector<T, N>& p) const {
    if (!detection_) return scan_->log_miss(p);
    return scan_->log_weight(index_, p) + detection_->log_density(p);
  }

  template <class T, int N>
  T log_scale(const Vector<T, N>& p) const {
    if (!detection_) return scan_->log_miss(p);
    return scan_->log_weight(index_, p) + detection_->log_scale(p);
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    if (detection_) detection_->linearise(p, rows);
  }

 private:
  const Scan* scan_;
  Index index_;
  std::optional<Detection> detection_;
};

/// Multiplies rows by a factor before `rows` gets them. Where it is zero they need not be finite.
template <class T, class Rows>
auto rows_times(const T& factor, Rows& rows) {
  const auto scale = [factor](const auto& a) {
    return tabulate<Like<T, Plain<decltype(a)>>>(a.rows(), a.cols(), [&](Index i, Index j) {
      return select(factor > T(0), T(factor * a(i, j)), T(0));
    });
  };
  const auto map = [scale](const auto& slopes, const auto& residual) {
    return std::pair{scale(slopes), scale(residual)};
  };
  return MappedRows{map, rows};
}

template <class Detection>
using HasExpectedValue = typename Detection::template Value<double>;

/// `Source` gives the likelihood `one()`, log c0 as `log_miss(p)`, and log c_j as
/// `log_detected(p)` + `log_rarity(j, z)`. Detections are
/// observed again when they are needed, so that a scan of any length allocates nothing.
template <class Source, class Range>
class Scan : public ObservationBase<Scan<Source, Range>> {
  using Element = Plain<decltype(*std::begin(std::declval<const Range&>()))>;

 public:
  using Detection =
      decltype(std::declval<const Source&>().one().observe(std::declval<const Element&>()));
  using Read = typename Detection::Read;
  static constexpr bool is_scan = true;
  static constexpr bool has_terms = true;
  static constexpr bool has_constant_weights = Source::has_constant_weights;

  Scan(const Source& source, const Range& range, Associations* associations)
      : source_(&source), range_(&range), associations_(associations) {
    for (const auto& z : range) {
      const auto detection = source.one().observe(z);
      require_density(detection);
      const Index measured = detection.count();
      require(measured > 0, "a detection", "empty", "it must hold at least one measured number");
      count_ = std::max(count_, measured);
      source.log_rarity(detections_++, z);  // It refuses a density that is not positive.
    }
  }

  Index count() const { return count_; }
  static bool informs() { return true; }
  Index detections() const { return detections_; }
  Index terms() const { return detections_ + 1; }
  ScanTerm<Scan> term(Index k) const { return {*this, k - 1}; }
  Detection detection(Index j) const { return source_->one().observe(*place(j)); }

  /// Where the caller wants them, or null.
  Associations* associations() const { return associations_; }

  template <class T, int N>
  PFLOW_INLINE T log_miss(const Vector<T, N>& p) const {
    return source_->log_miss(p);
  }

  template <class T, int N>
  PFLOW_INLINE T log_weight(Index j, const Vector<T, N>& p) const {
    return source_->log_detected(p) + T(source_->log_rarity(j, *place(j)));
  }

  /// log c_j is never above this.
  double log_weight_bound(Index j) const { return source_->log_rarity(j, *place(j)); }

  template <class T, int N>
  T log_density(const Vector<T, N>& p) const {
    return log_sum(p, log_miss(p));
  }

  /// The log of exp(`total`) plus the detections' terms.
  template <class T, int N>
  T log_sum(const Vector<T, N>& p, T total) const {
    for_each_detection(p, [&](Index /*j*/, const T& log_term) {
      const auto negligible = log_term < total - below_rounding;
      if (!all(negligible)) total = select(negligible, total, log_add(total, log_term));
    });
    return total;
  }

  /// Each detection's rows count by its share of the density at p, which gives the gradient.
  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    const T total = log_density(p);
    for_each_detection(p, [&](Index j, const T& log_term) {
      const auto counts = log_term > total - below_rounding;
      if (!any(counts)) return;
      auto shared = rows_times<T>(select(counts, exp((log_term - total) / 2), T(0)), rows);
      detection(j).linearise(p, shared);
    });
  }

  /// Calls `visit(j, log(c_j g(z_j | p)))`.
  template <class T, int N, class Visit>
  PFLOW_INLINE void for_each_detection(const Vector<T, N>& p, const Visit& visit) const {
    if (detections_ == 0) return;
    const T log_detected = source_->log_detected(p);
    const auto each = [&](const auto& log_density_of) {
      Index j = 0;
      for (const auto& z : *range_) {
        const T log_c = log_detected + T(source_->log_rarity(j, z));
        visit(j++, T(log_c + log_density_of(source_->one().observe(z))));
      }
    };
    if constexpr (shares_expected()) {
      const auto h = detection(0).expected(p);
      each([&](const Detection& one) {
        return one.law().log_density(one.residual(h), h) + one.law().log_constant(one.measured());
      });
    } else {
      each([&](const Detection& one) { return one.log_density(p); });
    }
  }

 private:
  static constexpr int below_rounding = 40;

  /// Without a context of their own, all detections have one expected value.
  static constexpr bool shares_expected() {
    if constexpr (is_numeric<Element> && detected<HasExpectedValue, Detection>) {
      return Detection::is_gaussian && is_flat<Plain<decltype(std::declval<Detection>().space())>>;
    }
    return false;
  }

  auto place(Index j) const { return std::next(std::begin(*range_), j); }

  const Source* source_;
  const Range* range_;
  Associations* associations_;
  Index count_ = 0;
  Index detections_ = 0;
};

}  // namespace pflow::detail
