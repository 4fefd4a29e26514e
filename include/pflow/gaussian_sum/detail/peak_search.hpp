/// @file
/// Replaces pieces by a Kalman step at each peak of their posteriors.
///
/// Where splits are possible, a peak stands only if it is the piece's only one and the function is
/// straight across it. Otherwise the piece is split after all. Elsewhere there is nothing to fall
/// back on, so climbs also start from random points, and every peak that they find stands.
#pragma once

#include <pflow/gaussian_sum/detail/kalman_step.hpp>
#include <pflow/kalman/detail/climb.hpp>

namespace pflow::detail::sum {

/// Every flow has one.
template <class Climber>
using HasScope = decltype(Climber::scope);

template <class Measured, class Climber>
class PeakSearch {
  using Model = typename Measured::Model;
  using S = typename Measured::S;
  using T = typename Measured::T;
  static constexpr int width = Measured::width;

 public:
  PeakSearch(const Measured& measured, const Climber& climber)
      : measured_(measured),
        context_(measured.context),
        climber_(climber),
        pieces_(measured.pieces()),
        climbs_(context_.work.climbs),
        order_(context_.work.order) {}

  /// Returns the mean number of steps in a climb.
  double run() {
    climbs_.clear();
    for (Index i = 0; i < pieces_.count(); ++i) {
      if (pieces_[i].climbs()) add_climb(i);
      if (pieces_[i].treatment == Treatment::find_peaks && measured_.can_split())
        add_climbs_around(i);
    }
    if (climbs_.empty()) return 0;
    if (measured_.can_split()) {
      climb_from(0);
    } else {
      climb_from_draws();
    }
    list_peaks();
    has_few_peaks_ = measured_.can_split() &&
                     pieces_[best().piece].treatment == Treatment::find_peaks &&
                     !measured_.has_spare_readings();
    if (measured_.can_split()) drop_chance_finds();
    const Index first = step_at_peaks();
    for (Index k = 0; k < order_.count(); ++k) judge(climbs_[order_[k]], pieces_[first + k]);
    for (Index k = 0; k < order_.count(); ++k) {
      const Climb<Model>& climb = climbs_[order_[k]];
      Piece<Model>& parent = pieces_[climb.piece];
      (parent.splits() || !is_finite(climb.log_weight) ? pieces_[first + k] : parent)
          .before.weight = 0;
    }
    double steps = 0;
    for (const Climb<Model>& climb : climbs_) {
      steps += climb.steps;
      Piece<Model>& parent = pieces_[climb.piece];
      parent.treatment = measured_.can_split() ? Treatment::split : Treatment::kalman_step;
      if (!measured_.can_split() && is_finite(climb.misfit)) parent.before.weight = 0;
    }
    pieces_.drop([](const Piece<Model>& piece) { return piece.before.weight == 0; });
    return steps / static_cast<double>(climbs_.size());
  }

  /// Whether the peaks are likely to be a few points of a wider posterior.
  bool is_incomplete() const { return incomplete_; }

  /// Whether the best peak is a fix: as many readings as unknowns, whose solutions are few.
  bool has_few_peaks() const { return has_few_peaks_; }

 private:
  void add_climb(Index piece) {
    const Index n = context_.model.states();
    climbs_.push_back({piece, zeros<typename Model::State>(n),
                       zeros<Matrix<S, Model::state_size>>(n, n), 0, 0, 0, 1});
  }

  void add_climbs_around(Index piece) {
    for (Index k = 0; k < 2 * measured_.read(); ++k) {
      add_climb(piece);
      climbs_.back().point[k / 2] = S(k % 2 == 0 ? rule::start_distance : -rule::start_distance);
    }
  }

