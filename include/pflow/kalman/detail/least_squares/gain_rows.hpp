/// @file
/// The Kalman update in gain form, for whitened rows H with the residuals r (Bierman 1977).
///
/// With S = I + H P H' = C C' and U = P H' C'^-1, the mean gains U C^-1 r, and P loses U U'. That
/// does not factor P, and so is the fastest form. But it subtracts, which leaves errors E of the
/// prior's size. For a sharp row h with the gain k, Joseph's form has only (I - k h) E (I - k h)'.
#pragma once

#include <pflow/kalman/detail/least_squares/holds_precision.hpp>
#include <pflow/model/components.hpp>

namespace pflow::detail {

/// What the rows so far have come to, apart from the covariance.
template <class S, int N>
struct GainSums {
  Vector<S, N> shift;
  S squared_innovation = 0;
  /// About the factor by which the subtractions magnify the prior's rounding errors.
  S sharpness = 0;
  /// Of the whitened innovation's covariance.
  LongProduct determinant = {};
  /// No variance, given any other components, has shrunk by more than this factor.
  S shrinkage = 1;
};

/// Takes rows on the components `Read` of a small state's error, one at a time.
template <class S, int N, class Read>
class GainRows {
 public:
  /// Whether it takes rows of this sharpness.
  static bool serves(S sharpness) { return keeps_half_the_digits(sharpness); }

  /// `prior` must outlive this.
  GainRows(const Matrix<S, N>& prior, const Read& /*read*/, Index /*rows*/)
      : prior_(&prior), current_(&prior), sums_{zeros<Vector<S, N>>(N)} {}
  GainRows(const GainRows&) = delete;
  GainRows& operator=(const GainRows&) = delete;

  template <class J, class V>
  PFLOW_INLINE void add(const J& jacobian, const V& residual) {
    for (Index k = 0; k < jacobian.rows(); ++k) {
      add_row(
          jacobian.cols(), [&](Index i) { return Read::index(i); },
          [&](Index i) { return jacobian(k, i); }, residual[k]);
    }
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    for (Index k = 0; k < slopes.size(); ++k) {
      add_row(
          1, [&](Index /*i*/) { return Read::index(k); }, [&](Index /*i*/) { return slopes[k]; },
          residual[k]);
    }
  }

  /// Call it after the last row. The rest means nothing unless it `serves` the sharpness.
  const GainSums<S, N>& finish() const { return sums_; }

  S covariance(Index i, Index j) const { return (*current_)(i, j); }
  const Matrix<S, N>& covariance() const { return *current_; }
  /// It may be the prior.
  void covariance_into(Matrix<S, N>& result) const { result = *current_; }

 private:
  /// The row that has `slope(i)` in the column `place(i)`, for i below `entries`.
  template <class Place, class Slope>
  PFLOW_INLINE void add_row(Index entries, const Place& place, const Slope& slope, S residual) {
    for (Index i = 0; i < entries; ++i)
      sums_.sharpness += square(slope(i)) * (*prior_)(place(i), place(i));
    if (!serves(sums_.sharpness)) return;
    const auto with_row = [&] {
      return column_sums<Vector<S, N>>(
          N, 1, entries, [&](Index i) { return &(*current_)(0, place(i)); },
          [&](Index i, Index /*j*/) { return slope(i); });
    };
    const Vector<S, N> cross = with_row();
    S variance = 1;
    for (Index i = 0; i < entries; ++i) {
      variance += slope(i) * cross[place(i)];
      residual -= slope(i) * sums_.shift[place(i)];
    }
    const S inverse = 1 / variance;
    narrow(cross, inverse, residual * inverse);
    if (!keeps_most_digits(sums_.sharpness)) {
      const Vector<S, N> gain = cross * inverse;
      const Vector<S, N> error = with_row() - gain;
      S along = 0;
      for (Index i = 0; i < entries; ++i) along += slope(i) * error[place(i)];
      remove_error(gain, error - along / 2 * gain);
    }
    sums_.squared_innovation += residual * residual * inverse;
    sums_.determinant.multiply(variance);
    sums_.shrinkage *= variance;
  }

