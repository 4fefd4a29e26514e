#include <array>
#include <pflow/core/types.hpp>

#include "support/checks.hpp"

namespace {

template <class Values>
checks::Numbers viewed(Values&& values) {
  const pflow::Span<const double> span(values);
  checks::Numbers numbers{};
  numbers.values.assign(span.begin(), span.end());
  return numbers;
}

const Eigen::MatrixXd table{{1, 2, 3}, {10, 20, 30}, {100, 200, 300}};

}  // namespace

TEST_CASE("A Span views whatever is contiguous") {
  using checks::near;
  const Eigen::MatrixXd one_row = table.topRows(1);
  const Eigen::Matrix<double, 3, 3, Eigen::RowMajor> by_rows = table;
  near(viewed(std::array{1.0, 2.0}), {1, 2});
  near(viewed(table.col(1)), {2, 20, 200});
  near(viewed(table.col(1).tail(2).array()), {20, 200});
  near(viewed(table.rightCols(2)), {2, 20, 200, 3, 30, 300});
  near(viewed(table.row(1).head(1)), 10);
  near(viewed(one_row.row(0)), {1, 2, 3});
  near(viewed(by_rows.row(1)), {10, 20, 30});
  near(viewed(table.transpose().row(2)), {3, 30, 300});
}

TEST_CASE("A Span refuses values with gaps between them") {
  const auto refused = [](const auto& values) {
    checks::refused("it must be contiguous", [&] { viewed(values); });
  };
  refused(table.row(1));
  refused(table.row(1).transpose());
  refused(table.diagonal());
  refused(table.topRows(2));
  refused(table.block(1, 0, 1, 3));
  refused(Eigen::Map<const Eigen::VectorXd, 0, Eigen::InnerStride<>>(table.data(), 2,
                                                                     Eigen::InnerStride<>(2)));
}
