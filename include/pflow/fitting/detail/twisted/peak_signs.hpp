/// @file
/// Signs that the posterior of a path may have several peaks, read off the steps of an iterated
/// EKF.
///
/// With linear motion and a log-concave likelihood there is one peak. So each step is probed, in
/// lanes, for motion that bends, for a dip in the filtering density, and for a curved ridge. A sign
/// only costs time: it calls for a method that looks for the other peaks.
#pragma once

#include <pflow/fitting/detail/whole_series.hpp>
#include <pflow/kalman/belief.hpp>

namespace pflow::detail {

/// `Series` is an `ObservedSeries`.
template <class Series>
class PeakSigns {
  using Model = typename Series::Model;
  using S = typename Model::Scalar;
  using T = typename Model::Block;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;
  using Read = typename Series::Observation::Read;
  static constexpr int size = Model::tangent_size;
  static constexpr int read_size = Read::template size<Model::state_size>;
  static constexpr int width = width_of<T>;

 public:
  static constexpr bool moves_linearly =
      is_linear_given_input<typename Model::Transition> && is_flat<typename Model::Space>;
  static constexpr bool are_possible = !moves_linearly || !Series::Observation::is_linear;

  explicit PeakSigns(const Series& series) : series_(&series) {}

  /// Whether the step to t, from three deviations out along any axis of `before`, misses its
  /// linearisation by a deviation of the prediction.
  bool motion_bends(Index t, const Belief<Model>& before, const Matrix<S, size>& slope,
                    const Belief<Model>& predicted) const {
    if constexpr (!moves_linearly) {
      const Model& model = series_->model();
      const Index n = model.tangents();
      const Cholesky<S, size> spread(before.covariance);
      const Cholesky<S, size> scale(predicted.covariance);
      for (Index first = 0; first < 2 * n; first += width) {
        const auto offset = tabulate<Vector<T, size>>(n, [&](Index i) {
          return generate<T>([&](int l) {
            return (l + first) % 2 == 0 ? reach * spread.lower()(i, (first + l) / 2 % n)
                                        : -reach * spread.lower()(i, (first + l) / 2 % n);
          });
        });
        const Vector<T, Model::state_size> x = model.space().plus(convert<T>(before.mean), offset);
        const Vector<T, size> moved = model.space().minus(
            model.motion(x, series_->data().input(t)).mean(), convert<T>(predicted.mean));
        if (any(squared_norm(scale.forward(subtract(moved, times(slope, offset)))) > T(1)))
          return true;
      }
    }
    return false;
  }

  /// Whether the filtering density of step t, whose peak is `updated`, dips or lies on a curve.
  bool measurement_splits(Index t, const Belief<Model>& predicted,
                          const Belief<Model>& updated) const {
    if constexpr (!Series::Observation::is_linear) {
      const Model& model = series_->model();
      const auto reading =
          read_tangents<Read>(model.space(), updated.mean, identity<Covariance>(model.tangents()));
      const Vector<S, read_size> peak = Read::read(updated.mean);
      const Cholesky<S, read_size> wide(sandwich(reading, predicted.covariance));
      const Vector<S, read_size> place =
          wide.forward(times(reading, model.space().minus(updated.mean, predicted.mean)));
      const double top = series_->log_density(t, updated.mean);
      for (Index j = 0; j < peak.size(); ++j) {
        if (dips(along(t, peak, column_of(wide.lower(), j), line), top, place[j])) return true;
      }
      if (peak.size() == 1) return false;
      const Cholesky<S, read_size> narrow(sandwich(reading, updated.covariance));
      for (Index j = 0; j < peak.size(); ++j) {
        const auto ends = along(t, peak, column_of(narrow.lower(), j), std::array{-reach, reach});
        if (std::max(ends[0], ends[1]) < top - ridge_fall) return true;
      }
    }
    return false;
  }

 private:
  static constexpr S reach = 3;
  /// In deviations of the prediction, from the peak.
  static constexpr std::array<S, 8> line{-4, -3, -2, -1, 1, 2, 3, 4};
  /// A Gaussian falls by 4.5 at `reach`, and a skewed density by less on one side. A straight line
  /// leaves a curved ridge on both.
  static constexpr double ridge_fall = 12;
  /// Below it, a dip may be rounding.
  static constexpr double least_dip = 0.1;

  /// The log-likelihood at `peak` + each of `steps` times `axis`.
  template <std::size_t Count>
  std::array<double, Count> along(Index t, const Vector<S, read_size>& peak,
                                  const Vector<S, read_size>& axis,
                                  const std::array<S, Count>& steps) const {
    std::array<double, Count> values{};
    for (std::size_t first = 0; first < Count; first += width) {
      const T step =
          generate<T>([&](int l) { return steps[(first + static_cast<std::size_t>(l)) % Count]; });
      const auto p = tabulate<Vector<T, read_size>>(
          peak.size(), [&](Index i) { return T(peak[i] + step * axis[i]); });
      const auto each = to_array(T(series_->observation(t)->log_density(p)));
      for (std::size_t l = 0; l < width && first + l < Count; ++l) values[first + l] = each[l];
    }
    return values;
  }

  /// Whether the prediction times the likelihood falls and rises again along `line`. The peak has
  /// the log-likelihood `top`, and lies `place` deviations from the prediction's mean.
  static bool dips(const std::array<double, 8>& values, double top, double place) {
    double highest = -infinity<double>;
    double valley = infinity<double>;
    for (std::size_t k = 0; k <= line.size(); ++k) {
      const std::size_t i = k < line.size() / 2 ? k : k - 1;
      const bool is_peak = k == line.size() / 2;
      const double step = is_peak ? 0 : line[i];
      const double value = (is_peak ? top : values[i]) - step * (place + step / 2);
      if (value > valley + least_dip) return true;
      if (value < highest - least_dip) valley = std::min(valley, value);
      if (value > highest) highest = value;
    }
    return false;
  }

  const Series* series_;
};

}  // namespace pflow::detail
