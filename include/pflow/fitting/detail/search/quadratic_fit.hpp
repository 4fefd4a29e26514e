/// @file
/// A quadratic through a log-likelihood's values about a point, for the maximiser and the sampler.
///
/// With axes b and a radius s, the values are at u +- s b_i and at the corners u +- s b_i +- s b_j.
/// A smooth surface needs one corner of each pair, and a small radius. A rough one gets all four
/// at about a standard error, and least squares, which for this design have a closed form. A filter
/// that loses the state now and then gives outliers, so residuals are clipped and the fit repeated.
#pragma once

#include <pflow/fitting/detail/search/surface.hpp>

namespace pflow::detail {

/// The function slope' z - z' curvature z / 2 of the point u + axes z.
struct FittedQuadratic {
  Eigen::VectorXd slope;
  Eigen::MatrixXd curvature;
  /// False if many corners were impossible or too steep, and were filled in from the axes' values.
  bool is_whole = true;
};

template <class Surface>
class Stencil {
 public:
  /// It refers to the surface, the point and the axes.
  Stencil(Surface& surface, const Eigen::VectorXd& point, double value, Eigen::MatrixXd& axes,
          double radius)
      : surface_(surface), point_(point), value_(value), axes_(axes), radius_(radius) {}

  /// Shortens each axis along which the value falls too far, if it `may_shorten`. It is empty if
  /// one still does.
  std::optional<FittedQuadratic> fit(bool is_rough, bool may_shorten) {
    if (!take_axes(may_shorten)) return {};
    const Index filled = take_corners(is_rough ? 4 : 1);
    FittedQuadratic result = is_rough ? least_squares(ends_, corners_) : interpolated();
    for (int round = 0; is_rough && axes_.cols() > 2 && round < clipping_rounds; ++round)
      result = refitted(result);
    result.is_whole = filled <= (is_rough ? corners_.size() / 8 : 0);
    return result;
  }

 private:
  static constexpr int most_shortenings = 8;
  static constexpr int clipping_rounds = 12;
  /// In medians of the residuals' sizes: about three deviations.
  static constexpr double clipped_residual = 4.5;

  static double sign(Index side) { return side == 0 ? 1 : -1; }

  /// An axis of the right length falls by half the radius squared. One that is four times too long
  /// is no longer near the point, unless the radius is tiny.
  double steep_fall() const { return std::max(8 * square(radius_), 0.01); }

  bool take_axes(bool may_shorten) {
    ends_.resize(2, axes_.cols());
    std::vector<Index> open;
    for (Index i = 0; i < axes_.cols(); ++i) open.push_back(i);
    for (int round = 0; !open.empty(); ++round) {
      if (round > most_shortenings) return false;
      const Eigen::VectorXd values =
          surface_.values(2 * static_cast<Index>(open.size()), [&](Index m) -> Eigen::VectorXd {
            return point_ + sign(m % 2) * radius_ * axes_.col(open[m / 2]);
          });
      std::vector<Index> steep;
      for (Index m = 0; m < values.size(); m += 2) {
        const Index i = open[m / 2];
        ends_(0, i) = values[m] - value_;
        ends_(1, i) = values[m + 1] - value_;
        if (-(ends_(0, i) + ends_(1, i)) / 2 <= steep_fall()) continue;
        if (!may_shorten) return false;
        axes_.col(i) /= 3;
        steep.push_back(i);
      }
      open.swap(steep);
    }
    return true;
  }

  /// Corner c of a pair lies on the side c % 2 of its first axis, and c / 2 of its second. Gives
  /// how many had to be filled in.
  Index take_corners(Index count) {
    for (Index i = 0; i < axes_.cols(); ++i) {
      for (Index j = 0; j < i; ++j) pairs_.push_back({i, j});
    }
    corners_.resize(count, static_cast<Index>(pairs_.size()));
    const Eigen::VectorXd values =
        surface_.values(corners_.size(), [&](Index m) -> Eigen::VectorXd {
          const auto [i, j] = pairs_[m / count];
          return point_ + radius_ * (sign(m % count % 2) * axes_.col(i) +
                                     sign(m % count / 2) * axes_.col(j));
        });
    Index filled = 0;
    for (Index m = 0; m < values.size(); ++m) {
      const auto [i, j] = pairs_[m / count];
      const double apart = ends_(m % count % 2, i) + ends_(m % count / 2, j);
      const bool is_steep = apart - (values[m] - value_) > 4 * steep_fall();
      corners_(m % count, m / count) = is_steep ? apart : values[m] - value_;
      filled += is_steep ? 1 : 0;
    }
    return filled;
  }

