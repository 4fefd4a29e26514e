/// @file
/// The guided filter's proposals: for each ancestor, the mixture q(s) = sum of a_k N(s; m_k, (L_k
/// L_k')^-1).
///
/// An update has a peak k for each mode of the transition and term of the likelihood. The first
/// update has one for each that its searches find. The shares a_k follow the peaks' evidence.
#pragma once

#include <pflow/cycle/detail/column.hpp>
#include <pflow/flow/detail/peak.hpp>

namespace pflow::detail {

/// A Gaussian over the noise s.
template <class T, int R>
struct NoisePeak {
  Vector<T, R> location;
  Matrix<T, R> root;  ///< Lower triangular, of the precision.
  T log_determinant;  ///< Of the root.
};

template <class Model>
class PeakTable {
  using T = typename Model::MatrixBlock;
  using S = typename Model::Scalar;

 public:
  using Rows = typename Table<T>::template Picks<T>;

  void resize(Index rows, Index peaks, Index reads) {
    peaks_ = peaks;
    reads_ = reads;
    begins_with_first_term_ = true;
    table_.resize(rows, field_of(peaks));
  }

  /// Stores `find(k)`, unless it is empty, as peak k of the rows from `first` on. Returns the log
  /// of their evidence. Peaks are drawn in proportion to their own, raised to `power`.
  template <class Find>
  T fill(Index first, S power, const Find& find) {
    T total(-infinity<T>);
    T shares = total;
    for (Index k = 0; k < peaks_; ++k) {
      const auto any_found = find(k);
      if (!any_found) {
        table_.set(first, field_of(k), T(-infinity<T>));
        continue;
      }
      const auto& found = *any_found;
      const T evidence =
          select(finite_mask(found.log_evidence), found.log_evidence, T(-infinity<T>));
      total = k == 0 ? evidence : log_add(total, evidence);
      shares = k == 0 || power == 1 ? T(power * total) : log_add(shares, T(power * evidence));
      table_.set(first, field_of(k), T(power * evidence));
      table_.set(first, field_of(k) + 1, found.peak.log_determinant);
      table_.write(first, field_of(k) + 2, found.peak.location);
      table_.write(first, field_of(k) + 2 + reads_, found.peak.precision.lower());
    }
    table_.set(first, 0, shares);
    return total;
  }

  /// Becomes one row, with the distinct peaks of all the rows of `tries`. A peak's share then
  /// follows its evidence, however many rows found it. Returns false if none has any.
  template <int R>
  bool gather(const PeakTable& tries) {
    double best = -infinity<double>;
    for (Index row = 0; row < tries.table_.rows(); ++row)
      best = std::max<double>(best, tries.at(row, 0));
    kept_.clear();
    kept_.reserve(static_cast<std::size_t>(tries.table_.rows() * tries.peaks_));
    for (Index k = 0; k < tries.peaks_; ++k) {
      for (Index row = 0; row < tries.table_.rows(); ++row) {
        const double evidence = tries.at(row, tries.field_of(k));
        if (evidence > best - negligible_gap || (evidence == best && is_finite(best)))
          kept_.push_back({evidence, row, tries.field_of(k)});
      }
    }
    tries.template drop_repeats<R>(kept_);
    const auto first_term = std::find_if(kept_.begin(), kept_.end(), [&](const Place& place) {
      return place.field == tries.field_of(0);
    });
    resize(1, static_cast<Index>(kept_.size()), tries.reads_);
    begins_with_first_term_ = first_term != kept_.end();
    if (begins_with_first_term_) std::iter_swap(kept_.begin(), first_term);
    double total = -infinity<double>;
    for (Index k = 0; k < peaks_; ++k) {
      total = log_add(total, kept_[k].log_evidence);
      for (Index i = 0; i < field_of(1) - 1; ++i) {
        table_.set(0, field_of(k) + i, tries.at(kept_[k].row, kept_[k].field + i));
      }
    }
    table_.set(0, 0, static_cast<S>(total));
    return peaks_ > 0;
  }

  /// Whether peak 0 is that of term 0, which `gather` may have found too unlikely to keep.
  bool begins_with_first_term() const { return begins_with_first_term_; }

  const Column<T>& column() const { return table_; }

  static T log_evidence(const Rows& rows) { return rows[0]; }

  template <int R>
  Vector<T, R> location(const Rows& rows, Index k = 0) const {
    return rows.template read<Vector<T, R>>(field_of(k) + 2, reads_);
  }

