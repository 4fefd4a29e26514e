/// @file
/// Fits a Gaussian to the posterior of a whole path, as a proposal for each step's noise.
///
/// From an iterated EKF's path or a given one, Gauss-Newton sweeps climb to the peak. A sweep goes
/// backward to steer each step, and forward through the true transition, so every path is one that
/// the model can take, whatever the rank of its noise. Last, each measurement's quadratic is
/// averaged over the posterior. The result depends on the model and the data alone, as a chain
/// needs.
#pragma once

#include <pflow/fitting/detail/twisted/peak_signs.hpp>
#include <pflow/fitting/detail/twisted/steering.hpp>

namespace pflow::detail {

/// `Series` is an `ObservedSeries`, which must outlive this.
template <class Series>
class Twist {
  using Model = typename Series::Model;
  using S = typename Model::Scalar;
  using State = typename Model::State;
  using Covariance = typename Model::Covariance;
  using Read = typename Series::Observation::Read;
  static constexpr int size = Model::tangent_size;
  static constexpr int read_size = Read::template size<Model::state_size>;
  using Tangent = Vector<S, size>;
  using Local = Quadratic<S, size>;

 public:
  /// It proposes from the transition, as the bootstrap filter does.
  static Twist unsteered(const Series& series) {
    Twist twist(series);
    for (Index t = 0; t < twist.steps(); ++t) twist.anchor(t, twist.predict(t));
    return twist;
  }

  static Twist from_filter(const Series& series) {
    Twist twist(series);
    twist.follow_filter(false);
    twist.fit();
    return twist;
  }

  /// The same, but empty if the filter meets a sign of another peak.
  static std::optional<Twist> from_filter_if_one_peak(const Series& series) {
    Twist twist(series);
    if (!twist.follow_filter(true)) return {};
    twist.fit();
    return twist;
  }

  /// `point_at(t)` is the first reference path.
  template <class PointAt>
  static Twist from_path(const Series& series, const PointAt& point_at) {
    Twist twist(series);
    for (Index t = 0; t < twist.steps(); ++t) {
      const State centre = twist.predict(t);
      Stage& stage = twist.stages_[t];
      stage.point = point_at(t);
      stage.measured = twist.measured_at(t, stage.point);
      twist.anchor(t, centre);
    }
    twist.fit();
    return twist;
  }

  /// The peak, and about the posterior's covariance there.
  const State& point(Index t) const { return stages_[t].point; }
  const Covariance& covariance(Index t) const { return stages_[t].covariance; }

  /// Of the prior, whose noise may have another size than the transition's.
  const Steering<S, size, size>& first_steering() const { return first_; }
  const Steering<S, size, Model::noise_size>& steering(Index t) const {
    return stages_[t].steering;
  }

  /// The argument of step t's steering, for a state whose prediction is `centre`.
  template <class T>
  PFLOW_INLINE Vector<T, size> offset(Index t, const Vector<T, Model::state_size>& centre) const {
    return model().space().minus(centre, convert<T>(stages_[t].anchor));
  }

 private:
  struct Stage {
    State point;  ///< On the reference path.
    State trial;
    /// Where the linearised step leads on the reference path: `point`, if the noise is additive.
    State anchor;
    Tangent predicted;      ///< The offset of the reference path's own prediction.
    Matrix<S, size> slope;  ///< Of the step that leads here.
    Local measured;
    Covariance covariance;
    Steering<S, size, Model::noise_size> steering;
  };

  /// A path's log posterior. Steps that are impossible are counted apart, so that it can mend them.
  struct Score {
    Index impossible = 0;
    double sum = 0;

    void add(double term) { is_finite(term) ? void(sum += term) : void(++impossible); }
    bool is_below(const Score& other) const {
      if (impossible != other.impossible) return impossible > other.impossible;
      return sum < other.sum - 16 * epsilon<S> * std::abs(other.sum);
    }
  };

  explicit Twist(const Series& series)
      : series_(&series),
        prior_(gaussian_like(series.model())),
        stages_(static_cast<std::size_t>(series.steps())) {
    first_.root = prior_.root;
  }

  const Model& model() const { return series_->model(); }
  Index steps() const { return series_->steps(); }

  template <class Visit>
  PFLOW_INLINE void with_steering(Index t, const Visit& visit) {
    if constexpr (Model::noise_size == size) {
      visit(t == 0 ? first_ : stages_[t].steering);
    } else {
      t == 0 ? visit(first_) : visit(stages_[t].steering);
    }
  }

