/// @file
/// Resamples in other proportions than the weights', without changing the posterior.
///
/// For any factors b_i > 0 with sum w_i b_i = 1, ancestors are chosen by w_i b_i, and each child's
/// weight is divided by its ancestor's b_i. The shell between the two sees ordinary weights.
#pragma once

#include <functional>
#include <pflow/cycle/detail/lineage.hpp>

namespace pflow::detail {

template <class Particles>
struct Allocation {
  /// Given the parents and the number of children, gives each parent's log b. Returns false if all
  /// are 0.
  std::function<bool(const Particles&, Index, std::vector<double>&)> rule;
  std::vector<double> log_factors;
  Weights<typename Particles::Block> true_weights;
};

/// The parents have the weights w b for as long as this lives.
template <class Particles>
class AllocatedParents {
 public:
  AllocatedParents(Allocation<Particles>& allocation, Particles& parents, bool resamples,
                   Index children, const Executor& executor)
      : allocation_(allocation),
        parents_(parents),
        executor_(executor),
        active_(resamples && allocation.rule &&
                allocation.rule(parents, children, allocation.log_factors)) {
    if (active_) multiply();
  }

  AllocatedParents(const AllocatedParents&) = delete;
  AllocatedParents(AllocatedParents&&) = delete;
  AllocatedParents& operator=(const AllocatedParents&) = delete;
  AllocatedParents& operator=(AllocatedParents&&) = delete;

  ~AllocatedParents() {
    if (active_) std::swap(parents_.weights(), allocation_.true_weights);
  }

  /// Takes the factors out of the children's weights, and out of their report.
  template <class Memory>
  void correct(Particles& children, const Memory& lineage, Report& report) const {
    if (active_ && report.ok() && lineage.has_ancestors)
      divide(children, lineage.ancestors, report);
  }

 private:
  PFLOW_COLD void multiply() {
    auto& weights = allocation_.true_weights;
    weights.resize(parents_.size());
    for (Index i = 0; i < parents_.size(); ++i) {
      weights.set_log(i, parents_.log_weight(i) + allocation_.log_factors[i]);
    }
    weights.normalise(executor_);
    std::swap(parents_.weights(), weights);
  }

  PFLOW_COLD void divide(Particles& children, const std::vector<ParticleIndex>& ancestors,
                         Report& report) const {
    for (Index i = 0; i < children.size(); ++i) {
      children.weights().set_log(i, children.log_weight(i) - allocation_.log_factors[ancestors[i]]);
    }
    report.log_likelihood += children.weights().normalise(executor_);
    report.ess = std::min(report.ess, children.ess());
  }

  Allocation<Particles>& allocation_;
  Particles& parents_;
  const Executor& executor_;
  bool active_;
};

}  // namespace pflow::detail
