/// @file
/// A prior, a transition and a likelihood on one state space: what every filter is built from.
#pragma once

#include <pflow/model/check_jacobian.hpp>
#include <pflow/model/likelihood/gaussian.hpp>
#include <pflow/model/prior.hpp>
#include <pflow/model/transition/additive.hpp>
#include <pflow/model/transition/noise_driven.hpp>
#include <pflow/model/transition/partial.hpp>
#include <pflow/model/transition/sampled.hpp>

namespace pflow {
namespace detail {

template <class Likelihood>
using ChecksState = decltype(std::declval<const Likelihood&>().require_fits(Index{}));

template <class Transition, class Space, class X>
using HasDensity = decltype(std::declval<const Transition&>().log_density(
    std::declval<Space>(), std::declval<X>(), std::declval<X>(),
    std::declval<typename Transition::Input>()));

/// A reference to an argument that is a variable of this type, and a copy of any other.
template <class Type, class Given>
using Held =
    std::conditional_t<std::is_convertible_v<std::remove_reference_t<Given>*, const Type*> &&
                           std::is_lvalue_reference_v<Given>,
                       const Type&, Type>;

/// Whether `value` survives as a `To`. A floating-point type may round it.
template <class To, class From>
bool can_hold(From value) {
  using Limits = std::numeric_limits<To>;
  const auto wide = static_cast<long double>(value);
  if constexpr (std::is_floating_point_v<To>) {
    return std::abs(wide) <= Limits::max();
  } else {
    return wide >= Limits::lowest() && wide < std::ldexp(1.0L, Limits::digits) &&
           wide == std::floor(wide);
  }
}

}  // namespace detail

/// The prior sets the state's size and the scalar type.
template <class PriorType, class TransitionType, class LikelihoodType, class SpaceType = Euclidean,
          class LaneChoice = Lanes<>>
class StateSpaceModel {
 public:
  /// @cond INTERNAL
  using Prior = PriorType;
  /// @endcond
  using Transition = typename detail::KeptTransition<TransitionType>::Type;
  using Likelihood = LikelihoodType;
  /// @cond INTERNAL
  using Space = SpaceType;
  /// @endcond
  using Scalar = typename Prior::Scalar;
  using Input = typename Transition::Input;

  static constexpr int state_size = Prior::size_at_compile_time;
  static constexpr int tangent_size = detail::tangent_size_of<Space, state_size>();
  /// @cond INTERNAL
  static constexpr int noise_size = Transition::template noise_size_for<tangent_size>;
  /// @endcond

  using State = Vector<Scalar, state_size>;
  using Covariance = Matrix<Scalar, tangent_size>;

  /// Whether its motions have `log_density`.
  static constexpr bool has_density =
      detail::detected<detail::HasDensity, Transition, Space, State>;

  /// @cond INTERNAL
  /// The number that holds a block of particles.
  using Block = detail::BlockOf<Scalar, state_size, LaneChoice>;
  /// The number for work that keeps a matrix for each particle: a lane only for small states.
  using MatrixBlock = std::conditional_t<detail::is_small(state_size), Block, Scalar>;
  /// @endcond

  StateSpaceModel(Prior prior, TransitionType transition, Likelihood likelihood, Space space = {},
                  LaneChoice /*lanes*/ = {})
      : prior_(std::move(prior)),
        transition_(std::move(transition)),
        likelihood_(std::move(likelihood)),
        space_(std::move(space)) {
    if constexpr (Transition::is_additive && !detail::is_refused<Prior>) {
      static_assert(Transition::template suits<tangent_size>(),
                    "pflow: the prior's and the process noise's covariances must have one fixed "
                    "size, or both be dynamic.");
    }
    static_assert(detail::is_flat<Space> || !detail::is_partial<Transition>,
                  "pflow: a transition on_components needs a state that is a vector, with or "
                  "without angles.");
    if constexpr (!detail::is_flat<Space>) {
      static_assert(detail::is_space_of<Space, Scalar, state_size> &&
                        detail::is_space_of<Space, Block, state_size>,
                    "pflow: a space needs const members `plus(x, tangent)` and `minus(a, b)` for "
                    "the prior's size, as templates in the number type.");
    }
    detail::require_fits(space_, states());
    if constexpr (Prior::is_gaussian) {
      detail::require_size("the prior covariance's size", prior_.covariance().rows(), tangents());
    }
    transition_.require_fits(states(), tangents());
    if constexpr (detail::detected<detail::ChecksState, Likelihood>) {
      likelihood_.require_fits(states());
    }
  }

  const Prior& prior() const { return prior_; }
  const Transition& transition() const { return transition_; }
  const Likelihood& likelihood() const { return likelihood_; }
  const detail::KeptSpace<Space>& space() const { return space_; }

  /// The sizes, whether they are fixed or not.
  Index states() const { return prior_.size(); }
  Index tangents() const { return detail::is_flat<Space> ? states() : tangent_size; }
  Index noises() const { return transition_.noise_size(tangents()); }

