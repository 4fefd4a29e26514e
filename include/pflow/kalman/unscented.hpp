/// @file
/// The unscented Kalman filter's recursion (Wan and van der Merwe 2000), as a covariance helper.
///
/// Sigma points replace a function by its linear regression on the state, and what the regression
/// leaves over is added to the noise. The step is then an ordinary Kalman filter's.
/// detail/sigma_points.hpp has the formulas.
#pragma once

#include <pflow/kalman/detail/low_rank_noise.hpp>
#include <pflow/kalman/detail/sigma_points.hpp>
#include <pflow/kalman/extended.hpp>
#include <pflow/model/detail/traits.hpp>

namespace pflow {
namespace detail {

/// An observation as the sigma points see it: linear in s, with wider noise. Independent parts stay
/// independent.
template <class Frame, class Observation, class T>
class UnscentedObservation {
 public:
  static constexpr bool is_linear = true;
  using Point = Vector<T, Frame::size>;

  UnscentedObservation(const Frame& frame, const Observation& observation, ScalarOf<T> spread,
                       ScalarOf<T> centre_weight)
      : frame_(&frame),
        observation_(&observation),
        spread_(spread),
        centre_weight_(centre_weight) {}

  /// Valid at s = 0 only.
  template <class Rows>
  void linearise(const Point& origin, Rows& rows) const {
    log_scale_ = T(0);
    regress<false>(origin, [&](const auto& noise, const auto& slopes, const auto& residual) {
      rows.add(noise.forward(slopes), noise.forward(residual));
      log_scale_ -= noise.log_determinant();
    });
  }

  /// Calls `visit(noise, slopes, residual)` for each part, in units of that part's own noise.
  template <bool MayBeExact, class Visit>
  void regress(const Point& origin, const Visit& visit) const {
    observation_->for_each_part([&](const auto& part, const auto& read) {
      regress_part<MayBeExact>(part, read, origin, visit);
    });
  }

  /// Valid after `linearise`.
  T log_scale(const Point& /*origin*/) const { return log_scale_; }

 private:
  template <bool MayBeExact, class Part, class ReadPart, class Visit>
  void regress_part(const Part& part, const ReadPart& read, const Point& origin,
                    const Visit& visit) const {
    const auto read_at = [&](const auto& x) { return as_matrix(read(frame_->read().read(x))); };
    const auto middle = read_at(frame_->moved(frame_->mean(), origin));
    const auto centre = part.expected(middle);
    const auto whiten = [&](const auto& v) { return part.law().whiten(v, centre); };
    const auto residual = whiten(part.residual(centre));
    constexpr int count = rows_of<decltype(residual)>;
    const auto offset = [&](Index j, const auto& step) {
      const auto& lift = frame_->lift();
      const auto along = tabulate<Vector<T, rows_of<decltype(lift)>>>(
          lift.rows(), [&](Index i) { return step * lift(i, j); });
      return part.difference(part.expected(read_at(frame_->space().plus(frame_->mean(), along))),
                             centre);
    };
    const auto step_of = [&](Index j) {
      const auto step = unwrapped_step(frame_->space(), frame_->mean(), spread_,
                                       [&] { return column_of(frame_->lift(), j); });
      if constexpr (detected<HasSpace, Part>) {
        return unwound_step(part.space(), centre, step, [&](const T& to) { return offset(j, to); });
      } else {
        return step;
      }
    };
    const SigmaMoments<T, count, Frame::size> moments(
        residual.size(), origin.size(), spread_, step_of,
        [&](Index j, const auto& step) { return whiten(offset(j, step)); });
    const auto unit = [&](Index i, Index j) {
      return ScalarOf<T>(i == j && !(MayBeExact && is_exact_row(part, i)));
    };
    const T weight = moments.safe_weight(centre_weight_, unit);
    log_scale_ += holding_noise(part).log_scale(middle);
    const auto rest = subtract(residual, moments.shift());
    if constexpr (!MayBeExact && prefers_eigen<Vector<T, count>>) {
      if (residual.size() > 2 * (origin.size() + 1) && weight >= 0) {
        const LowRankNoise noise(moments.unexplained_root(weight));
        if (noise.regular()) return visit(noise, moments.slopes(), rest);
      }
    }
    const auto unexplained = moments.unexplained(weight);
    const Cholesky<T, rows_of<Storable<T, count, count>>> noise(
        residual.size(), [&](Index i, Index j) { return unexplained(i, j) + unit(i, j); });
    visit(noise, moments.slopes(), rest);
  }