  // Entries (i, j) and (j, i) round alike, so the covariance stays exactly symmetric.
  PFLOW_INLINE void narrow(const Vector<S, N>& cross, S inverse, S step) {
    const auto pack = [&](int p) { return Packs<S, N>::get(cross.data(), p); };
    change_column(sums_.shift.data(), sums_.shift.data(), [&](int p) { return pack(p) * step; });
    for (Index j = 0; j < N; ++j) {
      change_column(&(*current_)(0, j), &posterior_(0, j),
                    [&](int p) { return pack(p) * cross[j] * -inverse; });
    }
    current_ = &posterior_;
  }

  /// The exact posterior has P h' = k, so E h' can be measured. Joseph's form is then P - k d' - d
  /// k' for d = E h' - k (h E h') / 2.
  PFLOW_NOINLINE void remove_error(const Vector<S, N>& gain, const Vector<S, N>& error) {
    using Column = Packs<S, N>;
    for (Index j = 0; j < N; ++j) {
      change_column(&posterior_(0, j), &posterior_(0, j), [&](int p) {
        return Column::get(gain.data(), p) * -error[j] - Column::get(error.data(), p) * gain[j];
      });
    }
    mirror_lower(posterior_);
  }

  /// Adds `change(p)` to each pack p.
  template <class Change>
  PFLOW_INLINE static void change_column(const S* from, S* to, const Change& change) {
    using Column = Packs<S, N>;
    std::array<typename Column::Pack, Column::count> sums;
    PFLOW_UNROLL
    for (int p = 0; p < Column::count; ++p) sums[p] = Column::get(from, p) + change(p);
    PFLOW_UNROLL
    for (int p = 0; p < Column::count; ++p) Column::set(to, p, sums[p]);
  }

  const Matrix<S, N>* prior_;
  const Matrix<S, N>* current_;
  Matrix<S, N> posterior_;
  GainSums<S, N> sums_;
};

/// The same for a large state, in blocks of rows. Factoring [S; P H'; r'] gives [C; U; (C^-1 r)'].
/// The last block's U U' is subtracted only on request, so that can be done in place.
template <class S, int N, class Read>
class GainBlocks {
 public:
  static bool serves(S sharpness) { return keeps_most_digits(sharpness); }

  /// `prior` must outlive this. About `rows` rows are to come.
  GainBlocks(const Matrix<S, N>& prior, const Read& read, Index rows)
      : prior_(&prior),
        current_(&prior),
        read_(read),
        sums_{zeros<Vector<S, N>>(prior.rows())},
        rows_(std::clamp<Index>(rows, 1, most_rows), read.count(prior.rows()) + 1) {}
  GainBlocks(const GainBlocks&) = delete;
  GainBlocks& operator=(const GainBlocks&) = delete;

  template <class J, class V>
  void add(const J& jacobian, const V& residual) {
    for (Index k = 0; k < jacobian.rows(); ++k)
      add_row([&](Index i) { return jacobian(k, i); }, residual[k]);
  }

  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    for (Index k = 0; k < slopes.size(); ++k)
      add_row([&](Index i) { return i == k ? slopes[k] : S(0); }, residual[k]);
  }

  const GainSums<S, N>& finish() {
    factor_block();
    return sums_;
  }

  S covariance(Index i, Index j) const {
    S entry = (*current_)(i, j);
    for (Index k = 0; k < gains_.cols; ++k) entry -= gains_(i, k) * gains_(j, k);
    return entry;
  }

  Matrix<S, N> covariance() const {
    Matrix<S, N> result;
    covariance_into(result);
    return result;
  }

  void covariance_into(Matrix<S, N>& result) const {
    add_outer_square(result, current_->data(), gains_, -1);
  }

