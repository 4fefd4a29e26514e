/// @file
/// Independent Poisson counts, whose rates are a function of the state.
///
/// The rows are those of Gaussian noise with R = diag(rates), taken afresh at each linearisation.
/// So the gradient is exact, and the curvature is the Fisher information.
#pragma once

#include <pflow/math/detail/count_tails.hpp>
#include <pflow/model/likelihood/gaussian.hpp>

namespace pflow {
namespace detail {

template <class Z>
void require_counts(const Z& z) {
  for (Index i = 0; i < z.size(); ++i) {
    if (z[i] < 0 || std::floor(z[i]) < z[i]) {
      refuse_entry("the measurement", i, -1, z[i],
                   "a count must be a whole number and not negative");
    }
  }
}

template <class S, int N>
class PoissonLaw {
 public:
  using Scalar = S;
  static constexpr int size_at_compile_time = N;
  static constexpr bool is_gaussian = false;
  static constexpr bool has_covariance = true;

  Index size(Index measured) const { return N == Eigen::Dynamic ? measured : N; }

  /// The log-density at its peak. Throws unless they are counts.
  template <class Z>
  S log_constant(const Z& z) const {
    require_counts(z);
    double sum = 0;
    for (Index i = 0; i < z.size(); ++i) sum += log_poisson_peak(z[i]);
    return static_cast<S>(sum);
  }

  /// Entry i's share of the log-density, without the constant: minus half its deviance, which stays
  /// small where count log(rate) would swamp the precision. It is NaN for a negative rate.
  template <class T>
  PFLOW_INLINE T log_term(Index i, const T& residual, const T& rate) const {
    if (!measured(i)) return T(0);
    const T count = residual + rate;
    const auto none = count < T(0.5);
    const T ratio = rate / select(none, T(1), count);
    const T log_ratio = log(select(none && rate >= T(0), T(1), ratio));
    const T term = select(none, T(log_ratio - rate), T(count * (log_ratio - (ratio - 1))));
    return select(rate >= T(infinity<T>), T(-infinity<T>), term);
  }

  template <class V>
  PFLOW_INLINE EntryOf<V> log_density(const V& residual, const V& rates) const {
    EntryOf<V> sum(0);
    for (Index i = 0; i < rates.size(); ++i) sum += log_term(i, residual[i], rates[i]);
    return sum;
  }

  /// Pearson's statistic overstates a count at a low rate, and the deviance a low count.
  template <class V>
  double misfit(const V& residual, const V& rates) const {
    const S deviance = -2 * log_density(residual, rates);
    return is_finite(deviance) ? std::min(deviance, squared_norm(whiten(residual, rates)))
                               : deviance;
  }

  static bool independent() { return true; }

  template <class V>
  V log_terms(const V& residual, const V& rates) const {
    return tabulate<V>(rates.size(), [&](Index i) { return log_term(i, residual[i], rates[i]); });
  }

  template <class Flags>
  PoissonLaw restricted(const Flags& present) const {
    PoissonLaw result;
    result.present_ = present;
    return result;
  }

  /// R^(-1/2) B. A rate of zero says nothing about its neighbourhood, and gives a row of zeros.
  template <class B, class V>
  B whiten(B b, const V& rates) const {
    using T = EntryOf<V>;
    for (Index i = 0; i < b.rows(); ++i) {
      const T factor = select(abs(rates[i]) <= T(0), T(0), T(1 / sqrt(rates[i])));
      for (Index j = 0; j < b.cols(); ++j) b(i, j) = measured(i) ? T(b(i, j) * factor) : T(0);
    }
    return b;
  }

  template <class J, class V, class Rows>
  void add_rows(const J& jacobian, const V& residual, const V& rates, Rows& rows) const {
    add_whitened([&](const auto& b) { return this->whiten(b, rates); }, true, jacobian, residual,
                 rows);
  }

  static EntryCdf chances(Index /*i*/, double count, double /*residual*/, double rate) {
    if (is_nan(rate) || rate < 0) return {std::numeric_limits<double>::quiet_NaN()};
    const double mass =
        is_finite(rate) ? std::exp(log_poisson_peak(count) - half_deviance(count, rate)) : 0;
    return {CountTails(rate, 1).at_most(count, mass), mass};
  }

  template <class Space, class V>
  V sample(const Space& /*space*/, const V& rates, RandomStream<S>& random) const {
    return tabulate<V>(rates.size(), [&](Index i) { return random.poisson(rates[i]); });
  }

 private:
  bool measured(Index i) const { return !present_ || (*present_)[i]; }

  std::optional<Vector<bool, N>> present_;
};

}  // namespace detail

/// Entry i of z is a Poisson count whose mean is entry i of `rates(x)`. A negative rate is an
/// invalid model. Give the number of counts as `Size` to keep steps free of allocation, and `S` for
/// a model in `float`.
template <int Size = Eigen::Dynamic, class S = double, class F>
MeasurementLikelihood<F, detail::PoissonLaw<S, Size>, Euclidean> poisson_likelihood(F rates) {
  return {std::move(rates), {}, {}};
}

}  // namespace pflow
