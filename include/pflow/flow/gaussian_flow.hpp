/// @file
/// The approximate Gaussian flow of Bunch and Godsill (2016), with the factor that it puts on an
/// importance weight.
///
/// Each step is linearised at the particle itself, so it is not affine, and its Jacobian holds the
/// second derivatives of h.
#pragma once

#include <pflow/flow/detail/second_order.hpp>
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

/// The settings of the flow in `Gpfis`.
struct GaussianFlowOptions {
  std::variant<Grid, StepControl> steps = Grid::geometric();
  /// The rate at which a particle's offset from the tempered mean is replaced by fresh noise.
  double diffusion = 0;
  GpfisWeight weight = GpfisWeight::exact;
};

namespace detail {

/// One step from lambda = a to b: s' = m_b + rho G (s - m_a) + sigma D u, for standard normal u.
///
/// With B = I + lambda W, G = (B_b^-1 B_a)^(1/2) and D = B_b^(-1/2). In the eigenbasis of W, where
/// the members live, these are diagonal, and the Sylvester equations of their derivatives are
/// solved by division.
template <class Problem, class T = typename Problem::Number, int R = Problem::size_at_compile_time>
class GaussianStep {
  using Point = Vector<T, R>;

 public:
  GaussianStep(const Problem& problem, const LocalModel<T, R>& local, const T& a, const T& b,
               double diffusion, const Point& u)
      : problem_(&problem),
        point_(local.point),
        a_(a),
        b_(b),
        rate_(static_cast<ScalarOf<T>>(diffusion)),
        rho_(exp(rate_ * (a - b) / 2)),
        sigma_(sqrt(-expm1(rate_ * (a - b)))) {
    const Tempered<T, R> end = problem.temper(local, b);
    const Spectrum<T, R> spectrum = spectrum_of(end.precision);
    const Point& at_b = spectrum.values;
    basis_ = spectrum.vectors;
    start_ = transposed_times(basis_, point_);
    noise_ = transposed_times(basis_, u);
    mean_b_ = transposed_times(basis_, end.mean);
    const T progress = a / b;
    variance_a_ = entries([&](Index p) { return 1 / (1 + progress * (at_b[p] - 1)); });
    variance_b_ = entries([&](Index p) { return 1 / at_b[p]; });
    deviation_ = entries([&](Index p) { return sqrt(variance_b_[p]); });
    shrink_ = entries([&](Index p) { return sqrt(variance_b_[p] / variance_a_[p]); });
    mean_a_ = entries([&](Index p) { return progress * variance_a_[p] * at_b[p] * mean_b_[p]; });
    offset_ = subtract(start_, mean_a_);
    white_ = entries([&](Index p) { return shrink_[p] * offset_[p] / deviation_[p]; });
  }

  Point end() const {
    return times(basis_, entries([&](Index p) {
                   return mean_b_[p] + deviation_[p] * (rho_ * white_[p] + sigma_ * noise_[p]);
                 }));
  }

  /// The u' that makes (s, u) -> (s', u') a rotation of Gaussians when h is linear. Weighting by
  /// that whole map removes the noise that the Jacobian at a fixed u would leave.
  Point spent_noise() const {
    return times(basis_, entries([&](Index p) { return rho_ * noise_[p] - sigma_ * white_[p]; }));
  }

  /// log det G: the whole Jacobian's, if the linearisation stood still.
  T frozen_log_determinant() const {
    T sum(0);
    for (Index p = 0; p < size(); ++p) sum += log(shrink_[p]);
    return sum;
  }

  /// A matrix with the determinant of (s, u) -> (s', u'). Without diffusion it is the Jacobian of
  /// s', in the coordinates of `basis()`.
  Matrix<T, R> jacobian() const {
    const Point pull_a = entries([&](Index p) { return shrink_[p] * a_ * variance_a_[p]; });
    const Point pull_b = entries([&](Index p) { return rho_ * b_ * variance_b_[p]; });
    // Row p of the change of W, times row p of this, moves s'. The derivative of a matrix function
    // is that change times the function's divided differences, and the two means add their terms.
    const auto response = tabulate<Matrix<T, R>>(size(), size(), [&](Index p, Index q) {
      T sum = (a_ - b_) * offset_[q] / (shrink_[p] + shrink_[q]);
      if (rate_ > 0) {
        sum -=
            b_ * sigma_ * (rho_ * noise_[q] - sigma_ * white_[q]) / (deviation_[p] + deviation_[q]);
      }
      return variance_b_[p] * variance_b_[q] * sum + pull_b[p] * (start_[q] - mean_b_[q]) -
             pull_a[p] * offset_[q];
    });
    // The basis as the likelihood sees it, so that no change has to be turned into the basis.
    const Matrix<T, R> axes = times(SecondOrder::lower(*problem_), basis_);
    const Matrix<T, R> seen_response = times_transposed(axes, response);
    auto result = sized<Matrix<T, R>>(size(), size());
    for (Index j = 0; j < size(); ++j) {
      const RowChanges<T, R> change = SecondOrder::along(*problem_, point_, axes, j);
      const Matrix<T, R> bent = times(change.information(), seen_response);
      for (Index p = 0; p < size(); ++p) {
        const T pull = pull_b[p] - pull_a[p];
        T sum = p == j ? T(shrink_[p] + pull * (1 / variance_b_[p] - 1) / b_) : T(0);
        for (Index i = 0; i < size(); ++i)
          sum += axes(i, p) * (bent(i, p) + pull * change.gradient()[i]);
        result(p, j) = sum;
      }
    }
    return result;
  }

  const Matrix<T, R>& basis() const { return basis_; }

  /// What this linearisation would add to a point at (`s`, b) over a step of this length. The gap
  /// between two of these measures a step's error.
  Point push_at(const Point& s) const {
    const Point y = transposed_times(basis_, s);
    const T length = b_ - a_;
    const T spread = sqrt(rate_ * length);
    return times(basis_, entries([&](Index p) {
                   const T gap = mean_b_[p] - y[p];
                   const T drift = (gap + variance_b_[p] * (y[p] + mean_b_[p])) / b_ + rate_ * gap;
                   return length * drift / 2 + spread * deviation_[p] * noise_[p];
                 }));
  }

 private:
  Index size() const { return point_.size(); }

  template <class Entry>
  Point entries(const Entry& entry) const {
    return tabulate<Point>(size(), entry);
  }

  const Problem* problem_;
  Point point_;
  T a_;
  T b_;
  ScalarOf<T> rate_;
  T rho_;
  T sigma_;
  Matrix<T, R> basis_;
  Point start_;
  Point noise_;
  Point mean_a_;
  Point mean_b_;
  Point variance_a_;
  Point variance_b_;
  Point deviation_;  ///< D.
  Point shrink_;     ///< G.
  Point offset_;     ///< s - m_a.
  Point white_;      ///< D^-1 G (s - m_a).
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
