/// @file
/// The Kalman update of a covariance's triangular root, a row at a time (Bierman 1977). It serves
/// measurements that are sharp, or whose noise is singular. `ConditionedRoot` has the formula.
#pragma once

#include <pflow/core/detail/error.hpp>
#include <pflow/kalman/detail/least_squares/holds_precision.hpp>
#include <pflow/kalman/detail/least_squares/state_rows.hpp>
#include <pflow/math/detail/reflections.hpp>

namespace pflow::detail {

template <class Model>
class RootUpdate {
  using S = typename Model::Scalar;
  using Tangent = Vector<S, Model::tangent_size>;
  using Covariance = typename Model::Covariance;

 public:
  /// `root` is that of `covariance`, which must outlive this, and is lower triangular.
  RootUpdate(const Covariance& covariance, Covariance root)
      : prior_(&covariance), conditioned_(std::move(root)) {}

  /// Throws `InvalidArgument` if the number has no noise, and is known already.
  void take(const StateRow<Model>& row) {
    const auto fit = conditioned_.condition(row.slopes, row.residual, row.noise);
    squared_innovation_ += square(fit.distance);
    deviations_product_.multiply(fit.deviation);
    S variances = 0;
    S deviations = 0;
    for (Index i = 0; i < row.slopes.size(); ++i) {
      const S variance = square(row.slopes[i]) * (*prior_)(i, i);
      variances += variance;
      if (row.is_exact && variance > 0) deviations += std::sqrt(variance);
    }
    sharpness_ += row.is_exact ? unknown_growth<S> : variances;
    if (!row.is_exact) return;
    const S least =
        rounding_reach * (epsilon<S> * static_cast<S>(row.slopes.size()) * deviations + row.noise);
    require(!is_finite(least) || fit.deviation > least, "the innovation's covariance H P H' + R",
            "singular", "an exact measurement must be of something that is still uncertain");
    if ((row.slopes.array() != 0).count() == 1) {
      Index known = 0;
      row.slopes.cwiseAbs().maxCoeff(&known);
      conditioned_.fix(known);
    }
  }

  const Tangent& shift() const { return conditioned_.shift(); }
  S squared_innovation() const { return squared_innovation_; }
  /// The log-likelihood, less the rows' log scale.
  S log_factor() const {
    return -squared_innovation_ / 2 - static_cast<S>(deviations_product_.log());
  }

  /// As in `GainSums`.
  S sharpness() const { return sharpness_; }

  /// Lower triangular.
  Covariance& root() { return conditioned_.root(); }

 private:
  /// A deviation within this many rounding errors of zero is zero.
  static constexpr S rounding_reach = 8;

  const Covariance* prior_;
  ConditionedRoot<S, Model::tangent_size, Model::tangent_size> conditioned_;
  S squared_innovation_ = 0;
  S sharpness_ = 0;
  LongProduct deviations_product_;
};

}  // namespace pflow::detail
