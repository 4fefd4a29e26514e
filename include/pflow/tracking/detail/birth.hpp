/// @file
/// The first update of a wide prior by one detection: how likely a new target makes it, and where
/// that target would be. One linearisation at the prior's mean gives neither.
///
/// In the prior's whitened coordinates s, Laplace's approximation at the peak s* is
///
///     p(z) = g(z | s*) exp(-|s*|^2 / 2) / sqrt(det(I + J'J)),
///
/// where J is the whitened Jacobian of the measurement there.
#pragma once

#include <optional>
#include <pflow/kalman/belief.hpp>
#include <pflow/kalman/detail/climb.hpp>
#include <pflow/kalman/detail/reweight.hpp>
#include <pflow/posterior/component.hpp>
#include <vector>

namespace pflow::detail::tracking {

template <class Observation>
using CanLocate = decltype(Observation::Function::locates);

/// A detection that pins the state down gets Laplace's approximation. For a ray, a ring or a
/// hyperbola, the prior is first split into narrower Gaussians, and each gets its own. A ring
/// that is far smaller than those would be overrated, and taken for a line. Then a Gaussian q
/// around it is split instead, and each piece is weighed by prior / q at its peak.
template <class Model, class Read>
class BirthFit {
  using S = typename Model::Scalar;
  using Coordinates = Frame<Model, Read, S>;
  using Point = Vector<S, Coordinates::size>;

 public:
  explicit BirthFit(const Model& model)
      : model_(model),
        prior_{model.prior().mean(), model.prior().covariance()},
        frame_(model, prior_) {}

  struct Laplace {
    Tempered<S, Coordinates::size> fit;
    double log_evidence;
    bool settled;  ///< At the peak, and not only on the ridge.
  };

  /// The posterior's peak, if one Gaussian there will do. It runs for every detection, and calls
  /// between its small parts would add a quarter to it.
  template <class Observation>
  PFLOW_FLATTEN std::optional<Laplace> one_peak(const Observation& observation) const {
    const auto problem = frame_.problem(observation);
    auto peak = laplace(problem, start_for(observation));
    if (peak && !is_narrow(*peak) && !falls_as_gaussian(problem, *peak)) peak.reset();
    return peak;
  }

  /// Whether that Gaussian also has the posterior's shape. A sharp range from afar is a thin arc.
  template <class Observation>
  bool has_shape(const Observation& observation, const Laplace& peak) const {
    return falls_as_gaussian(frame_.problem(observation), peak);
  }

  WeightedGaussian<Model> posterior(const Laplace& peak) const {
    const Belief<Model> belief = frame_.conditioned(prior_.covariance, peak.fit);
    return {1, belief.mean, belief.covariance};
  }

  /// The first component of the peak that the sensor reads, less the prior's mean.
  double place(const Laplace& peak) const { return frame_.root().lower()(0, 0) * peak.fit.mean[0]; }

  /// The same for a piece.
  double place(const WeightedGaussian<Model>& piece) const {
    return as_matrix(Read::read(piece.mean))[0] - as_matrix(Read::read(prior_.mean))[0];
  }

  /// Fills `pieces` with the posterior, where it has no `one_peak`. Gives the log of the
  /// detection's density under the prior.
  template <class Observation>
  double fit_pieces(const Observation& observation, std::vector<WeightedGaussian<Model>>& pieces) {
    if (points_.empty()) split();
    // Until the end, a piece's weight is its log.
    Region region = fit_parts(observation, {zeros<Point>(points_[0].size()), 1}, pieces);
    const bool is_ridge = observation.count() < region.centre.size();
    // The first peaks may all lie on the ring's near side.
    for (int pass = 0; is_ridge && pass < 4 && region.scale < small_region; ++pass)
      region = fit_parts(observation, region, pieces);
    double total = -infinity<double>;
    for (const auto& piece : pieces) total = log_add(total, piece.weight);
    for (auto& piece : pieces) piece.weight = std::exp(piece.weight - total);
    return total;
  }

 private:
  static constexpr int part_count = 32;
  /// The share of the prior's variance that lies between the parts.
  static constexpr double spread = 0.75;

  static constexpr double small_region = 0.5;

  /// A Gaussian in the prior's whitened coordinates.
  struct Region {
    Point centre;
    S scale;
  };

