/// @file
/// Splits components whose angles are too uncertain for one tangent space.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>
#include <pflow/model/quaternion.hpp>

namespace pflow::detail::sum {

/// Calls `visit(direction, variance)` for each axis of rotation at `mean` that is too wide.
/// `kind` points to the space, so that a class derived from one finds its overload.
template <class Space, class State, class Covariance, class Visit>
void for_each_wide_angle(const void* /*kind*/, const Space& space, const State& mean,
                         const Covariance& p, const Visit& visit) {
  for (Index i = 0; i < p.rows(); ++i) {
    if (p(i, i) > square(rule::widest_angle) && is_angle(space, mean, i))
      visit(column_of(p, i), p(i, i));
  }
}

template <int Size, int First, class Space, class State, class Covariance, class Visit>
void for_each_wide_angle(const QuaternionSpace<Size, First>* /*kind*/, const Space& /*space*/,
                         const State& /*mean*/, const Covariance& p, const Visit& visit) {
  using S = EntryOf<Covariance>;
  if (p(First, First) + p(First + 1, First + 1) + p(First + 2, First + 2) <=
      square(rule::widest_angle))
    return;
  const auto columns = tabulate<Matrix<S, Size - 1, 3>>(
      Size - 1, 3, [&](Index i, Index j) { return p(i, First + j); });
  const auto axes = axes_of(
      tabulate<Matrix<S, 3>>(3, 3, [&](Index i, Index j) { return columns(First + i, j); }));
  for (Index j = 0; j < 3; ++j) {
    if (axes.values[j] > square(rule::widest_angle))
      visit(times(columns, column_of(axes.vectors, j)), axes.values[j]);
  }
}

template <class Model, class Gaussian>
bool has_wide_angle(const Model& model, const Gaussian& gaussian) {
  bool found = false;
  for_each_wide_angle(&model.space(), model.space(), gaussian.mean, gaussian.covariance,
                      [&](const auto& /*direction*/, double /*variance*/) { found = true; });
  return found;
}

/// Whether the components `read` include an angle that is wide in some Gaussian.
template <class Read, class Model>
bool reads_wide_angle(const Model& model, const Mixture<Model>& mixture, const Read& read) {
  bool found = false;
  for (const auto& c : mixture) {
    const auto& p = c.covariance;
    if (!has_wide_angle(model, c)) continue;
    const auto uncorrelated = tabulate<typename Model::Covariance>(
        p.rows(), p.rows(), [&](Index i, Index j) { return i == j ? p(i, i) : 0; });
    for_each_wide_angle(
        &model.space(), model.space(), c.mean, uncorrelated,
        [&](const auto& axis, double /*variance*/) {
          found = found || squared_norm(read_tangents(model.space(), c.mean, axis, read)) > 0;
        });
  }
  return found;
}

/// Has a piece split along its widest angle. Angles may be correlated, so a round takes only one.
template <class Model>
void aim_at_widest_angle(const Model& model, Piece<Model>& piece) {
  piece.log_evidence = piece.log_promise = 0;
  piece.treatment = Treatment::kalman_step;
  piece.bends.fill(0);
  for_each_wide_angle(&model.space(), model.space(), piece.before.mean, piece.before.covariance,
                      [&](const auto& direction, auto variance) {
                        const double bend = 2 * square(variance / square(rule::split_angle));
                        if (bend <= piece.bends[0]) return;
                        piece.treatment = Treatment::split;
                        piece.bends[0] = bend;
                        piece.directions[0] = scaled(1 / std::sqrt(variance), direction);
                      });
}

/// `mixture`, or a finer form of it that is good until the next call.
template <class Model>
const Mixture<Model>& with_narrow_angles(Context<Model>& context, const Mixture<Model>& mixture) {
  if constexpr (std::is_same_v<typename Model::Space, Euclidean>) {
    return mixture;
  } else {
    double wide = 0;
    for (const auto& c : mixture) wide += has_wide_angle(context.model, c) ? c.weight : 0;
    if (wide < rule::least_wide_share) return mixture;
    auto& splitter = context.work.splitter;
    const auto examine = [&](Index first) {
      for (Index i = first; i < splitter.pieces.count(); ++i)
        aim_at_widest_angle(context.model, splitter.pieces[i]);
    };
    // Components that overlap can share the angles among them, and need not each have all.
    const double apart = std::max(static_cast<double>(mixture.size()),
                                  volume_of(summary_of(context.model, mixture)));
    const double wanted = std::min(rule::overlapping + rule::angle_children * apart,
                                   static_cast<double>(context.ceiling));
    splitter.start(mixture);
    examine(0);
    splitter.refine(context.model, {static_cast<Index>(wanted), 1}, context.fresh_key(), examine);
    Mixture<Model>& narrow = context.work.narrow;
    narrow.clear();
    for (const Piece<Model>& piece : splitter.pieces) narrow.push_back(piece.before);
    context.reduce(narrow);
    return narrow;
  }
}

}  // namespace pflow::detail::sum
