/// @file
/// Transitions that take their noise as an argument: as a function, or as a type of your own.
#pragma once

#include <pflow/model/detail/jacobian.hpp>
#include <pflow/model/motion.hpp>
#include <pflow/random/stream.hpp>

namespace pflow {

/// @cond INTERNAL
/// x' = f(x, w, inputs...). See `noise_driven_transition`.
template <class F, int Noises, class InputTuple>
class NoiseDrivenTransition {
 public:
  using Input = InputTuple;
  static constexpr bool is_additive = false;
  static constexpr bool has_scale = false;
  static constexpr bool has_constant_noise = false;
  static constexpr bool is_linear = false;
  template <int Tangent>
  static constexpr int noise_size_for = Noises;

  NoiseDrivenTransition(F function, Index noises)
      : function_(std::move(function)), noises_(noises) {
    detail::require(noises >= 1, "the number of noises", noises, "it must be at least 1");
  }

  Index noise_size(Index /*tangent_size*/) const { return noises_; }
  void require_fits(Index /*state_size*/, Index /*tangent_size*/) const {}

  /// Throws unless noise leads to a finite state from this state and input.
  template <class Space, class S, int N>
  void require_valid(const Space& space, const Vector<S, N>& x, const Input& input) const {
    const auto w = detail::zeros<Vector<S, Noises>>(noises_);
    detail::require_finite("the predicted state", advance(space, x, w, S(1), input),
                           "the inputs must lead to a finite one");
  }

  template <class T>
  T draw_scale(const RandomKey& /*key*/, Index /*first*/) const {
    return T(1);
  }

  template <class Space, class T, int N>
  Vector<T, N> advance(const Space& space, const Vector<T, N>& x, const Vector<T, Noises>& w,
                       const T& /*scale*/, const Input& input) const {
    // Adding zero brings angles back into their range.
    return space.plus(call(x, w, input), detail::zero_tangent<Space>(x));
  }

  /// The prediction with the noise at zero.
  template <class Space, class T, int N>
  Vector<T, N> mean(const Space& space, const Vector<T, N>& x, const Input& input) const {
    return advance(space, x, detail::zeros<Vector<T, Noises>>(noises_), T(1), input);
  }

  /// The derivative of the next state by this one, between tangent spaces.
  template <class Space, class T, int N>
  auto state_jacobian(const Space& space, const Vector<T, N>& x, const Input& input) const {
    const auto by_state = [&](const auto& point) {
      using U = detail::EntryOf<decltype(point)>;
      return call(point, detail::zeros<Vector<U, Noises>>(noises_), input);
    };
    if constexpr (detail::is_flat<Space>) {
      return detail::differentiate<N>(*function_, by_state, x.size(), space, x).jacobian;
    } else if constexpr (!detail::detected<detail::UsesDifferences, F>) {
      return detail::tangent_jacobian(space, by_state, x);
    } else {
      return detail::times(
          in_tangent(space, detail::differentiate<N>(*function_, by_state, x.size(), space, x)),
          detail::plus_jacobian(space, x));
    }
  }

  /// The derivative of the next state by the standard normal noise.
  template <class Space, class T, int N>
  auto noise_jacobian(const Space& space, const Vector<T, N>& x, const T& /*scale*/,
                      const Input& input) const {
    const auto by_noise = [&](const auto& w) {
      return call(detail::convert<detail::EntryOf<decltype(w)>>(x), w, input);
    };
    detail::StepSearch standard;
    standard.unit_scale = true;
    return in_tangent(
        space, detail::differentiate<N>(*function_, by_noise, x.size(), space,
                                        detail::zeros<Vector<T, Noises>>(noises_), standard));
  }

  template <class Space, class T, int N>
  auto noise_covariance(const Space& space, const Vector<T, N>& x, const Input& input) const {
    return detail::outer_square(noise_jacobian(space, x, T(1), input));
  }

 protected:
  template <class T, int N>
  Vector<T, N> call(const Vector<T, N>& x, const Vector<T, Noises>& w, const Input& input) const {
    return detail::evaluate_with<N>(*function_, x.size(), input, x, w);
  }

  template <class Space, class Local>
  static auto in_tangent(const Space& space, const Local& local) {
    if constexpr (detail::is_flat<Space>) {
      return local.jacobian;
    } else {
      return detail::times(detail::minus_jacobian(space, local.value, local.value), local.jacobian);
    }
  }

  static_assert(
      !detail::has_own_jacobian<F>,
      "pflow: a noise-driven transition takes no Jacobian of your own, since filters need "
      "its derivative by the noise too. Drop with_jacobian.");

  detail::Box<F> function_;
  Index noises_;
};
/// @endcond

/// x' = function(x, w, inputs...), where w holds `Noises` standard normals.
template <int Noises, class F, class... Input>
NoiseDrivenTransition<detail::Generic<F>, Noises, std::tuple<Input...>> noise_driven_transition(
    F function, Inputs<Input...> /*inputs*/ = {}) {
  return {detail::Generic<F>(std::move(function)), Noises};
}

/// The same, with the number of noises given at run time.
template <class F, class... Input>
NoiseDrivenTransition<detail::Generic<F>, Eigen::Dynamic, std::tuple<Input...>>
noise_driven_transition(F function, Index noises, Inputs<Input...> /*inputs*/ = {}) {
  return {detail::Generic<F>(std::move(function)), noises};
}

namespace detail {

template <class Own>
struct NextOf {
  Own own;

  template <class... Args>
  PFLOW_INLINE auto operator()(const Args&... args) const -> decltype(own.next(args...)) {
    return own.next(args...);
  }
};

/// Gives all that filters ask of a transition to one that keeps the contract in motion.hpp.
template <class Own,
          class Base = NoiseDrivenTransition<NextOf<Own>, Own::noises, typename Own::Input>>
struct OwnTransition : Base {
  OwnTransition(Own own) : Base({std::move(own)}, Own::noises) {}

  template <class Space, class X, class... U, class Given = Own>
  auto log_density(const Space& /*space*/, const X& x, const X& next,
                   const std::tuple<U...>& input) const
      -> decltype(std::declval<const Given&>().log_density(x, next, std::declval<const U&>()...),
                  EntryOf<X>()) {
    const auto density = [&](const auto&... args) {
      return this->function_->own.log_density(args...);
    };
    return evaluate_with<1>(density, 1, input, x, next)[0];
  }
};

template <class Given, class = void>
struct KeptTransition {
  using Type = OwnTransition<Given>;
};
template <class Given>
struct KeptTransition<Given, std::void_t<decltype(Given::template noise_size_for<1>)>> {
  using Type = Given;
};

}  // namespace detail
}  // namespace pflow
