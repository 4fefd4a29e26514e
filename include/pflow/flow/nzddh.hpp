/// @file
/// The non-zero-diffusion Daum-Huang flow (Daum and Huang 2013; Li, Zhao and Coates 2015).
#pragma once

#include <pflow/flow/detail/second_order.hpp>
#include <pflow/flow/exact_flow.hpp>
#include <pflow/math/detail/elimination.hpp>

namespace pflow {

/// The curvature that NZDDH takes for the log-likelihood.
enum class Hessian : std::uint8_t {
  gauss_newton,  ///< J'J, which is never indefinite.
  full,          ///< With the second derivatives of h, as published. It often loses the track.
};

/// Moves each particle by ds = (I + lambda W)^-1 gradient dlambda, with W the curvature. The full
/// Hessian comes from dual numbers over the Jacobian: over yours, if you gave one.
///
/// Without diffusion the cloud ends too narrow. With it, a linear Gaussian model comes out exact.
template <Hessian Curvature = Hessian::gauss_newton>
class Nzddh {
 public:
  static constexpr FlowScope scope = FlowScope::local;
  static constexpr bool shares_linear_map = false;

  explicit Nzddh(Grid grid = Grid::geometric(), bool diffusion = true)
      : grid_(std::move(grid)), diffusion_(diffusion) {}

  template <class Problem, class T, int R>
  FlowPath<T, R> move(const Problem& problem, const Vector<T, R>& start,
                      RandomStream<T>& random) const {
    FlowPath<T, R> path{start, T(grid_.ends().size()), detail::mask_of<T>(true)};
    double lambda = 0;
    for (const double end : grid_.ends()) {
      const LocalModel<T, R> local = problem.linearise(path.end);
      Vector<T, R> push = detail::scaled(T(end - lambda), local.gradient);
      if (diffusion_) {
        // N(0, epsilon W), through a root that a semidefinite W also has.
        const detail::Cholesky<T, R> root(local.curvature);
        const auto noise = detail::times(root.lower(), random.template normals<R>(start.size()));
        push = detail::add(push, detail::scaled(T(std::sqrt(end - lambda)), noise));
      }
      const Vector<T, R> step = solve(problem, local, T(end), push);
      const auto finite = detail::finite_entries(step);
      path.end = detail::blend(finite, detail::add(path.end, step), path.end);
      path.valid = path.valid && local.valid && finite;
      lambda = end;
    }
    return path;
  }

 private:
  template <class Problem, class T, int R>
  static Vector<T, R> solve(const Problem& problem, const LocalModel<T, R>& local, const T& lambda,
                            const Vector<T, R>& push) {
    if constexpr (Curvature == Hessian::gauss_newton || Problem::is_linear) {
      return problem.temper_precision(local, lambda).solve(push);
    } else {
      auto precision = detail::identity<Matrix<T, R>>(push.size());
      const auto& lower = detail::SecondOrder::lower(problem);
      for (Index j = 0; j < push.size(); ++j) {
        const Vector<T, R> change = detail::transposed_times(
            lower, detail::SecondOrder::along(problem, local.point, lower, j).gradient());
        for (Index i = 0; i < push.size(); ++i) precision(i, j) -= lambda * change[i];
      }
      return detail::solve_square(precision, push);
    }
  }

  Grid grid_;
  bool diffusion_;
};

}  // namespace pflow
