/// @file
/// Parameters with bounds, as functions of free numbers on which a fitting method can walk.
#pragma once

#include <limits>
#include <pflow/math/functions.hpp>
#include <vector>

namespace pflow {

/// The open interval in which one parameter lies. The free number is the log of the distance from
/// the one end that there is, or the log odds between two.
class Bound {
 public:
  /// Any real number.
  Bound() = default;

  /// Either end may be infinite.
  Bound(double lower, double upper)
      : lower_(lower),
        upper_(upper),
        has_lower_(detail::is_finite(lower)),
        has_upper_(detail::is_finite(upper)) {
    if (detail::is_nan(lower) || detail::is_nan(upper) || lower >= upper ||
        (has_lower_ && has_upper_ && !detail::is_finite(upper - lower))) {
      detail::refuse("a bound", detail::to_text("(", lower, ", ", upper, ")"),
                     "its lower end must lie below its upper end, at a finite distance if both are "
                     "finite");
    }
  }

  static Bound above(double lower) { return {lower, std::numeric_limits<double>::infinity()}; }
  static Bound below(double upper) { return {-std::numeric_limits<double>::infinity(), upper}; }

  double lower() const { return lower_; }
  double upper() const { return upper_; }

  /// The ends themselves are outside.
  bool contains(double value) const {
    return detail::is_finite(value) && (!has_lower_ || value > lower_) &&
           (!has_upper_ || value < upper_);
  }

  /// @cond INTERNAL
  bool has_end() const { return has_lower_ || has_upper_; }

  /// The parameter for a free number, or a lane of them. Far out it rounds to an end.
  template <class T>
  T bounded(const T& free) const {
    if (has_lower_ && has_upper_) {
      // From the nearer end, so that an end at zero keeps all its digits.
      const T odds = exp(-abs(free));
      const T gap = T(upper_ - lower_) * odds / (1 + odds);
      return select(free < T(0), T(T(lower_) + gap), T(T(upper_) - gap));
    }
    if (has_lower_) return T(lower_) + exp(free);
    return has_upper_ ? T(T(upper_) - exp(-free)) : free;
  }

  /// The inverse of `bounded`, for a value that the bound contains.
  double unbounded(double value) const {
    if (!has_lower_ && !has_upper_) return value;
    return (has_lower_ ? std::log(value - lower_) : 0) -
           (has_upper_ ? std::log(upper_ - value) : 0);
  }

  /// The log of the derivative of `bounded`, which turns a parameter's density into the free
  /// number's.
  double log_slope(double free) const {
    if (has_lower_ && has_upper_) {
      return std::log(upper_ - lower_) - std::abs(free) - 2 * std::log1p(std::exp(-std::abs(free)));
    }
    return has_lower_ ? free : has_upper_ ? -free : 0;
  }
  /// @endcond

 private:
  double lower_ = -std::numeric_limits<double>::infinity();
  double upper_ = std::numeric_limits<double>::infinity();
  bool has_lower_ = false;
  bool has_upper_ = false;
};

/// One for each parameter, as in `{Bound{}, Bound{-1, 1}, Bound::above(0)}`. Empty means none.
using Bounds = std::vector<Bound>;

namespace detail {

/// A bound for each entry of `start`. Throws unless there are so many, and each holds its entry.
inline Bounds checked_bounds(Bounds bounds, const Eigen::VectorXd& start,
                             const char* size_field = "the size of options.bounds") {
  require(start.size() >= 1, "start", "empty", "it must hold a parameter");
  require_finite("start", start);
  if (bounds.empty()) bounds.resize(static_cast<std::size_t>(start.size()));
  require_size(size_field, static_cast<Index>(bounds.size()), start.size());
  for (Index j = 0; j < start.size(); ++j) {
    if (bounds[j].contains(start[j])) continue;
    refuse_entry(
        "start", j, -1, start[j],
        to_text("it must lie strictly between ", bounds[j].lower(), " and ", bounds[j].upper()));
  }
  return bounds;
}

/// False where a free number was so far out that its parameter rounded to an end.
inline bool contains(const Bounds& bounds, const Eigen::VectorXd& parameters) {
  for (Index j = 0; j < parameters.size(); ++j) {
    if (!bounds[j].contains(parameters[j])) return false;
  }
  return true;
}

inline Eigen::VectorXd bounded(const Bounds& bounds, Eigen::VectorXd free) {
  for (Index j = 0; j < free.size(); ++j) free[j] = bounds[j].bounded(free[j]);
  return free;
}

inline Eigen::VectorXd unbounded(const Bounds& bounds, Eigen::VectorXd parameters) {
  for (Index j = 0; j < parameters.size(); ++j) parameters[j] = bounds[j].unbounded(parameters[j]);
  return parameters;
}

}  // namespace detail
}  // namespace pflow
