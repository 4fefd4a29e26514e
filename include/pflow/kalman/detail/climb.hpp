/// @file
/// Gauss-Newton climbs to a peak of the posterior, in coordinates s whose prior is N(0, I).
///
/// The height is log p(z | s) - |s|^2 / 2. With the likelihood's gradient g and curvature C at s,
/// the Gauss-Newton step d solves (I + C) d = g - s. A whole step can overshoot, and the three
/// rules here differ in what they do about that. Each is the fastest for its own callers.
#pragma once

#include <optional>
#include <pflow/kalman/whitened_problem.hpp>

namespace pflow::detail {

template <class T, int R>
struct Peak {
  Vector<T, R> point;
  LocalModel<T, R> local;  ///< The last linearisation: at `point`, or one short step before it.
  T height;
  T steps;
};

template <class Problem, class T, int R>
T height_at(const Problem& problem, const Vector<T, R>& point) {
  return problem.log_likelihood(point) - squared_norm(point) / 2;
}

/// The same where the problem has been linearised, which costs less.
template <class Problem, class T, int R>
T height_at(const Problem& problem, const LocalModel<T, R>& local) {
  return problem.log_likelihood(local) - squared_norm(local.point) / 2;
}

/// Levenberg's (1944) rule: a step that does not rise is tried again with (1 + damping) I in place
/// of I. It gives up early on a peak whose misfit stays above `hopeless`. Each lane stops by
/// itself, so its neighbours cannot change it.
template <class Problem, class T, int R>
Peak<T, R> climb_damped(const Problem& problem, const Vector<T, R>& start,
                        ScalarOf<T> hopeless = infinity<T>) {
  using S = ScalarOf<T>;
  constexpr int most_steps = 30;

  const auto height_of = [&](const LocalModel<T, R>& at) {
    const T height = height_at(problem, at);
    return select(at.valid && finite_mask(height), height, T(-infinity<T>));
  };
  Peak<T, R> top{start, {}, T(-infinity<T>), T(0)};
  Vector<T, R> trial = start;
  T damping(0);
  T stiffer(0);
  auto moving = mask_of<T>(true);
  for (int step = 0; step <= most_steps; ++step) {
    const LocalModel<T, R> next = problem.linearise(trial);
    const T height = height_of(next);
    const auto higher = moving && height > top.height;
    if (step == 0 || all(higher)) {
      top.local = next;
    } else if (any(higher)) {
      top.local = {blend(higher, next.point, top.local.point),
                   blend(higher, next.gradient, top.local.gradient),
                   blend(higher, next.curvature, top.local.curvature),
                   select(higher, next.misfit, top.local.misfit), higher || top.local.valid};
    }
    top.steps += select(moving, T(1), T(0));
    // A climb that levels out while it still fits badly is not worth finishing.
    const T least_gain = max(T(0.025), T((top.local.misfit - hopeless) * S(0.01)));
    moving = moving && !(higher && height < top.height + least_gain);
    top.height = select(higher, height, top.height);
    damping = select(higher, select(damping < T(0.9), T(0), T(damping * S(1.0 / 3))),
                     T(2 * damping + stiffer));

    // The step solves ((1 + damping) I + curvature) move = slope.
    const T power = 1 / (1 + damping);
    const Vector<T, R> slope = subtract(top.local.gradient, top.local.point);
    const Vector<T, R> move =
        scaled(power, problem.temper_precision(top.local, power).solve(slope));
    const T length = squared_norm(move);
    const T along = dot(slope, move);
    moving = moving && top.height > T(-infinity<T>) && (along + damping * length) / 2 > least_gain;
    if (!any(moving)) break;
    stiffer = select(moving, max(T(along / length - damping), T(1)), T(0));
    trial = blend(moving, add(top.local.point, move), top.local.point);
  }
  top.point = top.local.point;
  return top;
}

/// The steps of `climb_undamped` in which the prior counts.
inline constexpr int steps_with_prior = 12;

/// Whole steps, which swing round a sensor sooner than damped ones creep. If they have not settled
/// after `steps_with_prior`, the prior's gradient is left out, and they end on the likelihood's
/// ridge. It also gives the factor of I + C there, and is empty if they never settle.
template <class Problem, class S, int R>
std::optional<std::pair<Peak<S, R>, Cholesky<S, R>>> climb_undamped(const Problem& problem,
                                                                    Vector<S, R> point) {
  constexpr int most_steps = 60;
  constexpr S short_step = S(1e-3);  // in squared deviations of the posterior
  for (int steps = 1; steps <= most_steps; ++steps) {
    const LocalModel<S, R> local = problem.linearise(point);
    if (!local.valid) {
      // The prior is often centred on the sensor, where a bearing has no slope.
      for (Index i = 0; i < point.size(); ++i) point[i] += S(1e-3) / static_cast<S>(i + 1);
      continue;
    }
    const Tempered<S, R> fit = problem.temper(local, S(1));
    Vector<S, R> step = subtract(fit.mean, point);
    if (steps > steps_with_prior) step = add(step, fit.precision.solve(point));
    point = add(point, step);
    const S length = squared_norm(transposed_times(fit.precision.lower(), step));
    if (length > short_step) continue;
    // Over so short a step the local model is as good as the likelihood itself.
    const S rise = dot(step, subtract(local.gradient, local.point)) - length / 2;
    return {
        {{point, local, height_at(problem, local) + rise, static_cast<S>(steps)}, fit.precision}};
  }
  return std::nullopt;
}

template <class S, int R>
struct NewtonStep {
  Vector<S, R> step;
  Vector<S, R> gradient;
};

/// A trust region on the gain, for any `height(point)`, with `propose(point)` giving a
/// `NewtonStep`. Rows with next to no curvature propose huge steps, so each is cut to the gain that
/// the last ones make credible.
template <class S, int R, class Height, class Propose>
Vector<S, R> climb_trusted(Vector<S, R> point, const Height& height, const Propose& propose) {
  constexpr int most_steps = 60;
  constexpr S least_gain = S(1e-3);
  S level = height(point);
  S credible = 4 + std::abs(level);
  NewtonStep<S, R> way = propose(point);
  for (int steps = 0; steps < most_steps; ++steps) {
    const S gain = dot(way.step, way.gradient);
    if (!is_finite(gain) || gain < least_gain || credible < least_gain) break;
    const Vector<S, R> next = add(point, scaled(std::min(S(1), credible / gain), way.step));
    const S next_level = height(next);
    // Where a constraint rules the point out, the other parts' rows are all there is to go by.
    if (!is_finite(level) || (is_finite(next_level) && next_level > level)) {
      point = next;
      level = next_level;
      credible *= 2;
      way = propose(point);
    } else {
      credible = std::min(credible, gain) / 4;
    }
  }
  return point;
}

}  // namespace pflow::detail
