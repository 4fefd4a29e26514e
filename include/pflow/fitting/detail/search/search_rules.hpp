/// @file
/// What a search of a likelihood aims at, and its thresholds.
#pragma once

#include <pflow/fitting/bounds.hpp>
#include <pflow/fitting/detail/search/line_search.hpp>

namespace pflow::detail {

struct SearchAim {
  /// The least and the most by which a rough surface should fall over the stencil.
  double least_fall;
  double most_fall;
  /// The relative error that noise may leave in a curvature. Stencils are repeated to reach it.
  double curvature_error;
  /// A rough surface's top is reached when a Newton step promises less.
  double enough_gain;
  /// Whether the maximum itself is wanted: to many digits if the surface is smooth, on a bound if
  /// it lies there, and confirmed by a sweep.
  bool is_exact;
};

/// A fall of 2 is that at the ends of a 95 % interval.
inline constexpr SearchAim aim_at_maximum{0.5, 2, 0.1, 0.05, true};
/// A sampler needs the shape of the bulk, and goes on learning it.
inline constexpr SearchAim aim_at_bulk{2, 4, 0.25, 1, false};

/// What a search does with a coordinate.
enum class SearchRole : std::uint8_t { free, on_bound, held };

/// In the first sweep the roughness is not known. Until the top is near, a noise is kept from zero,
/// where the parameters that act through it would drift.
enum class SearchStage : std::uint8_t { first_sweep, later_sweeps, near_top };

namespace search_rule {

/// Limits on the work. A search that meets one has not settled.
inline constexpr int most_attempts = 12;
inline constexpr int most_failures = 3;
inline constexpr int most_sweeps = 10;
inline constexpr int most_steps = 40;
/// Of Newton steps in a row that promise nothing, while the axes still change.
inline constexpr int most_idle_steps = 6;
inline constexpr int most_repeats = 16;

/// For each parameter. A sweep that gains less has moved each by a few standard errors only, and
/// Newton steps then do better.
inline constexpr double sweep_gain = 5;
/// A filter that has lost the state is rougher than this.
inline constexpr double lost_roughness = 3;
/// A step that promises less is of 0.01 standard errors, and leaves an error of its square.
inline constexpr double smooth_enough_gain = 5e-5;
/// So far beyond a plateau's edge, the likelihood is that on the bound to seven digits.
inline constexpr double way_to_bound = 7 * decade;

/// By how much a rough surface should fall over the stencil. Many data make a likelihood nearly
/// quadratic over many standard errors: a quarter of a log, for the `widest` of those.
inline double rough_fall(const SearchAim& aim, double roughness, double widest) {
  const double quadratic = widest > 0 ? std::min(square(0.25 / widest) / 2, 6 * roughness) : 0;
  return std::clamp(10 * roughness, aim.least_fall, std::max(aim.most_fall, quadratic));
}

/// Skewness shifts a stencil's top, in standard errors, by about its fall times the standard error
/// of a log. Without a log it is not known.
inline bool is_skewed(double fall, double widest) {
  return fall > aim_at_maximum.least_fall && (widest == 0 || fall * widest > 0.15);
}

/// How many stencils bring the `error` of one down to what is `wanted`.
inline int repeats_for(double error, double wanted) {
  return static_cast<int>(std::clamp<double>(std::ceil(square(error / wanted)), 1, most_repeats));
}

/// A filter whose noises are too small loses the state, and its likelihood then has tops of its
/// own. These steps make each bounded parameter, and all together, 10 and 100 times as large.
inline std::vector<Eigen::VectorXd> leaps(const Eigen::VectorXd& inward) {
  std::vector<Eigen::VectorXd> steps;
  for (const double length : {decade, 2 * decade}) {
    for (Index j = 0; j < inward.size(); ++j) {
      if (inward[j] != 0) steps.emplace_back(inward.size()).setZero()[j] = length * inward[j];
    }
    if (inward.cwiseAbs().sum() > 1) steps.emplace_back(length * inward);
  }
  return steps;
}

/// The sign of a step away from the bound, or 0 if there is none nearby below.
inline double inward(const Bound& bound, double free) {
  const bool has_upper = is_finite(bound.upper());
  if (is_finite(bound.lower())) return has_upper && free >= 0 ? 0 : 1;
  return has_upper ? -1 : 0;
}

/// A guess at a standard error, which line searches correct by any factor.
inline double first_width(const Bound& bound, double free) {
  return bound.has_end() ? 0.5 : free != 0 ? std::abs(free) / 10 : 1;
}

}  // namespace search_rule
}  // namespace pflow::detail
