/// @file
/// A component on its way through a step, with what a probe has found out about it.
#pragma once

#include <pflow/gaussian_sum/detail/mixture.hpp>
#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/math/detail/spectrum.hpp>

namespace pflow::detail::sum {

/// Splits multiply, so they go along this many directions at most.
inline constexpr int most_directions = 4;

/// A component is bent when the variance of its linearisation's error passes this share of the
/// sensor's. A smaller one makes components too narrow to cover the posterior.
inline constexpr double bend_limit = 0.49;

template <class Model>
struct Piece {
  Component<Model> before;
  Belief<Model> after;
  /// The log of the factor for its weight. It is NaN if the model gave no finite value.
  double log_evidence = 0;
  /// A cautious guess at that for a bent piece. It allots effort, and never enters a weight.
  double log_promise = 0;
  /// The normalised squared innovation, and the squared offsets of the splits that led here.
  double misfit = 0;
  double travel = 0;
  bool bent = false;
  bool climbs = false;
  /// Whether `after` rests on very few points of a wider posterior.
  bool doubtful = false;
  /// One deviation along each of the most bent directions. A split that narrows one by the factor
  /// s multiplies its entry of `bends` by about s^4, and half their sum is held against the limit.
  std::array<Tangent<Model>, most_directions> directions;
  std::array<double, most_directions> bends{};
};

/// The eigenvalues and eigenvectors of a positive semidefinite matrix.
template <class T, int N>
Spectrum<T, N> axes_of(const Matrix<T, N>& a) {
  T trace(0);
  for (Index i = 0; i < a.rows(); ++i) trace += a(i, i);
  const T scale = select(trace > T(0), trace, T(1));
  const T inverse = 1 / scale;
  const T padding(64 * static_cast<ScalarOf<T>>(a.rows()) * epsilon<T>);
  Spectrum<T, N> result = spectrum_of(Cholesky<T, N>(a.rows(), [&](Index i, Index j) {
    return i == j ? T(a(i, i) * inverse + padding) : T(a(i, j) * inverse);
  }));
  result.values = scaled(scale, result.values);
  return result;
}

/// Marks `piece` as bent along those columns of `directions` that have the largest `bends`, in
/// slot l.
template <class Model, class M, class V>
void aim(Piece<Model>& piece, const M& directions, const V& bends, int l) {
  piece.bent = true;
  piece.bends.fill(0);
  for (Index j = 0; j < bends.size(); ++j) {
    const auto least = std::min_element(piece.bends.begin(), piece.bends.end());
    if (!(slot(bends[j], l) > *least)) continue;
    *least = slot(bends[j], l);
    scatter(column_of(directions, j), l, piece.directions[least - piece.bends.begin()]);
  }
}

/// The Gaussians `before(l)` in lanes.
template <class T, class Model, class Before>
Belief<Model, T> in_lanes(const Model& model, const Before& before) {
  const Index n = model.tangents();
  return {gathered<Vector<T, Model::state_size>>(
              model.states(), 1, [&](int l) -> const auto& { return before(l).mean; }),
          gathered<Matrix<T, Model::tangent_size>>(
              n, n, [&](int l) -> const auto& { return before(l).covariance; })};
}

/// Stores slot l of an update.
template <class Model, class T>
void record(Piece<Model>& piece, const UpdatedBelief<Model, T>& updated, int l) {
  scatter(updated.belief.mean, l, piece.after.mean);
  scatter(updated.belief.covariance, l, piece.after.covariance);
  piece.log_evidence = holds<T>(updated.valid, l) ? slot(updated.log_likelihood, l)
                                                  : std::numeric_limits<double>::quiet_NaN();
  piece.log_promise = piece.log_evidence;
  piece.misfit = slot(updated.squared_innovation, l);
  piece.bent = piece.climbs = piece.doubtful = false;
}

}  // namespace pflow::detail::sum
