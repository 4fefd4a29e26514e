/// @file
/// Laplace's approximation: finds a peak of p(z | s) N(s; 0, I), and fits a Gaussian there.
///
/// A flow may come first, and then damped Gauss-Newton steps. With the curvature W at the peak m,
/// the fit is N(m, (I + W)^-1), and the evidence is p(z | m) exp(-|m|^2 / 2) / sqrt(det(I + W)).
#pragma once

#include <pflow/flow/integrate.hpp>
#include <pflow/kalman/detail/climb.hpp>

namespace pflow::detail {

/// The proposal N(location, precision^-1), in coordinates whose prior is N(0, I).
template <class T, int R>
struct PeakGaussian {
  Vector<T, R> location;
  Cholesky<T, R> precision;
  /// Of the precision's factor.
  T log_determinant;
};

template <class T, int R>
struct FoundPeak {
  PeakGaussian<T, R> peak;
  /// Laplace's approximation of the evidence.
  T log_evidence;
  FlowPath<T, R> path;
};

/// The flow of the prior's centre, which stays at the tempered mean.
template <class Problem, class T = typename Problem::Number, int R = Problem::size_at_compile_time>
class CentreStep {
 public:
  CentreStep(const Problem& problem, const LocalModel<T, R>& local, const T& /*a*/, const T& b)
      : end_(problem.temper(local, b)) {}

  const Tempered<T, R>& end() const { return end_; }
  const Vector<T, R>& move(const Vector<T, R>& /*s*/) const { return end_.mean; }

 private:
  Tempered<T, R> end_;
};

/// In squared deviations of the posterior: a step this short needs no new linearisation. Reweighted
/// rows converge only linearly, so their short steps do not mean that the peak is near.
template <class Problem>
inline constexpr int short_step = 1;
template <class Observation, class T, int R>
inline constexpr int short_step<WhitenedProblem<Observation, T, R>> =
    Observation::is_gaussian ? 4 : 1;

/// Climbs from `local`'s point. Each lane stops by itself, so its neighbours cannot change it.
template <class Problem, class T, int R>
FoundPeak<T, R> climb(const Problem& problem, LocalModel<T, R>& local, FlowPath<T, R> path) {
  constexpr int most_steps = 20;
  const T close(short_step<Problem>);
  T height = height_at(problem, local);
  T damping(1);
  for (int steps = 0;; ++steps) {
    const Tempered<T, R> posterior = problem.temper(local, T(1));
    const Vector<T, R> step = subtract(posterior.mean, local.point);
    const T length = squared_norm(transposed_times(posterior.precision.lower(), step));
    const auto distant = length > close && mask_of<T>(!Problem::is_linear);
    if (!any(distant) || steps == most_steps) {
      path.end = blend(distant, local.point, posterior.mean);
      path.valid = path.valid && local.valid;
      const T top = select(distant, height, T(height + length / 2));
      const T log_determinant = posterior.precision.log_determinant();
      return {{path.end, posterior.precision, log_determinant}, top - log_determinant, path};
    }
    const LocalModel<T, R> next = problem.linearise(add(local.point, scaled(damping, step)));
    const T next_height = height_at(problem, next);
    const auto higher = distant && next.valid && next_height > height;
    local = blend_models(higher, next, local);
    height = select(higher, next_height, height);
    damping = select(higher, min(T(1), T(2 * damping)), T(damping / 4));
    path.steps += select(distant, T(1), T(0));
  }
}

/// In place of a schedule: no flow comes before the climb, so none is compiled.
struct NoFlow {};

template <bool FromCentre = true, class Problem, class T, int R>
FoundPeak<T, R> find_peak(const Problem& problem, NoFlow /*none*/, const Vector<T, R>& start) {
  LocalModel<T, R> local = problem.linearise(start);
  // From the peak itself, the evidence does not come from the difference of two large numbers.
  if constexpr (Problem::is_linear) local = problem.linearise(problem.temper(local, T(1)).mean);
  return climb(problem, local, FlowPath<T, R>{start, T(1), local.valid});
}

/// `start` is the origin if `FromCentre`, and otherwise a draw from the prior.
template <bool FromCentre, class Problem, class T, int R>
FoundPeak<T, R> find_peak(const Problem& problem, [[maybe_unused]] const Schedule& schedule,
                          const Vector<T, R>& start) {
  if constexpr (Problem::is_linear) {
    return find_peak(problem, NoFlow{}, start);
  } else {
    const auto ignore = [](const auto& /*step*/, const auto& /*mask*/) {};
    using Step = std::conditional_t<FromCentre, CentreStep<Problem>, TriangularStep<Problem>>;
    FlowPath<T, R> path{start, T(0), mask_of<T>(true)};
    if (schedule.ends().size() > 1) {
      path = integrate_on_grid<Step>(problem, schedule.ends(), start, ignore);
    }
    LocalModel<T, R> local = problem.linearise(path.end);
    path.steps += 1;
    if (schedule.method() == Schedule::Method::adaptive) {
      path = integrate_adaptively<Step>(problem, schedule, local, ignore);
    }
    return climb(problem, local, path);
  }
}

}  // namespace pflow::detail
