/// @file
/// Runs particles through a series under a `Twist`.
///
/// Only the noise is steered, and the weights hold the true likelihood and the noise's true
/// density. So their sum is unbiased however poor the twist is. The look-ahead only chooses
/// ancestors, and is divided out again.
#pragma once

#include <numeric>
#include <pflow/fitting/detail/particle_history.hpp>
#include <pflow/fitting/detail/twisted/twist.hpp>
#include <pflow/particles/detail/weights.hpp>
#include <pflow/particles/resamplers.hpp>

namespace pflow::detail {

struct TwistedRunSettings {
  Index particles = 0;
  std::uint64_t seed = 0;
  Eigen::MatrixXd* path = nullptr;
  double* mean_ess = nullptr;
};

template <class Series>
class TwistedRun {
  using Model = typename Series::Model;
  using S = typename Model::Scalar;
  using T = typename Model::Block;
  using States = Vector<T, Model::state_size>;
  static constexpr int width = width_of<T>;

 public:
  /// It refers to the series and the twist.
  TwistedRun(const Series& series, const Twist<Series>& twist, const TwistedRunSettings& settings)
      : series_(&series),
        settings_(settings),
        count_(settings.particles),
        twist_(twist),
        states_(count_, model().states(), series.steps(), settings.path != nullptr),
        centres_(count_, model().states()),
        logs_(static_cast<std::size_t>(count_ + width), -std::log(static_cast<double>(count_))),
        scores_(logs_),
        random_({settings.seed, 0, Purpose::resampling}) {
    weights_.resize(count_);
    for (Index first = 0; first < half(); first += width) {
      noises_.emplace_back(RandomKey{settings.seed, 0, Purpose::transition}, first);
    }
  }

  /// The log of the estimate. Call it once. With `counts`, it is the integral over only the paths
  /// that pass that test, and the settings must ask for a path.
  double run(const std::function<bool(const Eigen::MatrixXd&)>& counts = {}) {
    const Index last = series_->steps() - 1;
    ParticleHistory<T, Model::tangent_size> first_normals(count_, model().tangents());
    const States mean = convert<T>(model().prior().mean());
    draw(0, twist_.first_steering(), first_normals, [&](Index /*first*/, const auto& noise_for) {
      return model().space().plus(mean, times(twist_.first_steering().root, noise_for(mean)));
    });
    ParticleHistory<T, Model::noise_size> normals(count_, model().noises());
    for (Index t = 1; t <= last; ++t) {
      look_ahead(t);
      if (!choose_parents(t)) return failure(t - 1);
      draw(t, twist_.steering(t), normals,
           [&](Index first, const auto& noise_for) { return child(t, first, noise_for); });
    }
    for (Index i = 0; counts && i < count_; ++i) {
      if (!is_finite(logs_[i])) continue;
      states_.trace(last, i, *settings_.path);
      if (!counts(*settings_.path)) logs_[i] = -infinity<double>;
    }
    if (!weigh(logs_, last)) return failure(last);
    add_variance();
    if (settings_.mean_ess != nullptr) *settings_.mean_ess = mean_ess_;
    if (settings_.path != nullptr) {
      ParticleIndex pick = 0;
      Systematic{}(weights_.relative(), random_, {&pick, 1});
      states_.trace(last, pick, *settings_.path);
    }
    return log_total_;
  }

  /// Of the log of the estimate, if the particles forget their past between two resamplings.
  double variance() const { return variance_; }
  double least_ess() const { return least_ess_; }

 private:
  void add_variance() {
    variance_ += 1 / weights_.ess() - 1 / static_cast<double>(count_);
    least_ess_ = std::min(least_ess_, weights_.ess());
  }

  const Model& model() const { return series_->model(); }
  Index half() const { return (count_ + 1) / 2; }

  /// Normalises `logs` into the weights. Gives false if they have no positive and finite sum.
  bool weigh(const std::vector<double>& logs, Index t) {
    for (Index i = 0; i < count_; ++i) weights_.set_log(i, logs[i]);
    log_total_ = weights_.normalise(serial_);
    mean_ess_ += (weights_.ess() - mean_ess_) / static_cast<double>(t + 1);
    return is_finite(log_total_);
  }

  double failure(Index t) const {
    bool has_state = false;
    for (Index i = 0; i < count_; ++i) has_state = has_state || all_finite(states_.one(t, i));
    const bool impossible = has_state && !is_nan(log_total_);
    return series_->data().failure(t, impossible ? Status::impossible : Status::invalid_model,
                                   std::max<Index>(weights_.first_invalid(), 0));
  }