  FittedQuadratic interpolated() const {
    const Index k = axes_.cols();
    FittedQuadratic result{Eigen::VectorXd(k), Eigen::MatrixXd(k, k)};
    for (Index i = 0; i < k; ++i) {
      result.slope[i] = (ends_(0, i) - ends_(1, i)) / (2 * radius_);
      result.curvature(i, i) = -(ends_(0, i) + ends_(1, i)) / square(radius_);
    }
    for (Index m = 0; m < corners_.cols(); ++m) {
      const auto [i, j] = pairs_[m];
      result.curvature(i, j) = result.curvature(j, i) =
          (ends_(0, i) + ends_(0, j) - corners_(0, m)) / square(radius_);
    }
    return result;
  }

  FittedQuadratic least_squares(const Eigen::MatrixXd& ends, const Eigen::MatrixXd& corners) const {
    const Index k = axes_.cols();
    FittedQuadratic result{Eigen::VectorXd(k), Eigen::MatrixXd::Zero(k, k)};
    // For each axis: the sums of its points' signed changes, and of their falls.
    Eigen::VectorXd changes = (ends.row(0) - ends.row(1)).transpose();
    Eigen::VectorXd falls = -(ends.row(0) + ends.row(1)).transpose();
    for (Index m = 0; m < corners.cols(); ++m) {
      const auto [i, j] = pairs_[m];
      for (Index c = 0; c < 4; ++c) {
        changes[i] += sign(c % 2) * corners(c, m);
        changes[j] += sign(c / 2) * corners(c, m);
        falls[i] -= corners(c, m);
        falls[j] -= corners(c, m);
        result.curvature(i, j) -= sign(c % 2) * sign(c / 2) * corners(c, m) / square(2 * radius_);
      }
      result.curvature(j, i) = result.curvature(i, j);
    }
    // A corner's fall is the sum of two axes' falls d. So with n points on each axis, of which 4
    // are on each other one, the normal equations are (n - 4) d_i + 4 sum(d) = falls_i.
    const auto points = static_cast<double>(4 * k - 2);
    const double total = falls.sum() / static_cast<double>(8 * k - 6);
    for (Index i = 0; i < k; ++i) {
      result.slope[i] = changes[i] / (points * radius_);
      result.curvature(i, i) = 2 * (falls[i] - 4 * total) / (points - 4) / square(radius_);
    }
    return result;
  }

  /// Least squares again, with each value moved to within a limit of `fit`.
  FittedQuadratic refitted(const FittedQuadratic& fit) const {
    Eigen::MatrixXd ends = ends_;
    Eigen::MatrixXd corners = corners_;
    for (Index i = 0; i < ends.cols(); ++i) {
      for (Index side = 0; side < 2; ++side)
        ends(side, i) = radius_ * (sign(side) * fit.slope[i] - radius_ * fit.curvature(i, i) / 2);
    }
    std::vector<double> sizes;
    for (Index m = 0; m < corners.cols(); ++m) {
      const auto [i, j] = pairs_[m];
      for (Index c = 0; c < 4; ++c) {
        corners(c, m) = ends(c % 2, i) + ends(c / 2, j) -
                        sign(c % 2) * sign(c / 2) * square(radius_) * fit.curvature(i, j);
        sizes.push_back(std::abs(corners_(c, m) - corners(c, m)));
      }
    }
    const auto median = sizes.begin() + corners.size() / 2;
    std::nth_element(sizes.begin(), median, sizes.end());
    const double limit = clipped_residual * *median;
    ends += (ends_ - ends).cwiseMax(-limit).cwiseMin(limit);
    corners += (corners_ - corners).cwiseMax(-limit).cwiseMin(limit);
    return least_squares(ends, corners);
  }

  Surface& surface_;
  const Eigen::VectorXd& point_;
  double value_;
  Eigen::MatrixXd& axes_;
  double radius_;
  Eigen::MatrixXd ends_;  ///< The changes at both ends of each axis.
  std::vector<std::array<Index, 2>> pairs_;
  Eigen::MatrixXd corners_;  ///< The changes at the corners of each pair.
};

}  // namespace pflow::detail
