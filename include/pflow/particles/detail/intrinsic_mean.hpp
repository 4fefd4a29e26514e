/// @file
/// The mean of weighted points in a space with angles or rotations.
///
/// It is the point m with the least sum of w |minus(x, m)|^2, at which the offsets average zero.
/// The iteration m <- plus(m, mean offset) finds such a point. A wide angle has several, so for one
/// the iteration starts from the best of all the places at which the circle can be cut open.
#pragma once

#include <array>
#include <pflow/model/space.hpp>

namespace pflow::detail {

/// A histogram of weighted angles between -pi and pi.
struct AngleBins {
  static constexpr int count = 128;
  /// The weight in each bin, and then the sum of weight times angle in each.
  std::array<double, 2 * std::size_t{count}> sums{};

  void add(double weight, double angle) {
    const double place = (angle + pi) * (count / (2 * pi));
    const int bin = place > 0 ? static_cast<int>(std::min(place, count - 1.0)) : 0;
    sums[bin] += weight;
    sums[count + bin] += weight * angle;
  }

  /// The plain mean after a turn has been added to the first bins, as many as give least variance.
  double mean() const {
    double total = 0;
    double first = 0;
    for (int bin = 0; bin < count; ++bin) {
      total += sums[bin];
      first += sums[count + bin];
    }
    double best = first / total;
    double least = -square(best);
    double second = 0;  // what the turns have added to the sum of weight times angle squared
    for (int bin = 0; bin + 1 < count; ++bin) {
      first += 2 * pi * sums[bin];
      second += 4 * pi * (sums[count + bin] + pi * sums[bin]);
      const double variance = second / total - square(first / total);
      // The margin keeps rounding from choosing between equal cuts.
      if (variance >= least - 1e-9) continue;
      least = variance;
      best = first / total;
    }
    return wrap_angle(best);
  }
};

/// In square radians. With a smaller mean square, under 3 % of the weight can lie opposite the
/// mean, and another cut can gain next to nothing.
inline constexpr double wide_angle = 0.25;

/// `moments_at(m)` gives the weighted means of the `count` entries of minus(x, m), and then those
/// of their squares. `bins_at(m, i)` gives the `AngleBins` of entry i.
template <class Space, class S, int N, class MomentsAt, class BinsAt>
Vector<S, N> intrinsic_mean(const Space& space, Vector<S, N> mean, const MomentsAt& moments_at,
                            const BinsAt& bins_at) {
  constexpr int most_passes = 100;
  auto shift = zero_tangent<Space>(mean);
  const Index count = shift.size();
  bool settled = false;
  for (int pass = 0; pass < most_passes && !settled; ++pass) {
    const auto moments = moments_at(mean);
    double largest = 0;
    for (const S entry : mean) largest = std::max<double>(largest, std::abs(entry));
    settled = true;
    for (Index i = 0; i < count; ++i) {
      const double squares = moments[count + i];
      const bool is_wide = pass == 0 && squares > wide_angle && is_angle(space, mean, i);
      shift[i] = static_cast<S>(is_wide ? bins_at(mean, i).mean() : moments[i]);
      // The step is under 1e-4 deviations, or lost in rounding.
      if (square(shift[i]) > 1e-8 * squares + square(4 * epsilon<S> * largest)) settled = false;
    }
    mean = space.plus(mean, shift);
  }
  return mean;
}

}  // namespace pflow::detail
