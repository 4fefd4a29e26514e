/// @file
/// One prediction from one state, or from a lane of states: what a filter sees of a transition.
///
/// A transition of your own has `Input`, a tuple of the types that `predict` takes; `noises`, the
/// number of standard normals in w; a generic `next(x, w, inputs...)`; and, if it has a density, a
/// generic `log_density(x, next, inputs...)`.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/math/detail/linear_map.hpp>
#include <pflow/random/stream.hpp>
#include <tuple>

namespace pflow {

/// @cond INTERNAL
/// The types of the arguments of `predict`.
template <class... Input>
struct Inputs {
  using Tuple = std::tuple<Input...>;
};
/// @endcond

/// Declares a transition's inputs: `pflow::inputs<Eigen::Vector2d, double>`. Filters keep copies of
/// these types until the next update, so an Eigen expression cannot dangle.
template <class... Input>
inline constexpr Inputs<Input...> inputs{};

namespace detail {

template <class Transition>
using HasModes = decltype(Transition::modes);

/// Whether the transition switches between modes. See transition/switching.hpp.
template <class Model>
inline constexpr bool has_modes = detected<HasModes, typename Model::Transition>;

template <class Transition>
using IsSampled = std::enable_if_t<Transition::is_sampled>;

/// Whether the transition draws all its noise itself. See transition/sampled.hpp.
template <class Transition>
inline constexpr bool is_sampled = detected<IsSampled, Transition>;

/// The streams of the particles from `first` on.
struct Streams {
  RandomKey key;
  Index first = 0;
};

/// What fixes the part of a motion that cannot be steered: a scale or mode, or all of its draws.
template <class Transition, class T>
using Unsteered = std::conditional_t<is_sampled<Transition>, Streams, T>;

/// Fires once, however many parts of a filter meet it.
template <class Transition>
struct NotSteerable {
  NotSteerable() {
    static_assert(never<Transition>,
                  "pflow: a sampled_transition can only be simulated, and this needs its mean or "
                  "Jacobian. Use Bootstrap.");
  }
};

template <class Model>
void require_steerable() {
  if constexpr (is_sampled<typename Model::Transition>) {
    static_cast<void>(NotSteerable<typename Model::Transition>{});
  }
}

}  // namespace detail

/// See `StateSpaceModel::motion`. Jacobians and covariances are in the tangent space.
template <class Model, class X, class Input>
class Motion {
 public:
  /// @cond INTERNAL
  using Number = detail::EntryOf<X>;
  /// @endcond
  using State = Vector<Number, Model::state_size>;

  /// @cond INTERNAL
  PFLOW_INLINE Motion(const Model& model, X x, Input input,
                      const detail::Unsteered<typename Model::Transition, Number>& scale)
      : scale_(scale), x_(std::forward<X>(x)), input_(std::forward<Input>(input)), model_(model) {}
  /// @endcond

  /// The state to which the standard normals `w` lead.
  PFLOW_INLINE State next(const Vector<Number, Model::noise_size>& w) const {
    return model_.transition().advance(model_.space(), x_, w, scale_, input_);
  }

  /// The next state with additive noise at its mean, or any other at zero.
  State mean() const { return model_.transition().mean(model_.space(), x_, input_); }

  /// The derivatives of the next state by this one and by w, at w = 0.
  auto state_jacobian() const {
    if constexpr (detail::has_modes<Model>) {
      return model_.transition().state_jacobian(model_.space(), x_, input_, scale_);
    } else {
      return detail::dense(model_.transition().state_jacobian(model_.space(), x_, input_));
    }
  }
  auto noise_jacobian() const {
    return model_.transition().noise_jacobian(model_.space(), x_, scale_, input_);
  }

  /// The noise's covariance Q, to first order where it is not additive.
  auto noise_covariance() const {
    return model_.transition().noise_covariance(model_.space(), x_, input_);
  }

  /// F P F' + Q, for the state's covariance P and the `state_jacobian` F.
  PFLOW_INLINE auto propagated(const Matrix<Number, Model::tangent_size>& covariance) const {
    // Not through `state_jacobian()`, which would make a sparse F dense.
    return detail::propagated(model_.transition().state_jacobian(model_.space(), x_, input_),
                              covariance,
                              model_.transition().noise_covariance(model_.space(), x_, input_));
  }

  /// log p(next | x), over all scales. It is NaN where the noise is singular.
  PFLOW_INLINE Number log_density(const State& next) const {
    static_assert(Model::has_density,
                  "pflow: this needs the transition's density. Use additive noise, or give a "
                  "transition of your own `log_density(x, next, inputs...) const`.");
    return model_.transition().log_density(model_.space(), x_, next, input_);
  }

 private:
  detail::Unsteered<typename Model::Transition, Number> scale_;
  X x_;
  Input input_;
  const Model& model_;
};

}  // namespace pflow

#include <pflow/core/detail/restore_warnings.hpp>
