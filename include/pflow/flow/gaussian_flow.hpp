/// @file
/// The approximate Gaussian flow of Bunch and Godsill (2016), with the factor that it puts on an
/// importance weight.
///
/// Each step is linearised at the particle itself, so it is not affine, and its Jacobian holds the
/// second derivatives of h.
#pragma once

#include <pflow/flow/detail/gaussian_step.hpp>
#include <pflow/flow/integrate.hpp>
#include <pflow/math/detail/elimination.hpp>
#include <pflow/random/stream.hpp>
#include <variant>

namespace pflow {

/// Which Jacobian enters a GPFIS weight.
enum class GpfisWeight : std::uint8_t {
  /// The step's own. Weights are exact as long as every step is injective.
  exact,
  /// Approximate: as if the linearisation did not move with the particle. It needs no second
  /// derivatives and its weights are more even, but it is biased for a nonlinear h.
  frozen,
};

/// Sizes each particle's steps from an estimate of their error. This is approximate: the grid then
/// depends on the particle, which the weights ignore.
struct StepControl {
  /// The error aimed at in one step, as a distance in the state's units.
  double tolerance = 0.1;
  /// The last of these goes to the end, whatever its error.
  int max_steps = 50;
};

namespace detail {

/// The settings of the flow in `Gpfis`.
struct GaussianFlowOptions {
  std::variant<Grid, StepControl> steps = Grid::geometric();
  /// The rate at which a particle's offset from the tempered mean is replaced by fresh noise.
  double diffusion = 0;
  GpfisWeight weight = GpfisWeight::exact;
};

template <class T, int R>
struct WeightedPath {
  FlowPath<T, R> path;
  /// The log of the weight's factor, besides the prior's ratio and the likelihood.
  T log_factor;
  /// Where a step's determinant was not positive.
  MaskOf<T> folded;
};

class GaussianFlow {
 public:
  explicit GaussianFlow(GaussianFlowOptions options) : options_(std::move(options)) {
    require(is_finite(options_.diffusion) && options_.diffusion >= 0, "options.diffusion",
            options_.diffusion, "it must be finite and not negative");
    if (const auto* control = std::get_if<StepControl>(&options_.steps)) {
      require_positive("the step control's tolerance", control->tolerance);
      require(control->max_steps >= 1, "the step control's max_steps", control->max_steps,
              "it must be at least 1");
    }
  }

  /// `lift` turns the problem's coordinates into the state's units.
  template <class Problem, class T, int R, class Lift>
  WeightedPath<T, R> move(const Problem& problem, const Vector<T, R>& start, const Lift& lift,
                          RandomStream<T>& random) const {
    using S = ScalarOf<T>;
    const auto* control = std::get_if<StepControl>(&options_.steps);
    WeightedPath<T, R> result{{start, T(0), mask_of<T>(true)}, T(0), mask_of<T>(false)};
    LocalModel<T, R> local = problem.linearise(start);
    T a(0);
    T stride(first_stride);
    for (int k = 0; any(a < T(1)); ++k) {
      const T b = control == nullptr           ? T(std::get<Grid>(options_.steps).ends()[k])
                  : k + 1 < control->max_steps ? min(T(a + stride), T(1))
                                               : T(1);
      const Vector<T, R> u = draw_noise<R>(lift, random);
      const GaussianStep<Problem> step(problem, local, a, b, options_.diffusion, u);
      take(step, u, a < T(1), local.valid, result);
      if (all(b >= T(1))) break;
      local = problem.linearise(result.path.end);
      if (control != nullptr) {
        const GaussianStep<Problem> again(problem, local, a, b, options_.diffusion, u);
        const auto gap = subtract(again.push_at(local.point), step.push_at(local.point));
        const T error = sqrt(squared_norm(times(lift, gap))) / 2;
        stride = next_stride(stride, T(error / static_cast<S>(control->tolerance)));
      }
      a = b;
    }
    return result;
  }

 private:
  static constexpr double first_stride = 1e-3;

  /// A curved space can give more coordinates than the state has directions. The spare ones get no
  /// noise, since the prior's ratio would not cancel its factor in the weight.
  template <int R, class Lift, class T>
  Vector<T, R> draw_noise(const Lift& lift, RandomStream<T>& random) const {
    if (options_.diffusion == 0) return zeros<Vector<T, R>>(lift.cols());
    return tabulate<Vector<T, R>>(lift.cols(), [&](Index j) {
      T reach(0);
      for (Index i = 0; i < lift.rows(); ++i) reach += abs(lift(i, j));
      return select(reach > T(0), random.normal(), T(0));
    });
  }

  template <class T>
  static T next_stride(const T& stride, const T& relative_error) {
    using S = ScalarOf<T>;
    const T known = select(relative_error > T(epsilon<T>), relative_error, T(epsilon<T>));
    const T growth = min(T(10), T(S(0.8) * exp(S(-0.7) * log(known))));
    return max(T(1e-8), min(T(0.5), T(stride * growth)));
  }

  template <class Problem, class T, int R>
  void take(const GaussianStep<Problem>& step, const Vector<T, R>& u, const MaskOf<T>& moving,
            const MaskOf<T>& linearised, WeightedPath<T, R>& result) const {
    Determinant<T> determinant{T(0), mask_of<T>(true)};
    if (Problem::is_linear || options_.weight == GpfisWeight::frozen) {
      determinant.log_magnitude = step.frozen_log_determinant();
    } else if constexpr (!Problem::is_linear) {
      determinant = determinant_of(step.jacobian());
    }
    T log_factor = determinant.log_magnitude;
    if (options_.diffusion > 0) {
      log_factor += (squared_norm(u) - squared_norm(step.spent_noise())) / 2;
    }
    const Vector<T, R> end = step.end();
    const auto sound = linearised && finite_entries(end) && finite_mask(log_factor);
    const auto taken = moving && sound;
    result.path.end = blend(taken, end, result.path.end);
    result.path.steps += select(moving, T(1), T(0));
    result.path.valid = result.path.valid && (sound || !moving);
    result.log_factor += select(taken, log_factor, T(0));
    result.folded = result.folded || (taken && !determinant.positive);
  }

  GaussianFlowOptions options_;
};

}  // namespace detail
}  // namespace pflow
