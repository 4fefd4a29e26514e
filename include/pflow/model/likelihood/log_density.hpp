/// @file
/// A likelihood that is only a log-density.
///
/// Its rows J and residuals r come from the gradient g and the negated Hessian C: J is the Cholesky
/// factor of C, with each pivot clipped to be positive, and J' r = g. A Kalman update by them is a
/// Newton step.
#pragma once

#include <pflow/model/detail/draw_with.hpp>
#include <pflow/model/likelihood/gaussian.hpp>

namespace pflow {
namespace detail {

/// Rows J and residuals r with J'r the gradient, and J'J the curvature where that is positive.
/// `depth()` is the log-density's magnitude, and `noise(c)` the error of a curvature c.
template <class T, int N, class Depth, class Noise, class Rows>
void add_clipped_rows(Matrix<T, N> curvature, Vector<T, N> gradient, const Depth& depth,
                      const Noise& noise, Rows& rows) {
  using S = ScalarOf<T>;
  const Index n = gradient.size();
  const Vector<T, N> given_gradient = gradient;
  const auto given = tabulate<Vector<T, N>>(n, [&](Index j) { return curvature(j, j); });
  const S smallest = std::sqrt(std::numeric_limits<S>::min());
  auto jacobian = zeros<Matrix<T, N>>(n, n);
  for (Index j = 0; j < n; ++j) {
    if (j > 0) {
      // Of a sharp ridge, elimination leaves only errors, which would pass for information.
      const T error = noise(given[j]);
      const auto flat = abs(curvature(j, j)) < error;
      curvature(j, j) = select(flat, T(0), curvature(j, j));
      const auto level = flat && abs(gradient[j] * given[j]) < error * abs(given_gradient[j]);
      gradient[j] = select(level, T(0), gradient[j]);
    }
    // A floor in proportion to the squared gradient has the right units, and bounds the residual.
    const T least = std::sqrt(epsilon<T>) * square(gradient[j]) + smallest;
    auto clipped = curvature(j, j) <= least;
    // Far down a sharp peak a large residual is true, and the log-density is as large.
    if (const auto positive = curvature(j, j) > T(smallest); any(clipped && positive)) {
      clipped = clipped && !(positive && curvature(j, j) * depth() > least);
    }
    jacobian(j, j) = sqrt(select(clipped, least, curvature(j, j)));
    gradient[j] /= jacobian(j, j);
    for (Index i = j + 1; i < n; ++i) {
      jacobian(j, i) = select(clipped, T(0), T(curvature(i, j) / jacobian(j, j)));
      gradient[i] -= jacobian(j, i) * gradient[j];
      for (Index k = j + 1; k <= i; ++k) curvature(i, k) -= jacobian(j, i) * jacobian(j, k);
    }
  }
  rows.add(jacobian, gradient);
}

template <class Likelihood, class Z>
class LogDensityObservation : public ObservationBase<LogDensityObservation<Likelihood, Z>> {
 public:
  using Read = typename Likelihood::Read;
  /// Its rows say nothing of the fit: one with a clipped curvature has a huge residual.
  static constexpr bool has_residuals = false;

  LogDensityObservation(const Likelihood& likelihood, Z z, Index count)
      : likelihood_(&likelihood), z_(std::move(z)), count_(count) {}

  Index count() const { return count_; }
  const Z& measured() const { return z_; }

  template <class T, int N>
  PFLOW_INLINE T log_density(const Vector<T, N>& p) const {
    return evaluate<1>(likelihood_->function(), 1, p, z_)[0];
  }

  template <class T, int N, class Rows>
  void linearise(const Vector<T, N>& p, Rows& rows) const {
    const auto& f = likelihood_->function();
    const auto gradient = [&](const auto& point) {
      return transposed(dense(detail::linearise<1>(f, 1, Euclidean{}, point, z_).jacobian));
    };
    const auto second = second_derivatives(f, gradient, p);
    const auto depth = [&] { return T(abs(log_density(p))); };
    const auto noise = [&](const T& curvature) -> T {
      if constexpr (detected<UsesDifferences, Plain<decltype(f)>>) {
        return 4 * std::pow(epsilon<T>, ScalarOf<T>(0.4)) * min(curvature, depth());
      } else {
        return 8 * static_cast<ScalarOf<T>>(p.size()) * epsilon<T> * curvature;
      }
    };
    add_clipped_rows<T, N>(scaled(T(-1), second.jacobian), second.value, depth, noise, rows);
  }

