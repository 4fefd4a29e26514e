/// @file
/// Changes of coordinates that leave standard normals standard: what a square-root filter is made
/// of.
///
/// The rows of an array A are quantities A s, for s ~ N(0, I). For an orthogonal U, A U describes
/// the same quantities. Householder reflections choose U so that one row depends on one coordinate,
/// which a measurement of that row then fixes. The row's largest entry is first swapped to the
/// front, so that short columns keep their digits beside long ones.
#pragma once

#include <pflow/math/detail/products.hpp>

namespace pflow::detail {

/// Turns the columns of `a` from `first` on, so that `row`, were it a row of `a`, would have one
/// entry left. Returns that entry, which is in column `first` and is not negative.
template <class S, int Rows, int Cols>
S reflect(Matrix<S, Rows, Cols>& a, Vector<S, Cols> row, Index first) {
  Index largest = first;
  for (Index c = first + 1; c < a.cols(); ++c) {
    if (std::abs(row[c]) > std::abs(row[largest])) largest = c;
  }
  const S unit = std::abs(row[largest]);
  if (unit < std::numeric_limits<S>::min()) return 0;
  if (largest != first) {
    std::swap(row[first], row[largest]);
    for (Index i = 0; i < a.rows(); ++i) std::swap(a(i, first), a(i, largest));
  }
  // In units of the largest entry, no square overflows, and none that matters underflows.
  const S inverse_unit = 1 / unit;
  S squares = 0;
  auto along = zeros<Vector<S, Rows>>(a.rows());
  for (Index c = first; c < a.cols(); ++c) {
    if (row[c] == 0) continue;
    const S entry = row[c] *= inverse_unit;
    squares += entry * entry;
    along += entry * a.col(c);
  }
  const S length = std::sqrt(squares);
  along *= 1 / length;
  const Vector<S, Rows> mirror = (along + row[first] * a.col(first)) * (1 / (length + 1));
  a.col(first) = along;
  for (Index c = first + 1; c < a.cols(); ++c) {
    if (row[c] != 0) a.col(c) -= row[c] * mirror;
  }
  return unit * length;
}

/// Leaves row `i` of `a` with no entry beyond `column`.
template <class S, int Rows, int Cols>
void clear_row_beyond(Matrix<S, Rows, Cols>& a, Index i, Index column) {
  a(i, column) =
      reflect(a, tabulate<Vector<S, Cols>>(a.cols(), [&](Index c) { return a(i, c); }), column);
  for (Index c = column + 1; c < a.cols(); ++c) a(i, c) = 0;
}

/// Makes the first `rows` rows lower triangular.
template <class S, int Rows, int Cols>
void triangularise(Matrix<S, Rows, Cols>& a, Index rows) {
  for (Index i = 0; i < rows; ++i) clear_row_beyond(a, i, i);
}

/// The length of each row.
template <class S, int Rows, int Cols>
Vector<S, Rows> row_lengths(const Matrix<S, Rows, Cols>& a) {
  auto squares = zeros<Vector<S, Rows>>(a.rows());
  for (Index c = 0; c < a.cols(); ++c) squares += a.col(c).cwiseAbs2();
  return squares.cwiseSqrt();
}

/// Quantities `shift` + `root` s, of which the first are a state's error, conditioned on one
/// measured number after another.
template <class S, int Rows, int N>
class ConditionedRoot {
 public:
  explicit ConditionedRoot(const Matrix<S, Rows, N>& root)
      : columns_(root.rows(), root.cols() + 1), shift_(zeros<Vector<S, Rows>>(root.rows())) {
    for (Index c = 0; c < root.cols(); ++c) columns_.col(c + 1) = root.col(c);
  }

  struct Fit {
    S deviation;  ///< Of the innovation.
    S distance;   ///< The innovation, in those deviations.
  };

  /// Takes in `residual` = `slopes`' error + N(0, `noise`^2). The noise may be 0.
  Fit condition(const Vector<S, N>& slopes, S residual, S noise) {
    auto row = zeros<Vector<S, columns>>(columns_.cols());
    row[0] = noise;
    for (Index i = 0; i < slopes.size(); ++i) {
      if (slopes[i] == 0) continue;
      residual -= slopes[i] * shift_[i];
      for (Index c = 1; c < row.size(); ++c) row[c] += slopes[i] * columns_(i, c);
    }
    columns_.col(0).setZero();
    const S deviation = reflect(columns_, row, 0);
    if (deviation == 0) return {0, 0};
    shift_ += (residual / deviation) * columns_.col(0);
    return {deviation, residual / deviation};
  }

  /// Clears what rounding has left of the row of a quantity that is now known.
  void fix(Index i) { columns_.row(i).setZero(); }

  const Vector<S, Rows>& shift() const { return shift_; }

  Matrix<S, Rows, N> root() const {
    return tabulate<Matrix<S, Rows, N>>(columns_.rows(), columns_.cols() - 1,
                                        [&](Index i, Index c) { return columns_(i, c + 1); });
  }

 private:
  /// Column 0 is that of the measurement's noise.
  static constexpr int columns = sum_of_sizes(N, 1);

  Matrix<S, Rows, columns> columns_;
  Vector<S, Rows> shift_;
};

}  // namespace pflow::detail
