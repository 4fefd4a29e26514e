/// @file
/// Copies numbers that a `Span` cannot view: Eigen's rows, blocks and expressions.
#pragma once

#include <pflow/core/types.hpp>
#include <vector>

namespace pflow::detail {

template <class Values>
using IfEigen = std::enable_if_t<is_eigen<Values>>;

/// The entries row after row, or column after column.
template <class Derived>
std::vector<double> listed(const Eigen::DenseBase<Derived>& values,
                           bool by_rows = Derived::IsRowMajor) {
  const auto& plain = values.derived().eval();
  std::vector<double> list(static_cast<std::size_t>(plain.size()));
  for (Index j = 0; j < plain.cols(); ++j) {
    for (Index i = 0; i < plain.rows(); ++i) {
      list[by_rows ? i * plain.cols() + j : j * plain.rows() + i] =
          static_cast<double>(plain(i, j));
    }
  }
  return list;
}

}  // namespace pflow::detail
