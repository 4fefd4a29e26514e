/// @file
/// What a fitted quadratic says: where its top is, and which axes would make it round.
///
/// With the curvature V diag(l) V', each l is replaced by its size, and raised to what the fit can
/// resolve. So a saddle or a ridge gives a step uphill too. A log or log odds has no curvature on a
/// plateau, so the step and the axes also pay a penalty for their extent in those.
#pragma once

#include <Eigen/Eigenvalues>
#include <pflow/fitting/detail/search/line_search.hpp>
#include <pflow/fitting/detail/search/quadratic_fit.hpp>
#include <pflow/math/detail/cholesky.hpp>

namespace pflow::detail {

/// A template, so that only a program that fits compiles the decompositions.
template <class Square = Eigen::MatrixXd>
class QuadraticTop {
 public:
  /// `is_logarithmic` has 1 for each bounded coordinate. `resolution` is the error of a curvature,
  /// and no new axis is longer than `longest_axis` in the bounded coordinates.
  QuadraticTop(const FittedQuadratic& fit, const Square& axes,
               const Eigen::VectorXd& is_logarithmic, double resolution, double longest_axis)
      : axes_(axes), bounded_(is_logarithmic.asDiagonal() * axes), resolution_(resolution) {
    const Eigen::SelfAdjointEigenSolver<Square> given(fit.curvature);
    directions_ = given.eigenvectors();
    curvatures_ = given.eigenvalues();
    penalty_ = bounded_.transpose().lazyProduct(bounded_);
    const Square precision = precision_with(resolution, 1 / square(longest_axis));

    const Eigen::SelfAdjointEigenSolver<Square> raised(precision);
    const Eigen::VectorXd lengths = raised.eigenvalues().cwiseSqrt().cwiseInverse();
    next_axes = axes.lazyProduct(raised.eigenvectors()) * lengths.asDiagonal();
    stretch = std::max(lengths.maxCoeff(), 1 / lengths.minCoeff());

    // Levenberg's damping shortens the step where the quadratic is flat, and leaves the rest.
    Eigen::VectorXd z = solved(raised, fit.slope);
    for (double damping = 0.1; bounded_.lazyProduct(z).cwiseAbs().maxCoeff() > decade;
         damping *= 3) {
      z = solved(Eigen::SelfAdjointEigenSolver<Square>(precision + damping * penalty_), fit.slope);
    }
    step = axes.lazyProduct(z);
    gain = fit.slope.dot(z) - z.dot(precision.lazyProduct(z)) / 2;
  }

  /// Whether the surface curves upwards in some direction, by more than the fit's error.
  bool is_saddle() const { return curvatures_.minCoeff() < -3 * resolution_; }

  /// A root of the inverse of the curvature, with none below `least` and this `ridge` on the
  /// bounded coordinates.
  Square covariance_root(double least, double ridge) const {
    const Eigen::SelfAdjointEigenSolver<Square> raised(precision_with(least, ridge));
    return axes_.lazyProduct(raised.eigenvectors()) *
           raised.eigenvalues().cwiseMax(least).cwiseSqrt().cwiseInverse().asDiagonal();
  }

  /// Each coordinate's deviation with the others fixed, under the covariance `axes` `axes`'. It is
  /// 0 where that is not known.
  static Eigen::VectorXd conditional_widths(const Square& axes) {
    const Index size = axes.rows();
    Eigen::VectorXd widths = axes.rowwise().norm();
    const Cholesky<double, Eigen::Dynamic> correlation(size, [&](Index i, Index j) {
      const double both = widths[i] * widths[j];
      return both > 0 ? axes.row(i).dot(axes.row(j)) / both : i == j ? 1.0 : 0.0;
    });
    if (!correlation.regular()) return Eigen::VectorXd::Zero(size);
    for (Index j = 0; j < size; ++j)
      widths[j] /= correlation.forward(Eigen::VectorXd(Eigen::VectorXd::Unit(size, j))).norm();
    return widths;
  }

  Eigen::VectorXd step;
  double gain = 0;  ///< That the quadratic promises for the step.
  Square next_axes;
  double stretch = 1;  ///< The most by which those are longer or shorter than the given ones.

 private:
  Square precision_with(double least, double ridge) const {
    const Square scaled = directions_ * curvatures_.cwiseAbs().cwiseMax(least).asDiagonal();
    return scaled.lazyProduct(directions_.transpose()) + ridge * penalty_;
  }

  static Eigen::VectorXd solved(const Eigen::SelfAdjointEigenSolver<Square>& matrix,
                                const Eigen::VectorXd& right) {
    const Eigen::VectorXd turned =
        matrix.eigenvectors().transpose().lazyProduct(right).cwiseQuotient(matrix.eigenvalues());
    return matrix.eigenvectors().lazyProduct(turned);
  }

  Square axes_;
  Square bounded_;  ///< The axes' parts in the bounded coordinates.
  double resolution_;
  Square directions_;
  Eigen::VectorXd curvatures_;
  Square penalty_;
};

}  // namespace pflow::detail
