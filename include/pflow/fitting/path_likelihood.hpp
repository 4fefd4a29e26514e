/// @file
/// A particle filter's estimate of the likelihood, with the path of one of its particles.
#pragma once

#include <pflow/core/detail/hide_min_max.hpp>

#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/smoothing/detail/ancestry.hpp>

namespace pflow {
namespace detail {

template <class Filter>
class PathTracer : public Ancestry<Filter> {
 public:
  explicit PathTracer(Filter filter)
      : Ancestry<Filter>(std::move(filter), std::numeric_limits<Index>::max()) {}

  void trace(std::uint64_t seed, Eigen::MatrixXd& path) const {
    const Index last = this->steps();
    RandomStream<double> random({seed, 0, Purpose::smoothing});
    ParticleIndex pick = 0;
    Systematic{}(this->particles_at(last).weights().relative(), random, {&pick, 1});
    path.resize(this->filter().model().states(), last + 1);
    for (Index step = last; step >= 0; --step) {
      const auto x = this->particles_at(step).state(pick);
      for (Index c = 0; c < x.size(); ++c) path(c, step) = x[c];
      if (step > 0) pick = static_cast<ParticleIndex>(this->parent_at(step, pick));
    }
  }
};

}  // namespace detail

/// As `filter_likelihood`, but it keeps every step's particles, so that `Pmmh` can keep paths.
/// `advance` gets a smoother over the filter, so declare its first argument `auto&`.
template <class MakeFilter, class Advance>
PathLikelihood path_likelihood(MakeFilter make_filter, Index steps, Advance advance) {
  using Filter = std::invoke_result_t<const MakeFilter&, const Eigen::VectorXd&, std::uint64_t>;
  static_assert(Filter::is_weighted,
                "pflow: fitting needs an unbiased likelihood, which this filter does not give. Use "
                "Guided, Bootstrap or PfPf.");
  detail::require(steps >= 1, "steps", steps, "it must be at least 1");
  return PathLikelihood(
      [=](const Eigen::VectorXd& parameters, std::uint64_t seed, Eigen::MatrixXd* path) {
        detail::PathTracer<Filter> tracer(make_filter(parameters, seed));
        for (Index k = 0; k < steps; ++k) {
          const Report report = advance(tracer, k);
          if (!detail::took_all(report)) return detail::failed_estimate(k, report);
        }
        if (path != nullptr) tracer.trace(seed, *path);
        return tracer.filter().log_likelihood();
      });
}

/// The same for a filter that calls `step` on each of `measurements`.
template <class MakeFilter, class Measurements>
PathLikelihood path_likelihood(MakeFilter make_filter, Measurements measurements) {
  const auto steps = static_cast<Index>(std::size(measurements));
  return path_likelihood(
      std::move(make_filter), steps,
      [z = std::move(measurements)](auto& tracer, Index k) { return tracer.step(z[k]); });
}

}  // namespace pflow

#include <pflow/core/detail/restore_min_max.hpp>
