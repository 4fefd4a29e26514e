/// @file
/// Splits components whose angles are too uncertain for one tangent space.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>
#include <pflow/model/quaternion.hpp>

namespace pflow::detail::sum {

/// In radians: the deviation at which an angle is split, and that of its children.
inline constexpr double widest_angle = 0.4;
inline constexpr double split_angle = 0.3;

/// Calls `visit(direction, variance)` for each axis of rotation that is too wide.
/// Spaces go by pointer, so that a class derived from one finds its overload.
template <class Covariance, class Visit>
void for_each_wide_angle(const void* /*space*/, const Covariance& /*p*/, const Visit& /*visit*/) {}

template <int First, int... Rest, class Covariance, class Visit>
void for_each_wide_angle(const Angles<First, Rest...>* /*space*/, const Covariance& p,
                         const Visit& visit) {
  for (const Index i : {First, Rest...}) {
    if (p(i, i) > square(widest_angle)) visit(column_of(p, i), p(i, i));
  }
}

template <int Size, int First, class Covariance, class Visit>
void for_each_wide_angle(const QuaternionSpace<Size, First>* /*space*/, const Covariance& p,
                         const Visit& visit) {
  using S = EntryOf<Covariance>;
  if (p(First, First) + p(First + 1, First + 1) + p(First + 2, First + 2) <= square(widest_angle))
    return;
  const auto columns = tabulate<Matrix<S, Size - 1, 3>>(
      Size - 1, 3, [&](Index i, Index j) { return p(i, First + j); });
  const auto axes = axes_of(
      tabulate<Matrix<S, 3>>(3, 3, [&](Index i, Index j) { return columns(First + i, j); }));
  for (Index j = 0; j < 3; ++j) {
    if (axes.values[j] > square(widest_angle))
      visit(times(columns, column_of(axes.vectors, j)), axes.values[j]);
  }
}

/// `mixture`, or `narrow` filled with a finer form of it.
template <class Model>
const Mixture<Model>& with_narrow_angles(Context<Model>& context, const Mixture<Model>& mixture,
                                         [[maybe_unused]] Mixture<Model>& narrow) {
  if constexpr (std::is_same_v<typename Model::Space, Euclidean>) {
    return mixture;
  } else {
    const auto* const space = &context.model.space();
    // Light ones may never get their turn to split, and must not start the search at every step.
    double wide = 0;
    for (const auto& component : mixture) {
      for_each_wide_angle(
          space, component.covariance,
          [&](const auto& /*direction*/, double /*variance*/) { wide += component.weight; });
    }
    if (wide < 0.01) return mixture;
    auto& splitter = context.work.splitter;
    const auto examine = [&](Index first) {
      for (Index i = first; i < splitter.pieces.count(); ++i) {
        Piece<Model>& piece = splitter.pieces[i];
        piece.log_evidence = piece.log_promise = 0;
        piece.bends.fill(0);
        // Angles may be correlated, so a round takes only the widest.
        for_each_wide_angle(space, piece.before.covariance,
                            [&](const auto& direction, auto variance) {
                              const double bend = 2 * square(variance / square(split_angle));
                              if (bend <= piece.bends[0]) return;
                              piece.bends[0] = bend;
                              piece.directions[0] = scaled(1 / std::sqrt(variance), direction);
                            });
        piece.bent = piece.bends[0] > 0;
      }
    };
    splitter.start(mixture);
    examine(0);
    splitter.refine(context.model, {context.ceiling, 1}, context.fresh_key(), examine);
    narrow.clear();
    for (const Piece<Model>& piece : splitter.pieces) narrow.push_back(piece.before);
    context.reduce(narrow);
    return narrow;
  }
}

}  // namespace pflow::detail::sum
