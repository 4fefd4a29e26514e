/// @file
/// The two halves of particle Gibbs for one model: a new path given the old, and a path's density.
///
/// The new path is one particle's ancestry in a filter whose particle 0 is held to the old path. At
/// each step the held state x' takes the parent i with a probability in proportion to
/// w_i p(x' | x_i), which is ancestor sampling (Lindsten, Jordan and Schon 2014).
///
/// Particles come from the transition, or from the Gaussian q of a `Twist`, which knows all the
/// measurements. A weight is then p(x' | x) p(z | x') / q(x' | x), times the twist's estimate of
/// the later likelihood from x', over that from x.
#pragma once

#include <pflow/fitting/detail/particle_history.hpp>
#include <pflow/fitting/detail/twisted/twist.hpp>
#include <pflow/particles/detail/weights.hpp>
#include <pflow/particles/resamplers.hpp>
#include <pflow/smoothing/detail/path_density.hpp>

namespace pflow::detail {

/// Whether the prior has a density, and so can be weighed against a proposal.
template <class Model>
bool has_regular_prior([[maybe_unused]] const Model& model) {
  if constexpr (Model::Prior::is_gaussian) return model.prior().noise().regular();
  return false;
}

/// `Series` is an `ObservedSeries`.
template <class Series>
class ConditionalRun {
  using Model = typename Series::Model;
  using S = typename Model::Scalar;
  using T = typename Model::Block;
  using States = Vector<T, Model::state_size>;
  static constexpr int size = Model::tangent_size;
  using Tangents = Vector<T, size>;
  static constexpr int width = width_of<T>;
  /// On a curved space, only additive noise has its density in the tangent space as q does.
  static constexpr bool can_guide =
      Model::Transition::is_additive || is_flat<typename Model::Space>;

 public:
  ConditionalRun(const Series& series, Index particles, std::uint64_t seed, bool is_guided)
      : series_(&series),
        count_(particles),
        seed_(seed),
        states_(particles, series.model().states(), series.steps()),
        gains_(particles, 1),
        random_({seed, 0, Purpose::resampling}) {
    weights_.resize(count_);
    ancestor_weights_.resize(count_);
    if (is_guided && can_guide) twist_.emplace(Twist<Series>::from_filter(series));
  }

  /// Replaces `path`. If that is empty, no particle is held. Gives 0, or on failure minus infinity
  /// or NaN, and `path` is then as it was.
  double run(Eigen::MatrixXd& path) {
    const Index held = path.size() > 0 ? 1 : 0;
    for (Index t = 0; t < series_->steps(); ++t) {
      std::optional<typename Model::State> kept;
      if (held > 0) kept = state_on<typename Model::State>(path, t);
      ParticleIndex* const parents = states_.parents(t);
      if (t > 0) draw_from(weights_, {parents + held, count_ - held});
      if (t > 0 && kept && !sample_ancestor(t, *kept, parents))
        return series_->data().failure(t, Status::invalid_model, 0);
      if (!draw_guided(t, kept)) draw_blind(t, kept);
      const double total = weigh(weights_, t, [&](const States& x, Index first) {
        const T gain = gains_.block(0, first)[0];
        const T log_weight = series_->log_density(t, x) + gain + ahead(t + 1, x) -
                             (t > 0 ? ahead(t, states_.gather(t - 1, parents + first)) : T(0));
        return select(finite_entries(x) && finite_mask(gain), log_weight, T(-infinity<T>));
      });
      if (!is_finite(total)) {
        return series_->data().failure(t,
                                       is_nan(total) ? Status::invalid_model : Status::impossible,
                                       weights_.first_invalid());
      }
    }
    ParticleIndex pick = 0;
    draw_from(weights_, {&pick, 1});
    states_.trace(series_->steps() - 1, pick, path);
    return 0;
  }

 private:
  const Model& model() const { return series_->model(); }
  RandomKey key(Index t) const { return {seed_, static_cast<std::uint64_t>(t), Purpose::prior}; }

  /// The twist's log-likelihood of the measurements from step t on, given the state before.
  T ahead(Index t, const States& before) const {
    if (!twist_ || t == series_->steps()) return T(0);
    const States centre = model().motion(before, series_->data().input(t)).mean();
    const T value = twist_->steering(t).ahead(twist_->offset(t, centre));
    return select(finite_mask(value), value, T(0));
  }

  void draw_blind(Index t, const std::optional<typename Model::State>& kept) {
    for (Index first = 0; first < count_; first += width) {
      states_.set(t, first,
                  t == 0
                      ? States(model().prior().template sample<T>(model().space(), key(t), first))
                      : model().propagate(states_.gather(t - 1, states_.parents(t) + first),
                                          series_->data().input(t), key(t), first));
      gains_.set(0, first, Vector<T, 1>(T(0)));
    }
    if (kept) states_.set(t, 0, *kept);
  }

  /// Gives false if step t cannot be guided.
  bool draw_guided(Index t, const std::optional<typename Model::State>& kept) {
    if (!twist_) return false;
    if (t > 0) {
      const auto motion = [&](Index first) {
        return model().motion(states_.gather(t - 1, states_.parents(t) + first),
                              series_->data().input(t));
      };
      return steer(
          t, twist_->steering(t), kept, [&](Index first) { return motion(first).mean(); },
          [&](Index first, const States& x) { return motion(first).log_density(x); });
    }
    if constexpr (Model::Prior::is_gaussian) {
      const States mean = convert<T>(model().prior().mean());
      const auto log_prior = [&](Index /*first*/, const States& x) {
        return model().prior().noise().log_density(Tangents(model().space().minus(x, mean)));
      };
      return has_regular_prior(model()) && steer(
                                               0, twist_->first_steering(), kept,
                                               [&](Index /*first*/) { return mean; }, log_prior);
    }
    return false;
  }

