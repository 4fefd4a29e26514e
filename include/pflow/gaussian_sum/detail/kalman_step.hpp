/// @file
/// The Kalman step of a piece by a nonlinear function with Gaussian or Student-t noise.
///
/// With the probes' bias b and bend W for each whitened row, it is the update by
/// z = h(x0) + b + J (x - x0) + N(0, I + W), where x0 is the piece's mean or a peak of its
/// posterior. Pieces take it a lane at a time.
#pragma once

#include <pflow/gaussian_sum/detail/student.hpp>

namespace pflow::detail::sum {

/// An observation, or one row of it, as all stages of its update see it.
template <class ModelType, class ObservationType>
struct Measured {
  using Model = ModelType;
  using Observation = ObservationType;
  using S = typename Model::Scalar;
  using T = typename Model::MatrixBlock;
  using Read = typename Observation::Read;
  using View = Frame<Model, Read, T>;
  static constexpr int size = View::size;
  static constexpr int width = width_of<T>;
  using Point = Vector<T, size>;
  using Square = Matrix<T, size>;

  Context<Model>& context;
  const Observation& observation;
  Index row;
  /// The process noise since the last update.
  const typename Model::Covariance& noise;

  List<Piece<Model>>& pieces() const { return context.work.splitter.pieces; }
  Index readings() const { return row == all_rows ? observation.count() : 1; }
  Read listed() const { return read_of(observation); }
  Index read() const { return listed().count(context.model.states()); }
  bool has_spare_readings() const { return readings() > read(); }
  double limit() const { return read() == 1 ? rule::bend_limit_on_a_line : rule::fine_bend_limit; }

  /// Whether there are few enough readings, or components read, for splits to straighten them.
  bool can_split() const {
    return always_splits<size> || std::min(read(), readings()) <= rule::most_directions;
  }

  Probed<Observation, T, size> probed(Index task) const {
    return {observation, row, context.work.tasks[task].rows, context.work.tasks[task].slopes};
  }
};

/// The step of one lane of pieces, from `first` on.
template <class Measured>
class KalmanStep {
  using Model = typename Measured::Model;
  using Observation = typename Measured::Observation;
  using S = typename Measured::S;
  using T = typename Measured::T;
  using Point = typename Measured::Point;
  using Square = typename Measured::Square;
  static constexpr int size = Measured::size;

 public:
  KalmanStep(const Measured& measured, Index task, Index first)
      : measured_(measured),
        pieces_(&measured.pieces()[first]),
        count_(
            static_cast<int>(std::min<Index>(Measured::width, measured.pieces().count() - first))),
        prior_(in_lanes<T>(
            measured.context.model, [&](int l) -> const auto& { return pieces_[last(l)].before; })),
        frame_(measured.context.model, prior_, measured.listed()),
        probed_(measured.probed(task)) {}

  /// Linearises across each piece. One that is bent is to be split, unless it `may_climb` and its
  /// peaks are likely to be few: because the function is monotone, or the readings fix the state.
  void across_prior(bool may_climb) {
    const Square& root = frame_.root().lower();
    // Among many pieces, few hold so much of the posterior that the lower limit would apply.
    const bool are_many = static_cast<double>(measured_.pieces().size()) >
                          square(rule::bend_limit / measured_.limit());
    const S limit =
        static_cast<S>(are_many || !measured_.can_split() ? rule::bend_limit : measured_.limit());
    step(zeros<Point>(measured_.read()), root, limit);
    const T bend = probed_.bend();
    // Their neighbours cover their tails, and splitting only some would skew the weights.
    for (int l = 0; l < count_; ++l)
      pieces_[l].known_bend = are_many && measured_.read() > 1 ? slot(bend, l) : 0;
    const auto bent = bend > T(limit);
    if (!any(bent)) return;
    if (!measured_.can_split()) return treat(bent, Treatment::find_peaks);
    aim_splits(bent && valid_);
    if (!may_climb) return;
    if (measured_.has_spare_readings()) {
      treat(bent && valid_, Treatment::find_peaks);
    } else if (measured_.readings() == measured_.read() && measured_.read() > 1) {
      // A radar's fix under a wide prior: splits in several directions would fill any ceiling.
      treat(bend > T(rule::gross_bend) && valid_, Treatment::find_peaks);
    }
    treat(bent && valid_ && probed_.is_monotone(root), Treatment::climb);
  }

