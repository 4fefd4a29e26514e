/// @file
/// Carries a point through pseudo-time lambda, from the prior at 0 to the posterior at 1.
///
/// Each step linearises the likelihood at the point, and then takes a step of detail/steps.hpp. The
/// steps lie on a grid, or are sized so that linearising again at a step's end would hardly move
/// the tempered mean.
#pragma once

#include <pflow/flow/detail/steps.hpp>
#include <pflow/flow/schedule.hpp>

namespace pflow {

/// Where a flow took a point.
template <class T, int R>
struct FlowPath {
  Vector<T, R> end;
  T steps;                  ///< How many linearisations it took.
  detail::MaskOf<T> valid;  ///< Where every one of them was finite.
};

/// The map s -> path.end + matrix (s - start) that a flow applies around the point `start`.
template <class T, int R>
struct FlowMap {
  FlowPath<T, R> path;
  Matrix<T, R> matrix;
  T log_determinant;
};

namespace detail {

/// Calls `taken(step, mask)` for each step, where `mask` marks the lanes that take it.
template <class Step, class Problem, class Taken, class T = typename Problem::Number,
          int R = Problem::size_at_compile_time>
FlowPath<T, R> integrate_on_grid(const Problem& problem, const std::vector<double>& ends,
                                 const Vector<T, R>& start, const Taken& taken) {
  FlowPath<T, R> path{start, T(ends.size()), mask_of<T>(true)};
  double lambda = 0;
  const auto advance = [&](const LocalModel<T, R>& local, double end) {
    const Step step(problem, local, T(lambda), T(end));
    path.end = step.move(path.end);
    path.valid = path.valid && local.valid;
    taken(step, mask_of<T>(true));
    lambda = end;
  };
  if constexpr (Problem::is_linear) {
    const LocalModel<T, R> local = problem.linearise(start);
    for (const double end : ends) advance(local, end);
  } else {
    for (const double end : ends) advance(problem.linearise(path.end), end);
  }
  return path;
}

template <class T, int R>
LocalModel<T, R> blend_models(const MaskOf<T>& mask, const LocalModel<T, R>& yes,
                              const LocalModel<T, R>& no) {
  return {blend(mask, yes.point, no.point), blend(mask, yes.gradient, no.gradient),
          blend(mask, yes.curvature, no.curvature), select(mask, yes.misfit, no.misfit),
          (mask && yes.valid) || (!mask && no.valid)};
}

/// How far the tempered mean would move, in its own deviations, if `next` replaced `local`.
template <class T, int R>
T relinearisation_error(const LocalModel<T, R>& local, const LocalModel<T, R>& next,
                        const Tempered<T, R>& tempered, const T& lambda) {
  const Vector<T, R> expected =
      subtract(local.gradient, times(local.curvature, subtract(next.point, local.point)));
  return lambda * sqrt(squared_norm(tempered.precision.forward(subtract(next.gradient, expected))));
}

/// Steps by `Schedule::adaptive`. Each lane has its own lambda. `local` holds the model at the
/// start and is left holding the one at the end.
template <class Step, class Problem, class Taken, class T = typename Problem::Number,
          int R = Problem::size_at_compile_time>
FlowPath<T, R> integrate_adaptively(const Problem& problem, const Schedule& schedule,
                                    LocalModel<T, R>& local, const Taken& taken) {
  using S = ScalarOf<T>;
  const auto tolerance = static_cast<S>(schedule.tolerance());
  FlowPath<T, R> path{local.point, T(1), local.valid};
  // Steps are measured in log(1 + lambda pull), along which the flow changes about evenly.
  T pull = sqrt(squared_norm(local.gradient)) + epsilon<T>;
  for (Index i = 0; i < problem.size(); ++i) pull += local.curvature(i, i);
  const T length = log1p(pull);
  T done(0);
  T stride = length;
  T lambda(0);
  for (int left = schedule.max_steps(); any(lambda < T(1)); --left) {
    const auto moving = lambda < T(1);
    const T shortest = (length - done) / static_cast<S>(left);
    const auto forced = stride <= shortest || mask_of<T>(left == 1);
    const T reach = done + max(stride, shortest);
    const T end = select(reach < length * S(0.999) && moving, expm1(reach) / pull, T(1));
    const Step step(problem, local, lambda, end);
    const LocalModel<T, R> next = problem.linearise(step.move(local.point));
    const T error = select(next.valid || !local.valid,
                           relinearisation_error(local, next, step.end(), end), T(infinity<T>));
    const auto accepted = moving && (forced || error <= T(2 * tolerance));
    const T growth = sqrt(tolerance / (error + epsilon<T>));
    stride = (min(reach, length) - done) * max(T(0.2), min(growth, T(2)));
    path.steps += select(moving, T(1), T(0));
    if (!any(accepted)) continue;
    taken(step, accepted);
    local = blend_models(accepted, next, local);
    path.valid = path.valid && local.valid;
    done = select(accepted, reach, done);
    lambda = select(accepted, end, lambda);
  }
  path.end = local.point;
  return path;
}

template <class Problem, class Taken, class T = typename Problem::Number,
          int R = Problem::size_at_compile_time>
FlowPath<T, R> integrate(const Problem& problem, const Schedule& schedule,
                         const Vector<T, R>& start, const Taken& taken) {
  if (schedule.method() == Schedule::Method::euler) {
    return integrate_on_grid<EulerStep<Problem>>(problem, schedule.ends(), start, taken);
  }
  if constexpr (Problem::is_linear) {
    // Exact steps compose into one, whatever the grid.
    const LocalModel<T, R> local = problem.linearise(start);
    const ExactStep<Problem> step(problem, local, T(0), T(1));
    taken(step, mask_of<T>(true));
    return {step.move(start), T(1), local.valid};
  } else {
    if (schedule.method() == Schedule::Method::exact) {
      return integrate_on_grid<ExactStep<Problem>>(problem, schedule.ends(), start, taken);
    }
    LocalModel<T, R> local = problem.linearise(start);
    return integrate_adaptively<ExactStep<Problem>>(problem, schedule, local, taken);
  }
}

}  // namespace detail
}  // namespace pflow