  /// One prediction from `x`, with heavy-tailed noise at this `scale`. It refers to the model, and
  /// to `x` and `input` unless they are temporaries.
  template <class X, class U = Input, class T = detail::EntryOf<X>>
  PFLOW_INLINE
      Motion<StateSpaceModel, detail::Held<Vector<T, state_size>, X>, detail::Held<Input, U>>
      motion(X&& x, U&& input, const detail::EntryOf<X>& scale = 1) const {
    if constexpr (detail::is_sampled<Transition>) {
      detail::require_steerable<StateSpaceModel>();
      return {*this, std::forward<X>(x), std::forward<U>(input), {}};
    } else {
      return {*this, std::forward<X>(x), std::forward<U>(input), scale};
    }
  }

  /// The same for the particles from `first` on. It draws all that cannot be steered: a scale, a
  /// mode, or the whole of a sampled transition.
  template <class X, class U = Input>
  PFLOW_INLINE auto motion(X&& x, U&& input, const RandomKey& key, Index first) const {
    using T = detail::EntryOf<X>;
    if constexpr (detail::is_sampled<Transition>) {
      return Motion<StateSpaceModel, detail::Held<Vector<T, state_size>, X>,
                    detail::Held<Input, U>>(*this, std::forward<X>(x), std::forward<U>(input),
                                            {key.with(Purpose::transition), first});
    } else {
      return motion(std::forward<X>(x), std::forward<U>(input),
                    transition_.template draw_scale<T>(key.with(Purpose::scale), first));
    }
  }

  /// The standard normals of the transition's own draw for those particles.
  template <class T>
  PFLOW_INLINE Vector<T, noise_size> normals(const RandomKey& key, Index first) const {
    return RandomStream<T>(key.with(Purpose::transition), first)
        .template normals<noise_size>(noises());
  }

  /// @cond INTERNAL
  /// Draws the next states of the particles from `first` on.
  template <class T>
  PFLOW_INLINE Vector<T, state_size> propagate(const Vector<T, state_size>& x, const Input& input,
                                               const RandomKey& key, Index first) const {
    return motion(x, input, key, first).next(normals<T>(key, first));
  }

  /// Copies the arguments of `predict`, and throws `InvalidArgument` if they give no valid step
  /// from `x`.
  template <class... Args>
  Input checked_input(const State& x, const Args&... args) const {
    Input input = input_of(args...);
    transition_.require_valid(space_, x, input);
    return input;
  }

  /// The part of `checked_input` that needs no state.
  template <class... Args>
  static Input input_of(const Args&... args) {
    if constexpr (sizeof...(Args) == std::tuple_size_v<Input>) {
      return make_input(std::index_sequence_for<Args...>{}, args...);
    } else {
      static_assert(
          detail::never<Args...>,
          "pflow: predict takes one argument for each type in the transition's inputs<...>.");
      throw std::logic_error("unreachable");
    }
  }
  /// @endcond

  /// Checks `z` against `sensor`, and the sensor against this model's state.
  template <class Sensor, class Z>
  auto observe(const Sensor& sensor, const Z& z) const {
    auto observation = observe_even_exact(sensor, z);
    detail::require_density(observation);
    return observation;
  }

  /// @cond INTERNAL
  /// The same for a caller that needs no density.
  template <class Sensor, class Z>
  auto observe_even_exact(const Sensor& sensor, const Z& z) const {
    if constexpr (detail::detected<detail::HasModes, Transition>) {
      return Space::blind_to_mode(sensor.observe(z));
    } else {
      decltype(sensor.observe(z))::Read::require_fits(states());
      return sensor.observe(z);
    }
  }
  /// @endcond

 private:
  template <std::size_t... I, class... Args>
  static Input make_input(std::index_sequence<I...> /*places*/, const Args&... args) {
    return Input(one_input<std::tuple_element_t<I, Input>>(args)...);
  }

  template <class Declared, class Given>
  static Declared one_input(const Given& given) {
    if constexpr (detail::is_eigen<Declared>) {
      const auto matrix = detail::as_matrix(given);
      if (Declared::SizeAtCompileTime != Eigen::Dynamic) {
        detail::require_size("an input's size", matrix.size(), Declared::SizeAtCompileTime);
      }
      detail::require_finite("an input", matrix);
      return matrix;
    } else {
      if constexpr (std::is_floating_point_v<Given>) {
        detail::require(detail::is_finite(given), "an input", given, "it must be finite");
      }
      if constexpr (std::is_arithmetic_v<Given> && std::is_arithmetic_v<Declared>) {
        detail::require(detail::can_hold<Declared>(given), "an input", +given,
                        "its type in the transition's inputs<...> cannot hold that value");
      }
      return static_cast<Declared>(given);
    }
  }

  Prior prior_;
  Transition transition_;
  Likelihood likelihood_;
  detail::KeptSpace<Space> space_;
};

/// The same model, handling `Width` particles at once. The default is the widest there is.
template <int Width, class Model>
StateSpaceModel<typename Model::Prior, typename Model::Transition, typename Model::Likelihood,
                typename Model::Space, Lanes<Width>>
with_lanes(const Model& model) {
  return {model.prior(), model.transition(), model.likelihood(), model.space()};
}

}  // namespace pflow
