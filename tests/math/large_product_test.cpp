#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/detail/reflections.hpp>

#include "support/checks.hpp"

using pflow::Index;
using Large = pflow::Matrix<double, Eigen::Dynamic>;

TEST_CASE("Large products are right, and have the same bits whatever threads Eigen has") {
  namespace detail = pflow::detail;
  const auto filled = [](Index rows, Index cols) {
    return detail::tabulate<Large>(rows, cols,
                                   [](Index i, Index j) { return std::sin(i + 0.7 * j * j); });
  };
  // Eigen cuts sums of over 320 terms by the number of its threads.
  const std::array<Index, 3> shapes[] = {
      {3, 4, 5}, {30, 0, 9}, {1, 40, 9}, {40, 9, 1}, {61, 900, 50}};
  for (const auto& [rows, depth, cols] : shapes) {
    const Large a = filled(rows, depth);
    const Large b = filled(depth, cols);
    const auto products = [&](int threads) {
      Eigen::setNbThreads(threads);
      const std::array<Large, 3> results{detail::times(a, b),
                                         detail::transposed_times(Large(a.transpose()), b),
                                         detail::times_transposed(a, Large(b.transpose()))};
      Eigen::setNbThreads(0);
      return results;
    };
    for (const Large& product : products(1)) checks::near(product, a.lazyProduct(b), 1e-10);
    CHECK((products(2) == products(1) && products(3) == products(1)));
  }
}

TEMPLATE_TEST_CASE("Products in tiles, and the factors made of them, are right at every edge", "",
                   double, float) {
  namespace detail = pflow::detail;
  using M = pflow::Matrix<TestType, Eigen::Dynamic>;
  const auto filled = [](Index rows, Index cols) {
    return detail::tabulate<M>(rows, cols, [](Index i, Index j) {
      return static_cast<TestType>(std::sin(i * i + 0.7 * j * j * (i + 1)));
    });
  };
  std::vector<std::array<Index, 2>> shapes{{131, 140}, {200, 2}, {1700, 2}};
  for (Index rows = 1; rows < 70; ++rows) shapes.push_back({rows, 1 + rows * 5 % 13});
  for (const auto& [rows, depth] : shapes) {
    INFO(rows << " x " << depth);
    const auto same = [size = rows + depth](const M& found, const M& expected) {
      return (found - expected).norm() <=
             static_cast<TestType>(size) * detail::epsilon<TestType> * expected.norm();
    };
    const M a = filled(rows, depth);
    const M b = filled(depth, 1 + rows % 7);
    REQUIRE(same(detail::times(a, b), a.lazyProduct(b)));
    if (rows > 200) continue;
    const M unit = M::Identity(rows, rows);
    const M square = detail::plus_outer_square(unit, a);
    REQUIRE(same(square, unit + a.lazyProduct(a.transpose())));
    REQUIRE(square == square.transpose());
    const M lower = detail::Cholesky<TestType, Eigen::Dynamic>(square).lower();
    REQUIRE(lower.isLowerTriangular(0));
    REQUIRE(same(lower.lazyProduct(lower.transpose()), square));
    REQUIRE(same(detail::outer_square(lower, detail::Shape::lower), square));
    REQUIRE(same(detail::times_lower(square, lower), square.lazyProduct(lower)));
    REQUIRE(
        same(detail::times_lower(lower, lower, detail::Shape::lower), lower.lazyProduct(lower)));
    const M root = detail::root_of_sum(a, unit);
    REQUIRE(root.isLowerTriangular(0));
    REQUIRE(same(root.lazyProduct(root.transpose()), square));
  }
}