  /// Linearises across the peak of `climb(l)`, and widens that peak by the bend, which is left in
  /// the piece.
  template <class Climbs>
  void across_peaks(const Climbs& climb) {
    const Index r = measured_.read();
    const auto point = gathered<Point>(
        r, 1, [&](int l) -> const auto& { return climb(last(l)).point; });
    const auto factor = Cholesky<T, size>::from_factor(gathered<Square>(
        r, r, [&](int l) -> const auto& { return climb(last(l)).precision_root; }));
    step(point, transposed(factor.forward(transposed(frame_.root().lower()))), infinity<S>);
    const T bend = measured_.can_split() ? probed_.lasting_bend(read_noise()) : probed_.bend();
    for (int l = 0; l < count_; ++l) {
      scatter(precision_root_, l, climb(l).precision_root);
      pieces_[l].bends = {2.0 * slot(bend, l)};
    }
  }

 private:
  /// Spare slots repeat the last piece.
  int last(int l) const { return std::min(l, count_ - 1); }

  void treat(const MaskOf<T>& where, Treatment treatment) {
    for (int l = 0; l < count_; ++l) {
      if (holds<T>(where, l)) pieces_[l].treatment = treatment;
    }
  }

  /// Probes N(`point`, `root` `root`'), and records the update. Values stop at a bend of `enough`.
  void step(Point point, const Square& root, S enough) {
    const auto problem = frame_.problem(probed_);
    LocalModel<T, size> local;
    for (int attempt = 0; attempt < 2; ++attempt) {
      probe(point, root, enough);
      local = problem.linearise(point);
      if (attempt == 1 || all(local.valid)) break;
      // A range has no slope at its beacon, and that is a natural place for a prior's mean.
      point = blend(local.valid, point, tabulate<Point>(point.size(), [&](Index i) {
                      return point[i] + S(rule::nudge * stride(i));
                    }));
    }
    const auto [posterior, distance] = problem.solve(local);
    valid_ = local.valid;
    precision_root_ = posterior.precision.lower();
    log_best_ = problem.log_scale(point) - posterior.precision.log_determinant();
    distance_ = distance;
    UpdatedBelief<Model, T> updated;
    if constexpr (has_random_scale<Observation>) {
      updated = update_over_scales(frame_, prior_, measured_.observation, probed_, point);
    } else {
      updated = {frame_.conditioned(prior_.covariance, posterior), log_best_ - distance / 2,
                 distance, local.valid};
    }
    const T shift = squared_norm(
        has_random_scale<Observation> ? frame_.coordinates(updated.belief.mean) : posterior.mean);
    for (int l = 0; l < count_; ++l) {
      record(pieces_[l], updated, l);
      pieces_[l].log_best = slot(log_best_, l);
      pieces_[l].shift = slot(shift, l);
    }
  }

  void probe(const Point& point, const Square& root, [[maybe_unused]] S enough) {
    const Point centre = add(frame_.read().read(prior_.mean), times(frame_.root().lower(), point));
    if (measured_.can_split()) {
      bends_ = probed_.probe_slopes(centre, root, count_ == 1);
    } else if constexpr (!always_splits<size>) {
      probed_.probe_values(centre, root, enough);
    }
    probed_.weigh(1, measured_.readings());
  }

  /// The innovation of a bent piece is far from Gaussian, so a Student-t evidence ranks it.
  void aim_splits(const MaskOf<T>& bent) {
    const S degrees = static_cast<S>(rule::promise_degrees);
    const T promise = log_best_ - (degrees + static_cast<S>(measured_.readings())) / 2 *
                                      log1p(distance_ / degrees);
    const Spectrum<T, size> axes = axes_of(bends_);
    const auto directions = times(frame_.lift(), axes.vectors);
    for (int l = 0; l < count_; ++l) {
      if (!holds<T>(bent, l)) continue;
      Piece<Model>& piece = pieces_[l];
      aim(piece, directions, axes.values, l);
      piece.log_promise = slot(promise, l);
      if (has_random_scale<Observation>)
        piece.log_promise = std::max(piece.log_promise, piece.log_evidence);
      piece.doubtful = piece.bend() > rule::gross_bend;
    }
  }

  Square read_noise() const {
    const auto& space = measured_.context.model.space();
    const auto half = read_tangents(space, prior_.mean, convert<T>(measured_.noise), frame_.read());
    return read_tangents(space, prior_.mean, transposed(half), frame_.read());
  }

  const Measured& measured_;
  Piece<Model>* pieces_;
  int count_;
  Belief<Model, T> prior_;
  typename Measured::View frame_;
  Probed<Observation, T, size> probed_;
  Square bends_;
  Square precision_root_;
  T log_best_;
  T distance_;
  MaskOf<T> valid_;
};

}  // namespace pflow::detail::sum
