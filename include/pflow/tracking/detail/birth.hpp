/// @file
/// The first update of a wide prior by one detection: how likely a new target makes it, and where
/// that target would be. One linearisation at the prior's mean gives neither.
#pragma once

#include <optional>
#include <pflow/kalman/belief.hpp>
#include <vector>

namespace pflow::detail::tracking {

template <class Model>
struct Newborn {
  double log_weight;
  Belief<Model> belief;
};

/// A detection that pins the state down gets Laplace's approximation. For a ray, a ring or a
/// hyperbola, the prior is first split into narrower Gaussians, and each gets its own.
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

  /// Fills `pieces`, and gives the log of the detection's density under the prior.
  template <class Observation>
  double fit(const Observation& observation, std::vector<Newborn<Model>>& pieces) {
    pieces.clear();
    const auto problem = frame_.problem(observation);
    if (const auto peak = climb(problem); peak && is_gaussian(problem, *peak)) {
      pieces.push_back({peak->log_evidence, frame_.conditioned(prior_.covariance, peak->fit)});
      return peak->log_evidence;
    }
    if (parts_.empty()) split();
    double total = -infinity<double>;
    for (const Belief<Model>& part : parts_) {
      const Coordinates frame(model_, part);
      const auto peak = climb(frame.problem(observation));
      if (!peak) continue;
      pieces.push_back({peak->log_evidence - std::log(double{part_count}),
                        frame.conditioned(part.covariance, peak->fit)});
      total = log_add(total, pieces.back().log_weight);
    }
    return total;
  }

 private:
  static constexpr int part_count = 32;
  static constexpr int pulled_passes = 12;
  static constexpr int most_passes = 60;
  /// The share of the prior's variance that lies between the parts.
  static constexpr double spread = 0.75;

  struct Peak {
    Tempered<S, Coordinates::size> fit;
    double log_evidence;
    bool settled;  ///< At the mode, and not only on the ridge.
  };

  /// Whole Gauss-Newton steps, which swing round a sensor sooner than damped ones creep. If they do
  /// not settle, the prior stops pulling, which leaves a projection onto the ridge.
  template <class Problem>
  static std::optional<Peak> climb(const Problem& problem) {
    Point point = problem.origin();
    for (int pass = 0; pass < most_passes; ++pass) {
      const auto local = problem.linearise(point);
      if (!local.valid) {
        // The prior is often centred on the sensor, where a bearing has no slope.
        for (Index i = 0; i < point.size(); ++i) point[i] += S(1e-3) / static_cast<S>(i + 1);
        continue;
      }
      auto fit = problem.temper(local, S(1));
      const bool pulled = pass < pulled_passes;
      Point step = subtract(fit.mean, point);
      if (!pulled) step = add(step, fit.precision.solve(point));
      point = add(point, step);
      if (squared_norm(transposed_times(fit.precision.lower(), step)) > S(1e-3)) continue;
      fit.mean = point;
      const double log_evidence = height(problem, point) - fit.precision.log_determinant();
      if (!is_finite(log_evidence)) break;
      return Peak{fit, log_evidence, pulled};
    }
    return std::nullopt;
  }

  template <class Problem>
  static double height(const Problem& problem, const Point& point) {
    return problem.log_likelihood(point) - squared_norm(point) / 2;
  }

  /// Whether the peak is far narrower than the parts would be, or else falls off as it should.
  template <class Problem>
  static bool is_gaussian(const Problem& problem, const Peak& peak) {
    const Point& mode = peak.fit.mean;
    const auto root =
        peak.fit.precision.backward(identity<Matrix<S, Coordinates::size>>(mode.size()));
    bool narrow = true;
    for (Index k = 0; k < mode.size(); ++k) {
      narrow = narrow && squared_norm(column_of(root, k)) < S(0.01);
    }
    if (narrow || Problem::is_linear) return true;
    if (!peak.settled) return false;
    const double top = height(problem, mode);
    for (Index k = 0; k < mode.size(); ++k) {
      for (const S side : {S(-2), S(2)}) {
        const double fall = top - height(problem, add(mode, scaled(side, column_of(root, k))));
        if (!is_finite(fall) || std::abs(fall - 2) > 1) return false;
      }
    }
    return true;
  }

  /// The parts lie on a sunflower's spiral in each pair of coordinates, and together have exactly
  /// the prior's mean and covariance.
  void split() {
    using Square = Matrix<S, Coordinates::size>;
    const Index size = frame_.root().lower().rows();
    std::vector<Point> points;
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
    const typename Model::Covariance covariance =
        subtract(prior_.covariance, scaled(S(spread), outer_square(frame_.lift())));
    for (const Point& point : points) {
      parts_.push_back({frame_.moved(prior_.mean, root.forward(point)), covariance});
    }
  }

  const Model& model_;
  Belief<Model> prior_;
  Coordinates frame_;
  std::vector<Belief<Model>> parts_;
};

/// The mean and covariance of `pieces`, whose weights add up to exp(`log_total`).
template <class Model>
Belief<Model> merged(const Model& model, const std::vector<Newborn<Model>>& pieces,
                     double log_total) {
  if (pieces.size() == 1) return pieces[0].belief;
  const auto weight_of = [&](const Newborn<Model>& piece) {
    return static_cast<typename Model::Scalar>(std::exp(piece.log_weight - log_total));
  };
  const auto& origin =
      std::max_element(pieces.begin(), pieces.end(), [](const auto& a, const auto& b) {
        return a.log_weight < b.log_weight;
      })->belief.mean;
  auto shift = zero_tangent<typename Model::Space>(origin);
  for (const Newborn<Model>& piece : pieces) {
    shift = add(shift, scaled(weight_of(piece), model.space().minus(piece.belief.mean, origin)));
  }
  Belief<Model> result{model.space().plus(origin, shift),
                       zeros<typename Model::Covariance>(shift.size(), shift.size())};
  for (const Newborn<Model>& piece : pieces) {
    const auto between = outer_square(model.space().minus(piece.belief.mean, result.mean));
    result.covariance =
        add(result.covariance, scaled(weight_of(piece), add(piece.belief.covariance, between)));
  }
  return result;
}

}  // namespace pflow::detail::tracking