 private:
  template <class F, class Gradient, class T, int N>
  static auto second_derivatives(const F& /*f*/, const Gradient& gradient, const Vector<T, N>& p) {
    if constexpr (detected<UsesDifferences, F>) {
      // The gradient is itself a difference, so its noise calls for a wider step.
      return by_differences<N>(gradient, p.size(), Euclidean{}, p, 0,
                               StepSearch{std::pow(epsilon<T>, 0.4)});
    } else {
      return by_duals<N>(gradient, p.size(), p);
    }
  }

  const Likelihood* likelihood_;
  Z z_;
  Index count_;
};

}  // namespace detail

/// @cond INTERNAL
/// See `log_density_likelihood`.
template <class F>
class LogDensityLikelihood {
  using Function = typename detail::Reader<F>::Function;

 public:
  using Read = typename detail::Reader<F>::Read;

  explicit LogDensityLikelihood(F function)
      : function_(detail::Reader<F>::unwrap(std::move(function))) {}

  const Function& function() const { return *function_; }

  /// Throws `InvalidArgument` if this cannot be a likelihood of a state of that size.
  void require_fits(Index state_size) const { Read::require_fits(state_size); }

  /// Checks a numeric `z`, and throws `InvalidArgument` unless it is finite or wholly missing.
  template <class Z>
  auto observe(const Z& z) const {
    if constexpr (detail::is_incomplete<Z>) {
      Index missing = 0;
      auto present = z.value;
      for (Index i = 0; i < present.size(); ++i) {
        if (!detail::is_nan(present(i))) continue;
        present(i) = 0;
        ++missing;
      }
      detail::require_finite("the measurement", present, detail::finite_or_missing);
      if (missing < z.value.size()) {
        detail::require_finite("the measurement", z.value,
                               "a log-density needs all entries or none");
      }
      if constexpr (decltype(z.value)::SizeAtCompileTime == 1) {
        return observation(z.value[0], 1 - missing);
      } else {
        return observation(z.value, z.value.size() - missing);
      }
    } else if constexpr (detail::is_eigen<Z>) {
      detail::require_finite("the measurement", detail::as_matrix(z));
      return observation(detail::as_matrix(z), z.size());
    } else {
      if constexpr (std::is_floating_point_v<Z>) {
        detail::require(detail::is_finite(z), "the measurement", z, "it must be finite");
      }
      return observation(z, 1);
    }
  }

 private:
  template <class Z>
  detail::LogDensityObservation<LogDensityLikelihood, Z> observation(Z z, Index count) const {
    return {*this, std::move(z), count};
  }

  detail::Box<Function> function_;
};
/// @endcond

namespace detail {

template <class F, class Draw>
class DrawnLogDensity : public LogDensityLikelihood<F> {
 public:
  DrawnLogDensity(F function, Draw draw)
      : LogDensityLikelihood<F>(std::move(function)), draw_(std::move(draw)) {}

  /// Draws a measurement of the state `x`.
  template <class S, int N>
  auto sample(const Vector<S, N>& x, RandomStream<S>& random) const {
    return draw_with(*draw_, as_matrix(Reader<F>::Read::read(x)), random);
  }

 private:
  Box<Draw> draw_;
};

}  // namespace detail

/// A likelihood from `function(x, z)`, which returns log p(z | x). z may have any type. Keep the
/// constants in, or the filter's log-likelihood will lack them. Minus infinity rules a state out.
template <class F>
LogDensityLikelihood<F> log_density_likelihood(F function) {
  return LogDensityLikelihood<F>(std::move(function));
}

/// The same with `draw(x, random)`, which returns a measurement of x, for `simulate` and forecasts.
/// It gets the components that `function` does, as plain numbers.
template <class F, class Draw>
detail::DrawnLogDensity<F, Draw> log_density_likelihood(F function, Draw draw) {
  return {std::move(function), std::move(draw)};
}

}  // namespace pflow
