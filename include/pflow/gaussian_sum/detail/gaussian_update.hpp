/// @file
/// The update by a nonlinear function with Gaussian or Student-t noise.
///
/// A piece across which the function is straight takes a Kalman step. A bent one climbs to its
/// modes if the measurement pins it down, and is split otherwise.
#pragma once

#include <pflow/gaussian_sum/detail/student.hpp>
#include <pflow/kalman/detail/climb.hpp>
#include <pflow/model/observation.hpp>

namespace pflow::detail::sum {

/// Every flow has one.
template <class Climber>
using HasScope = decltype(Climber::scope);

template <class Model, class Observation, class Climber>
class GaussianUpdate {
  using S = typename Model::Scalar;
  using T = typename Model::MatrixBlock;
  using Read = typename Observation::Read;
  using View = Frame<Model, Read, T>;
  static constexpr int size = View::size;
  static constexpr int width = width_of<T>;
  static constexpr bool always_splits = size != Eigen::Dynamic && size <= most_directions;
  using Point = Vector<T, size>;
  using Square = Matrix<T, size>;

 public:
  /// `noise` is the process noise since the last update.
  GaussianUpdate(Context<Model>& context, const Observation& observation, const Climber& climber,
                 const typename Model::Covariance& noise)
      : context_(context),
        observation_(observation),
        climber_(climber),
        noise_(noise),
        pieces_(context.work.splitter.pieces),
        ascents_(context.work.ascents),
        order_(context.work.order),
        read_(Read::whole ? context.model.states() : size),
        splits_(std::min(read_, observation.count()) <= most_directions) {
    // Fine splits along one line are cheap, and do no harm where noise soon widens them again.
    if (read_ == 1 && !outweighs_noise(pieces_[0].before.covariance)) limit_ /= 49;
  }

  /// Updates the pieces. Returns the mean number of steps in a climb.
  double run() {
    examine(0, Stage::first);
    const bool climbs =
        std::any_of(pieces_.begin(), pieces_.end(), [](const auto& p) { return p.climbs; });
    const double steps = climbs ? climb() : 0;
    context_.work.splitter.refine(context_.model, {context_.ceiling, limit_, 0, context_.log_rival},
                                  context_.fresh_key(),
                                  [&](Index first) { examine(first, Stage::child); });
    return steps;
  }

 private:
  enum class Stage : std::uint8_t { first, mode, child };

  /// Modes whose log-weights lie this far below the best are dropped.
  static constexpr double depth = 15;

  void examine(Index begin, Stage stage) {
    for_each_job<width>(context_.executor, begin, pieces_.count(), splits_ ? 32 : 1,
                        [&](Index task, Index first) {
                          examine_block(context_.work.desks[task], first, stage, first - begin);
                        });
  }