  const Frame* frame_;
  const Observation* observation_;
  ScalarOf<T> spread_;
  ScalarOf<T> centre_weight_;
  mutable T log_scale_ = T(0);
};

}  // namespace detail

/// The unscented Kalman filter's recursion. Sigma points lie alpha sqrt(n + kappa) deviations from
/// the mean, and are drawn afresh for every update. A pair that would wrap round an angle lies
/// nearer.
class UkfCovariance : public CovarianceHelper {
 public:
  UkfCovariance() = default;
  UkfCovariance(double alpha, double beta, double kappa)
      : alpha_(alpha), beta_(beta), kappa_(kappa) {
    detail::require_positive("the UKF's alpha", alpha);
    detail::require(detail::is_finite(beta) && beta >= 0, "the UKF's beta", beta,
                    "it must be finite and not negative");
    detail::require(detail::is_finite(kappa), "the UKF's kappa", kappa, "it must be finite");
  }

  template <class Model, class T>
  Belief<Model, T> predict(const Model& model, const Belief<Model, T>& belief,
                           const typename Model::Input& input) const {
    const detail::LinearStep<Model, T> step = linear_step(model, belief, input);
    return {step.mean, step.covariance()};
  }

  /// @cond INTERNAL
  /// The prediction, with its tie to the state before, which a smoother needs.
  template <class Model, class T>
  detail::LinearStep<Model, T> linear_step(const Model& model, const Belief<Model, T>& belief,
                                           const typename Model::Input& input) const {
    const detail::Cholesky<T, Model::tangent_size> root(belief.covariance);
    return step_from<Model, T>(model, belief.mean, root.lower(), input, false);
  }
  /// @endcond

  template <class Model, class Observation, class T>
  UpdatedBelief<Model, T> update(const Model& model, const Observation& observation,
                                 const Belief<Model, T>& belief,
                                 const Vector<T, Model::state_size>& /*estimate*/) const {
    static_assert(
        Observation::has_covariance,
        "pflow: the UKF needs a likelihood with an expected value and a noise covariance, "
        "such as a Gaussian or Poisson one. The EKF works with any likelihood.");
    if constexpr (Observation::has_covariance) {
      const detail::Frame<Model, typename Observation::Read, T> frame(model, belief,
                                                                      detail::read_of(observation));
      const auto solution = solve<false, T>(model, observation, frame);
      return {frame.conditioned(belief.covariance, solution.posterior), solution.log_likelihood,
              solution.squared_innovation, solution.valid};
    } else {
      return {};
    }
  }

  /// @cond INTERNAL
  /// Throws `InvalidArgument` unless there are sigma points for a state of this size.
  void require_fits(Index size) const {
    detail::require(static_cast<double>(size) + kappa_ > 0, "the UKF's kappa", kappa_,
                    "it must exceed minus the state's size");
  }

  template <class T, class Model, class Observation, class Frame>
  detail::UnscentedObservation<Frame, Observation, T> unscented(const Model& model,
                                                                const Observation& observation,
                                                                const Frame& frame) const {
    using S = typename Model::Scalar;
    return {frame, observation, static_cast<S>(spread(model.tangents())),
            static_cast<S>(centre_weight())};
  }
  /// @endcond

 private:
  friend class detail::Precise<UkfCovariance>;

  template <class Model>
  detail::LinearStep<Model> linear_step(const Model& model, const typename Model::State& mean,
                                        const typename Model::Covariance& root,
                                        const typename Model::Input& input) const {
    return step_from<Model, typename Model::Scalar>(model, mean, root, input, true);
  }

  /// The recursion for the moved components of a state with so many others. Its points lie where
  /// the whole state's would.
  UkfCovariance beside(Index still) const {
    UkfCovariance same = *this;
    same.kappa_ += static_cast<double>(still);
    return same;
  }

  template <class Part>
  detail::PartStep<Part> part_step(const Part& part, const Belief<Part>& before,
                                   const typename Part::Input& input) const {
    using S = typename Part::Scalar;
    const detail::Cholesky<S, Part::tangent_size> root(before.covariance);
    const auto step = step_from<Part, S>(part, before.mean, root.lower(), input, false);
    return {{step.mean, step.covariance()},
            detail::transposed(root.backward(detail::transposed(step.slopes)))};
  }

