/// @file
/// Checks a piece's linearisation against the exact function, wherever the posterior may lie.
///
/// Probes see only the middle of a piece, along its axes, so they miss a kink further out. Let Z be
/// the evidence of all pieces, w a piece's weight, and B its evidence for a measurement that fits
/// exactly. If the exact function fits at s standard deviations from its mean, the share
///
///     w B exp(-|s|^2 / 2) / Z
///
/// of the posterior may lie there. Points are tested out to where that is negligible, which is
/// further the worse the measurement fits. A piece that fails at one is split towards it.
#pragma once

#include <pflow/gaussian_sum/detail/kalman_step.hpp>

namespace pflow::detail::sum {

template <class Measured>
class LinearisationCheck {
  using Model = typename Measured::Model;
  using S = typename Measured::S;
  using T = typename Measured::T;
  using Point = typename Measured::Point;
  using Place = Vector<S, Measured::size>;
  static constexpr int width = Measured::width;

 public:
  LinearisationCheck(const Measured& measured, bool may_climb)
      : measured_(measured), may_climb_(may_climb), log_total_(log_total(measured)) {}

  /// Gives each piece from `first` on its treatment.
  void run(Index first) const {
    if (!is_finite(log_total_)) return;
    for_each_job<1>(measured_.context.executor, first, measured_.pieces().count(), 32,
                    [&](Index task, Index i) { judge(task, measured_.pieces()[i]); });
  }

 private:
  /// log Z, with what other terms of the likelihood have given.
  static double log_total(const Measured& measured) {
    double top = measured.context.log_rival;
    for (const Piece<Model>& piece : measured.pieces()) {
      if (is_finite(piece.log_evidence)) top = std::max(top, piece.log_evidence);
    }
    double total =
        is_finite(measured.context.log_rival) ? std::exp(measured.context.log_rival - top) : 0;
    for (const Piece<Model>& piece : measured.pieces()) {
      if (is_finite(piece.log_evidence))
        total += piece.before.weight * std::exp(piece.log_evidence - top);
    }
    return top + std::log(total);
  }

  void judge(Index task, Piece<Model>& piece) const {
    if (!is_finite(piece.log_evidence)) return;
    const double log_weight = std::log(piece.before.weight) - log_total_;
    // The squared distance at which a point could still hold all of the posterior.
    const double surprise = 2 * (log_weight + piece.log_best);
    if (surprise > 0) piece.reach_past(std::sqrt(surprise));
    if (measured_.read() == 1) piece.reach = std::max(piece.reach, rule::row_reach);
    const double least = std::log(rule::checked_share);
    const double reach =
        std::min(std::sqrt(std::max(surprise - 2 * least, 0.0)), rule::most_check_distance);
    if (piece.treatment == Treatment::kalman_step) {
      const bool strays =
          piece.shift > square(rule::probe_distance) && log_weight + piece.log_evidence > least;
      if (reach < rule::probe_distance && !strays) return;
      const std::optional<double> failure = check_straight(task, piece, strays, reach);
      if (failure)
        piece.log_promise =
            std::max(piece.log_evidence, std::min(0.0, (surprise - *failure) / 2) - log_weight);
    } else if (measured_.can_split() &&
               log_weight + piece.log_promise < std::log(rule::least_share)) {
      piece.treatment = Treatment::split;  // which drops it, and costs no climb
    } else if (piece.treatment == Treatment::climb && reach >= rule::probe_distance) {
      Points points(measured_, task, piece, true);
      points.test_around(reach);
      if (points.failed())
        piece.treatment = measured_.has_spare_readings() ? Treatment::find_peaks : Treatment::split;
    }
  }

