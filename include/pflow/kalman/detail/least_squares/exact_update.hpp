/// @file
/// The Kalman update by a measurement whose noise is singular.
///
/// For P = L L' and a row h whose noise has the deviation r, reflections turn the array
/// [r, h L; 0, L] into [s, 0; k, L+]. Then s^2 = h P h' + r^2 is the innovation's variance, k / s
/// is the gain, and L+ is the posterior's root (Bierman 1977). Nothing is divided by r.
#pragma once

#include <pflow/core/detail/error.hpp>
#include <pflow/kalman/detail/least_squares/state_rows.hpp>
#include <pflow/math/detail/reflections.hpp>

namespace pflow::detail {

template <class Model>
class ExactUpdate {
  using S = typename Model::Scalar;
  using Tangent = Vector<S, Model::tangent_size>;
  using Covariance = typename Model::Covariance;

 public:
  explicit ExactUpdate(const Covariance& root)
      : conditioned_(root),
        rounding_(
            scaled(rounding_reach * epsilon<S> * static_cast<S>(root.rows()), row_lengths(root))) {}

  /// Throws `InvalidArgument` if the number has no noise, and is known already.
  void take(const StateRow<Model>& row) {
    const auto fit = conditioned_.condition(row.slopes, row.residual, row.noise);
    const S least = row.slopes.cwiseAbs().dot(rounding_) + rounding_reach * row.noise;
    require(!row.is_exact || !is_finite(least) || fit.deviation > least,
            "the innovation's covariance H P H' + R", "singular",
            "an exact measurement must be of something that is still uncertain");
    squared_innovation_ += square(fit.distance);
    log_determinant_ += std::log(fit.deviation);
    if (row.is_exact && (row.slopes.array() != 0).count() == 1) {
      Index known = 0;
      row.slopes.cwiseAbs().maxCoeff(&known);
      conditioned_.fix(known);
    }
  }

  const Tangent& shift() const { return conditioned_.shift(); }
  S squared_innovation() const { return squared_innovation_; }
  /// The log-likelihood, less the rows' log scale.
  S log_factor() const { return -squared_innovation_ / 2 - log_determinant_; }

  /// Lower triangular.
  Covariance root() const {
    Covariance root = conditioned_.root();
    triangularise(root, root.rows());
    return root;
  }

 private:
  /// A deviation within this many rounding errors of zero is zero.
  static constexpr S rounding_reach = 8;

  ConditionedRoot<S, Model::tangent_size, Model::tangent_size> conditioned_;
  Tangent rounding_;
  S squared_innovation_ = 0;
  S log_determinant_ = 0;
};

}  // namespace pflow::detail