  /// A Kalman step, linearised across the prior, or across the mode of the ascent `order_[place]`.
  void examine_block(Desk<Model>& desk, Index first, Stage stage, Index place) {
    const int count = static_cast<int>(std::min<Index>(width, pieces_.count() - first));
    const auto last = [&](int l) { return std::min(l, count - 1); };
    const auto prior = in_lanes<T>(
        context_.model, [&](int l) -> const auto& { return pieces_[first + last(l)].before; });
    const View frame(context_.model, prior);
    auto point = zeros<Point>(read_);
    Square root = frame.root().lower();
    if (stage == Stage::mode) {
      const auto ascent = [&](int l) -> const auto& { return ascents_[order_[place + last(l)]]; };
      point = gathered<Point>(
          read_, 1, [&](int l) -> const auto& { return ascent(l).point; });
      const auto factor = gathered<Square>(
          read_, read_, [&](int l) -> const auto& { return ascent(l).precision_root; });
      root = transposed(Cholesky<T, size>::from_factor(factor).forward(transposed(root)));
    }
    Probed<Observation, T, size> probed(observation_, desk.rows, desk.slopes);
    const auto problem = frame.problem(probed);
    const auto read_at = [&](const Point& s) -> Point {
      return add(Read::read(prior.mean), times(frame.root().lower(), s));
    };
    auto bends = zeros<Square>(read_, read_);
    LocalModel<T, size> local;
    for (int attempt = 0; attempt < 2; ++attempt) {
      if (always_splits || splits_) {
        bends = probed.probe_slopes(read_at(point), root);
      } else if constexpr (!always_splits) {
        probed.probe_values(read_at(point), root, stage == Stage::first ? S(limit_) : infinity<S>);
      }
      probed.weigh(1, observation_.count());
      local = problem.linearise(point);
      if (all(local.valid)) break;
      // A range has no slope at its beacon, and that is a natural place for a prior's mean.
      const auto beside =
          tabulate<Point>(read_, [&](Index i) { return point[i] + S(stride(i) / 100); });
      if (attempt == 0) point = blend(local.valid, point, beside);
    }
    const auto [posterior, distance] = problem.solve(local);
    const T log_peak = problem.log_scale(point) - posterior.precision.log_determinant();
    UpdatedBelief<Model, T> updated;
    T bend = probed.bend();
    auto climbs = mask_of<T>(false);
    auto on_ridge = mask_of<T>(false);
    if (stage == Stage::first) {
      const auto bent = bend > T(limit_);
      if (any(bent))
        climbs = bent && (splits_ ? pins_down(frame, point, probed, bends) : mask_of<T>(true));
      // A surprising measurement carries the estimate beyond the probes.
      const auto strays = !bent && squared_norm(posterior.mean) > T(3);
      if (!has_random_scale<Observation> && any(strays)) {
        Misfit<T> there;
        probed.linearise(read_at(posterior.mean), there);
        climbs = climbs || (strays && abs(there.total + squared_norm(posterior.mean) - distance) >
                                          4 + distance / 16);
      }
    } else if (stage == Stage::mode) {
      if (splits_) bend = probed.lasting_bend(read_noise(prior));
      // With too few readings, a mode that is still bent is one point on a ridge of many
      // dimensions.
      if (!splits_ && observation_.count() < read_) on_ridge = bend > T(observation_.count());
    }
    if constexpr (has_random_scale<Observation>) {
      updated = update_over_scales(frame, prior, observation_, probed, point);
    } else {
      updated = {frame.conditioned(prior.covariance, posterior), log_peak - distance / 2, distance,
                 local.valid};
    }
    for (int l = 0; l < count; ++l) {
      record(pieces_[first + l], updated, l);
      pieces_[first + l].climbs = holds<T>(climbs, l);
      pieces_[first + l].doubtful = holds<T>(on_ridge, l);
      if (stage == Stage::mode)
        scatter(posterior.precision.lower(), l, ascents_[order_[place + l]].precision_root);
    }
    const auto bent = bend > T(limit_) && local.valid;
    if (!splits_ || !any(bent)) return;
    // The innovation of a bent piece is far from Gaussian, so its promise has heavy tails.
    const T tailed = log_peak - static_cast<S>(8 + observation_.count()) / 2 * log1p(distance / 8);
    const T promise = has_random_scale<Observation> ? max(tailed, updated.log_likelihood) : tailed;
    const Spectrum<T, size> axes = axes_of(bends);
    const auto directions = times(frame.lift(), axes.vectors);
    for (int l = 0; l < count; ++l) {
      if (!holds<T>(bent, l)) continue;
      aim(pieces_[first + l], directions, axes.values, l);
      pieces_[first + l].log_promise = slot(promise, l);
    }
  }

  Square read_noise(const Belief<Model, T>& prior) const {
    const auto& space = context_.model.space();
    return read_tangents<Read>(
        space, prior.mean, transposed(read_tangents<Read>(space, prior.mean, convert<T>(noise_))));
  }

  /// Where the measurement says more than the prior in every direction on which it depends. With no
  /// reading to spare it may have many exact solutions, unless each one's slope also dwarfs its
  /// bend.
  PFLOW_NOINLINE MaskOf<T> pins_down(const View& frame, const Point& point,
                                     Probed<Observation, T, size>& probed,
                                     const Square& bends) const {
    probed.weigh(1, observation_.count(), has_spare_readings() ? 0 : 32);
    const Square curvature = frame.problem(probed).linearise(point).curvature;
    probed.weigh(1, observation_.count());
    const Square felt = add(curvature, bends);
    T faint(1e-4);
    for (Index i = 0; i < read_; ++i) faint += 64 * epsilon<S> * felt(i, i);
    // Beyond this, rounding could hide a ridge.
    const T excuse = select(faint < T(0.01), T(2 * faint), T(0));
    // Times `faint`, this projects on the directions with neither slope nor bend.
    const Square unfelt = Cholesky<T, size>(read_, [&](Index i, Index j) {
                            return i == j ? T(felt(i, i) + faint) : felt(i, j);
                          }).solve(identity<Square>(read_));
    return Cholesky<T, size>(read_,
                             [&](Index i, Index j) {
                               const T least = select(frame.root().inverse_diagonal()[i] > T(0),
                                                      T(i == j), T(-S(i == j)));
                               return T(curvature(i, j) + excuse * unfelt(i, j) - least);
                             })
        .regular();
  }

