/// @file
/// Minimum-cost assignment by shortest augmenting paths (Jonker and Volgenant, 1987).
///
/// Each row first takes its cheapest column, if that is still free. Often this settles every row,
/// in one pass over the costs. Each row that is left then searches for the cheapest chain of moves
/// that frees a column for it. Prices on the columns keep the links of such chains non-negative,
/// so that the search is Dijkstra's and the whole costs O(n^3).
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <pflow/core/detail/error.hpp>
#include <pflow/core/types.hpp>
#include <type_traits>
#include <utility>
#include <vector>

namespace pflow::detail {

/// Pairs rows with columns at the least total cost. With a fixed `MaxSize`, which bounds both
/// counts, it never allocates. Otherwise it allocates only for a larger problem than any before.
template <int MaxSize = Eigen::Dynamic>
class Assignment {
  static_assert(MaxSize == Eigen::Dynamic || MaxSize >= 0,
                "pflow: an Assignment's MaxSize must be a count or Eigen::Dynamic");

 public:
  /// The partner of a row or column that a rectangular problem leaves out.
  static constexpr Index unassigned = -1;

  /// Makes room for `size` rows and `size` columns.
  void reserve(Index size) {
    require(size >= 0, "assignment size", size, "it must not be negative");
    if constexpr (MaxSize == Eigen::Dynamic) {
      if (size > static_cast<Index>(slots_.size())) slots_.resize(static_cast<std::size_t>(size));
    } else {
      require(size <= MaxSize, "assignment size", size, "it must not exceed MaxSize");
    }
  }

  /// Gives every row, or every column if they are fewer, a partner of its own, and returns the
  /// total cost. `costs` has `rows()`, `cols()` and finite entries `costs(row, column)`.
  template <class Costs>
  double solve(const Costs& costs) {
    reserve(std::max<Index>(costs.rows(), costs.cols()));
    require_finite("costs", costs);
    transposed_ = costs.rows() > costs.cols();
    if (transposed_) {
      return solve_wide(costs.cols(), costs.rows(),
                        [&](Index i, Index j) { return static_cast<double>(costs(j, i)); });
    }
    return solve_wide(costs.rows(), costs.cols(),
                      [&](Index i, Index j) { return static_cast<double>(costs(i, j)); });
  }

  /// The column that the last `solve` gave to `row`, or `unassigned`.
  Index column_of(Index row) const { return transposed_ ? slots_[row].row : slots_[row].column; }

  /// The row that the last `solve` gave to `column`, or `unassigned`.
  Index row_of(Index column) const {
    return transposed_ ? slots_[column].column : slots_[column].row;
  }

 private:
  /// Slot k holds what is known of row k and of column k.
  struct Slot {
    Index column = unassigned;  // row k's partner
    Index row = unassigned;     // column k's partner
    Index reached_from = 0;     // the row before column k on its cheapest chain
    double price = 0;
    double distance = 0;
    bool settled = false;
  };

  template <class Cost>
  double solve_wide(Index rows, Index cols, const Cost& cost) {
    for (Index j = 0; j < cols; ++j) slots_[j].row = unassigned;
    if (!take_cheapest(rows, cols, cost)) {
      for (Index j = 0; j < cols; ++j) slots_[j].price = 0;
      for (Index i = 0; i < rows; ++i) {
        if (slots_[i].column == unassigned) augment(search(i, cols, cost), cols);
      }
    }
    double total = 0;
    for (Index i = 0; i < rows; ++i) total += cost(i, slots_[i].column);
    return total;
  }

  /// Returns whether every row got its cheapest column.
  template <class Cost>
  bool take_cheapest(Index rows, Index cols, const Cost& cost) {
    bool distinct = true;
    for (Index i = 0; i < rows; ++i) {
      Index cheapest = 0;
      double least = cost(i, 0);
      for (Index j = 1; j < cols; ++j) {
        const double value = cost(i, j);
        cheapest = value < least ? j : cheapest;
        least = std::min(least, value);
      }
      const bool is_free = slots_[cheapest].row == unassigned;
      slots_[i].column = is_free ? cheapest : unassigned;
      if (is_free) slots_[cheapest].row = i;
      distinct = distinct && is_free;
    }
    return distinct;
  }

  /// Returns the free column at the end of the cheapest chain from the row `start`.
  template <class Cost>
  Index search(Index start, Index cols, const Cost& cost) {
    for (Index j = 0; j < cols; ++j) slots_[j].settled = false;
    Index row = start;
    double offset = 0;
    while (true) {
      Index nearest = unassigned;
      for (Index j = 0; j < cols; ++j) {
        Slot& slot = slots_[j];
        if (slot.settled) continue;
        const double distance = offset + cost(row, j) + slot.price;
        if (row == start || distance < slot.distance) {
          slot.distance = distance;
          slot.reached_from = row;
        }
        if (nearest == unassigned || slot.distance < slots_[nearest].distance) nearest = j;
      }
      Slot& next = slots_[nearest];
      if (next.row == unassigned) return nearest;
      next.settled = true;
      row = next.row;
      offset = next.distance - cost(row, nearest) - next.price;
    }
  }

  /// Raises the prices of the contested columns, and moves each row along the chain to `end`.
  void augment(Index end, Index cols) {
    for (Index j = 0; j < cols; ++j) {
      if (slots_[j].settled) slots_[j].price += slots_[end].distance - slots_[j].distance;
    }
    for (Index column = end; column != unassigned;) {
      const Index row = slots_[column].reached_from;
      slots_[column].row = row;
      column = std::exchange(slots_[row].column, column);
    }
  }

  std::conditional_t<MaxSize == Eigen::Dynamic, std::vector<Slot>,
                     std::array<Slot, static_cast<std::size_t>(std::max(MaxSize, 1))>>
      slots_ = {};
  bool transposed_ = false;
};

}  // namespace pflow::detail
