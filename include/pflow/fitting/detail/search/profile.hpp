/// @file
/// One end of a profile likelihood interval.
///
/// The profile of a parameter is the log-likelihood with all others at their best. The root of
/// twice its fall is nearly linear in the parameter, and is z at the interval's end, so secants
/// find that in a few maximisations.
#pragma once

#include <pflow/fitting/detail/search/maximiser.hpp>

namespace pflow::detail {

struct ProfileEnd {
  double free = 0;  ///< Infinite if the profile never falls so far.
  Index passes = 0;
  bool found_better = false;  ///< Than the maximum, which is then only a local one.
};

/// On the side `sign` of coordinate j, for the normal quantile `z`.
template <class Maximiser>
ProfileEnd profile_end(const Maximiser& top, Index j, double sign, double z, bool is_logarithmic) {
  constexpr int most_rounds = 40;
  const double tolerance = top.is_rough() ? std::max(0.02, top.roughness() / (2 * z)) : 1e-3;
  const Eigen::MatrixXd covariance = top.covariance();
  const double variance = covariance.size() > 0 ? covariance(j, j) : 0;
  const double longest = is_logarithmic ? decade : infinity<double>;

  // The last point inside the interval, and the nearest outside, by their distance from the top.
  struct Probe {
    double distance;
    double root;
  };
  Probe inside{0, 0};
  std::optional<Probe> outside;
  Maximiser last = top;
  last.on_progress = {};
  last.hold(j);
  ProfileEnd end{sign * infinity<double>};
  double distance = std::min(z * (variance > 0 ? std::sqrt(variance) : top.widths()[j]), longest);
  for (int round = 0; round < most_rounds; ++round) {
    Maximiser search = last;
    Eigen::VectorXd point = search.point();
    point[j] = top.point()[j] + sign * distance;
    // The others first follow as the quadratic at the top says they will.
    const double change = point[j] - search.point()[j];
    const bool follows = variance > 0 && round == 0 &&
                         search.move_to(search.point() + covariance.col(j) * change / variance);
    const bool is_possible = follows || search.move_to(point);
    if (is_possible) search.finish();
    end.passes += search.passes() - last.passes();
    const double fall = is_possible ? top.value() - search.value() : infinity<double>;
    end.found_better = end.found_better || -fall > std::max(top.margin(), 0.01);
    const Probe probe{distance, std::sqrt(2 * std::max(fall, 0.0))};
    if (probe.root < z) {
      inside = probe;
      last = std::move(search);
    } else {
      outside = probe;
    }

    if (outside) {
      const double share =
          is_finite(outside->root) ? (z - inside.root) / (outside->root - inside.root) : 0.5;
      const double gap = outside->distance - inside.distance;
      end.free = top.point()[j] + sign * (inside.distance + share * gap);
      if (std::abs(probe.root - z) < tolerance || gap < tolerance * outside->distance / z) break;
      // Kept off the ends, since a secant creeps along a bent profile.
      distance = inside.distance + gap * (round % 3 == 2 ? std::clamp(share, 0.3, 0.7) : share);
    } else {
      // A little beyond where the line from the top reaches z, so as to have a point outside.
      distance += std::min(distance * (1.02 * z / std::max(probe.root, z / 4) - 1), longest);
      const bool leaves_bound = top.role(j) == SearchRole::on_bound;
      if (is_logarithmic && distance > (leaves_bound ? 14 : 7) * decade) break;
    }
  }
  return end;
}

}  // namespace pflow::detail
