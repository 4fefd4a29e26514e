/// @file
/// Changes of coordinates that leave standard normals standard: what a square-root filter is made
/// of (Bierman 1977).
///
/// The rows of an array A are quantities A s, for s ~ N(0, I). For an orthogonal U, A U describes
/// the same quantities. A Householder reflection chooses U so that one row depends on one
/// coordinate. The row's largest entry is first swapped to the front, so that short columns keep
/// their digits beside long ones. Givens rotations do the same two columns at a time, and can keep
/// a triangle.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/math/detail/products.hpp>

namespace pflow::detail {

/// Leaves row `i` of `a` with no entry beyond `column`, and that one not negative. The rows before
/// `top` must have none from `column` on. Columns in which the row has a zero cost next to nothing.
template <class S>
void clear_row_beyond(const Strided<S>& a, Index i, Index column, Index top) {
  const Index across = a.across;
  S* const row = a.data + i;
  const auto swap_columns = [&](Index c, Index d) {
    if (c == d) return;
    in_packs<S>(top, a.rows, [one = a.column(c), other = a.column(d)](Index r, auto kept) {
      kept = load<decltype(kept)>(one + r);
      store(load<decltype(kept)>(other + r), one + r);
      store(kept, other + r);
    });
  };
  Index end = a.cols;
  Index largest = column;
  S unit = 0;
  for (Index c = column; c < end; ++c) {
    while (end > c && row[(end - 1) * across] == 0) --end;
    if (end > c && row[c * across] == 0) swap_columns(c, --end);
    if (std::abs(row[c * across]) <= unit) continue;
    unit = std::abs(row[c * across]);
    largest = c;
  }
  S length = 0;
  if (!(unit < std::numeric_limits<S>::min())) {
    swap_columns(column, largest);
    // In units of the largest entry, no square overflows, and none that matters underflows.
    const bool is_extreme = !(square(square(unit)) > std::numeric_limits<S>::min() &&
                              square(square(unit)) < std::numeric_limits<S>::max());
    for (Index c = column; c < end; ++c)
      length += square(is_extreme ? row[c * across] /= unit : row[c * across]);
    length = std::sqrt(length);
    S* const front = a.column(column);
    S* const back = a.column(end);
    const auto reflect = [=, to_axis = 1 / length, to_mirror = 1 / (length + std::abs(front[i])),
                          sign = std::copysign(S(1), front[i])](Index r, auto sum) {
      using T = decltype(sum);
      for (const S* c = front; c != back; c += across) sum += load<T>(c + r) * c[i];
      const T along = sum * to_axis;
      const T mirror = (along + load<T>(front + r) * sign) * to_mirror;
      store(along, front + r);
      for (S* c = front + across; c != back; c += across)
        store(T(load<T>(c + r) - mirror * c[i]), c + r);
    };
    in_packs<S>(i + 1, a.rows, reflect);
    for (Index r = top; r < i; ++r) reflect(r, S(0));
    if (is_extreme) length *= unit;
  }
  for (Index c = column; c < a.cols && c <= end; ++c) row[c * across] = c == column ? length : 0;
}

/// Makes the first `rows` rows lower triangular.
template <class M>
void triangularise(M& a, Index rows) {
  for (Index i = 0; i < rows; ++i) clear_row_beyond(strided(a), i, i, i);
}

/// The number of columns up to the last that is not zero.
template <class M>
Index columns_in_use(const M& a) {
  const auto* const end = a.data() + a.size();
  Index unused = 0;
  while (unused < a.size() && end[-1 - unused] == 0) ++unused;
  return a.cols() - unused / a.rows();
}

/// The lower-triangular root of a a' + b b', where `a` and `b` have at least as many columns as
/// rows between them.
template <class A, class B>
Matrix<EntryOf<A>, rows_of<A>> root_of_sum(const A& a, const B& b) {
  const Index n = a.rows();
  const Index used = std::max(columns_in_use(b), n - a.cols());
  using Both = Storable<EntryOf<A>, rows_of<A>, sum_of_sizes(cols_of<A>, cols_of<B>)>;
  Both both = sized<Both>(n, a.cols() + (cols_of<Both> == Eigen::Dynamic ? used : b.cols()));
  std::copy_n(b.data(), n * used, std::copy_n(a.data(), a.size(), both.data()));
  const auto array = strided(both).block(0, 0, n, a.cols() + used);
  for (Index i = 0; i < n; ++i) clear_row_beyond(array, i, i, i);
  return both.template leftCols<rows_of<A>>(n);
}

/// The length of each row.
template <class S, int Rows, int Cols>
Vector<S, Rows> row_lengths(const Matrix<S, Rows, Cols>& a) {
  auto squares = zeros<Vector<S, Rows>>(a.rows());
  for (Index c = 0; c < a.cols(); ++c) squares += a.col(c).cwiseAbs2();
  return squares.cwiseSqrt();
}

/// Adds column column' to lower lower'. `also(j, rotate)` may turn more rows with column j.
template <class S, int N, class Also>
void fold_column(Matrix<S, N>& lower, Vector<S, N> column, const Also& also) {
  for (Index j = 0; j < column.size(); ++j) {
    const S length = std::sqrt(square(lower(j, j)) + square(column[j]));
    if (length <= 0) continue;
    const auto rotate = [cosine = lower(j, j) / length, sine = column[j] / length](S& a, S& b) {
      const S old = std::exchange(a, cosine * a + sine * b);
      b = cosine * b - sine * old;
    };
    for (Index i = j; i < column.size(); ++i) rotate(lower(i, j), column[i]);
    also(j, rotate);
  }
}

/// Quantities `shift` + `root` s, conditioned on one measured number after another. The first are a
/// state's error, and their root L is lower triangular.
///
/// For a row h whose noise has the deviation r, rotations turn the array [r, h L; 0, L] into
/// [d, 0; k, L+]. Then d^2 = h L L' h' + r^2 is the innovation's variance, k / d is the gain, and
/// L+ is the posterior's root. Nothing is divided by r. They take the last column first, so L+ is
/// triangular too.
template <class S, int Rows, int N>
class ConditionedRoot {
 public:
  explicit ConditionedRoot(Matrix<S, Rows, N> root)
      : root_(std::move(root)),
        shift_(zeros<Vector<S, Rows>>(root_.rows())),
        turns_(sized<Turns>(2, root_.cols())) {}

