/// @file
/// `hypot` of two vectors, such as the offsets to many beacons. Its roots do not wait for each
/// other, so in lanes they can share the processor's units (detail/roots.hpp), and one check of
/// range.
#pragma once

#include <pflow/math/detail/products.hpp>
#include <pflow/math/detail/roots.hpp>

namespace pflow {

/// The length of (x[i], y[i]) for each i.
template <class A, class B>
PFLOW_INLINE Vector<detail::ProductEntry<A, B>, A::SizeAtCompileTime> hypot(
    const Eigen::DenseBase<A>& x, const Eigen::DenseBase<B>& y) {
  using T = detail::ProductEntry<A, B>;
  detail::require_size("the size of hypot's second vector", y.size(), x.size());
  auto lengths = detail::sized<Vector<T, A::SizeAtCompileTime>>(x.size());
#if PFLOW_HAS_XSIMD
  if constexpr (detail::shares_roots<T>) {
    T least(1);
    T total(0);
    const auto take = [&](Index i, Index turn) {
      const T squares = square(T(x(i))) + square(T(y(i)));
      least = T(xsimd::min(least.batch(), squares.batch()));
      total += squares;
      lengths[i] = detail::root_in_turn(squares, turn);
    };
    for (Index i = 0; i + 1 < x.size(); i += 2) {
      take(i, 0);
      take(i + 1, 1);
    }
    if (x.size() % 2 == 1) take(x.size() - 1, 0);
    if (all(least >= detail::least_square<T> && total < detail::infinity<T>)) return lengths;
  }
#endif
  for (Index i = 0; i < x.size(); ++i) lengths[i] = hypot(x(i), y(i));
  return lengths;
}

}  // namespace pflow
