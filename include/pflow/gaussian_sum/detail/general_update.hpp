/// @file
/// The update by a likelihood that a Kalman step cannot follow: counts, constraints, any
/// log-density.
///
/// Each piece gets the moments and the evidence of its exact posterior: by Laplace's approximation
/// where that fits, and by quadrature elsewhere. Heavy pieces that do not fit are split, so that
/// the mixture keeps the posterior's shape.
#pragma once

#include <pflow/gaussian_sum/detail/workspace.hpp>
#include <pflow/kalman/detail/climb.hpp>
#include <pflow/model/detail/held_noise.hpp>

namespace pflow::detail::sum {

template <class Model, class Observation>
class GeneralUpdate {
  using S = typename Model::Scalar;
  using T = typename Model::MatrixBlock;
  using View = Frame<Model, typename Observation::Read, T>;
  static constexpr int size = View::size;
  static constexpr int width = width_of<T>;
  using Point = Vector<T, size>;
  using Square = Matrix<T, size>;
  using Problem = WhitenedProblem<Observation, T, size>;

 public:
  GeneralUpdate(Context<Model>& context, const Observation& observation)
      : context_(context),
        observation_(observation),
        pieces_(context.work.splitter.pieces),
        read_(Observation::Read::whole ? context.model.states() : size) {}

  void run() {
    const auto examine = [&](Index begin) {
      const Index points = point_count();
      const Index shift = RandomStream<double>(context_.fresh_key()).index_below(points);
      for_each_job<width>(
          context_.executor, begin, pieces_.count(), 8,
          [&](Index /*task*/, Index first) { examine_block(first, points, shift); });
    };
    examine(0);
    context_.work.splitter.refine(context_.model,
                                  {context_.ceiling, rule::bend_limit, rule::quadrature_children},
                                  context_.fresh_key(), examine);
  }

 private:
  /// A power of two. Few pieces share the most that there can be.
  Index point_count() const {
    const double least =
        std::max({rule::points_per_component * static_cast<double>(std::max<Index>(read_, 2)),
                  most_quantiles / static_cast<double>(pieces_.size())});
    Index points = 2;
    while (points < most_quantiles && static_cast<double>(points) < least) points *= 2;
    return points;
  }

  /// Laplace's approximation: the log-posterior is about `top` - |precision' (s - mean)|^2 / 2.
  struct Fit {
    Tempered<T, size> shape;
    T top;
  };

  /// With the normalised squared innovation there.
  std::pair<Fit, T> fit_at_peak([[maybe_unused]] const View& frame, const Problem& problem) const {
    const Peak<T, size> climbed = climb_damped(problem, problem.origin());
    auto [newton, distance] = problem.solve(climbed.local);
    if constexpr (has_varying_noise<Observation>) {
      // The rows of a variance are no part of the innovation.
      const auto held = holding_noise(observation_);
      const auto plain = frame.problem(held);
      distance = plain.solve(plain.linearise(climbed.local.point)).second;
    }
    Fit peak{newton, height_at(problem, newton.mean)};
    const auto overshot = !(peak.top >= climbed.height && finite_mask(peak.top));
    peak.shape.mean = blend(overshot, climbed.local.point, newton.mean);
    peak.top = select(overshot, climbed.height, peak.top);
    return {peak, distance};
  }

  void examine_block(Index first, Index points, Index shift) {
    const int count = static_cast<int>(std::min<Index>(width, pieces_.count() - first));
    const auto prior = in_lanes<T>(
        context_.model, [&](int l) -> const auto& {
          return pieces_[first + std::min(l, count - 1)].before;
        });
    const View frame(context_.model, prior);
    const Problem problem = frame.problem(observation_);
    const auto [peak, distance] = fit_at_peak(frame, problem);
    Square root = peak.shape.precision.backward(identity<Square>(read_));
    Point mean = peak.shape.mean;
    T log_evidence = peak.top - peak.shape.precision.log_determinant();
    auto walled = mask_of<T>(false);
    const Point misfits = test(problem, peak, root, walled);
    // With many components read, points are too sparse to improve on Laplace, unless it is blind.
    const auto unfit = read_ <= largest_lane_matrix ? squared_norm(misfits) > T(0) : walled;
    T effective(infinity<T>);
    if (any(unfit)) {
      const Estimate estimate = integrate(problem, peak, points, shift);
      mean = blend(unfit, add(mean, times(root, estimate.mean)), mean);
      root = blend(unfit, times(root, estimate.root), root);
      log_evidence = select(unfit, estimate.log_evidence, log_evidence);
      effective = select(unfit, estimate.effective, effective);
    }
    const UpdatedBelief<Model, T> updated{lifted(frame, prior, mean, root), log_evidence, distance,
                                          mask_of<T>(true)};
    for (int l = 0; l < count; ++l) {
      Piece<Model>& piece = pieces_[first + l];
      record(piece, updated, l);
      piece.doubtful = slot(effective, l) < rule::least_effective_points;
      if (!holds<T>(unfit, l) || read_ > largest_lane_matrix) continue;
      aim(piece, frame.lift(), misfits, l);
      piece.reach_past(std::sqrt(slot(T(squared_norm(mean)), l)));
      // A narrow window may have slipped between the points.
      if (piece.log_evidence == -infinity<double> && pieces_.count() == 1) piece.log_promise = 0;
    }
  }