  struct Fit {
    S deviation;  ///< Of the innovation.
    S distance;   ///< The innovation, in those deviations.
  };

  /// Takes in `residual` = `slopes`' error + N(0, `noise`^2). The noise may be 0.
  Fit condition(const Vector<S, N>& slopes, S residual, S noise) {
    Index end = slopes.size();
    while (!is_small(Rows) && end > 0 && slopes[end - 1] == 0) --end;
    residual -= dot_between(slopes.data(), shift_.data(), 0, end);
    S variance = square(noise);
    S deviation = noise;
    PFLOW_UNROLL
    for (Index j = end - 1; j >= 0; --j) {
      const S seen = dot_between(slopes.data(), &root_(0, j), whole_packs_from(j, end), end);
      variance += square(seen);
      const bool turns = seen != 0 && !(variance < std::numeric_limits<S>::min());
      const S before = turns ? std::exchange(deviation, std::sqrt(variance)) : 0;
      const S inverse = turns ? 1 / deviation : 0;
      turns_(0, j) = turns ? before * inverse : 1;
      turns_(1, j) = seen * inverse;
    }
    if (deviation == 0) return {0, 0};
    rotate(end, residual / deviation);
    return {deviation, residual / deviation};
  }

  /// Clears what rounding has left of the row of a quantity that is now known.
  void fix(Index i) { root_.row(i).setZero(); }

  const Vector<S, Rows>& shift() const { return shift_; }
  Matrix<S, Rows, N>& root() { return root_; }

 private:
  /// Where a loop over the rows from j to `end` had best start. The zeros above j do no harm.
  static Index whole_packs_from(Index j, Index end) {
    constexpr Index width = pack_width<S>(4);
    return is_small(Rows) ? j : std::max<Index>(end - (end - j + width - 1) / width * width, 0);
  }

  /// Turns the columns before `end`. The rows are independent, so k stays in registers.
  PFLOW_INLINE void rotate(Index end, S distance) {
    const Strided<S> root = strided(root_);
    in_packs<S>(0, root.rows,
                [=, turns = turns_.data(), shift = shift_.data()](Index i, auto gain) {
                  using T = decltype(gain);
                  for (Index j = std::min(end, i + width_of<T>) - 1; j >= 0; --j) {
                    const T own = load<T>(root.column(j) + i);
                    store(T(own * turns[2 * j] - gain * turns[2 * j + 1]), root.column(j) + i);
                    gain = gain * turns[2 * j] + T(own * turns[2 * j + 1]);
                  }
                  store(T(load<T>(shift + i) + gain * distance), shift + i);
                });
  }

  /// The cosine and sine for each column.
  using Turns = Matrix<S, 2, N>;

  Matrix<S, Rows, N> root_;
  Vector<S, Rows> shift_;
  Turns turns_;
};

}  // namespace pflow::detail

#include <pflow/core/detail/restore_warnings.hpp>