  /// Draws from q about each block's `centre_of`, and notes the log of the true density over q's,
  /// less a constant.
  template <class Steer, class CentreOf, class LogDensity>
  bool steer(Index t, const Steer& steering, const std::optional<typename Model::State>& kept,
             const CentreOf& centre_of, const LogDensity& log_density) {
    const auto narrowed = steering.precision.forward(transposed(steering.root));
    const Cholesky<S, size> spread(transposed_times(narrowed, narrowed));
    if (!spread.regular()) return false;
    for (Index first = 0; first < count_; first += width) {
      const States centre = centre_of(first);
      const Tangents shift = times(steering.root, steering.mean(twist_->offset(t, centre)));
      const Tangents white =
          RandomStream<T>(key(t), first).template normals<size>(model().tangents());
      states_.set(t, first,
                  States(model().space().plus(centre, add(shift, times(spread.lower(), white)))));
      if (kept && first == 0) states_.set(t, 0, *kept);
      const States x = states_.block(t, first);
      const Tangents offset = subtract(model().space().minus(x, centre), shift);
      const T gain = log_density(first, x) + S(0.5) * squared_norm(spread.forward(offset));
      gains_.set(0, first, Vector<T, 1>(gain));
    }
    return true;
  }

  /// Multinomial resampling. Systematic draws depend on each other, so they would have to be
  /// conditioned on the held particle.
  void draw_from(const Weights<T>& weights, Span<ParticleIndex> picks) {
    const Span<const double> relative = weights.relative();
    sums_.resize(static_cast<std::size_t>(count_));
    std::partial_sum(relative.begin(), relative.end(), sums_.begin());
    const auto last = std::lower_bound(sums_.begin(), sums_.end(), sums_.back());
    for (ParticleIndex& pick : picks) {
      const double point = random_.uniform() * sums_.back();
      pick =
          static_cast<ParticleIndex>(std::upper_bound(sums_.begin(), last, point) - sums_.begin());
    }
  }

  /// Sets `weights` to `log_weight` of the states of step t, times `before` if that is given.
  template <class LogWeight>
  double weigh(Weights<T>& weights, Index t, const LogWeight& log_weight,
               const Weights<T>* before = nullptr) const {
    for (Index first = 0; first < count_; first += width) {
      const auto each = to_array(log_weight(states_.block(t, first), first));
      for (Index i = first; i < std::min(count_, first + width); ++i) {
        const double base = before != nullptr ? before->log_weight(i) : 0;
        weights.set_log(i, is_finite(base) ? base + each[i - first] : base);
      }
    }
    return weights.normalise(serial_);
  }

  /// Draws the parent of the held state `next`.
  bool sample_ancestor(Index t, const typename Model::State& next, ParticleIndex* parent) {
    const States target = convert<T>(next);
    const auto log_step = [&](const States& x, Index /*first*/) {
      const T value = log_transition(model(), x, target, series_->data().input(t)) - ahead(t, x);
      return select(finite_mask(value), value, T(-infinity<T>));
    };
    if (!is_finite(weigh(ancestor_weights_, t - 1, log_step, &weights_))) return false;
    draw_from(ancestor_weights_, {parent, 1});
    return true;
  }

  const Series* series_;
  Index count_;
  std::uint64_t seed_;
  ParticleHistory<T, Model::state_size> states_;
  ParticleHistory<T, 1> gains_;  ///< Of the present step.
  std::optional<Twist<Series>> twist_;
  Weights<T> weights_;
  Weights<T> ancestor_weights_;
  std::vector<double> sums_;
  RandomStream<double> random_;
  Executor serial_;
};

/// A prior without a density has no term in a path's, which is right only if the parameters do not
/// change it. These are its draws from a fixed seed, which differ between two models if their
/// priors do. They are empty for a prior that has a density.
template <class Model>
std::vector<double> prior_signature(const Model& model) {
  if (has_regular_prior(model)) return {};
  const Eigen::MatrixXd draws = fixed_prior_draws(model);
  return {draws.data(), draws.data() + draws.size()};
}

/// log p(path, measurements), less terms that no parameter changes.
template <class Series>
double log_path_density(const Series& series, const Eigen::MatrixXd& path) {
  using Model = typename Series::Model;
  using State = typename Model::State;
  const Model& model = series.model();
  State x = state_on<State>(path, 0);
  double sum = series.log_density(0, x);
  if constexpr (Model::Prior::is_gaussian) {
    const auto& prior = model.prior();
    if (prior.noise().regular()) {
      sum += prior.noise().log_density(model.space().minus(x, prior.mean())) +
             log_chart_volume(model, prior.mean(), x);
    }
  }
  for (Index t = 1; t < series.steps(); ++t) {
    State next = state_on<State>(path, t);
    sum += log_transition(model, x, next, series.data().input(t)) + series.log_density(t, next);
    x = std::move(next);
  }
  return sum;
}

}  // namespace pflow::detail