  /// Replaces the pieces that climb by their modes. Each starts from its mean, and a few draws are
  /// shared among them: more while the best mode explains the measurement badly.
  double climb() {
    ascents_.clear();
    double total = 0;
    for (Index i = 0; i < pieces_.count(); ++i) {
      if (!pieces_[i].climbs) continue;
      add_ascent(i);
      total += pieces_[i].before.weight;
    }
    RandomStream<double> random(context_.fresh_key());

    const bool is_wide =
        !splits_ && pieces_.count() == 1 && outweighs_noise(pieces_[0].before.covariance);
    const Index batch = is_wide ? 64 : 8;
    Index done = 0;
    for (Index drawn = has_spare_readings() ? batch : 0; drawn <= (is_wide ? most_starts : 64);
         drawn += batch) {
      double reached = random.uniform();
      for (Index i = 0; i < pieces_.count() && drawn > 0; ++i) {
        if (pieces_[i].climbs)
          reached += pieces_[i].before.weight / total * static_cast<double>(batch);
        for (; reached >= 1; reached -= 1) {
          add_ascent(i);
          for (Index k = 0; k < read_; ++k)
            ascents_.back().point[k] = static_cast<S>(random.normal());
        }
      }
      const RandomKey key = context_.fresh_key();
      for_each_job<width>(context_.executor, done, ascents_.count(), splits_ ? 16 : 1,
                          [&](Index /*task*/, Index first) { ascend_block(first, key); });
      done = ascents_.count();
      // A false alarm is expected to fit badly.
      if (best_ascent().misfit <= plausible_misfit() || (splits_ && is_finite(context_.log_rival)))
        break;
    }
    double steps = 0;
    for (const auto& ascent : ascents_) steps += ascent.steps;
    settle();
    return steps / static_cast<double>(done);
  }

  bool has_spare_readings() const { return !splits_ || observation_.count() > read_; }

  double plausible_misfit() const {
    const auto n = static_cast<double>(observation_.count());
    return n + 3 * std::sqrt(2 * n);
  }

  /// Whether a covariance is far more than one step's noise, as at the start or after a gap.
  bool outweighs_noise(const typename Model::Covariance& covariance) const {
    for (Index k = 0; k < read_; ++k) {
      const Index i = std::min(Read::index(k), covariance.rows() - 1);
      if (covariance(i, i) < 16 * noise_(i, i)) return false;
    }
    return true;
  }

  void add_ascent(Index piece) {
    const Index n = context_.model.states();
    ascents_.push_back({piece, zeros<typename Model::State>(n),
                        zeros<Matrix<S, Model::state_size>>(n, n), 0, 0, 0});
  }

  const Ascent<Model>& best_ascent() const {
    return *std::max_element(ascents_.begin(), ascents_.end(), [](const auto& a, const auto& b) {
      return a.log_weight < b.log_weight;
    });
  }

