/// @file
/// Nodes of the standard normal, and the moments of weighted points.
#pragma once

#include <array>
#include <pflow/math/detail/cholesky.hpp>
#include <pflow/math/special.hpp>

namespace pflow::detail {

inline constexpr Index most_quantiles = 1024;

/// The middles of `count` equally likely slices of N(0, 1), scaled to a variance of 1. `count` is a
/// power of two.
inline const double* normal_nodes(Index count) {
  static const auto table = [] {
    std::array<double, 2 * most_quantiles> values{};
    for (Index n = 2; n <= most_quantiles; n *= 2) {
      double squares = 0;
      for (Index k = 0; k < n; ++k) {
        values[n + k] = normal_quantile((static_cast<double>(k) + 0.5) / static_cast<double>(n));
        squares += values[n + k] * values[n + k];
      }
      for (Index k = 0; k < n; ++k) values[n + k] *= std::sqrt(static_cast<double>(n) / squares);
    }
    return values;
  }();
  return table.data() + count;
}

/// Weighted sums of points.
template <class T, int R>
struct PointSums {
  explicit PointSums(Index size)
      : first(zeros<Vector<T, R>>(size)), second(zeros<Matrix<T, R>>(size, size)) {}

  void take(const T& weight, const Vector<T, R>& u) {
    total += weight;
    squares += weight * weight;
    for (Index j = 0; j < u.size(); ++j) {
      const T part = weight * u[j];
      first[j] += part;
      for (Index i = j; i < u.size(); ++i) second(i, j) += part * u[i];
    }
  }

  void scale(const T& factor) {
    total *= factor;
    squares *= factor * factor;
    first = scaled(factor, first);
    second = scaled(factor, second);
  }

  Vector<T, R> mean() const { return scaled(T(1 / total), first); }

  /// The root of the covariance plus `padding` I.
  Cholesky<T, R> root(const T& padding) const {
    const Vector<T, R> centre = mean();
    return Cholesky<T, R>(first.size(), [&](Index i, Index j) {
      return T(second(i, j) / total - centre[i] * centre[j] + (i == j ? padding : T(0)));
    });
  }

  T total = T(0);
  T squares = T(0);
  Vector<T, R> first;
  Matrix<T, R> second;
};

}  // namespace pflow::detail
