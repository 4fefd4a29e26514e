/// @file
/// The normalised estimation error squared (NEES), which tests a filter's stated uncertainty.
#pragma once

#include <Eigen/Cholesky>
#include <cmath>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>

namespace pflow {

/// error' covariance^-1 error, for a column `error` and a positive definite `covariance`.
/// A consistent filter's NEES averages the size of its state.
template <class Error, class Covariance>
double nees(const Eigen::MatrixBase<Error>& error,
            const Eigen::MatrixBase<Covariance>& covariance) {
  detail::require_size("error.cols()", error.cols(), 1);
  detail::require_size("covariance.rows()", covariance.rows(), error.rows());
  detail::require_size("covariance.cols()", covariance.cols(), error.rows());
  constexpr int size = Error::RowsAtCompileTime == Eigen::Dynamic
                           ? int{Covariance::RowsAtCompileTime}
                           : int{Error::RowsAtCompileTime};
  const Vector<double, size> e = error.template cast<double>();
  const Matrix<double, size> p = covariance.template cast<double>();
  detail::require_finite("error", e);
  detail::require_finite("covariance", p);

  // The factorisation reads one triangle, and would hide a mistake in the other.
  const double tolerance = std::sqrt(Eigen::NumTraits<typename Covariance::Scalar>::epsilon());
  for (Index j = 0; j < p.cols(); ++j) {
    for (Index i = 0; i < j; ++i) {
      const double scale = std::sqrt(std::abs(p(i, i))) * std::sqrt(std::abs(p(j, j)));
      detail::require(std::abs(p(i, j) - p(j, i)) <= tolerance * scale, "covariance",
                      "not symmetric", "it must equal its transpose");
    }
  }
  const Eigen::LLT<Matrix<double, size>> factor(p);
  detail::require(factor.info() == Eigen::Success, "the covariance in nees",
                  "singular or indefinite",
                  "it must be positive definite, which that of collapsed particles is not");
  return factor.matrixL().solve(e).squaredNorm();
}

}  // namespace pflow
