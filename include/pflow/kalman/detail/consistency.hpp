/// @file
/// The running check by which a filter finds that it has lost the track: a CUSUM test (Page 1954).
///
/// While the filter is right, a squared innovation d is chi-squared with n degrees of freedom. The
/// log odds that it is c = 2.5 times as large are (d (1 - 1 / c) - n log c) / 2. They are added up,
/// the sum is kept from falling below 0, and a sum above 9 is a warning.
#pragma once

#include <algorithm>
#include <pflow/core/detail/checkpoint.hpp>
#include <pflow/core/report.hpp>

namespace pflow::detail {

/// Page's (1954) cumulative sum of the log odds that something is wrong. While nothing is, it
/// passes the bound less than once in exp(`bound`) updates.
struct CumulativeOdds {
  static constexpr double bound = 9;

  double log_odds = 0;

  /// The limits let a warning end soon after a lone outlier, or after the track is found again.
  void add(double more) {
    log_odds = std::clamp(log_odds + std::min(more, 0.6 * bound), 0.0, 1.5 * bound);
  }

  bool passed() const { return log_odds > bound; }
};

/// Watches distances that are chi-squared while the filter is right, for being 2.5 times as large.
class ConsistencyCheck {
 public:
  /// Takes in one update. A distance that is unknown has no degrees of freedom.
  Warning take(double squared_distance, Index degrees) {
    if (degrees == 0 || is_nan(squared_distance)) return warning();
    constexpr double log_inflation = 0.91629073187415511;
    const double log_odds =
        (squared_distance * (1 - 1 / 2.5) - static_cast<double>(degrees) * log_inflation) / 2;
    sum_.add(log_odds);
    return log_odds > CumulativeOdds::bound ? Warning::inconsistent : warning();
  }

  /// A scan's likelihood is a ratio to that of clutter alone, which explains a lost track's better.
  Warning take_scan(double log_likelihood) {
    sum_.add(-log_likelihood);
    return warning();
  }

  Warning warning() const { return sum_.passed() ? Warning::inconsistent : Warning::none; }

  void write(ArchiveWriter& out) const { out.write(sum_.log_odds); }

  /// Format 1 has no check, so it starts afresh.
  void read(ArchiveReader& in, std::uint32_t version) {
    sum_.log_odds = version > 1 ? in.next<double>() : 0;
    require_sound(is_finite(sum_.log_odds), "its consistency check is impossible");
  }

 private:
  CumulativeOdds sum_;
};

}  // namespace pflow::detail
