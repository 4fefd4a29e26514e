/// @file
/// Multiplies a Gaussian by a bounded function of the state, such as a detection probability or a
/// constraint, and gives the Gaussian with the product's moments.
///
/// The moments are weighted sums over a lattice: coordinate j of point k is the normal quantile at
/// (k a^j mod n) / n, for n points and a generator a that spreads them evenly (Korobov's rule).
#pragma once

#include <pflow/kalman/belief.hpp>
#include <pflow/kalman/detail/point_sums.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

/// The belief in which `frame`'s coordinates have this mean, and the covariance `root` `root`'.
template <class Model, class Read, class T, int R>
Belief<Model, T> lifted(const Frame<Model, Read, T>& frame, const Belief<Model, T>& prior,
                        const Vector<T, R>& mean, const Matrix<T, R>& root) {
  Belief<Model, T> result{frame.moved(prior.mean, mean), outer_square(times(frame.lift(), root))};
  if constexpr (!Frame<Model, Read, T>::is_whole) {
    result.covariance = add(result.covariance, frame.unread(prior.covariance));
  }
  return result;
}

/// With more, some pairs of the lattice's coordinates lie on a few lines, and a bound on one would
/// move the other. Fixed random points then take its place.
inline constexpr Index most_lattice_axes = 8;

struct Reweighting {
  /// Of the factor's mean. It is NaN if the factor is anywhere.
  double log_mean;
  /// The effective share of the points, which is 1 if the factor is the same at all of them.
  double evenness;
};

/// Gives `belief` the moments of its product with exp(`log_factor(p)`), from at least
/// `Points` points. Throws `InvalidArgument` if that factor varies, and depends on too many
/// components.
template <class Read, Index Points = 128, class Model, class LogFactor>
Reweighting reweight(const Model& model, Belief<Model>& belief, const LogFactor& log_factor,
                     const Read& read = {}) {
  using S = typename Model::Scalar;
  using View = Frame<Model, Read, S>;
  using Point = Vector<S, View::size>;
  static_assert(Points == 128 || Points == 1024);
  const View frame(model, belief, read);
  const Point centre = read.read(belief.mean);
  const bool is_lattice = centre.size() <= most_lattice_axes;
  const Index points = is_lattice ? Points : most_quantiles;
  const Index generator = points == 128 ? 27 : 131;
  const double* const nodes = normal_nodes(points);
  // The points come in opposite pairs, for which the lattice is shifted.
  const auto point = [&](Index k) -> Point {
    if (!is_lattice) {
      return scaled(S(k % 2 == 0 ? 1 : -1),
                    RandomStream<S>({}, k / 2).template normals<View::size>(centre.size()));
    }
    auto u = sized<Point>(centre.size());
    for (Index j = 0, step = 1; j < u.size(); ++j, step = (step * generator) & (points - 1)) {
      u[j] = static_cast<S>(nodes[(k * step + step / 2) & (points - 1)]);
    }
    return u;
  };
  std::array<double, most_quantiles> logs;
  for (Index k = 0; k < points; ++k) {
    logs[k] = log_factor(Point(add(centre, times(frame.root().lower(), point(k)))));
    if (is_nan(logs[k])) return {logs[k], 1};
  }
  const auto [least, most] = std::minmax_element(logs.begin(), logs.begin() + points);
  if (*least == *most) return {*most, 1};
  // A covariance needs more pairs of points than components.
  require(4 * centre.size() <= points,
          "the size of the state that a detection probability or "
          "a constraint is given",
          centre.size(), "it cannot pass 256, so use on_components");
  PointSums<S, View::size> even(centre.size());
  PointSums<S, View::size> weighted(centre.size());
  for (Index k = 0; k < points; ++k) {
    even.take(1, point(k));
    weighted.take(static_cast<S>(std::exp(logs[k] - *most)), point(k));
  }
  const S effective = square(weighted.total) / weighted.squares;
  // A covariance from few points is drawn towards the one before.
  const S padding =
      square(static_cast<S>(centre.size()) * (1 / effective - 1 / static_cast<S>(points)));
  // The lattice's own error is taken out.
  const auto error = even.root(0);
  belief = lifted(frame, belief, error.forward(weighted.mean()),
                  error.forward(weighted.root(padding).lower()));
  const auto count = static_cast<double>(points);
  return {*most + std::log(weighted.total / count), effective / count};
}

}  // namespace pflow::detail