  /// Linearises the step to t at the point before. Gives its prediction.
  State linearise_step(Index t) {
    Stage& stage = stages_[t];
    if (t == 0) return prior_.mean;
    const auto motion = model().motion(stages_[t - 1].point, series_->data().input(t));
    stage.slope = motion.state_jacobian();
    stage.steering.root = motion.noise_jacobian();
    if (!finite_entries(stage.slope)) stage.slope = zero_local().curvature;
    if (!finite_entries(stage.steering.root)) stage.steering.root.setZero();
    const State centre = motion.mean();
    return finite_entries(centre) ? centre : stages_[t - 1].point;
  }

  Local zero_local() const { return Local::zero(model().tangents()); }

  Quadratic<S, read_size> rows_at(Index t, const Vector<S, read_size>& p) const {
    NormalEquations<S, read_size> rows(p.size());
    series_->observation(t)->linearise(p, rows);
    return {rows.gradient(), rows.information()};
  }

  /// What a tangent vector at x does to the components that the likelihood reads.
  auto reading(const State& x) const {
    return read_tangents<Read>(model().space(), x, identity<Covariance>(model().tangents()));
  }

  /// From the components read to the tangent space at x. What is not finite says nothing.
  Local lifted(const Quadratic<S, read_size>& read, [[maybe_unused]] const State& x) const {
    if (!read.is_finite()) return zero_local();
    if constexpr (Read::whole && is_flat<typename Model::Space>) {
      return read;
    } else {
      return read.through(reading(x));
    }
  }

  Local measured_at(Index t, const State& x) const {
    return series_->observation(t) ? lifted(rows_at(t, Read::read(x)), x) : zero_local();
  }

  /// The mean of the rows over sigma points of the posterior: Gauss-Hermite's, in one dimension.
  Local averaged(Index t) const {
    const Stage& stage = stages_[t];
    if (Series::Observation::is_linear || !series_->observation(t)) return stage.measured;
    const Vector<S, read_size> centre = Read::read(stage.point);
    const Cholesky<S, read_size> spread(sandwich(reading(stage.point), stage.covariance));
    const auto count = static_cast<S>(centre.size());
    const S reach = std::max(count, S(3));
    auto sum = Quadratic<S, read_size>::zero(centre.size());
    for (Index j = 0; j < 2 * centre.size(); ++j) {
      const S side = j % 2 == 0 ? std::sqrt(reach) : -std::sqrt(reach);
      sum.raise(1 / (2 * reach),
                rows_at(t, add(centre, scaled(side, column_of(spread.lower(), j / 2)))));
    }
    if (!sum.is_finite()) return stage.measured;
    Local mean = lifted(sum, stage.point);
    mean.raise(1 - count / reach, stage.measured);
    return mean;
  }

  /// Puts step t at its prediction, with no measurement and no steering, and gives that.
  State predict(Index t) {
    Stage& stage = stages_[t];
    stage.point = linearise_step(t);
    with_steering(t, [&](auto& steering) {
      steering.stop_steering();
      steering.noise = steering.shift;
      stage.covariance = outer_square(steering.root);
    });
    stage.measured = zero_local();
    return stage.point;
  }

  /// Takes step t's point as it is, for the prediction `centre`.
  void anchor(Index t, const State& centre) {
    stages_[t].anchor = stages_[t].point;
    stages_[t].predicted = offset(t, centre);
  }

  /// An iterated EKF's path. If it `minds_peaks`, it gives false at a sign of several.
  bool follow_filter(bool minds_peaks) {
    const PeakSigns<Series> signs(*series_);
    const auto belief = [&](Index t) { return Belief<Model>{point(t), covariance(t)}; };
    for (Index t = 0; t < steps(); ++t) {
      Stage& stage = stages_[t];
      predict(t);
      if (t > 0) {
        const Covariance carried = sandwich(stage.slope, covariance(t - 1));
        if (finite_entries(carried)) stage.covariance = add(stage.covariance, carried);
      }
      const Belief<Model> predicted = belief(t);
      if (minds_peaks && t > 0 && signs.motion_bends(t, belief(t - 1), stage.slope, predicted))
        return false;
      if (series_->observation(t)) {
        update(t);
        if (minds_peaks && signs.measurement_splits(t, predicted, belief(t))) return false;
      }
      anchor(t, predicted.mean);
    }
    return true;
  }

  void fit() {
    climb();
    for (Index t = 0; t < steps(); ++t) stages_[t].measured = averaged(t);
    sweep_backward();
  }

