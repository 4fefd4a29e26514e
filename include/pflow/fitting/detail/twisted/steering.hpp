/// @file
/// One step's Gaussian proposal for the noise, given a quadratic for all that is measured from then
/// on. States are tangent vectors from a reference path, so no large numbers cancel.
#pragma once

#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/detail/linear_map.hpp>

namespace pflow::detail {

/// The function slope' d - d' curvature d / 2.
template <class S, int N>
struct Quadratic {
  Vector<S, N> slope;
  Matrix<S, N> curvature;

  static Quadratic zero(Index size) {
    return {zeros<Vector<S, N>>(size), zeros<Matrix<S, N>>(size, size)};
  }

  bool is_finite() const { return finite_entries(slope) && finite_entries(curvature); }

  void raise(S factor, const Quadratic& other) {
    slope = add(slope, scaled(factor, other.slope));
    curvature = add(curvature, scaled(factor, other.curvature));
  }

  template <class T>
  PFLOW_INLINE T operator()(const Vector<T, N>& d) const {
    return dot(slope, d) - S(0.5) * dot(d, times(curvature, d));
  }

  /// The same function of u, where d = `map` u.
  template <class M>
  Quadratic<S, cols_of<M>> through(const M& map) const {
    Quadratic<S, cols_of<M>> result{transposed_times(map, slope),
                                    transposed_times(map, times(curvature, map))};
    mirror_lower(result.curvature);
    return result;
  }

  /// The same function of u, where d = `shift` + u, less a constant.
  Quadratic from(const Vector<S, N>& shift) const {
    return {subtract(slope, times(curvature, shift)), curvature};
  }

  /// The factor of I + curvature: the precision of N(0, I) times this function's exponential.
  Cholesky<S, N> precision() const {
    return Cholesky<S, N>(slope.size(),
                          [&](Index i, Index j) { return curvature(i, j) + S(i == j ? 1 : 0); });
  }
};

/// The state is d = p + `root` e, with p the prediction and e ~ N(0, I). The proposal is that law
/// times exp(future(d)): e ~ N(`shift` - `feedback` p, `precision`^-1).
template <class S, int N, int Noises>
struct Steering {
  Matrix<S, N, Noises> root;
  Vector<S, Noises> shift;
  Matrix<S, Noises, N> feedback;
  Cholesky<S, Noises> precision;
  /// The log of the mean of exp(future(d)), as a function of p.
  Quadratic<S, N> ahead;
  /// The noise that leads to the reference path, and to the path on trial.
  Vector<S, Noises> noise;
  Vector<S, Noises> trial_noise;

  template <class T>
  PFLOW_INLINE Vector<T, Noises> mean(const Vector<T, N>& p) const {
    return subtract(shift, times(feedback, p));
  }

  /// The derivative of the steered state by p.
  Matrix<S, N> passed() const {
    return subtract(identity<Matrix<S, N>>(root.rows()), times(root, feedback));
  }

  /// Any proposal is valid so long as it is regular, so a quadratic that is too sharp to factor is
  /// scaled down.
  void steer_by(Quadratic<S, N> future) {
    for (int attempt = 0; attempt < 12; ++attempt) {
      if (try_aim(future)) return;
      future = {scaled(S(1e-3), future.slope), scaled(S(1e-3), future.curvature)};
    }
    stop_steering();
  }

  /// Leaves the noise as it is.
  void stop_steering() {
    shift = zeros<Vector<S, Noises>>(root.cols());
    feedback = zeros<Matrix<S, Noises, N>>(root.cols(), root.rows());
    precision = Quadratic<S, Noises>::zero(root.cols()).precision();
    ahead = Quadratic<S, N>::zero(root.rows());
  }

 private:
  bool try_aim(const Quadratic<S, N>& future) {
    const Quadratic<S, Noises> in_noise = future.through(root);
    precision = in_noise.precision();
    shift = precision.solve(in_noise.slope);
    feedback = precision.solve(transposed_times(root, future.curvature));
    // As in Joseph's form, the curvature is a sum of squares, which stays positive.
    ahead = future.from(times(root, shift)).through(passed());
    ahead.raise(1, {transposed_times(feedback, shift), transposed_times(feedback, feedback)});
    return precision.regular() && finite_entries(precision.lower()) && ahead.is_finite();
  }
};

}  // namespace pflow::detail