  /// Batches of draws are shared among the pieces by weight, until a peak explains the measurement.
  void climb_from_draws() {
    const Index parents = climbs_.count();
    double total = 0;
    for (const Climb<Model>& climb : climbs_) total += pieces_[climb.piece].before.weight;
    RandomStream<double> random(context_.fresh_key());
    const bool is_wide = pieces_.count() == 1 && dwarfs_noise(pieces_[0].before.covariance);
    const double batch = is_wide ? rule::wide_starts : rule::starts;
    const double most = is_wide ? rule::most_starts : rule::wide_starts;
    Index done = 0;
    for (double drawn = batch; drawn <= most; drawn += batch) {
      Comb comb(random.uniform());
      for (Index i = 0; i < parents; ++i) {
        const Index piece = climbs_[i].piece;
        for (Index n = comb.picks(pieces_[piece].before.weight / total * batch); n > 0; --n) {
          add_climb(piece);
          for (Index k = 0; k < measured_.read(); ++k)
            climbs_.back().point[k] = static_cast<S>(random.normal());
        }
      }
      climb_from(std::exchange(done, climbs_.count()));
      if (best().misfit <= plausible_misfit()) return;
    }
  }

  /// Whether each variance read is far more than the process noise, as at the start.
  bool dwarfs_noise(const typename Model::Covariance& covariance) const {
    for (Index k = 0; k < measured_.read(); ++k) {
      const Index i = std::min(measured_.listed().index(k), covariance.rows() - 1);
      if (covariance(i, i) < rule::wide_prior * measured_.noise(i, i)) return false;
    }
    return true;
  }

  double plausible_misfit() const {
    const auto n = static_cast<double>(measured_.readings());
    return n + rule::plausible_deviations * std::sqrt(2 * n);
  }

  const Climb<Model>& best() const {
    return *std::max_element(climbs_.begin(), climbs_.end(), [](const auto& a, const auto& b) {
      return a.log_weight < b.log_weight;
    });
  }

  void climb_from(Index begin) {
    const RandomKey key = context_.fresh_key();
    for_each_job<width>(context_.executor, begin, climbs_.count(), measured_.can_split() ? 16 : 1,
                        [&](Index /*task*/, Index first) { climb_lane(first, key); });
  }

  void climb_lane(Index first, [[maybe_unused]] const RandomKey& key) {
    const int count = static_cast<int>(std::min<Index>(width, climbs_.count() - first));
    const auto climb = [&](int l) -> auto& { return climbs_[first + std::min(l, count - 1)]; };
    const auto prior = [&](int l) -> const auto& { return pieces_[climb(l).piece].before; };
    const typename Measured::View frame(context_.model, in_lanes<T>(context_.model, prior),
                                        measured_.listed());
    const auto problem = frame.problem(measured_.observation);
    auto start = gathered<typename Measured::Point>(
        measured_.read(), 1, [&](int l) -> const auto& { return climb(l).point; });
    T steps(0);
    if constexpr (detected<HasScope, Climber>) {
      RandomStream<T> random(key, first);
      const auto path = climber_.move(problem, start, random);
      start = blend(path.valid, path.end, start);
      steps = path.steps;
    }
    const auto top = climb_damped(problem, start, static_cast<S>(plausible_misfit()));
    const auto precision = problem.temper_precision(top.local, T(1));
    const T log_evidence = top.height - precision.log_determinant();
    const T misfit = top.local.misfit + squared_norm(top.local.point);
    for (int l = 0; l < count; ++l) {
      Climb<Model>& done = climb(l);
      scatter(top.local.point, l, done.point);
      scatter(precision.lower(), l, done.precision_root);
      done.log_weight = slot(log_evidence, l) + std::log(prior(l).weight);
      if (!is_finite(done.log_weight)) done.log_weight = -infinity<double>;
      done.misfit = is_finite(done.log_weight) ? slot(misfit, l) : infinity<double>;
      done.steps = slot(T(top.steps + steps), l);
    }
  }