  /// Fills `pieces` from the parts of `region`, and gives the region in which their peaks lie.
  template <class Observation>
  Region fit_parts(const Observation& observation, const Region& region,
                   std::vector<WeightedGaussian<Model>>& pieces) const {
    const Index size = region.centre.size();
    const auto unit = identity<Matrix<S, Coordinates::size>>(size);
    const S deviation = region.scale * static_cast<S>(std::sqrt(1 - spread));
    pieces.clear();
    PointSums<S, Coordinates::size> peaks(size);
    S thickness = infinity<S>;
    for (const Point& point : points_) {
      const Belief<Model> part =
          lifted(frame_, prior_, Point(add(region.centre, scaled(region.scale, point))),
                 scaled(deviation, unit));
      const Coordinates frame(model_, part);
      const auto own = laplace(frame.problem(observation), zeros<Point>(size));
      if (!own) continue;
      const Belief<Model> posterior = frame.conditioned(part.covariance, own->fit);
      const Point peak = frame_.coordinates(posterior.mean);
      const Point offset = scaled(1 / region.scale, subtract(peak, region.centre));
      const double log_ratio = (squared_norm(offset) - squared_norm(peak)) / 2 +
                               static_cast<double>(size) * std::log(region.scale);
      pieces.push_back({own->log_evidence + log_ratio - std::log(double{part_count}),
                        posterior.mean, posterior.covariance});
      peaks.take(1, offset);
      thickness = std::min(thickness, deviation / own->fit.precision.lower().diagonal().maxCoeff());
    }
    if (pieces.empty()) return {region.centre, 1};
    const S scatter = region.scale * peaks.root(0).lower().norm();
    return {add(region.centre, scaled(region.scale, peaks.mean())),
            S(1.2) * scatter + 2 * thickness};
  }

  /// The prior's mean, unless the sensor can say where the target is.
  template <class Observation>
  Point start_for([[maybe_unused]] const Observation& observation) const {
    auto offset = zeros<Point>(frame_.root().lower().rows());
    if constexpr (detected<CanLocate, Observation>) {
      const auto& z = observation.measured();
      const auto position = observation.with_function(
          [&](const auto& function, const auto&... known) { return function.locate(z, known...); });
      for (Index i = 0; position && observation.count() == z.size() && i < position->size(); ++i)
        offset[i] = static_cast<S>((*position)[i]) - prior_.mean[i];
    }
    return frame_.root().forward(offset);
  }

  template <class Problem>
  static std::optional<Laplace> laplace(const Problem& problem, const Point& start) {
    const auto climbed = climb_undamped(problem, start);
    if (!climbed) return std::nullopt;
    const auto& [peak, precision] = *climbed;
    const double log_evidence = double{peak.height} - precision.log_determinant();
    if (!is_finite(log_evidence)) return std::nullopt;
    return Laplace{{precision, peak.point}, log_evidence, peak.steps <= steps_with_prior};
  }

  static Matrix<S, Coordinates::size> root_of(const Laplace& peak) {
    return peak.fit.precision.backward(
        identity<Matrix<S, Coordinates::size>>(peak.fit.mean.size()));
  }

  /// Whether the peak is far narrower than the parts would be.
  static bool is_narrow(const Laplace& peak) {
    return root_of(peak).colwise().squaredNorm().maxCoeff() < S(0.01);
  }

  /// Whether it has fallen by 2, give or take 1, at two deviations along each axis.
  template <class Problem>
  static bool falls_as_gaussian(const Problem& problem, const Laplace& peak) {
    if (Problem::is_linear) return true;
    if (!peak.settled) return false;
    const Point& centre = peak.fit.mean;
    const auto root = root_of(peak);
    const double top = height_at(problem, centre);
    for (Index k = 0; k < centre.size(); ++k) {
      for (const S side : {S(-2), S(2)}) {
        const double fall = top - height_at(problem, add(centre, scaled(side, column_of(root, k))));
        if (!is_finite(fall) || std::abs(fall - 2) > 1) return false;
      }
    }
    return true;
  }

  /// The parts lie on a golden-angle spiral in each pair of coordinates, and together have exactly
  /// the prior's mean and covariance.
  void split() {
    using Square = Matrix<S, Coordinates::size>;
    const Index size = frame_.root().lower().rows();
    std::vector<Point>& points = points_;
    auto mean = zeros<Point>(size);
    for (Index k = 0; k < part_count; ++k) {
      points.push_back(tabulate<Point>(size, [&](Index i) {
        const Index plane = i / 2;
        const auto rank = static_cast<double>(k * (1 + 12 * plane) % part_count);
        const double angle = pi * static_cast<double>(k) * (3 - std::sqrt(5.0 + 1.3 * plane));
        return static_cast<S>(std::sqrt(-2 * std::log((rank + 0.5) / part_count)) *
                              (i % 2 == 0 ? std::cos(angle) : std::sin(angle)));
      }));
      mean = add(mean, scaled(S(1) / part_count, points.back()));
    }
    auto scatter = zeros<Square>(size, size);
    for (Point& point : points) {
      point = subtract(point, mean);
      scatter = add(scatter, outer_square(point));
    }
    const Cholesky<S, Coordinates::size> root(scaled(S(1 / (spread * part_count)), scatter));
    for (Point& point : points) point = root.forward(point);
  }

  const Model& model_;
  Belief<Model> prior_;
  Coordinates frame_;
  /// The parts' means, in a region's own coordinates.
  std::vector<Point> points_;
};

}  // namespace pflow::detail::tracking
