/// @file
/// A component on its way through a step, with what a probe has found out about it.
#pragma once

#include <numeric>
#include <pflow/gaussian_sum/detail/lanes.hpp>
#include <pflow/gaussian_sum/detail/mixture.hpp>
#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/math/detail/spectrum.hpp>

namespace pflow::detail::sum {

enum class Treatment : std::uint8_t {
  kalman_step,  ///< The linearisation holds, so `after` stands.
  split,
  climb,       ///< Its posterior has one peak, at which to linearise again.
  find_peaks,  ///< It may have several.
};

template <class Model>
struct Piece {
  Component<Model> before;
  Belief<Model> after;
  Treatment treatment = Treatment::kalman_step;
  /// Whether `after` is known to be a poor picture of its posterior.
  bool doubtful = false;
  /// The log of the factor for its weight. It is NaN if the model gave no finite value.
  double log_evidence = 0;
  /// A cautious guess at that for a piece to be split. It allots effort, and never enters a weight.
  double log_promise = 0;
  /// The evidence that the measurement would have had, had it been just as predicted.
  double log_best = 0;
  /// The normalised squared innovation, and the squared offsets of the splits that led here.
  double misfit = 0;
  double travel = 0;
  /// How far the update moves its mean, in squared standard deviations.
  double shift = 0;
  /// The bend that the check forgives.
  double known_bend = 0;
  /// How many standard deviations out its children must reach after a surprise, or else 0.
  double reach = 0;
  /// One deviation along each of the most bent directions. A split that narrows one by the factor
  /// s multiplies its entry of `bends` by about s^4, and half their sum is held against the limit.
  std::array<Tangent<Model>, rule::most_directions> directions;
  std::array<double, rule::most_directions> bends{};

  bool splits() const { return treatment == Treatment::split; }
  bool climbs() const {
    return treatment == Treatment::climb || treatment == Treatment::find_peaks;
  }
  /// Whether the update carries it further than its children would reach.
  bool is_out_of_reach() const { return shift > square(rule::most_check_distance); }
  double bend() const { return std::accumulate(bends.begin(), bends.end(), 0.0) / 2; }

  /// Lets its children reach past a posterior that may lie this many deviations out.
  void reach_past(double distance) {
    if (distance > rule::surprise)
      reach = std::min(rule::most_row_reach, distance + rule::surprise);
  }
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

/// Has `piece` split along those columns of `directions` that have the largest `bends`, in
/// slot l.
template <class Model, class M, class V>
void aim(Piece<Model>& piece, const M& directions, const V& bends, int l) {
  piece.treatment = Treatment::split;
  piece.bends.fill(0);
  for (Index j = 0; j < bends.size(); ++j) {
    const auto least = std::min_element(piece.bends.begin(), piece.bends.end());
    if (!(slot(bends[j], l) > *least)) continue;
    *least = slot(bends[j], l);
    scatter(column_of(directions, j), l, piece.directions[least - piece.bends.begin()]);
  }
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
  piece.treatment = Treatment::kalman_step;
  piece.doubtful = false;
}

}  // namespace pflow::detail::sum
