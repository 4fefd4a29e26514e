/// @file
/// Whitens noise of the covariance I + B B', where B has far fewer columns than rows.
///
/// With I + B' B = L L', the matrix W = I - B (L' + I)^-1 L^-1 B' has W' W = (I + B B')^-1, and
/// the determinant 1 / det L. So nothing is formed that has the square of the rows.
#pragma once

#include <pflow/math/detail/cholesky.hpp>

namespace pflow::detail {

template <class Columns>
class LowRankNoise {
  using S = EntryOf<Columns>;
  using Factor = Cholesky<S, cols_of<Columns>>;

 public:
  explicit LowRankNoise(Columns columns)
      : columns_(std::move(columns)), rows_(transposed(columns_)) {
    const auto unit = identity<Matrix<S, cols_of<Columns>>>(columns_.cols());
    inner_ = Factor(plus_outer_square(unit, rows_));
    shifted_ = Factor::from_factor(add(inner_.lower(), unit));
  }

  bool regular() const { return inner_.regular(); }

  /// Half that of I + B B'.
  S log_determinant() const { return inner_.log_determinant(); }

  /// W A.
  template <class A>
  A forward(const A& a) const {
    return a - times(columns_, shifted_.backward(inner_.forward(times(rows_, a))));
  }

 private:
  Columns columns_;
  Matrix<S, cols_of<Columns>, rows_of<Columns>> rows_;
  Factor inner_;
  Factor shifted_;
};

}  // namespace pflow::detail