  /// A bend that no split can remove, for each coordinate along which the fit fails: in its own
  /// tails, or in the prior's.
  Point test(const Problem& problem, const Fit& peak, const Square& root, MaskOf<T>& walled) const {
    auto misfits = zeros<Point>(read_);
    for (Index probe = 0; probe < 4 * read_; ++probe) {
      const Index j = probe / 4;
      const S side = probe % 2 == 0 ? 1 : -1;
      const Point s = probe % 4 < 2 ? add(peak.shape.mean,
                                          scaled(S(rule::fit_distance * side), column_of(root, j)))
                                    : tabulate<Point>(read_, [&](Index i) {
                                        return T(S(i == j ? rule::prior_fit_distance * side : 0));
                                      });
      const T fall = squared_norm(transposed_times(peak.shape.precision.lower(),
                                                   subtract(s, peak.shape.mean))) /
                     2;
      const T error = abs(height_at(problem, s) + fall - peak.top);
      const auto fits =
          finite_mask(error) &&
          error < S(rule::fit_tolerance) * (1 + fall / S(square(rule::fit_distance) / 2)) +
                      16 * epsilon<T> * abs(peak.top);
      walled = walled || !finite_mask(error);
      misfits[j] = select(fits, misfits[j], T(1e6));
    }
    return misfits;
  }

  /// Moments in the coordinates in which the peak is N(0, I).
  struct Estimate {
    Point mean;
    Square root;
    T log_evidence;
    T effective;
  };

  /// Importance sampling on a lattice, half from the peak and half from a widened prior. The same
  /// points integrate the peak too, and their error there is taken out.
  Estimate integrate(const Problem& problem, const Fit& peak, Index points, Index shift) const {
    const Cholesky<T, size>& precision = peak.shape.precision;
    const S widening = 1 + 1 / static_cast<S>(2 * read_);
    const T log_width = precision.log_determinant() + static_cast<S>(read_) * std::log(widening);
    const double* const normal = normal_nodes(points);
    const Vector<Index, size> steps = lattice_steps(points);
    PointSums<T, size> exact(read_);
    PointSums<T, size> known(read_);
    T level = select(finite_mask(peak.top), peak.top, T(std::numeric_limits<S>::lowest()));
    auto failed = mask_of<T>(false);
    for (Index k = 0; k < 2 * points; ++k) {
      const auto e = tabulate<Point>(
          read_, [&](Index j) { return T(normal[(k / 2 * steps[j] + j * shift) & (points - 1)]); });
      const Point s =
          k % 2 == 0 ? add(peak.shape.mean, precision.backward(e)) : scaled(widening, e);
      const Point u =
          k % 2 == 0 ? e : transposed_times(precision.lower(), subtract(s, peak.shape.mean));
      const T from_peak = squared_norm(u) * S(-0.5);
      const T from_prior = squared_norm(s) * (S(-0.5) / square(widening)) - log_width;
      const T lesser = exp(-abs(from_peak - from_prior));
      const T share = 1 / (1 + lesser);
      known.take(select(from_peak > from_prior, share, T(lesser * share)), u);
      T log_weight = height_at(problem, s) - max(from_peak, from_prior);
      const auto finite = finite_mask(log_weight);
      failed = failed || !(finite || log_weight < T(0));
      log_weight = select(finite, log_weight, level);
      if (const auto above = log_weight > level + 20; any(above)) {
        exact.scale(select(above, T(exp(max(level - log_weight, T(-80)))), T(1)));
        level = select(above, log_weight, level);
      }
      exact.take(select(finite, T(exp(log_weight - level) * share), T(0)), u);
    }
    return estimate_of(exact, known, T(level - precision.log_determinant()), failed);
  }

  /// Odd, so that each coordinate visits every node.
  Vector<Index, size> lattice_steps(Index points) const {
    return tabulate<Vector<Index, size>>(read_, [&](Index j) {
      return j == 0 ? 1
                    : 2 * static_cast<Index>(stride(j - 1) * static_cast<double>(points) / 2) + 1;
    });
  }

  Estimate estimate_of(const PointSums<T, size>& exact, const PointSums<T, size>& known,
                       const T& log_unit, const MaskOf<T>& failed) const {
    const auto found = exact.squares > T(0);
    const T nothing = select(failed, T(std::numeric_limits<S>::quiet_NaN()), T(-infinity<T>));
    const T log_evidence = select(found, T(log_unit + log(exact.total / known.total)), nothing);
    const T effective = square(exact.total) / exact.squares;
    // A covariance from few points is drawn towards the peak's.
    const T padding = square(static_cast<S>(read_) / effective);
    const Cholesky<T, size> error = known.root(padding);
    return {error.forward(subtract(exact.mean(), known.mean())),
            error.forward(exact.root(padding).lower()), log_evidence, effective};
  }

  Context<Model>& context_;
  const Observation& observation_;
  List<Piece<Model>>& pieces_;
  Index read_;
};

}  // namespace pflow::detail::sum
