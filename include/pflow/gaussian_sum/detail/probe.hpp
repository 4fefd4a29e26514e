/// @file
/// Measures how far a Gaussian likelihood's function bends across a component, and folds that into
/// its rows: each gets the mean of the linearisation's error as a bias, and its variance as noise.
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

  Probed(const Observation& observation, List<Row<T>>& rows, List<T>& slopes)
      : observation_(observation), rows_(rows), slopes_(slopes) {}

  /// Probes N(centre, root root') by slopes. Returns the matrix, in the coordinates of `root`,
  /// whose trace is twice the bend.
  Matrix<T, R> probe_slopes(const Point& centre, const Matrix<T, R>& root) {
    const Index r = centre.size();
    start(centre, true);
    auto bends = zeros<Matrix<T, R>>(r, r);
    for (Index probe = 0; probe < 2 * r; ++probe) {
      const Index j = probe / 2;
      const S length = probe % 2 == 0 ? reach() : -reach();
      const Point p = add(centre, scaled(length, column_of(root, j)));
      for_each_row(observation_, p, [&](Index i, const auto& slope, const T& residual) {
        const auto change = tabulate<Point>(
            r, [&](Index k) { return (slope(k) - slopes_[i * r + k]) * (1 / length); });
        Point curvature = transposed_times(root, change);
        // What the slopes at both ends leave unexplained is a step in the function, as in a map.
        T step = rows_[i].residual - residual;
        for (Index k = 0; k < r; ++k)
          step -= (slope(k) + slopes_[i * r + k]) * root(k, j) * (length / 2);
        step = select(finite_mask(step), T(step * step * S(1.0 / 9)), T(0));
        bends(j, j) += 2 * step;
        // A probe may fall outside the function's domain.
        const auto finite = finite_mask(squared_norm(curvature));
        if (!all(finite)) curvature = blend(finite, curvature, zeros<Point>(r));
        add_square(bends, S(0.5), curvature);
        rows_[i].bias += curvature[j] * S(0.25);
        rows_[i].bend += squared_norm(curvature) * S(0.25) + step;
      });
    }
    return bends;
  }

  /// The same by values, which is cheaper but gives no directions. Stops once `enough` is passed.
  void probe_values(const Point& centre, const Matrix<T, R>& root, S enough) {
    start(centre, false);
    for (Index j = 0; j < centre.size() && !all(bend() > T(enough)); ++j) {
      for (Row<T>& row : rows_) row.change = 2 * row.residual;
      for (const S length : {reach(), -reach()}) {
        subtract_residuals(add(centre, scaled(length, column_of(root, j))));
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
      const auto slope = tabulate<Point>(r, [&](Index k) { return slopes_[i * r + k]; });
      total += rows_[i].bend / (1 + dot(slope, times(noise, slope)));
    }
    return total;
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

  template <class Rows>
  void linearise(const Point& p, Rows& rows) const {
    const auto adjust = [&](Index i) { return std::pair<T, T>{rows_[i].weight, rows_[i].bias}; };
    auto adjusted = adjusted_rows(rows, adjust);
    observation_.linearise(p, adjusted);
  }

  T log_scale(const Point& p) const { return observation_.log_scale(p) + log_weights_; }

 private:
  static constexpr S reach() { return S(1.7320508075688772); }

  void subtract_residuals(const Point& p) {
    if constexpr (detected<HasWhitening, Observation, Point>) {
      const auto residual = observation_.residual(observation_.expected(p));
      const auto white = observation_.law().whiten(residual, residual);
      for (Index i = 0; i < white.size(); ++i) rows_[i].change -= white[i];
    } else {
      for_each_row(observation_, p, [&](Index i, const auto& /*slope*/, const T& residual) {
        rows_[i].change -= residual;
      });
    }
  }

  void start(const Point& centre, bool keeps_slopes) {
    rows_.clear();
    slopes_.clear();
    for_each_row(observation_, centre, [&](Index /*i*/, const auto& slope, const T& residual) {
      rows_.push_back({residual, T(0), T(0), T(0), T(1)});
      for (Index k = 0; k < centre.size() && keeps_slopes; ++k) slopes_.push_back(slope(k));
    });
  }

  const Observation& observation_;
  List<Row<T>>& rows_;
  List<T>& slopes_;
  T log_weights_ = T(0);
};

}  // namespace pflow::detail::sum
