#include <pflow/math/detail/products.hpp>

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
