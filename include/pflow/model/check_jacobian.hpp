/// @file
/// Tests a Jacobian that you wrote against central differences.
#pragma once

#include <pflow/model/detail/jacobian.hpp>

namespace pflow {

/// The worst disagreement that `check_jacobian` found.
struct JacobianCheck {
  double error = 0;  ///< As a share of the largest entry; infinite if an entry is not finite.
  Index row = 0;
  Index column = 0;
  double given = 0;      ///< The entry that filters would use.
  double numerical = 0;  ///< The same entry by central differences.
};

/// Compares the Jacobian that filters would use for `function` at `x` with central differences.
/// A correct one has an error below about 1e-6.
template <class F, int N, class... Args>
JacobianCheck check_jacobian(F function, const Vector<double, N>& x, const Args&... args) {
  constexpr int any_size = Eigen::Dynamic;
  const detail::Generic<F> f(std::move(function));
  const Index rows = detail::as_matrix(detail::call(f, x, args...)).size();
  const auto g = [&](const auto& point) {
    return detail::evaluate<any_size>(f, rows, point, args...);
  };
  detail::StepSearch thorough;
  thorough.tolerance = 1e-8;
  const auto numerical =
      detail::by_differences<any_size>(g, rows, Euclidean{}, x, 0, thorough).jacobian;
  const auto local = detail::linearise<any_size>(f, rows, Euclidean{}, x, args...);
  const Matrix<double, any_size, N> given = detail::dense(local.jacobian);
  const double scale = std::max({numerical.cwiseAbs().maxCoeff(), given.cwiseAbs().maxCoeff(),
                                 std::numeric_limits<double>::min()});
  JacobianCheck worst{-1};
  for (Index j = 0; j < given.cols(); ++j) {
    for (Index i = 0; i < rows; ++i) {
      const double gap = std::abs(given(i, j) - numerical(i, j));
      const double error = detail::is_finite(gap) ? gap / scale : detail::infinity<double>;
      if (error > worst.error) worst = {error, i, j, given(i, j), numerical(i, j)};
    }
  }
  return worst;
}

}  // namespace pflow