 private:
  /// More in a block would cost more in its factor than they save in passes over the covariance.
  static constexpr int most_rows = 24;
  static constexpr bool is_fixed = N != Eigen::Dynamic;

  /// It takes no heap for a state of fixed size.
  template <int MostRows, int MostCols>
  using Room =
      Eigen::Matrix<S, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor,
                    is_fixed ? MostRows : Eigen::Dynamic, is_fixed ? MostCols : Eigen::Dynamic>;
  static constexpr int most_read = std::max(N, Read::template size<N>);

  Index read_count() const { return rows_.cols() - 1; }

  template <class Slope>
  void add_row(const Slope& slope, S residual) {
    Index first = 0;
    while (first < read_count() && slope(first) == 0) ++first;
    if (first == read_count()) {  // as for a missing entry
      sums_.squared_innovation += square(residual);
      return;
    }
    if (count_ == rows_.rows()) factor_block();
    for (Index i = 0; i < read_count(); ++i) rows_(count_, i) = slope(i);
    rows_(count_++, read_count()) = residual;
  }

  void factor_block() {
    const Index m = std::exchange(count_, 0);
    const Index n = prior_->rows();
    const Strided<S> slopes = strided(rows_).block(0, 0, m, read_count());
    for (Index i = 0; i < slopes.cols; ++i) {
      sums_.sharpness += dot_between(slopes.column(i), slopes.column(i), 0, m) *
                         (*prior_)(read_.index(i), read_.index(i));
    }
    if (m == 0 || !serves(sums_.sharpness)) return;
    if (gains_.cols > 0) {
      covariance_into(narrowed_);
      current_ = &narrowed_;
      for (Index i = 0; i < slopes.cols; ++i)
        rows_.col(slopes.cols).head(m) -= sums_.shift[read_.index(i)] * rows_.col(i).head(m);
    }
    array_.resize(m + n + 1, m);
    const Strided<S> array = strided(array_);
    gains_ = array.block(m, 0, n, m);
    multiply_through(slopes, array.block(0, 0, m, m));
    std::array<S, most_rows> diagonal;
    S trace = 0;
    for (Index k = 0; k < m; ++k) {
      trace += array(k, k);
      diagonal[k] = array(k, k) += 1;
      array(m + n, k) = rows_(k, slopes.cols);
    }
    sums_.shrinkage *= 1 + trace;
    factor_columns(array, 0, m, S(0), diagonal.data());
    for (Index k = 0; k < m; ++k) {
      sums_.shift += array(m + n, k) * array_.col(k).segment(m, n);
      sums_.squared_innovation += square(array(m + n, k));
      sums_.determinant.multiply(square(array(k, k)));
    }
  }

  /// Sets `gains_` to P H', and `spread` to H P H'.
  void multiply_through(const Strided<S>& slopes, const Strided<S>& spread) {
    if constexpr (Read::whole) {
      add_product(gains_, nullptr, {strided(*current_), slopes.transposed()});
      add_product(spread, nullptr, {slopes, gains_});
    } else {
      Room<N, most_read> columns(gains_.rows, slopes.cols);
      for (Index i = 0; i < slopes.cols; ++i) columns.col(i) = current_->col(read_.index(i));
      add_product(gains_, nullptr, {strided(columns), slopes.transposed()});
      const auto seen = tabulate<Room<most_read, most_rows>>(
          slopes.cols, slopes.rows, [&](Index i, Index k) { return gains_(read_.index(i), k); });
      add_product(spread, nullptr, {slopes, strided(seen)});
    }
  }

  const Matrix<S, N>* prior_;
  const Matrix<S, N>* current_;
  Read read_;
  GainSums<S, N> sums_;
  Room<most_rows, most_read + 1> rows_;  ///< Those that wait, each with its residual last.
  Index count_ = 0;
  Room<most_rows + N + 1, most_rows> array_;
  Strided<S> gains_{nullptr, prior_->rows(), 0, 1, 0};
  Matrix<S, N> narrowed_;  ///< By all blocks but the last.
};

}  // namespace pflow::detail