  /// Climbs the filtering density in coordinates s in which the prediction is N(0, I).
  void update(Index t) {
    Stage& stage = stages_[t];
    const State centre = stage.point;
    const Covariance root = Cholesky<S, size>(stage.covariance).lower();
    Tangent s = zeros<Tangent>(model().tangents());
    Score held;
    held.add(series_->log_density(t, centre));
    for (int iteration = 0; iteration < 30; ++iteration) {
      stage.measured = measured_at(t, stage.point);
      const Local white = stage.measured.through(root);
      const Cholesky<S, size> precision = white.precision();
      stage.covariance = outer_square(transposed(precision.forward(transposed(root))));
      const Tangent pull = subtract(white.slope, s);
      const Tangent step = precision.solve(pull);
      const bool moved = halve_until([&](S share) {
        const Tangent tried = add(s, scaled(share, step));
        const State x = model().space().plus(centre, times(root, tried));
        Score score;
        score.add(series_->log_density(t, x) - squared_norm(tried) / 2);
        if (score.is_below(held) || !finite_entries(x)) return false;
        held = score;
        s = tried;
        stage.measured = stage.measured.from(model().space().minus(x, stage.point));
        stage.point = x;
        return true;
      });
      if (!moved || dot(step, pull) < 1) return;
    }
  }

  template <class Succeeds>
  static bool halve_until(const Succeeds& succeeds) {
    S share = 1;
    for (int halving = 0; halving < 24; ++halving, share /= 2) {
      if (succeeds(share)) return true;
    }
    return false;
  }

  void climb() {
    // The EKF's path need not be one that the model can take, so any that is finite replaces it.
    Score held{steps(), -std::numeric_limits<double>::max()};
    for (int sweep = 0; sweep < 50; ++sweep) {
      sweep_backward();
      if (sweep > 0) find_covariances();
      bool settled = false;
      const bool moved = halve_until([&](S share) {
        Score score;
        if (!sweep_forward(share, score) || score.is_below(held)) return false;
        held = score;
        settled = sweep > 0 && is_settled(share);
        return true;
      });
      if (!moved) return;
      adopt_trial();
      if (settled) return;
    }
  }

  void sweep_backward() {
    Local later = zero_local();
    for (Index t = steps() - 1; t >= 0; --t) {
      const Stage& stage = stages_[t];
      later.raise(1, stage.measured);
      with_steering(t, [&](auto& steering) {
        steering.steer_by(later);
        if (t > 0) later = steering.ahead.from(stage.predicted).through(stage.slope);
      });
    }
  }

  /// Of the steered linear model, which approximate the posterior's.
  void find_covariances() {
    for (Index t = 0; t < steps(); ++t) {
      Stage& stage = stages_[t];
      with_steering(t, [&](const auto& steering) {
        const auto added = steering.precision.forward(transposed(steering.root));
        stage.covariance = transposed_times(added, added);
        if (t == 0) return;
        stage.covariance = add(stage.covariance, sandwich(times(steering.passed(), stage.slope),
                                                          stages_[t - 1].covariance));
      });
    }
  }

  /// Follows the steering's means, with this `share` of the change that they ask of the reference
  /// path. Gives false if a state is not finite.
  bool sweep_forward(S share, Score& score) {
    const auto noise = [&](Index t, auto& steering, const State& centre) {
      const auto change = subtract(steering.mean(stages_[t].predicted), steering.noise);
      steering.trial_noise = subtract(steering.mean(offset(t, centre)), scaled(1 - share, change));
      score.add(-squared_norm(steering.trial_noise) / 2);
      return steering.trial_noise;
    };
    const State& mean = prior_.mean;
    State x = model().space().plus(mean, times(first_.root, noise(0, first_, mean)));
    for (Index t = 0; t < steps(); ++t) {
      if (t > 0) {
        const auto motion = model().motion(stages_[t - 1].trial, series_->data().input(t));
        x = motion.next(noise(t, stages_[t].steering, motion.mean()));
      }
      if (!finite_entries(x)) return false;
      stages_[t].trial = x;
      score.add(series_->log_density(t, x));
    }
    return true;
  }

  /// Whether the whole step would move no component by 0.6 of its deviation. What is left after
  /// it is of second order.
  bool is_settled(S share) const {
    for (const Stage& stage : stages_) {
      const Tangent move = model().space().minus(stage.trial, stage.point);
      for (Index i = 0; i < move.size(); ++i) {
        const S variance = stage.covariance(i, i);
        if (variance > 0 && square(move[i]) > square(S(0.6) * share) * variance) return false;
      }
    }
    return true;
  }

  void adopt_trial() {
    for (Index t = 0; t < steps(); ++t) {
      Stage& stage = stages_[t];
      stage.anchor = stage.point = stage.trial;
      const State centre = linearise_step(t);
      with_steering(t, [&](auto& steering) {
        steering.noise = steering.trial_noise;
        if constexpr (!Model::Transition::is_additive) {
          stage.anchor = model().space().plus(centre, times(steering.root, steering.noise));
        }
      });
      stage.predicted = offset(t, centre);
      stage.measured = measured_at(t, stage.point);
    }
  }

  const Series* series_;
  RootedPrior<Model> prior_;
  Steering<S, size, size> first_;
  std::vector<Stage> stages_;
};

}  // namespace pflow::detail
