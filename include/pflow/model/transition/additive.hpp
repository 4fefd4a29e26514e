/// @file
/// Transitions whose noise is added. Noise of full rank gives a density, which some filters need.
#pragma once

#include <pflow/model/detail/process_noise.hpp>
#include <pflow/model/motion.hpp>

namespace pflow {
namespace detail {

/// x -> F x + B u.
template <class StateMap, class Control>
struct Controlled {
  StateMap state;
  Control control;

  template <class X>
  auto operator()(const X& x, const Vector<EntryOf<Control>, cols_of<Control>>& u) const {
    require_size("the control input's size", u.size(), control.cols());
    return add(state(x), times(control, u));
  }
  decltype(auto) map() const { return state.map(); }
};

/// (x, inputs...) -> `Given`(inputs...), or `Given` itself if that is a matrix or a number.
template <class Given>
struct OfInputs {
  Given given;

  template <class X, class... U>
  PFLOW_INLINE auto operator()(const X& /*x*/, [[maybe_unused]] const U&... u) const {
    if constexpr (is_numeric<Given>) {
      return as_matrix(given);
    } else {
      static_assert(std::is_invocable_v<const Given&, const U&...>,
                    "pflow: the functions of a linear transition take its inputs, and no state.");
      return as_matrix(call(given, u...));
    }
  }
};

/// x -> F(inputs...) x.
template <class Given>
struct InputLinear {
  OfInputs<Given> entries;

  template <class T, int N, class... U>
  PFLOW_INLINE Matrix<ScalarOf<T>, N> matrix(const Vector<T, N>& x, const U&... u) const {
    return conform<Matrix<ScalarOf<T>, N>, Given>(entries(x, u...), x.size(), x.size());
  }

  template <class T, int N, class... U>
  PFLOW_INLINE Vector<T, N> operator()(const Vector<T, N>& x, const U&... u) const {
    return times(matrix(x, u...), x);
  }
};

template <class F>
inline constexpr bool is_input_linear = false;
template <class Given>
inline constexpr bool is_input_linear<InputLinear<Given>> = true;

}  // namespace detail

/// @cond INTERNAL
/// x' = f(x, inputs...) + noise. See `additive_transition`.
template <class F, class Noise, class InputTuple>
class AdditiveTransition {
 public:
  using Input = InputTuple;
  static constexpr bool is_additive = true;
  static constexpr bool has_scale = Noise::has_scale;
  static constexpr bool has_constant_noise = !detail::is_varying<Noise>;
  static constexpr bool is_linear = detail::has_constant_jacobian<F> && has_constant_noise;
  template <int Tangent>
  static constexpr int noise_size_for = Tangent;

  /// Whether the noise's type suits a state with this tangent size.
  template <int Tangent>
  static constexpr bool suits() {
    if constexpr (has_constant_noise) {
      return Noise::size_at_compile_time == Tangent;
    } else {
      return true;
    }
  }

  AdditiveTransition(F function, Noise noise)
      : function_(std::move(function)), noise_(std::move(noise)) {}

  Index noise_size(Index tangent_size) const { return tangent_size; }

  void require_fits([[maybe_unused]] Index state_size, [[maybe_unused]] Index tangent_size) const {
    if constexpr (detail::has_constant_jacobian<F>) {
      const auto& matrix = function_->map().matrix();
      detail::require_size("the transition matrix's row count", matrix.rows(), state_size);
      detail::require_size("the transition matrix's column count", matrix.cols(), state_size);
    }
    if constexpr (has_constant_noise) {
      detail::require_size("the process covariance's size", noise_.size(), tangent_size);
    }
  }

  /// Throws unless the noise is a distribution at this state and input.
  template <class Space, class S, int N>
  void require_valid(const Space& space, const Vector<S, N>& x, const Input& input) const {
    if constexpr (!has_constant_noise) {
      const auto covariance = noise_covariance(space, x, input);
      if (!detail::gives_covariances<Noise> || !detail::is_finite(covariance.sum()))
        detail::require_covariance("the process covariance", covariance);
    }
  }

  /// f(x, inputs...).
  template <class T, int N>
  PFLOW_INLINE Vector<T, N> centre(const Vector<T, N>& x, const Input& input) const {
    return detail::evaluate_with<N>(*function_, x.size(), input, x);
  }

  /// The noise's distribution, when it is the same everywhere.
  const Noise& noise() const { return noise_; }

  /// The noise's distribution for a step from x.
  template <class Space, class T, int N>
  PFLOW_INLINE decltype(auto) noise(const Space& /*space*/, const Vector<T, N>& x,
                                    const Input& input) const {
    constexpr int size = detail::tangent_size_of<Space, N>();
    if constexpr (!suits<size>()) {
      // The model has refused this already, and a stand-in keeps that the only error.
      return GaussianNoise<detail::ScalarOf<T>, size>(Matrix<detail::ScalarOf<T>, size>{});
    } else if constexpr (has_constant_noise) {
      return (noise_);
    } else {
      return noise_.template at<size>(x, input,
                                      std::make_index_sequence<std::tuple_size_v<Input>>{});
    }
  }

  /// The random scale of heavy-tailed noise. For Gaussian noise it is 1.
  template <class T>
  PFLOW_INLINE T draw_scale(const RandomKey& key, Index first) const {
    if constexpr (has_scale) {
      RandomStream<T> random(key, first);
      return noise_.draw_scale(random);
    } else {
      return T(1);
    }
  }

  template <class Space, class T, int N, int Noises>
  PFLOW_INLINE Vector<T, N> advance(const Space& space, const Vector<T, N>& x,
                                    const Vector<T, Noises>& w, const T& scale,
                                    const Input& input) const {
    return space.plus(centre(x, input), noise(space, x, input).colour(w, scale));
  }

