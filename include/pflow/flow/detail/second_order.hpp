/// @file
/// How a local model changes with its point, which takes the second derivatives of h.
#pragma once

#include <pflow/kalman/whitened_problem.hpp>

namespace pflow::detail {

template <class T, int R>
struct LocalChange {
  Vector<T, R> gradient;
  Matrix<T, R> curvature;
};

/// The derivative of the local model at `s` along the vector whose entry i is `direction(i)`. It
/// comes from dual numbers over the Jacobian: over the user's, if there is one.
template <class Problem, class T, int R, class Direction>
LocalChange<T, R> change_along(const Problem& problem, const Vector<T, R>& s,
                               const Direction& direction) {
  const Index n = s.size();
  const auto local = problem.linearise(tabulate<Vector<Dual<T, 1>, R>>(
      n, [&](Index i) { return make_dual<1>(s[i], [&](int /*k*/) { return T(direction(i)); }); }));
  return {tabulate<Vector<T, R>>(n, [&](Index i) { return local.gradient[i].slope[0]; }),
          tabulate<Matrix<T, R>>(n, n,
                                 [&](Index i, Index j) { return local.curvature(i, j).slope[0]; })};
}

}  // namespace pflow::detail
