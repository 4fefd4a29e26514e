/// @file
/// The first stage of an auxiliary particle filter (Pitt and Shephard 1999): it chooses ancestors
/// by how well they are expected to explain the measurement.
///
/// With weights w and scores g, ancestor i is chosen with the probability
/// a_i = (1 - d) w_i g_i / (sum of w g) + d w_i. The defensive share d bounds the harm of a poor
/// score. Its child's weight is then divided by a_i / w_i, which keeps the filter unbiased.
#pragma once

#include <pflow/cycle/detail/column.hpp>

namespace pflow::detail {

/// How the ancestors of a block of children were chosen.
template <class T>
struct AncestorChoice {
  /// The log of the ancestor's chance to be chosen, over its weight.
  T log_preference;
  /// The chance that the choice was a defensive one, by weight alone.
  T defensive;
};

/// The log of a proposal's density over the transition's, if it draws from the transition with the
/// chance `defensive`, and otherwise from one with exp(`log_ratio`) times that density.
template <class T>
T log_defensive_mixture(const T& defensive, const T& log_ratio) {
  const T share = exp_in_range(-abs(log_ratio));
  const T steered = 1 - defensive;
  const T sum =
      select(log_ratio > T(0), T(steered + defensive * share), T(steered * share + defensive));
  const T mixed = max(log_ratio, T(0)) + log_in_range(sum);
  return select(steered > T(0), select(defensive > T(0), mixed, log_ratio), T(0));
}

template <class Model>
class FirstStage {
  using Block = typename Model::Block;
  using S = typename Model::Scalar;

 public:
  void begin(const Lineage<Model>& lineage) {
    scores_.resize(lineage.parents.size(), 1);
    ahead_.resize(lineage.parents.size());
  }

  /// Scores the parents from `first` on. A score that is not finite says that nothing is known.
  template <class T>
  void score(const Lineage<Model>& lineage, Index first, const T& log_score) {
    const T known = select(finite_mask(log_score), log_score, T(-infinity<T>));
    scores_.set(first, 0, known);
    ahead_.set_logs(first, known, [&](int l) { return lineage.parents.log_weight(first + l); });
  }

  /// Returns the effective size of the weights by which ancestors would be chosen.
  double weigh(const Lineage<Model>& lineage) {
    log_mean_score_ = ahead_.normalise(lineage.options.executor);
    return is_finite(log_mean_score_) ? ahead_.ess() : lineage.parents.ess();
  }

  /// Resamples if that is due, choosing the share `defensive` by the old weights alone.
  void choose(Lineage<Model>& lineage, double defensive) {
    const auto& parents = lineage.parents;
    const bool informed = is_finite(log_mean_score_);
    if (informed) lineage.report.ancestor_ess = ahead_.ess();
    defensive_ = defensive;
    // An ancestor without a score must keep some chance, or its share of the evidence is lost.
    const double unscored = defensive > 0 ? defensive : 1;
    log_unscored_ = std::log(unscored);
    resampled_ = lineage.resampling_due(lineage.report.ancestor_ess);
    if (!resampled_) return lineage.keep_parents();

    chances_.resize(static_cast<std::size_t>(parents.size()));
    double total = 0;
    for (Index i = 0; i < parents.size(); ++i) {
      total += chances_[i] =
          is_finite(scores_.template get<S>(i, 0))
              ? (informed ? (1 - defensive) * ahead_.weight(i) : 0) + defensive * parents.weight(i)
              : unscored * parents.weight(i);
    }
    lineage.options.executor.sum_over_ranks({&total, 1});
    log_total_ = std::log(total);
    lineage.draw_ancestors(chances_);
    scores_.follow(lineage);
  }

  /// For the children from `first` on.
  template <class T>
  AncestorChoice<T> choice_of(const Lineage<Model>& lineage, Index first) const {
    const T score = scores_.template inherited<T>(lineage, first)[0];
    const auto scored = finite_mask(score);
    if (!resampled_) return {T(0), select(scored, T(defensive_), T(1))};
    const T log_gain = score - S(log_mean_score_);
    T log_chance = log_gain;
    T defensive(0);
    if (defensive_ > 0) {
      // The two chances over exp(max(log_gain, 0)), so that neither overflows.
      const T share = exp_in_range(-min(abs(log_gain), T(300)));
      const auto gains = log_gain > T(0);
      const T by_weight = S(defensive_) * select(gains, share, T(1));
      const T both = by_weight + S(1 - defensive_) * select(gains, T(1), share);
      log_chance = defensive_ < 1 ? T(max(log_gain, T(0)) + log_in_range(both)) : T(0);
      defensive = defensive_ < 1 ? T(by_weight / both) : T(1);
    }
    return {select(scored, log_chance, T(log_unscored_)) - S(log_total_),
            select(scored, defensive, T(1))};
  }

 private:
  Column<Block> scores_;
  Weights<Block> ahead_;
  std::vector<double> chances_;
  double log_mean_score_ = 0;
  double log_total_ = 0;
  double defensive_ = 0;
  double log_unscored_ = 0;
  bool resampled_ = false;
};

}  // namespace pflow::detail
