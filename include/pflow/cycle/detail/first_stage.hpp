/// @file
/// Chooses ancestors by how well they are expected to explain the measurement (Pitt and Shephard
/// 1999), and gives the factor that takes this preference out of the children's weights again.
#pragma once

#include <pflow/cycle/detail/proposal.hpp>

namespace pflow::detail {

/// How a block of children came by their ancestors.
template <class T>
struct Descent {
  /// The log of the ancestor's chance to be chosen, over its weight.
  T log_preference;
  /// The chance that the choice was a defensive one, by weight alone.
  T defensive;

  /// The log of the weight's factor for a child that is drawn from the transition with the chance
  /// `defensive`, and otherwise from a proposal with exp(`log_ratio`) times that density.
  T log_factor(const T& log_ratio) const {
    const T steered = select(defensive < T(1), T(log1p(-defensive) + log_ratio), T(-infinity<T>));
    return -log_preference - log_add(steered, log(defensive));
  }
};

template <class Model>
class FirstStage {
  using Block = typename Model::Block;
  using S = typename Model::Scalar;

 public:
  void begin(const Generation<Model>& generation) {
    scores_.resize(generation.parents.size(), 1);
    ahead_.resize(generation.parents.size());
  }

  /// Scores the parents from `first` on. A score that is not finite says that nothing is known.
  template <class T>
  void score(const Generation<Model>& generation, Index first, const T& log_score) {
    const T known = select(finite_mask(log_score), log_score, T(-infinity<T>));
    scores_.set(first, 0, known);
    ahead_.set_logs(first, known, [&](int l) { return generation.parents.log_weight(first + l); });
  }

  /// Resamples if that is due, choosing the share `defensive` by the old weights alone.
  void choose(Generation<Model>& generation, double defensive) {
    const auto& parents = generation.parents;
    log_mean_score_ = ahead_.normalise(generation.options.executor);
    const bool informed = is_finite(log_mean_score_);
    if (informed) generation.report.ancestor_ess = ahead_.ess();
    defensive_ = defensive;
    // An ancestor without a score must keep some chance, or its share of the evidence is lost.
    unscored_ = defensive > 0 ? defensive : 1;
    resampled_ = generation.resampling_due(generation.report.ancestor_ess);
    migrated_ = false;
    if (!resampled_) return generation.keep_parents();

    chances_.resize(static_cast<std::size_t>(parents.size()));
    double total = 0;
    for (Index i = 0; i < parents.size(); ++i) {
      total += chances_[i] =
          is_finite(scores_.template get<S>(i, 0))
              ? (informed ? (1 - defensive) * ahead_.weight(i) : 0) + defensive * parents.weight(i)
              : unscored_ * parents.weight(i);
    }
    generation.options.executor.sum_over_ranks({&total, 1});
    log_total_ = std::log(total);
    generation.resample(chances_);
    migrated_ = generation.migrated();
    generation.by_ancestor(scores_, arrived_);
  }

  /// For the children from `first` on.
  template <class T>
  Descent<T> descent(const Generation<Model>& generation, Index first) const {
    const T score = (migrated_ ? arrived_ : scores_).template pick<T>([&](int l) {
      return generation.ancestor(first + l);
    })[0];
    const auto scored = finite_mask(score);
    if (!resampled_) return {T(0), select(scored, T(defensive_), T(1))};
    const T log_defensive(std::log(defensive_));
    const T log_chance = select(
        scored, log_add(T(score + S(std::log1p(-defensive_) - log_mean_score_)), log_defensive),
        T(std::log(unscored_)));
    return {log_chance - S(log_total_),
            select(scored, min(T(1), exp(log_defensive - log_chance)), T(1))};
  }

 private:
  Table<Block> scores_;
  Table<Block> arrived_;
  Weights<Block> ahead_;
  std::vector<double> chances_;
  double log_mean_score_ = 0;
  double log_total_ = 0;
  double defensive_ = 0;
  double unscored_ = 1;
  bool resampled_ = false;
  bool migrated_ = false;
};

}  // namespace pflow::detail
