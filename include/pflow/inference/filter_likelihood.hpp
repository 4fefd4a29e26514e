/// @file
/// A filter's run over the data, as a function from a model's parameters to their log-likelihood.
#pragma once

#include <functional>
#include <iterator>
#include <limits>
#include <pflow/core/error.hpp>
#include <pflow/core/report.hpp>

namespace pflow {
namespace detail {

/// A refusal that says nothing against the parameters, so a chain must not take it for a rejection.
class GatedLikelihood : public InvalidArgument {
 public:
  GatedLikelihood()
      : InvalidArgument("a measurement", "rejected by a gate",
                        "every estimate must be of the same data: use a robust likelihood") {}
};

struct FailedUpdate {
  Index measurement = -1;
  Report report;
};

/// Where this thread's last estimate failed. An estimate is only a number, and callers wrap it in
/// functions of their own, so the cause travels beside it as `errno` does.
inline FailedUpdate& last_failed_update() {
  thread_local FailedUpdate failure;
  return failure;
}

}  // namespace detail

/// The log of an unbiased estimate of p(data | parameters), which differs by seed. It is minus
/// infinity if the data are impossible, and NaN if the model failed.
using LikelihoodEstimate =
    std::function<double(const Eigen::VectorXd& parameters, std::uint64_t seed)>;

/// Each estimate builds `make_filter(parameters, seed)`, and calls `advance(filter, k)` for each k
/// below `steps`. That makes step k, and returns its `Report`.
template <class MakeFilter, class Advance>
LikelihoodEstimate filter_likelihood(MakeFilter make_filter, Index steps, Advance advance) {
  using Filter = std::invoke_result_t<const MakeFilter&, const Eigen::VectorXd&, std::uint64_t>;
  static_assert(Filter::is_weighted,
                "pflow: fitting needs an unbiased likelihood, which this filter does not give. Use "
                "Guided, Bootstrap or PfPf, or KalmanFilter for a linear Gaussian model.");
  detail::require(steps >= 1, "steps", steps, "it must be at least 1");
  return [=](const Eigen::VectorXd& parameters, std::uint64_t seed) {
    Filter filter = make_filter(parameters, seed);
    for (Index k = 0; k < steps; ++k) {
      const Report report = advance(filter, k);
      if (report.ok()) continue;
      // Which measurements a gate drops depends on the parameters, and would reward a poor fit.
      if (report.status == Status::rejected) throw detail::GatedLikelihood();
      detail::last_failed_update() = {k, report};
      return report.status == Status::impossible ? -std::numeric_limits<double>::infinity()
                                                 : std::numeric_limits<double>::quiet_NaN();
    }
    return filter.log_likelihood();
  };
}

/// The same for a filter that calls `step` on each of `measurements`.
template <class MakeFilter, class Measurements>
LikelihoodEstimate filter_likelihood(MakeFilter make_filter, Measurements measurements) {
  const auto steps = static_cast<Index>(std::size(measurements));
  return filter_likelihood(
      std::move(make_filter), steps,
      [z = std::move(measurements)](auto& filter, Index k) { return filter.step(z[k]); });
}

}  // namespace pflow
