/// @file
/// Damped Gauss-Newton steps to a mode of the posterior (Levenberg 1944).
#pragma once

#include <pflow/kalman/whitened_problem.hpp>

namespace pflow::detail::sum {

template <class T, int R>
struct Summit {
  LocalModel<T, R> local;
  T height;  ///< The log-likelihood plus the prior's log-density, less its constant.
  T steps;
};

/// Each lane stops by itself, so its neighbours cannot change it.
template <class Problem, class T, int R>
Summit<T, R> ascend(const Problem& problem, const Vector<T, R>& start,
                    ScalarOf<T> hopeless = infinity<T>) {
  using S = ScalarOf<T>;
  constexpr int most_steps = 30;

  const auto height_of = [&](const LocalModel<T, R>& at) {
    const T height = problem.log_likelihood(at) - squared_norm(at.point) / 2;
    return select(at.valid && finite_mask(height), height, T(-infinity<T>));
  };
  Summit<T, R> top{{}, T(-infinity<T>), T(0)};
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
  return top;
}

}  // namespace pflow::detail::sum