  /// Predicts step t, and scores each particle by its weight times the twist's estimate of its
  /// later likelihood.
  void look_ahead(Index t) {
    for (Index first = 0; first < count_; first += width) {
      const States centre =
          model().motion(states_.block(t - 1, first), series_->data().input(t)).mean();
      centres_.set(0, first, centre);
      const T ahead = twist_.steering(t).ahead(twist_.offset(t, centre));
      const auto each = to_array(select(finite_mask(ahead), ahead, T(0)));
      for (int l = 0; l < width; ++l) scores_[first + l] = logs_[first + l] + each[l];
    }
  }

  /// Weights within a factor of 3 + sqrt(8) of each other keep half their effective size.
  bool are_even() const {
    double lowest = scores_[0];
    double highest = lowest;
    double sum = 0;
    for (Index i = 0; i < count_; ++i) {
      lowest = std::min(lowest, scores_[i]);
      highest = std::max(highest, scores_[i]);
      sum += scores_[i];
    }
    return is_finite(sum) && highest - lowest < 1.76;
  }

  /// Resamples if the scores' effective size is below half.
  bool choose_parents(Index t) {
    ParticleIndex* const parents = states_.parents(t);
    resampled_ = false;
    if (settings_.mean_ess != nullptr || !are_even()) {
      if (!weigh(scores_, t - 1)) return false;
      resampled_ = weights_.ess() < static_cast<double>(count_) / 2;
    }
    if (!resampled_) {
      if (settings_.path != nullptr) std::iota(parents, parents + count_, ParticleIndex{0});
      return true;
    }
    add_variance();
    Systematic{}(weights_.relative(), random_, {parents, count_});
    const double log_mean = log_total_ - std::log(static_cast<double>(count_));
    for (Index i = 0; i < count_; ++i) logs_[i] = log_mean + (logs_[i] - scores_[i]);
    for (Index i = 0; i < count_; ++i) scores_[i] = logs_[parents[i]];
    logs_.swap(scores_);
    return true;
  }

  /// `noise_for(centre)` draws the steered noise of a block with that prediction.
  template <class NoiseFor>
  PFLOW_INLINE States child(Index t, Index first, const NoiseFor& noise_for) {
    const auto of_parents = [&](const auto& history, Index step) {
      return resampled_ ? history.gather(step, states_.parents(t) + first)
                        : history.block(step, first);
    };
    const States centre = of_parents(centres_, 0);
    if constexpr (Model::Transition::has_constant_noise) {
      return model().space().plus(centre,
                                  model().transition().noise().colour(noise_for(centre), T(1)));
    } else {
      return model()
          .motion(of_parents(states_, t - 1), series_->data().input(t))
          .next(noise_for(centre));
    }
  }

  /// `move(first, noise_for)` gives the states of a block. The second half of the particles take
  /// the negated normals of the first, which cancels the odd terms of the weights' error.
  template <class Steer, int Noises, class Move>
  void draw(Index t, const Steer& steering, ParticleHistory<T, Noises>& normals, const Move& move) {
    using Noise = Vector<T, Noises>;
    for (Index first = 0; first < half(); first += width) {
      normals.set(0, first, noises_[first / width].template normals<Noises>(steering.shift.size()));
    }
    for (Index first = 0; half() + first < count_; first += width) {
      normals.set(0, half() + first, Noise(scaled(S(-1), normals.block(0, first))));
    }
    const S log_determinant = steering.precision.log_determinant();
    for (Index first = 0; first < count_; first += width) {
      T log_ratio(0);  // Of the noise's own density to the proposal's.
      const States x = move(first, [&](const States& centre) {
        const Noise white = normals.block(0, first);
        Noise noise =
            add(steering.mean(twist_.offset(t, centre)), steering.precision.backward(white));
        log_ratio = S(0.5) * (squared_norm(white) - squared_norm(noise)) - log_determinant;
        return noise;
      });
      states_.set(t, first, x);
      const auto gains = to_array(
          select(finite_entries(x), T(series_->log_density(t, x) + log_ratio), T(-infinity<T>)));
      // A weight of zero stays so, whatever the model makes of that particle.
      for (int l = 0; l < width; ++l) {
        double& log = logs_[first + l];
        log += log <= -infinity<double> ? 0 : gains[l];
      }
    }
  }

  const Series* series_;
  TwistedRunSettings settings_;
  Index count_;
  const Twist<Series>& twist_;
  ParticleHistory<T, Model::state_size> states_;
  ParticleHistory<T, Model::state_size> centres_;
  std::vector<double> logs_;  ///< Of weights whose sum estimates the likelihood so far.
  std::vector<double> scores_;
  Weights<T> weights_;
  double log_total_ = 0;
  double mean_ess_ = 0;
  double variance_ = 0;
  double least_ess_ = infinity<double>;
  bool resampled_ = false;
  std::vector<RandomStream<T>> noises_;
  RandomStream<double> random_;
  Executor serial_;
};

}  // namespace pflow::detail
