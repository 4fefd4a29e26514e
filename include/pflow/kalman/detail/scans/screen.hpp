/// @file
/// A cheap upper bound on a detection's evidence, which gates a scan without biasing it.
///
/// A whitened row with the residual r and slopes j gives, alone, the squared distance r^2 / (1 +
/// |j|^2). That is at most the whole innovation's, so the largest over the rows bounds the evidence
/// without a Kalman update. For a nonlinear sensor, r is first reduced by a bound on the
/// linearisation's error.
#pragma once

#include <array>
#include <pflow/kalman/detail/least_squares/each_row.hpp>
#include <pflow/model/detail/held_noise.hpp>
#include <pflow/model/detail/measured.hpp>

namespace pflow::detail {

template <class Detection>
inline constexpr bool has_no_context = false;
template <class Likelihood, class... Rest>
inline constexpr bool has_no_context<Observation<Likelihood, std::tuple<>, Rest...>> = true;

template <class Observation>
using IsProduct = decltype(std::declval<const Observation&>().parts());

template <class Detection>
inline constexpr bool has_gaussian_noise = Detection::is_gaussian ||
                                           (has_varying_noise<Detection> &&
                                            !detected<IsProduct, Detection>);

/// What one Gaussian expects of a detection. It bounds nothing unless the noise is Gaussian.
class Screen {
 public:
  /// The components read are `centre` + `lower` s. `may_curve` must be set unless the update itself
  /// linearises at the centre.
  template <class Detection, class S, int R>
  Screen([[maybe_unused]] const Detection& detection, [[maybe_unused]] const Vector<S, R>& centre,
         [[maybe_unused]] const Matrix<S, R>& lower, [[maybe_unused]] bool may_curve) {
    if constexpr (has_gaussian_noise<Detection>) {
      const auto& held = holding_noise(detection);
      Rows<S, R> rows;
      const Index count = linearise(held, centre, lower, rows);
      if (may_curve && !Detection::is_linear) add_margins(held, centre, lower, rows);
      double flattest = 1;
      for (Index i = 0; i < count; ++i) {
        const double variance = squared_norm(rows[i].slopes);
        residuals_[i] = rows[i].residual;
        precisions_[i] = 1 / (1 + variance);
        const double least =
            margins_[i] > 0 ? square(std::max(std::sqrt(variance) - margins_[i], 0.0)) : variance;
        flattest = std::max(flattest, 1 + least);
      }
      log_peak_ = held.log_scale(centre) - std::log(flattest) / 2;
      if constexpr (Detection::is_gaussian && has_no_context<Detection>) {
        const auto expected = detection.expected(centre);
        for (Index i = 0; i < std::min(most_rows, expected.size()); ++i) expected_[i] = expected[i];
      }
    }
  }

  /// Whether a screen made for `first` serves for `other`: they differ only in the measured value.
  template <class Detection>
  static bool serves([[maybe_unused]] const Detection& first,
                     [[maybe_unused]] const Detection& other) {
    if constexpr (Detection::is_gaussian && has_no_context<Detection>) {
      return &first.law() == &other.law() && other.measured().size() <= most_rows;
    }
    return !has_gaussian_noise<Detection>;
  }

  /// Of the detection that it was made for. It may be NaN.
  double log_bound() const { return log_bound_at(residuals_, most_rows); }

  /// Of another that it `serves`.
  template <class Detection>
  double log_bound([[maybe_unused]] const Detection& other) const {
    if constexpr (Detection::is_gaussian && has_no_context<Detection>) {
      using Value = Plain<decltype(other.measured())>;
      const auto residual = other.residual(tabulate<Value>(other.measured().size(), [&](Index i) {
        return static_cast<EntryOf<Value>>(expected_[i]);
      }));
      return log_bound_at(other.law().whiten(residual, residual), residual.size());
    }
    return infinity<double>;
  }

 private:
  /// Later rows are left out, which only loosens the bound.
  static constexpr Index most_rows = 6;
  using Numbers = std::array<double, most_rows>;

  template <class S, int R>
  struct Row {
    S residual = 0;
    Vector<S, R> slopes = zeros<Vector<S, R>>(std::max(R, 0));
  };
  template <class S, int R>
  using Rows = std::array<Row<S, R>, most_rows>;

  template <class Detection, class S, int R>
  PFLOW_NOINLINE static Index linearise(const Detection& detection, const Vector<S, R>& p,
                                        const Matrix<S, R>& lower, Rows<S, R>& rows) {
    Index count = 0;
    for_each_row(detection, p, [&](Index i, const auto& slope, const S& residual) {
      if (i < most_rows)
        rows[count++] = {residual,
                         transposed_times(lower, tabulate<Vector<S, R>>(p.size(), slope))};
    });
    return count;
  }

  /// How far the function may leave its tangent. The probes of an axis lie 3.5 deviations out, to
  /// see a kink there, and a parabola's errors at both, times 2, make its error at 7.
  template <class Detection, class S, int R>
  void add_margins(const Detection& detection, const Vector<S, R>& centre,
                   const Matrix<S, R>& lower, const Rows<S, R>& rows) {
    Rows<S, R> probed;
    for (Index probe = 0; probe < 2 * centre.size(); ++probe) {
      const Index j = probe / 2;
      const S length = (probe % 2 == 0 ? 1 : -1) * S(3.5);
      const auto p = tabulate<Vector<S, R>>(
          centre.size(), [&](Index i) { return centre[i] + length * lower(i, j); });
      const Index count = linearise(detection, p, lower, probed);
      for (Index i = 0; i < count; ++i) {
        const double by_value = rows[i].residual - probed[i].residual - length * rows[i].slopes[j];
        const double by_slopes =
            square(length / 2) * squared_norm(subtract(probed[i].slopes, rows[i].slopes));
        const double error = square(by_value) + by_slopes;
        margins_[i] += is_finite(error) ? 2 * std::sqrt(error) : infinity<double>;
      }
    }
  }

  template <class Residuals>
  double log_bound_at(const Residuals& residuals, Index count) const {
    double distance = 0;
    for (Index i = 0; i < count; ++i) {
      const double excess = std::abs(residuals[i]) - margins_[i];
      if (excess > 0) distance = std::max(distance, excess * excess * precisions_[i]);
    }
    return log_peak_ - distance / 2;
  }

  Numbers expected_{};
  Numbers residuals_{};
  Numbers precisions_{};
  Numbers margins_{};
  double log_peak_ = infinity<double>;
};

}  // namespace pflow::detail
