/// @file
/// Measures how far a Gaussian likelihood's function bends across a component, and folds that into
/// its rows: each gets the mean of the linearisation's error as a bias, and its variance as noise.
///
/// For a row with the second derivatives H, in coordinates s ~ N(0, I), the bias is tr H / 2 and
/// the bend is tr H^2 / 2. H comes from the change of the slopes, or of the values.
///
/// Probes lie sqrt(3) deviations to either side. A Hessian at the centre would miss a beacon inside
/// the component.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>
#include <pflow/kalman/detail/least_squares/each_row.hpp>
#include <pflow/model/detail/mapped_rows.hpp>

namespace pflow::detail::sum {

/// Passes rows on to `rows`, with `adjust(index)` giving each one's factor and its residual's
/// shift.
template <class Rows, class Adjust>
auto adjusted_rows(Rows& rows, const Adjust& adjust) {
  const auto map = [&adjust, next = Index{0}](const auto& jacobian, const auto& residual) mutable {
    std::pair row{convert<EntryOf<decltype(residual)>>(jacobian), residual};
    for (Index i = 0; i < residual.size(); ++i) {
      const auto [factor, shift] = adjust(next++);
      row.second[i] = (residual[i] - shift) * factor;
      for (Index k = 0; k < jacobian.cols(); ++k) row.first(i, k) *= factor;
    }
    return row;
  };
  return MappedRows{map, rows};
}

inline constexpr Index all_rows = -1;

/// Whether so few components are read that splits can straighten any function of them.
template <int Read>
inline constexpr bool always_splits = Read != Eigen::Dynamic&& Read <= rule::most_directions;

/// Such an observation gives its residuals without a Jacobian.
template <class Observation, class Point>
using HasWhitening = decltype(std::declval<const Observation&>().law().whiten(
    std::declval<Point>(), std::declval<Point>()));

/// A Gaussian observation, with what probes have found out about its rows.
template <class Observation, class T, int R>
class Probed {
  using S = ScalarOf<T>;

 public:
  static constexpr bool is_linear = false;
  static constexpr bool is_gaussian = true;
  using Point = Vector<T, R>;

  /// It sees only the row `only`, unless that is `all_rows`.
  Probed(const Observation& observation, Index only, List<Row<T>>& rows, List<T>& slopes)
      : observation_(observation), only_(only), rows_(rows), slopes_(slopes) {}

  /// Probes N(centre, root root') by slopes. Returns the matrix, in the coordinates of `root`,
  /// whose trace is twice the bend. If all slots hold `one_piece`, they share the probes out.
  Matrix<T, R> probe_slopes(const Point& centre, const Matrix<T, R>& root, bool one_piece) {
    const Index r = centre.size();
    start(centre, true);
    if constexpr (prefers_eigen<Matrix<T, R>>) return probe_together(centre, root);
    auto bends = zeros<Matrix<T, R>>(r, r);
    const bool shares = one_piece && width_of<T> > 1;
    for (Index first = 0; first < 2 * r; first += shares ? width_of<T> : 1) {
      const T probe =
          shares ? generate<T>([&](int l) { return S((first + l) >> 1); }) : T(S(first >> 1));
      const T length =
          generate<T>([&](int l) { return (shares ? l : first) % 2 == 0 ? reach() : -reach(); });
      const auto axis =
          tabulate<Point>(r, [&](Index k) { return select(probe == T(S(k)), T(1), T(0)); });
      const Point step = scaled(length, shares ? times(root, axis) : column_of(root, first / 2));
      probe_at(centre, step, T(1 / length), root, axis, bends);
    }
    if (!shares) return bends;
    for (Index i = 0; i < bends.size(); ++i) bends(i) = slot_sum(bends(i));
    for (Row<T>& row : rows_) {
      row.bias = slot_sum(row.bias);
      row.bend = slot_sum(row.bend);
    }
    return bends;
  }

  /// The same by values, which is cheaper but gives no directions. Stops once `enough` is passed.
  void probe_values(const Point& centre, const Matrix<T, R>& root, S enough) {
    start(centre, false);
    for (Index j = 0; j < centre.size() && !all(bend() > T(enough)); ++j) {
      for (Row<T>& row : rows_) row.change = 2 * row.residual;
      for (const S length : {reach(), -reach()}) {
        visit_residuals(add(centre, scaled(length, column_of(root, j))),
                        [&](Index i, const T& residual) { rows_[i].change -= residual; });
      }
      for (Row<T>& row : rows_) {
        const T curvature = select(finite_mask(row.change), T(row.change * S(1.0 / 3)), T(0));
        row.bias += curvature * S(0.5);
        row.bend += curvature * curvature * S(0.5);
      }
    }
  }

