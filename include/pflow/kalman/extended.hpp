/// @file
/// The extended Kalman filter's recursion, and its variants, as covariance helpers.
///
/// The prediction is f(m) with the covariance F P F' + Q, for the Jacobian F at the mean m. The
/// update linearises the likelihood, and is then belief.hpp's.
///
/// A helper also gives a flow its prior covariance. That only shapes a proposal, so a weighted
/// filter is correct with any helper. It has `predict` and `update`, generic in the number type.
#pragma once

#include <pflow/kalman/detail/moved_part.hpp>
#include <pflow/model/detail/held_noise.hpp>
#include <pflow/model/detail/traits.hpp>
#include <pflow/random/stream.hpp>

namespace pflow {

/// @cond INTERNAL
/// The defaults of every covariance helper.
struct CovarianceHelper {
  /// Whether a local flow keeps one covariance for each particle.
  static constexpr bool per_particle = true;
  /// Whether the predicted covariance is measured on the particles instead.
  static constexpr bool from_particles = false;

  /// The covariance that the flow is given. The recursion goes on with `predicted`.
  template <class Covariance>
  const Covariance& for_flow(const Covariance& predicted, const RandomKey& /*key*/) const {
    return predicted;
  }
};
/// @endcond

/// Where an extended Kalman update takes the measurement's Jacobian.
enum class LineariseAt : std::uint8_t {
  prediction,  ///< The usual choice.
  estimate,    ///< The particles' new estimate: better when the Jacobian changes quickly.
};

/// The extended Kalman filter's recursion.
class EkfCovariance : public CovarianceHelper {
 public:
  EkfCovariance() = default;
  explicit EkfCovariance(LineariseAt where) : where_(where) {}

  template <class Model, class T>
  Belief<Model, T> predict(const Model& model, const Belief<Model, T>& belief,
                           const typename Model::Input& input) const {
    const auto motion = model.motion(belief.mean, input);
    using Transition = typename Model::Transition;
    if constexpr (detail::has_linear_noise<Model> && !Transition::is_linear) {
      // F is a function of the inputs, and one call of it serves the mean too.
      const auto jacobian = motion.state_jacobian();
      return {detail::times(jacobian, belief.mean),
              detail::propagated(jacobian, belief.covariance, motion.noise_covariance())};
    } else {
      return {motion.mean(), motion.propagated(belief.covariance)};
    }
  }

  template <class Model, class Observation, class T>
  UpdatedBelief<Model, T> update(const Model& model, const Observation& observation,
                                 const Belief<Model, T>& belief,
                                 const Vector<T, Model::state_size>& estimate) const {
    const detail::Frame<Model, typename Observation::Read, T> frame(model, belief,
                                                                    detail::read_of(observation));
    const auto& held = detail::holding_noise(observation);
    const auto problem = frame.problem(held);
    return detail::kalman_update(
        frame, belief, problem,
        where_ == LineariseAt::estimate ? frame.coordinates(estimate) : problem.origin());
  }

 private:
  friend class detail::Precise<EkfCovariance>;

  template <class Model>
  static detail::LinearStep<Model> linear_step(const Model& model,
                                               const typename Model::State& mean,
                                               const typename Model::Covariance& root,
                                               const typename Model::Input& input) {
    const auto& transition = model.transition();
    detail::LinearStep<Model> step{
        transition.mean(model.space(), mean, input),
        detail::apply_to_lower(transition.state_jacobian(model.space(), mean, input), root)};
    if constexpr (detail::has_known_noise<typename Model::Transition, Model::tangent_size>()) {
      step.known_noise = &transition.noise().root();
    } else {
      step.own_noise = transition.noise_covariance(model.space(), mean, input);
    }
    return step;
  }

  /// The recursion for the moved components of a state with so many others.
  EkfCovariance beside(Index /*still*/) const { return *this; }

  template <class Part>
  static detail::PartStep<Part> part_step(const Part& part, const Belief<Part>& before,
                                          const typename Part::Input& input) {
    const auto& transition = part.transition();
    const typename Part::Covariance jacobian =
        detail::dense(transition.state_jacobian(part.space(), before.mean, input));
    return {{transition.mean(part.space(), before.mean, input),
             detail::propagated(jacobian, before.covariance,
                                transition.noise_covariance(part.space(), before.mean, input))},
            jacobian};
  }

  template <class Model, class Observation, class Frame>
  static auto solve_by_rotations(const Model& /*model*/, const Observation& observation,
                                 const Frame& frame) {
    const auto& held = detail::holding_noise(observation);
    const auto problem = frame.problem(held);
    return detail::Solution<typename Model::Scalar, Frame::size>::template of<true>(
        problem, problem.origin());
  }

  LineariseAt where_ = LineariseAt::prediction;
};

/// Predicts P + Q in place of F P F' + Q, as the code of Li and Coates (2017) does. Their effective
/// sample sizes reproduce only with this recursion.
class CompatCovariance : public EkfCovariance {
 public:
  using EkfCovariance::EkfCovariance;

  template <class Model, class T>
  Belief<Model, T> predict(const Model& model, const Belief<Model, T>& belief,
                           const typename Model::Input& input) const {
    const auto motion = model.motion(belief.mean, input);
    return {motion.mean(), detail::add(belief.covariance, motion.noise_covariance())};
  }
};

/// The weighted covariance of the predicted particles. It needs no Jacobian of the transition, but
/// is singular with fewer particles than states.
class SampleCovariance : public EkfCovariance {
 public:
  /// @cond INTERNAL
  static constexpr bool per_particle = false;
  static constexpr bool from_particles = true;
  /// @endcond
};

/// Runs one `Helper` for the whole cloud, even under a local flow (Li and Coates 2016).
template <class Helper>
class SharedCovariance : public Helper {
 public:
  /// @cond INTERNAL
  static constexpr bool per_particle = false;
  /// @endcond

  SharedCovariance() = default;
  explicit SharedCovariance(Helper helper) : Helper(std::move(helper)) {}
};

}  // namespace pflow