  /// Fills `order_` with the best climb to each peak, by piece and then by weight.
  void list_peaks() {
    log_best_ = best().log_weight;
    order_.clear();
    for (Index i = 0; i < climbs_.count(); ++i) {
      if (climbs_[i].log_weight > log_best_ - rule::peak_depth) order_.push_back(i);
    }
    std::sort(order_.begin(), order_.end(), [&](Index a, Index b) {
      return std::tie(climbs_[a].piece, climbs_[b].log_weight, a) <
             std::tie(climbs_[b].piece, climbs_[a].log_weight, b);
    });
    mark_repeats();
    order_.drop([&](Index i) { return climbs_[i].log_weight == -infinity<double>; });
  }

  /// The peaks of a piece are taken to be all that it has only if many of its climbs agree.
  void drop_chance_finds() {
    Index piece = -1;
    bool agree = false;
    order_.drop([&](Index i) {
      if (std::exchange(piece, climbs_[i].piece) != climbs_[i].piece) {
        const Index starts =
            pieces_[piece].treatment == Treatment::climb ? 1 : 2 * measured_.read() + 1;
        agree = static_cast<double>(climbs_[i].arrivals) >
                rule::lone_share * static_cast<double>(starts);
      }
      return !agree;
    });
  }

  /// Adds a piece for each peak in `order_`, and returns where they begin.
  Index step_at_peaks() {
    const Index first = pieces_.count();
    pieces_.resize(pieces_.size() + order_.size());
    for (Index k = 0; k < order_.count(); ++k) {
      pieces_[first + k].before = pieces_[climbs_[order_[k]].piece].before;
      pieces_[first + k].travel = 0;
    }
    for_each_job<width>(
        context_.executor, first, pieces_.count(), measured_.can_split() ? 32 : 1,
        [&](Index task, Index at) {
          KalmanStep<Measured>(measured_, task, at).across_peaks([&](int l) -> auto& {
            return climbs_[order_[at - first + l]];
          });
        });
    mark_repeats();  // under the wider covariance that allows for the bend
    return first;
  }

  /// Takes the weight from each climb that ended close to a better one of the same piece.
  void mark_repeats() {
    for (Index a = 0; a < order_.count(); ++a) {
      Climb<Model>& better = climbs_[order_[a]];
      for (Index b = a + 1; b < order_.count() && is_finite(better.log_weight); ++b) {
        Climb<Model>& other = climbs_[order_[b]];
        if (other.piece != better.piece) break;
        S distance = 0;
        for (Index j = 0; j < measured_.read(); ++j) {
          S white = 0;
          for (Index i = j; i < measured_.read(); ++i)
            white += better.precision_root(i, j) * (other.point[i] - better.point[i]);
          distance += white * white;
        }
        if (!(distance < rule::same_peak) || !is_finite(other.log_weight)) continue;
        other.log_weight = -infinity<double>;
        ++better.arrivals;
      }
    }
  }

  /// A peak that is still bent is one point on a ridge.
  void judge(const Climb<Model>& climb, Piece<Model>& peak) {
    if (!(climb.log_weight > log_best_ + std::log(rule::checked_share))) return;
    Piece<Model>& parent = pieces_[climb.piece];
    if (measured_.can_split()) {
      if (peak.bend() > measured_.limit() && !parent.is_out_of_reach())
        parent.treatment = Treatment::split;
      return;
    }
    const bool is_second = std::exchange(last_judged_, climb.piece) == climb.piece;
    const bool is_ridge = peak.bend() > static_cast<double>(measured_.readings());
    incomplete_ |= parent.doubtful || is_ridge;
    if (measured_.has_spare_readings()) return;
    incomplete_ |= is_second || peak.bend() > rule::straight_row;
    peak.doubtful = is_ridge;
  }

  const Measured& measured_;
  Context<Model>& context_;
  const Climber& climber_;
  List<Piece<Model>>& pieces_;
  List<Climb<Model>>& climbs_;
  List<Index>& order_;
  double log_best_ = 0;
  Index last_judged_ = -1;
  bool incomplete_ = false;
  bool has_few_peaks_ = false;
};

}  // namespace pflow::detail::sum
