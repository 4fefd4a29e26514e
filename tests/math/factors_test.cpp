#include <pflow/math/detail/spectrum.hpp>

#include "support/checks.hpp"

namespace factors_test {

namespace detail = pflow::detail;
using checks::near;
using pflow::Index;

TEST_CASE("A log determinant is right where the determinant leaves the range of numbers") {
  for (const double scale : {1e-250, 1.0, 1e250}) {
    const pflow::Vector<double, 5> variances{scale, scale, scale, 4 / scale, 1 / scale};
    const detail::Cholesky<double, 5> factor(pflow::Matrix<double, 5>(variances.asDiagonal()));
    near(factor.log_determinant(), std::log(4 * scale) / 2, 1e-11);
  }
}

TEST_CASE("Solves and spectra are right for an odd size above a tile's") {
  using Square = pflow::Matrix<double, 11>;
  const auto b = detail::tabulate<Square>(
      11, 11, [](Index i, Index j) { return std::sin(1.0 + i * i + 0.7 * j * j * (i + 1)); });
  const Square a = detail::outer_square(b) + Square::Identity();
  const detail::Cholesky<double, 11> factor(a);
  near(a.lazyProduct(factor.solve(b)), b, 1e-12);
  const auto spectrum = detail::spectrum_of(factor);
  near(spectrum.vectors.transpose().lazyProduct(spectrum.vectors), Square::Identity(), 1e-12);
  near(spectrum.apply(spectrum.values, b), a.lazyProduct(b), 1e-11);
}

}  // namespace factors_test