  template <class Space, class T, int N>
  PFLOW_INLINE T log_density(const Space& space, const Vector<T, N>& x, const Vector<T, N>& next,
                             const Input& input) const {
    const auto& law = noise(space, x, input);
    const T none(std::numeric_limits<detail::ScalarOf<T>>::quiet_NaN());
    if (!any(law.regular())) return none;
    return select(law.regular(), law.log_density(space.minus(next, centre(x, input))), none);
  }

  /// The prediction with the noise at its mean.
  template <class Space, class T, int N>
  Vector<T, N> mean(const Space& space, const Vector<T, N>& x, const Input& input) const {
    if constexpr (detail::detected<detail::HasMean, Noise>) {
      return space.plus(centre(x, input), detail::convert<T>(noise_.mean()));
    } else if constexpr (std::is_same_v<Space, Euclidean>) {
      return centre(x, input);
    } else {
      return space.plus(centre(x, input), detail::zero_tangent<Space>(x));
    }
  }

  /// The derivative of the next state by this one, between tangent spaces.
  template <class Space, class T, int N>
  decltype(auto) state_jacobian(const Space& space, const Vector<T, N>& x,
                                const Input& input) const {
    if constexpr (detail::has_constant_jacobian<F> && detail::is_flat<Space>) {
      return function_->map();
    } else if constexpr (detail::takes_duals<F> && !detail::is_flat<Space>) {
      return detail::tangent_jacobian(
          space, [&](const auto& point) { return this->centre(point, input); }, x);
    } else if constexpr (detail::is_input_linear<F> && detail::is_flat<Space>) {
      return detail::convert<T>(
          std::apply([&](const auto&... u) { return function_->matrix(x, u...); }, input));
    } else {
      const auto local = std::apply(
          [&](const auto&... u) {
            return detail::linearise<N>(*function_, x.size(), space, x, u...);
          },
          input);
      if constexpr (detail::is_flat<Space>) {
        return detail::Storable<T, N, N>(detail::dense(local.jacobian));
      } else {
        return detail::times(detail::minus_jacobian(space, local.value, local.value),
                             detail::apply(local.jacobian, detail::plus_jacobian(space, x)));
      }
    }
  }

  /// The derivative of the next state by the standard normal noise.
  template <class Space, class T, int N>
  auto noise_jacobian(const Space& space, const Vector<T, N>& x, const T& scale,
                      const Input& input) const {
    return noise(space, x, input).colour_jacobian(scale);
  }

  template <class Space, class T, int N>
  decltype(auto) noise_covariance([[maybe_unused]] const Space& space, const Vector<T, N>& x,
                                  const Input& input) const {
    constexpr int size = detail::tangent_size_of<Space, N>();
    if constexpr (!has_constant_noise) {
      return noise_.template covariance_at<size>(x, input);
    } else if constexpr (suits<size>()) {
      return noise_.covariance();
    } else {
      return detail::as_matrix(noise(space, x, input).covariance());
    }
  }

 private:
  detail::Box<F> function_;
  Noise noise_;
};
/// @endcond

namespace detail {

/// Whether each step is x' = F x + c + noise, where all three depend on the inputs at most.
template <class Transition>
inline constexpr bool is_linear_given_input = Transition::is_linear;
template <class Given, class Noise, class Input>
inline constexpr bool is_linear_given_input<AdditiveTransition<InputLinear<Given>, Noise, Input>> =
    true;

}  // namespace detail

/// x' = function(x, inputs...) + noise.
///
/// `noise` is a covariance, a variance, a function (x, inputs...) that returns a covariance or a
/// fixed-size vector of variances, or the result of `student_t_noise` or `skewed_t_noise`.
template <class F, class Noise, class... Input>
AdditiveTransition<detail::Generic<F>, detail::ProcessNoise<Noise>, std::tuple<Input...>>
additive_transition(F function, const Noise& noise, Inputs<Input...> /*inputs*/ = {}) {
  return {detail::Generic<F>(std::move(function)), detail::as_process_noise(noise)};
}

/// x' = `matrix` x + noise, with the noises of `additive_transition`.
template <class M, class Noise>
auto linear_transition(const M& matrix, const Noise& noise) {
  return additive_transition(linear(matrix), noise);
}

/// x' = F x + noise, where F is `matrix(inputs...)` and the covariance is `noise(inputs...)`.
/// Either may also be constant.
template <class M, class Noise, class... Input>
auto linear_transition(const M& matrix, const Noise& noise, Inputs<Input...> inputs_taken) {
  const detail::InputLinear<detail::Evaluated<std::decay_t<M>>> function{{matrix}};
  if constexpr (detail::is_varying<detail::ProcessNoise<Noise>>) {
    return additive_transition(function, detail::OfInputs<std::decay_t<Noise>>{noise},
                               inputs_taken);
  } else {
    return additive_transition(function, noise, inputs_taken);
  }
}

/// x' = `matrix` x + `control` u + noise, where u is the argument of `predict`.
template <class M, class B, class Noise>
auto linear_transition(const M& matrix, const B& control, const Noise& noise) {
  using Control = detail::AsMatrix<B>;
  detail::require_finite("the control matrix", detail::as_matrix(control));
  detail::require_size("the control matrix's row count", detail::as_matrix(control).rows(),
                       detail::as_matrix(matrix).rows());
  return additive_transition(
      detail::Controlled<decltype(linear(matrix)), Control>{linear(matrix),
                                                            detail::as_matrix(control)},
      noise, inputs<Vector<detail::EntryOf<Control>, detail::cols_of<Control>>>);
}

}  // namespace pflow
