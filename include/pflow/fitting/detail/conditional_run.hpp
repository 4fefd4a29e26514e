/// @file
/// The two halves of particle Gibbs for one model: a new path given the old, and a path's density.
///
/// The new path is one particle's ancestry in a bootstrap filter whose particle 0 is held to the
/// old path. At each step the held state x' takes the parent i with a probability in proportion to
/// w_i p(x' | x_i), which is ancestor sampling (Lindsten, Jordan and Schon 2014).
#pragma once

#include <pflow/fitting/detail/particle_history.hpp>
#include <pflow/fitting/detail/whole_series.hpp>
#include <pflow/particles/detail/weights.hpp>
#include <pflow/particles/resamplers.hpp>
#include <pflow/smoothing/detail/path_density.hpp>

namespace pflow::detail {

/// Column t of `path`.
template <class State>
State state_on(const Eigen::MatrixXd& path, Index t) {
  return tabulate<State>(path.rows(),
                         [&](Index c) { return static_cast<EntryOf<State>>(path(c, t)); });
}

/// A bootstrap filter in which particle 0 is held to the old path, and draws its parent afresh at
/// every step (Lindsten, Jordan and Schon 2014). `Series` is an `ObservedSeries`.
template <class Series>
class ConditionalRun {
  using Model = typename Series::Model;
  using T = typename Model::Block;
  using States = Vector<T, Model::state_size>;
  static constexpr int width = width_of<T>;

 public:
  ConditionalRun(const Series& series, Index particles, std::uint64_t seed)
      : series_(&series),
        count_(particles),
        seed_(seed),
        states_(particles, series.model().states(), series.steps()),
        random_({seed, 0, Purpose::resampling}) {
    weights_.resize(count_);
    ancestor_weights_.resize(count_);
  }

  /// Replaces `path`. If that is empty, no particle is held. Gives 0, or on failure minus infinity
  /// or NaN, and `path` is then as it was.
  double run(Eigen::MatrixXd& path) {
    const Model& model = series_->model();
    const Index held = path.size() > 0 ? 1 : 0;
    for (Index t = 0; t < series_->steps(); ++t) {
      ParticleIndex* const parents = states_.parents(t);
      if (t > 0) draw_from(weights_, {parents + held, count_ - held});
      if (t > 0 && held > 0 &&
          !sample_ancestor(t, state_on<typename Model::State>(path, t), parents)) {
        return series_->data().failure(t, Status::invalid_model, 0);
      }
      const RandomKey key{seed_, static_cast<std::uint64_t>(t), Purpose::prior};
      for (Index first = 0; first < count_; first += width) {
        states_.set(t, first,
                    t == 0 ? States(model.prior().template sample<T>(model.space(), key, first))
                           : model.propagate(states_.gather(t - 1, parents + first),
                                             series_->data().input(t), key, first));
      }
      if (held > 0) states_.set(t, 0, state_on<typename Model::State>(path, t));
      const double total = weigh(weights_, t, [&](const States& x) {
        return select(finite_entries(x), series_->log_density(t, x), T(-infinity<T>));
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
      const auto each = to_array(log_weight(states_.block(t, first)));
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
    const auto log_step = [&](const States& x) {
      const T value = log_transition(series_->model(), x, target, series_->data().input(t));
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
  if constexpr (Model::Prior::is_gaussian) {
    if (model.prior().noise().regular()) return {};
  }
  std::vector<double> draws;
  for (Index i = 0; i < 64; ++i) {
    const auto x = model.prior().template sample<typename Model::Scalar>(model.space(), {}, i);
    draws.insert(draws.end(), x.data(), x.data() + x.size());
  }
  return draws;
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