  /// The first peak's precision. With a linear likelihood and linear noise, it is that of them all.
  template <int R>
  Cholesky<S, R> first_precision() const {
    return Cholesky<S, R>::from_factor(
        table_.template read<Matrix<S, R>>(0, field_of(0) + 2 + reads_, reads_, reads_));
  }

  /// The peak that the uniform number `u` picks in each row.
  T pick(const Rows& rows, const T& u) const {
    T sum(0);
    T picked(0);
    for (Index k = 0; k < peaks_ && peaks_ > 1; ++k) {
      const T evidence = rows[field_of(k)];
      if (!any(finite_mask(evidence))) continue;
      const T share = exp(evidence - rows[0]);
      picked = select(sum <= u && share > T(0), T(k), picked);
      sum += share;
    }
    return picked;
  }

  /// A draw from each row's peak `picked`, once `refit` has changed that.
  template <int R, class Refit>
  Vector<T, R> draw(Rows rows, const T& picked, const Vector<T, R>& normals,
                    const Refit& refit) const {
    if (peaks_ > 1) rows.skip(picked, field_of(1) - field_of(0));
    NoisePeak<T, R> own = peak<R>(rows, 0);
    refit(own);
    return add(own.location, Cholesky<T, R>::from_factor(own.root).backward(normals));
  }

  /// log(mixture / prior) at s, of the peaks k for which `counts(k)`.
  template <int R, class Counts, class Refit>
  T log_ratio(const Rows& rows, const Vector<T, R>& s, const Counts& counts,
              const Refit& refit) const {
    const auto of_peak = [&](Index k) {
      NoisePeak<T, R> own = peak<R>(rows, k);
      refit(own);
      const auto white = transposed_times(own.root, subtract(s, own.location));
      return (squared_norm(s) - squared_norm(white)) / 2 + own.log_determinant;
    };
    T total(-infinity<T>);
    for (Index k = 0; k < peaks_; ++k) {
      const T log_share = rows[field_of(k)] - rows[0];
      const auto counted = finite_mask(log_share) && counts(k);
      if (peaks_ > 1 && !any(counted)) continue;
      const T ratio = of_peak(k);
      if (peaks_ == 1) return select(counts(k), ratio, total);
      total = select(counted, log_add(total, T(log_share + ratio)), total);
    }
    return total;
  }

 private:
  /// In log evidence: a peak this far below the best would never be drawn from.
  static constexpr double negligible_gap = 30;

  struct Place {
    double log_evidence;
    Index row;
    Index field;
  };

  /// A row holds its log evidence, after the power. Then for each peak come its own, the log
  /// determinant of its precision's factor, its location, and that factor.
  Index field_of(Index peak) const { return 1 + peak * (2 + reads_ + reads_ * reads_); }

  S at(Index row, Index field) const { return table_.template get<S>(row, field); }

  template <int R>
  NoisePeak<T, R> peak(const Rows& rows, Index k) const {
    return {location<R>(rows, k),
            rows.template read<Matrix<T, R>>(field_of(k) + 2 + reads_, reads_, reads_),
            rows[field_of(k) + 1]};
  }

  /// Keeps the best of one term's peaks that lie within a deviation of each other.
  template <int R>
  void drop_repeats(std::vector<Place>& places) const {
    const auto location_of = [&](const Place& place) {
      return table_.template read<Vector<S, R>>(place.row, place.field + 2, reads_);
    };
    for (auto leader = places.begin(); leader != places.end(); ++leader) {
      std::iter_swap(leader,
                     std::max_element(leader, places.end(), [](const Place& a, const Place& b) {
                       return a.log_evidence < b.log_evidence;
                     }));
      const auto factor = table_.template read<Matrix<S, R>>(
          leader->row, leader->field + 2 + reads_, reads_, reads_);
      const auto repeats = [&](const Place& place) {
        return place.field == leader->field &&
               squared_norm(transposed_times(
                   factor, subtract(location_of(place), location_of(*leader)))) < 1;
      };
      places.erase(std::remove_if(leader + 1, places.end(), repeats), places.end());
    }
  }

  Column<T> table_;
  std::vector<Place> kept_;
  Index peaks_ = 0;
  Index reads_ = 0;
  bool begins_with_first_term_ = true;
};

}  // namespace pflow::detail
