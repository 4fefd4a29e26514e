/// @file
/// Starting points for the Gauss-Newton searches of ancestors whose noise has one covariance L L'.
///
/// Under a sharp likelihood, ancestors that lie together have their peaks at almost the same state.
/// So the heaviest of each group, its leader, searches first. If it ends at s from the centre c,
/// another with the centre c' starts at s + L^-1 (c - c'). A start changes only the proposal, so
/// the weights stay exact.
#pragma once

#include <pflow/filter/detail/guided/starting_point.hpp>
#include <pflow/flow/detail/peak.hpp>

namespace pflow::detail {

template <class Model>
class WarmStarts {
  using T = typename Model::MatrixBlock;
  using S = typename Model::Scalar;

 public:
  /// Climbs for the leaders. `gaussian_of(first)` is the `ReadGaussian` of a block of parents.
  template <int R, class Step, class GaussianOf>
  PFLOW_NOINLINE void prepare(Step& step, const GaussianOf& gaussian_of) {
    share_ = step.parents.share();
    const Matrix<T, R> lower = gaussian_of(0).lower;
    reads_ = lower.rows();
    leaders_.resize(group_of(share_.count - 1) + 1, 2 * reads_);
    step.template for_each_heavy_block<S>(leaders_.rows(), [&](Index group) {
      const Index leader = heaviest(step.parents, group);
      const Index slot = leader % width_of<T>;
      const auto centre = gaussian_of(leader - slot).centre;
      for (Index i = 0; i < reads_; ++i) leaders_.set(group, i, to_array(centre[i])[slot]);
    });
    if (step.options.executor.ranks() != nullptr)
      agree_on_ends(step.parents, step.options.executor);
    step.for_each_heavy_block(leaders_.rows(), [&](Index first) {
      const auto last = [&](int l) { return std::min(first + l, leaders_.rows() - 1); };
      const auto centre = leaders_.template pick<T>(last).template read<Vector<T, R>>(0, reads_);
      const WhitenedProblem<Plain<decltype(step.observation)>, T, R> problem(step.observation,
                                                                             centre, lower);
      leaders_.write(first, reads_, find_peak(problem, NoFlow{}, problem.origin()).peak.location);
    });
  }

  /// Where the leader ended, for the parents from `first` on. One for which that is much further
  /// than it was for the leader may have a nearer peak, and starts from its own centre.
  template <int R>
  Vector<T, R> start(Index first, const ReadGaussian<T, R>& prior) const {
    const auto rows = leaders_.template pick<T>(
        [&](int l) { return group_of(std::min(first + l, share_.count - 1)); });
    const auto peak = rows.template read<Vector<T, R>>(reads_, reads_);
    auto offset = subtract(rows.template read<Vector<T, R>>(0, reads_), prior.centre);
    for (Index i = 0; i < offset.size(); ++i) {
      for (Index j = 0; j < i; ++j) offset[i] -= prior.lower(i, j) * offset[j];
      offset[i] /= prior.lower(i, i);
    }
    const Vector<T, R> s = add(peak, offset);
    return blend(squared_norm(s) < squared_norm(peak) + farthest_start, s,
                 zeros<Vector<T, R>>(reads_));
  }

 private:
  static constexpr Index group_size = 16;
  /// By how much a start may exceed its leader's squared length, in variances of the noise.
  static constexpr int farthest_start = 24;

  /// Groups are counted over all ranks, so that their number changes nothing.
  Index group_of(Index parent) const {
    return (share_.first + parent) / group_size - share_.first / group_size;
  }

  Index heaviest(const ParticlesOf<Model>& parents, Index group) const {
    const Index begin = group * group_size - share_.first % group_size;
    Index best = std::max<Index>(begin, 0);
    for (Index i = best + 1; i < std::min(begin + group_size, share_.count); ++i) {
      if (parents.weight(i) > parents.weight(best)) best = i;
    }
    return best;
  }

  /// The first and last group may have their leaders on other ranks.
  PFLOW_COLD void agree_on_ends(const ParticlesOf<Model>& parents, const Executor& executor) {
    const std::array<Index, 2> ends{0, leaders_.rows() - 1};
    const Index groups_before = share_.first / group_size;
    offers_.clear();
    for (const Index group : ends) {
      offers_.push_back(static_cast<double>(groups_before + group));
      offers_.push_back(parents.weight(heaviest(parents, group)));
      for (Index i = 0; i < reads_; ++i) offers_.push_back(leaders_.template get<S>(group, i));
    }
    const Span<const double> all = executor.gather(offers_);
    for (const Index group : ends) {
      double best = -1;
      for (Index at = 0; at < all.size(); at += 2 + reads_) {
        if (static_cast<Index>(all[at]) != groups_before + group || all[at + 1] <= best) continue;
        best = all[at + 1];
        for (Index i = 0; i < reads_; ++i) leaders_.set(group, i, static_cast<S>(all[at + 2 + i]));
      }
    }
  }

  Table<T> leaders_;  ///< For each group: its leader's centre, then its peak.
  std::vector<double> offers_;
  Share share_;
  Index reads_ = 0;
};

}  // namespace pflow::detail
