/// @file
/// A likelihood's whitened rows, one at a time.
#pragma once

#include <pflow/math/detail/products.hpp>

namespace pflow::detail {

/// Hands each row to `visit(index, slope, residual)`, where `slope(k)` is its entry k.
template <class Visit>
struct EachRow {
  const Visit& visit;
  Index next = 0;

  template <class J, class V>
  PFLOW_INLINE void add(const J& jacobian, const V& residual) {
    for (Index i = 0; i < residual.size(); ++i) {
      visit(
          next++, [&](Index k) { return EntryOf<V>(jacobian(i, k)); }, residual[i]);
    }
  }
  template <class V>
  void add_diagonal(const V& slopes, const V& residual) {
    for (Index i = 0; i < residual.size(); ++i) {
      visit(
          next++, [&](Index k) { return k == i ? slopes[i] : EntryOf<V>(0); }, residual[i]);
    }
  }
};

template <class Observation, class P, class Visit>
void for_each_row(const Observation& observation, const P& p, const Visit& visit) {
  EachRow<Visit> rows{visit};
  observation.linearise(p, rows);
}

}  // namespace pflow::detail