  /// Gives a piece that fails another treatment, and returns the squared distance of the failure.
  std::optional<double> check_straight(Index task, Piece<Model>& piece, bool strays,
                                       double reach) const {
    Points points(measured_, task, piece, false);
    if (strays) points.test_updated_mean(piece);
    const bool is_out_of_reach = points.failed() && piece.is_out_of_reach();
    points.test_around(reach);
    if (!points.failed()) return std::nullopt;
    piece.treatment = may_climb_ && is_out_of_reach ? Treatment::climb : Treatment::split;
    if (!measured_.can_split()) {
      piece.treatment = Treatment::find_peaks;
      piece.doubtful = !is_out_of_reach;
    }
    piece.bends = {2 * rule::bend_limit / square(square(rule::check_narrowing))};
    piece.directions[0] = points.towards_failure();
    return points.nearest_failure();
  }

  /// Tests one piece at a lane of points at a time, and keeps the nearest failure.
  class Points {
   public:
    /// A piece that `climbs` is known to be bent, and need only be monotone.
    Points(const Measured& measured, Index task, const Piece<Model>& piece, bool climbs)
        : measured_(measured),
          frame_(measured.context.model, {piece.before.mean, piece.before.covariance},
                 measured.listed()),
          centre_(convert<T>(Place(measured.listed().read(piece.before.mean)))),
          probed_(measured.probed(task)),
          climbs_(climbs),
          known_bend_(climbs ? 0 : static_cast<S>(piece.known_bend)) {
      probed_.take_tangent(centre_);
    }

    void test_updated_mean(const Piece<Model>& piece) {
      test(convert<T>(frame_.coordinates(piece.after.mean)));
    }

    /// Opposite pairs at growing distances, in directions that change from step to step.
    void test_around(double reach) {
      const auto pairs = static_cast<Index>(
          reach > rule::dense_check_distance ? rule::surprise_check_pairs : rule::check_pairs);
      const Index turn = pairs * static_cast<Index>(measured_.context.key.step % most_quantiles);
      const double* const normal = normal_nodes(most_quantiles);
      for (Index first = 0; first < 2 * pairs && !failed(); first += width) {
        const auto pair = [&](int l) { return std::min((first + l) / 2 + 1, pairs); };
        const auto direction = tabulate<Point>(measured_.read(), [&](Index j) {
          const double step = stride(j) * most_quantiles;
          return generate<T>([&](int l) {
            return S(normal[static_cast<Index>(static_cast<double>(turn + pair(l)) * step) %
                            most_quantiles]);
          });
        });
        const T length = generate<T>([&](int l) {
          return S(static_cast<double>((first + l) % 2 == 0 ? pair(l) : -pair(l)));
        });
        test(scaled(
            T(length * S(reach / static_cast<double>(pairs)) / sqrt(squared_norm(direction))),
            direction));
      }
    }

    bool failed() const { return nearest_ < infinity<double>; }
    /// In squared standard deviations.
    double nearest_failure() const { return nearest_; }
    Tangent<Model> towards_failure() const {
      return times(frame_.lift(), scaled(static_cast<S>(1 / std::sqrt(nearest_)), failure_));
    }

   private:
    /// A large residual may be wrong by a share of itself, since it rules the point out anyway.
    void test(const Point& s) {
      const auto found = probed_.compare(centre_, times(frame_.root().lower(), s));
      const T scale = climbs_ ? max(found.claimed, found.change) : found.claimed;
      // The squared error of a parabola with that bend.
      const T foretold = known_bend_ / 2 * square(squared_norm(s));
      const auto fails = found.error > S(rule::check_tolerance) + foretold +
                                           S(rule::relative_check_tolerance) * scale &&
                         finite_mask(found.error);
      if (!any(fails)) return;
      const T distance = squared_norm(s);
      for (int l = 0; l < width && !failed(); ++l) {
        if (!holds<T>(fails, l)) continue;
        nearest_ = slot(distance, l);
        scatter(s, l, failure_);
      }
    }

    const Measured& measured_;
    Frame<Model, typename Measured::Read, S> frame_;
    Point centre_;
    Probed<typename Measured::Observation, T, Measured::size> probed_;
    bool climbs_;
    S known_bend_;
    double nearest_ = infinity<double>;
    Place failure_ = zeros<Place>(measured_.read());
  };

  const Measured& measured_;
  bool may_climb_;
  double log_total_;
};

}  // namespace pflow::detail::sum
