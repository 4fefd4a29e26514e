/// @file
/// Loops over components, which take them a lane at a time and share them among threads.
#pragma once

#include <pflow/exec/executor.hpp>
#include <pflow/kalman/belief.hpp>

namespace pflow::detail::sum {

/// A loop has at most this many tasks, each with scratch space of its own.
inline constexpr Index most_tasks = 16;

/// Calls `body(task, first)` for each block of `Width` items from `begin` to `end`.
template <int Width, class Body>
void for_each_job(const Executor& executor, Index begin, Index end, Index grain, const Body& body) {
  const Index size =
      Width * task_count(std::max(grain, task_count(end - begin, most_tasks)), Width);
  for_each_range(executor, end - begin, size, [&](Index from, Index to) {
    for (Index first = from; first < to; first += Width) body(from / size, begin + first);
  });
}

/// The matrix of lanes whose slot l holds the top left corner of `item(l)`.
template <class M, class Item>
M gathered(Index rows, Index cols, const Item& item) {
  using T = EntryOf<M>;
  std::array<const Plain<decltype(item(0))>*, width_of<T>> items;
  for (int l = 0; l < width_of<T>; ++l) items[l] = &item(l);
  return tabulate<M>(rows, cols, [&](Index i, Index j) {
    return generate<T>([&](int l) { return (*items[l])(i, j); });
  });
}

template <class T>
PFLOW_INLINE ScalarOf<T> slot(const T& value, int l) {
  return to_array(value)[l];
}

template <class T>
PFLOW_INLINE bool holds(const MaskOf<T>& mask, int l) {
  return slot(select(mask, T(1), T(0)), l) > 0;
}

/// Writes slot l of `a` to the top left corner of `to`.
template <class M, class To>
PFLOW_INLINE void scatter(const M& a, int l, To& to) {
  if constexpr (rows_of<To> == Eigen::Dynamic) to.resize(a.rows(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) to(i, j) = slot(a(i, j), l);
  }
}

/// The Gaussians `gaussian(l)` in lanes.
template <class T, class Model, class Source>
Belief<Model, T> in_lanes(const Model& model, const Source& gaussian) {
  const Index n = model.tangents();
  return {gathered<Vector<T, Model::state_size>>(
              model.states(), 1, [&](int l) -> const auto& { return gaussian(l).mean; }),
          gathered<Matrix<T, Model::tangent_size>>(
              n, n, [&](int l) -> const auto& { return gaussian(l).covariance; })};
}

}  // namespace pflow::detail::sum