  /// The variance of the linearisation's error, in units of the noise's, summed over the rows.
  T bend() const {
    T total(0);
    for (const Row<T>& row : rows_) total += row.bend;
    return total;
  }

  /// The same in units of the sensor's and this process noise together. It needs `probe_slopes`.
  T lasting_bend(const Matrix<T, R>& noise) const {
    const Index r = noise.rows();
    T total(0);
    for (Index i = 0; i < rows_.count(); ++i) {
      const Point slope = slope_of(i, r);
      total += rows_[i].bend / (1 + dot(slope, times(noise, slope)));
    }
    return total;
  }

  /// Where each row is straight, or has a slope that dwarfs its bend, so that it cannot turn back
  /// and fit the measurement again. It needs `probe_slopes`.
  MaskOf<T> is_monotone(const Matrix<T, R>& root) const {
    auto monotone = mask_of<T>(true);
    for (Index i = 0; i < rows_.count(); ++i) {
      const T steepness = squared_norm(transposed_times(root, slope_of(i, root.rows())));
      monotone = monotone && (rows_[i].bend < T(S(rule::straight_row)) ||
                              S(rule::monotone_slope) * rows_[i].bend < steepness);
    }
    return monotone;
  }

  /// Takes the tangent at `centre`, and nothing more.
  void take_tangent(const Point& centre) { start(centre, true); }

  /// Squared lengths of whitened residuals at a point.
  struct Comparison {
    T error;    ///< Of the exact ones less the tangent's.
    T claimed;  ///< Of the tangent's.
    T change;   ///< Of the tangent's less those at the centre.
  };

  /// The exact function against the tangent at `centre`, one `step` away.
  Comparison compare(const Point& centre, const Point& step) const {
    Comparison sums{T(0), T(0), T(0)};
    visit_residuals(add(centre, step), [&](Index i, const T& residual) {
      const T change = dot(slope_of(i, step.size()), step);
      sums.error += square(residual - rows_[i].residual + change);
      sums.claimed += square(rows_[i].residual - change);
      sums.change += square(change);
    });
    return sums;
  }

  T misfit_at_centre() const {
    T total(0);
    for (const Row<T>& row : rows_) total += square(row.residual);
    return total;
  }

  /// Sets the noise to `variance` times the sensor's, plus `caution` times the bend. `count` rows
  /// hold a measured number.
  void weigh(S variance, Index count, S caution = 1) {
    log_weights_ =
        T(variance == 1 ? 0 : static_cast<S>(rows_.count() - count) * std::log(variance) / 2);
    T product(1);
    for (Row<T>& row : rows_) {
      product *= row.weight = 1 / sqrt(variance + caution * row.bend);
      if (&row == &rows_.back() || any(product < T(1e-12) || product > T(1e12)))
        log_weights_ += log(std::exchange(product, T(1)));
    }
  }

  /// `p` must be the centre of the probes.
  template <class Rows>
  void linearise([[maybe_unused]] const Point& p, Rows& rows) const {
    if constexpr (!always_splits<R>) {
      if (slopes_.empty()) {
        const auto adjust = [&](Index i) {
          return std::pair<T, T>{rows_[i].weight, rows_[i].bias};
        };
        auto adjusted = adjusted_rows(rows, adjust);
        return observation_.linearise(p, adjusted);
      }
    }
    const Index r = p.size();
    for (Index i = 0; i < rows_.count(); ++i) {
      const Row<T>& row = rows_[i];
      rows.add(tabulate<Storable<T, 1, R>>(
                   1, r, [&](Index /*row*/, Index k) { return slopes_[i * r + k] * row.weight; }),
               tabulate<Vector<T, 1>>(
                   1, [&](Index /*row*/) { return (row.residual - row.bias) * row.weight; }));
    }
  }

  /// That of one row leaves out the observation's own constant.
  T log_scale(const Point& p) const {
    return only_ == all_rows ? T(observation_.log_scale(p) + log_weights_) : log_weights_;
  }

 private:
  static S reach() { return S(rule::probe_distance); }

  static T slot_sum(const T& value) {
    const auto values = to_array(value);
    return T(std::accumulate(values.begin(), values.end(), S(0)));
  }

  /// Whether a residual turns into its mirror image while the slopes lead away from zero, as an
  /// angle's does opposite the reading. No state between fits, so that jump is no bend.
  static MaskOf<T> wraps(const T& from, const T& to, const T& rise) {
    return from * rise < T(0) && square(T(from + to)) < 4 * square(rise) &&
           square(rise) < S(square(rule::wrap_rise)) * square(from);
  }

