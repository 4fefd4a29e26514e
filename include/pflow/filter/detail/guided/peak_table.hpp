/// @file
/// The guided filter's Gaussian proposals, stored: one for each ancestor, or a mixture of them for
/// the first update.
#pragma once

#include <pflow/cycle/detail/first_stage.hpp>
#include <pflow/flow/detail/peak.hpp>

namespace pflow::detail {

template <class Model>
class PeakTable {
  using T = typename Model::MatrixBlock;
  using S = typename Model::Scalar;

 public:
  /// A proposal with the log determinant of its precision's factor.
  template <class U, int R>
  struct Entry : Peak<U, R> {
    U log_determinant;

    /// log(proposal / prior) at s.
    template <class V>
    V log_ratio(const Vector<V, R>& s) const {
      return this->log_shape(s) + log_determinant;
    }
  };

  void resize(Index rows, Index reads) {
    reads_ = reads;
    table_.resize(rows, mode_field + reads + reads * reads);
    migrated_ = false;
  }

  template <int R>
  void store(Index first, const FoundPeak<T, R>& found) {
    table_.set(first, 0, found.peak.precision.log_determinant());
    table_.set(first, 1, found.log_evidence);
    table_.write(first, mode_field, found.peak.mode);
    table_.write(first, mode_field + reads_, found.peak.precision.lower());
  }

  /// Call it once the ancestors are chosen.
  void follow(Generation<Model>& generation) {
    migrated_ = generation.migrated();
    generation.by_ancestor(table_, arrived_);
  }

  /// The rows `row_of(l)`.
  template <class U, int R, class RowOf>
  Entry<U, R> load(const RowOf& row_of) const {
    const auto rows = (migrated_ ? arrived_ : table_).template pick<U>(row_of);
    return {{rows.template read<Vector<U, R>>(mode_field, reads_),
             Cholesky<U, R>::from_factor(
                 rows.template read<Matrix<U, R>>(mode_field + reads_, reads_, reads_))},
            rows[0]};
  }

  /// Makes the rows a mixture. Each mode's share follows its evidence, however many rows found it.
  /// Returns false if no row has any.
  template <int R>
  bool mix() {
    terms_.clear();
    terms_.reserve(static_cast<std::size_t>(table_.rows()));
    double best = -infinity<double>;
    for (Index k = 0; k < table_.rows(); ++k) {
      const double evidence = table_.template get<S>(k, 1);
      if (is_finite(evidence)) best = std::max(best, evidence);
    }
    for (Index k = 0; k < table_.rows(); ++k) {
      const double evidence = table_.template get<S>(k, 1);
      // A mode this far below the best would never be drawn from.
      if (is_finite(evidence) && evidence > best - 30) {
        terms_.push_back({k, std::exp(evidence - best), 0});
      }
    }
    merge_repeats<R>();
    double total = 0;
    for (Term& term : terms_) term.end = total += term.share;
    for (Term& term : terms_) term = {term.row, term.share / total, term.end / total};
    return !terms_.empty();
  }

  /// The row that the uniform number `u` picks from the mixture.
  Index row_at(double u) const {
    const auto below = [](const Term& term, double point) { return term.end < point; };
    return std::lower_bound(terms_.begin(), terms_.end() - 1, u, below)->row;
  }

  /// log(mixture / prior) at s.
  template <int R>
  T log_mixture_ratio(const Vector<T, R>& s) const {
    T total(-infinity<T>);
    for (const Term& term : terms_) {
      total = log_add(total, T(row<R>(term.row).log_ratio(s) + S(std::log(term.share))));
    }
    return total;
  }

 private:
  static constexpr Index mode_field = 2;

  struct Term {
    Index row;
    double share;
    double end;  ///< The sum of the shares up to and with this one.
  };

  template <int R>
  Entry<S, R> row(Index k) const {
    return load<S, R>([k](int /*l*/) { return k; });
  }

  /// Keeps the best of the rows whose modes lie within a deviation of each other.
  template <int R>
  void merge_repeats() {
    std::sort(terms_.begin(), terms_.end(), [](const Term& a, const Term& b) {
      return a.share != b.share ? a.share > b.share : a.row < b.row;
    });
    for (std::size_t kept = 0; kept < terms_.size(); ++kept) {
      const Entry<S, R> leader = row<R>(terms_[kept].row);
      const auto repeats = [&](const Term& term) {
        const auto mode = table_.template read<Vector<S, R>>(term.row, mode_field, reads_);
        const auto gap = transposed_times(leader.precision.lower(), subtract(mode, leader.mode));
        return squared_norm(gap) < 1;
      };
      const auto rest = terms_.begin() + static_cast<Index>(kept) + 1;
      terms_.erase(std::remove_if(rest, terms_.end(), repeats), terms_.end());
    }
  }

  Table<T> table_;  ///< The log determinant, the log evidence, the mode, the precision's factor.
  Table<T> arrived_;
  std::vector<Term> terms_;
  Index reads_ = 0;
  bool migrated_ = false;
};

}  // namespace pflow::detail