  void ascend_block(Index first, [[maybe_unused]] const RandomKey& key) {
    const int count = static_cast<int>(std::min<Index>(width, ascents_.count() - first));
    const auto ascent = [&](int l) -> auto& { return ascents_[first + std::min(l, count - 1)]; };
    const View frame(context_.model, in_lanes<T>(
                                         context_.model, [&](int l) -> const auto& {
                                           return pieces_[ascent(l).piece].before;
                                         }));
    const auto problem = frame.problem(observation_);
    auto start = gathered<Point>(
        read_, 1, [&](int l) -> const auto& { return ascent(l).point; });
    T steps(0);
    if constexpr (detected<HasScope, Climber>) {
      RandomStream<T> random(key, first);
      const auto path = climber_.move(problem, start, random);
      start = blend(path.valid, path.end, start);
      steps = path.steps;
    }
    const Peak<T, size> top = climb_damped(problem, start, static_cast<S>(plausible_misfit()));
    const auto precision = problem.temper_precision(top.local, T(1));
    const T log_evidence = top.height - precision.log_determinant();
    for (int l = 0; l < count; ++l) {
      Ascent<Model>& done = ascent(l);
      scatter(top.local.point, l, done.point);
      scatter(precision.lower(), l, done.precision_root);
      done.log_weight = slot(log_evidence, l) + std::log(pieces_[done.piece].before.weight);
      if (!is_finite(done.log_weight)) done.log_weight = -infinity<double>;
      done.misfit = is_finite(done.log_weight)
                        ? slot(T(top.local.misfit + squared_norm(top.local.point)), l)
                        : infinity<double>;
      done.steps = slot(T(top.steps + steps), l);
    }
  }

  /// Takes a Kalman step at each distinct mode, and decides which pieces the modes replace.
  void settle() {
    const double best = best_ascent().log_weight;
    order_.clear();
    for (Index i = 0; i < ascents_.count(); ++i) {
      if (ascents_[i].log_weight > best - depth) order_.push_back(i);
    }
    std::sort(order_.begin(), order_.end(), [&](Index a, Index b) {
      return std::tie(ascents_[a].piece, ascents_[b].log_weight, a) <
             std::tie(ascents_[b].piece, ascents_[a].log_weight, b);
    });
    mark_repeats();
    order_.drop([&](Index i) { return ascents_[i].log_weight == -infinity<double>; });
    const Index first = pieces_.count();
    pieces_.resize(pieces_.size() + order_.size());
    for (Index k = 0; k < order_.count(); ++k) {
      pieces_[first + k].before = pieces_[ascents_[order_[k]].piece].before;
      pieces_[first + k].travel = 0;
    }
    examine(first, Stage::mode);
    mark_repeats();  // under the wider covariance that allows for the bend

    // A bent mode is part of a ridge, which only splits can follow.
    for (Index k = 0; k < order_.count(); ++k) {
      const Ascent<Model>& ascent = ascents_[order_[k]];

      Piece<Model>& parent = pieces_[ascent.piece];
      if (parent.bent && pieces_[first + k].bent && ascent.log_weight > best - depth / 2)
        parent.climbs = false;
    }
    for (Index k = 0; k < order_.count(); ++k) {
      const Ascent<Model>& ascent = ascents_[order_[k]];
      Piece<Model>& mode = pieces_[first + k];
      if (!pieces_[ascent.piece].climbs || !is_finite(ascent.log_weight)) mode.before.weight = 0;
      mode.bent = false;
      mode.log_promise = mode.log_evidence;
    }
    for (const Ascent<Model>& ascent : ascents_) {
      if (pieces_[ascent.piece].climbs && is_finite(ascent.misfit))
        pieces_[ascent.piece].before.weight = 0;
    }
    pieces_.drop([](const Piece<Model>& piece) { return piece.before.weight == 0; });
  }

  /// Takes the weight from each ascent that ended within two deviations of a better one's mode.
  void mark_repeats() {
    for (Index a = 0; a < order_.count(); ++a) {
      const Ascent<Model>& better = ascents_[order_[a]];
      for (Index b = a + 1; b < order_.count() && is_finite(better.log_weight); ++b) {
        Ascent<Model>& other = ascents_[order_[b]];
        if (other.piece != better.piece) break;
        S distance = 0;
        for (Index j = 0; j < read_; ++j) {
          S white = 0;
          for (Index i = j; i < read_; ++i)
            white += better.precision_root(i, j) * (other.point[i] - better.point[i]);
          distance += white * white;
        }
        if (distance < 4) other.log_weight = -infinity<double>;
      }
    }
  }

  Context<Model>& context_;
  const Observation& observation_;
  const Climber& climber_;
  const typename Model::Covariance& noise_;
  List<Piece<Model>>& pieces_;
  List<Ascent<Model>>& ascents_;
  List<Index>& order_;

  Index read_;
  /// Whether there are few enough readings, or components read, for splits to straighten them.
  bool splits_;
  double limit_ = bend_limit;
};

}  // namespace pflow::detail::sum