  /// What the slopes of row i at both ends of a step leave unexplained is a jump in the function,
  /// as in a map. This is its part of the bend.
  template <class Slope>
  PFLOW_INLINE T jump_in(Index i, const Slope& slope, const T& residual, const Point& step) const {
    const Index r = step.size();
    T rise(0);
    for (Index k = 0; k < r; ++k) rise += (slope(k) + slopes_[i * r + k]) * step[k] * S(0.5);
    const T jump = rows_[i].residual - residual - rise;
    return select(finite_mask(jump) && !wraps(rows_[i].residual, residual, rise),
                  T(jump * jump * S(1.0 / 9)), T(0));
  }

  /// One probe, a `step` along the unit vector `axis` of `root`'s coordinates.
  PFLOW_INLINE void probe_at(const Point& centre, const Point& step, const T& inverse_length,
                             const Matrix<T, R>& root, const Point& axis, Matrix<T, R>& bends) {
    const Index r = centre.size();
    visit_rows(add(centre, step), [&](Index i, const auto& slope, const T& residual) {
      Point curvature = transposed_times(root, tabulate<Point>(r, [&](Index k) {
                                           return (slope(k) - slopes_[i * r + k]) * inverse_length;
                                         }));
      const T jump = jump_in(i, slope, residual, step);
      for (Index k = 0; k < r; ++k) bends(k, k) += 2 * jump * axis[k];
      // A probe may fall outside the function's domain.
      const auto finite = finite_mask(squared_norm(curvature));
      if (!all(finite)) curvature = blend(finite, curvature, zeros<Point>(r));
      add_square(bends, S(0.5), curvature);
      rows_[i].take_probe(dot(curvature, axis), squared_norm(curvature), jump);
    });
  }

  /// All probes of a large piece, whose products with `root` are then one.
  Matrix<T, R> probe_together(const Point& centre, const Matrix<T, R>& root) {
    const Index r = centre.size();
    const Index count = rows_.count();
    auto changes = sized<Matrix<T, R, Eigen::Dynamic>>(r, 2 * r * count);
    auto jumps = sized<Vector<T, Eigen::Dynamic>>(changes.cols());
    Point step;
    Point point;
    for (Index probe = 0; probe < 2 * r; ++probe) {
      const S length = probe % 2 == 0 ? reach() : -reach();
      step = length * root.col(probe / 2);
      visit_rows(point = centre + step, [&](Index i, const auto& slope, const T& residual) {
        T* const change = &changes(0, probe * count + i);
        for (Index k = 0; k < r; ++k) change[k] = (slope(k) - slopes_[i * r + k]) * (1 / length);
        jumps[probe * count + i] = jump_in(i, slope, residual, step);
      });
    }
    auto curvatures = times(transposed(root), changes);
    auto bends = zeros<Matrix<T, R>>(r, r);
    for (Index c = 0; c < curvatures.cols(); ++c) {
      const Index axis = c / (2 * count);
      if (!is_finite(curvatures.col(c).squaredNorm())) curvatures.col(c).setZero();
      bends(axis, axis) += 2 * jumps[c];
      rows_[c % count].take_probe(curvatures(axis, c), curvatures.col(c).squaredNorm(), jumps[c]);
    }
    return plus_outer_square(std::move(bends), curvatures, S(0.5));
  }

  Point slope_of(Index row, Index size) const {
    return tabulate<Point>(size, [&](Index k) { return slopes_[row * size + k]; });
  }

  template <class Visit>
  void visit_rows(const Point& p, const Visit& visit) const {
    for_each_row(observation_, p, [&](Index i, const auto& slope, const T& residual) {
      if (only_ == all_rows || i == only_) visit(only_ == all_rows ? i : 0, slope, residual);
    });
  }

  template <class Visit>
  void visit_residuals(const Point& p, const Visit& visit) const {
    if constexpr (detected<HasWhitening, Observation, Point>) {
      const auto residual = observation_.residual(observation_.expected(p));
      const auto white = observation_.law().whiten(residual, residual);
      if (only_ != all_rows) return visit(0, white[only_]);
      for (Index i = 0; i < white.size(); ++i) visit(i, white[i]);
    } else {
      visit_rows(p, [&](Index i, const auto& /*slope*/, const T& residual) { visit(i, residual); });
    }
  }

  void start(const Point& centre, bool keeps_slopes) {
    rows_.clear();
    slopes_.clear();
    visit_rows(centre, [&](Index /*i*/, const auto& slope, const T& residual) {
      rows_.push_back({residual, T(0), T(0), T(0), T(1)});
      for (Index k = 0; k < centre.size() && keeps_slopes; ++k) slopes_.push_back(slope(k));
    });
  }

  const Observation& observation_;
  Index only_;
  List<Row<T>>& rows_;
  List<T>& slopes_;
  T log_weights_ = T(0);
};

}  // namespace pflow::detail::sum
