/// @file
/// The exact Daum-Huang flow, linearised once for the cloud (EDH) or at each particle (LEDH).
///
/// For a Gaussian prior and a linear measurement, dx / dlambda = A x + b carries the prior through
/// p(x) p(z | x)^lambda to the posterior (Li and Coates 2017, equations 13 and 14).
/// detail/steps.hpp has A and b.
///
/// A flow policy works on a `WhitenedProblem`. It has a `scope`, and a `move` that returns a
/// `FlowPath`. If it is affine around its path, it also has a `map` that returns a `FlowMap`; PF-PF
/// needs that.
#pragma once

#include <pflow/flow/integrate.hpp>
#include <pflow/random/stream.hpp>

namespace pflow {

/// How many points a flow is linearised along.
enum class FlowScope : std::uint8_t {
  shared,     ///< One, the prior mean, whose map moves every particle.
  local,      ///< One for each particle.
  clustered,  ///< One for each cluster of particles.
};

namespace detail {

template <FlowScope Scope>
class ExactFlow {
 public:
  static constexpr FlowScope scope = Scope;
  /// On a linear model, every point gets the same map.
  static constexpr bool shares_linear_map = true;

  ExactFlow() = default;
  explicit ExactFlow(Schedule schedule) : schedule_(std::move(schedule)) {}

  const Schedule& schedule() const { return schedule_; }

  template <class Problem, class T, int R>
  FlowPath<T, R> move(const Problem& problem, const Vector<T, R>& start,
                      RandomStream<T>& /*random*/) const {
    return integrate(problem, schedule_, start, [](const auto& /*step*/, const auto& /*mask*/) {});
  }

  template <class Problem, class T, int R>
  FlowMap<T, R> map(const Problem& problem, const Vector<T, R>& start) const {
    FlowMap<T, R> result{{}, identity<Matrix<T, R>>(start.size()), T(0)};
    result.path = integrate(problem, schedule_, start, [&](const auto& step, const auto& mask) {
      result.log_determinant += select(mask, step.log_determinant(), T(0));
      if (all(mask)) return step.stretch(result.matrix);
      Matrix<T, R> stretched = result.matrix;
      step.stretch(stretched);
      result.matrix = blend(mask, stretched, result.matrix);
    });
    return result;
  }

 private:
  Schedule schedule_;
};

}  // namespace detail

/// Daum, Huang and Noushin (2010): one affine map for all particles.
using Edh = detail::ExactFlow<FlowScope::shared>;

/// Ding and Coates (2012): a map for each particle.
using Ledh = detail::ExactFlow<FlowScope::local>;

}  // namespace pflow