  /// If `rooted`, the step's noise must be a covariance by itself.
  template <class Model, class T>
  detail::LinearStep<Model, T> step_from(const Model& model,
                                         const Vector<T, Model::state_size>& mean,
                                         const Matrix<T, Model::tangent_size>& root,
                                         const typename Model::Input& input, bool rooted) const {
    using S = typename Model::Scalar;
    constexpr int size = Model::tangent_size;
    constexpr bool additive = Model::Transition::is_additive;
    const auto& transition = model.transition();
    const auto& space = model.space();
    const Index n = model.tangents();
    const Index pairs = n + (additive ? 0 : model.noises());
    const auto full_step = static_cast<S>(spread(pairs));
    const auto centre = transition.mean(space, mean, input);

    const auto offset = [&](Index j, const auto& step) {
      if constexpr (!additive) {
        if (j >= n) {
          auto w = detail::zeros<Vector<T, Model::noise_size>>(model.noises());
          w[j - n] = T(step);
          return space.minus(transition.advance(space, mean, w, T(1), input), centre);
        }
      }
      const auto along =
          detail::tabulate<Vector<T, size>>(n, [&](Index i) { return step * root(i, j); });
      return space.minus(transition.mean(space, space.plus(mean, along), input), centre);
    };
    const auto step_of = [&](Index j) {
      const auto step = detail::unwrapped_step(space, mean, full_step, [&] {
        return j < n ? detail::column_of(root, j) : detail::zeros<Vector<T, size>>(n);
      });
      return detail::unwound_step(space, centre, step, [&](const T& to) { return offset(j, to); });
    };
    const detail::SigmaMoments<T, size,
                               detail::sum_of_sizes(size, additive ? 0 : Model::noise_size)>
        moments(n, pairs, full_step, step_of, offset);
    const auto& slopes = moments.slopes();

    detail::LinearStep<Model, T> result{
        space.plus(centre, moments.shift()),
        detail::tabulate<Matrix<T, size>>(n, n, [&](Index i, Index j) { return slopes(i, j); }),
        {}};
    if constexpr (additive) {
      result.own_noise = detail::convert<T>(transition.noise_covariance(space, mean, input));
    } else {
      result.own_noise = detail::zeros<Matrix<T, size>>(n, n);
    }
    const auto add_slopes = [&](T sum, Index i, Index j, Index first) {
      for (Index k = first; k < pairs; ++k) sum += slopes(i, k) * slopes(j, k);
      return sum;
    };
    const T weight = moments.safe_weight(static_cast<S>(centre_weight()), [&](Index i, Index j) {
      return add_slopes(result.own_noise(i, j), i, j, rooted ? n : 0);
    });
    const auto unexplained = moments.unexplained(weight);
    for (Index j = 0; j < n; ++j) {
      for (Index i = j; i < n; ++i)
        result.own_noise(i, j) += add_slopes(unexplained(i, j), i, j, n);
    }
    detail::mirror_lower(result.own_noise);
    return result;
  }

  template <bool Rotate, class T, class Model, class Observation, class Frame>
  PFLOW_INLINE detail::Solution<T, Frame::size> solve(const Model& model,
                                                      const Observation& observation,
                                                      const Frame& frame) const {
    using Unscented = detail::UnscentedObservation<Frame, Observation, T>;
    const Unscented regression = unscented<T>(model, observation, frame);
    const auto origin = frame.problem(observation).origin();
    const auto unit = detail::identity<Matrix<T, Frame::size>>(origin.size());
    return detail::Solution<T, Frame::size>::template of<Rotate>(
        WhitenedProblem<Unscented, T, Frame::size>(regression, origin, unit), origin);
  }

  template <class Model, class Observation, class Frame, class S = typename Model::Scalar>
  detail::Solution<S, Frame::size> solve_by_rotations(const Model& model,
                                                      const Observation& observation,
                                                      const Frame& frame) const {
    if constexpr (Observation::has_covariance) return solve<true, S>(model, observation, frame);
    return {};
  }

  double spread(Index size) const {
    require_fits(size);
    return alpha_ * std::sqrt(static_cast<double>(size) + kappa_);
  }

  double centre_weight() const { return beta_ - alpha_ * alpha_; }

  double alpha_ = 1;
  double beta_ = 2;
  double kappa_ = 0;
};

}  // namespace pflow
