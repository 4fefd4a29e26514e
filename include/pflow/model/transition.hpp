/// @file
/// Transitions: the next state as a function of the state, standard normal noise and inputs.
///
/// Additive noise of full rank also gives a density, which some filters need. Heavy-tailed noise
/// has one more argument, its random `scale`; for Gaussian noise that is 1.
#pragma once

#include <pflow/model/jacobian.hpp>
#include <pflow/random/gaussian.hpp>
#include <tuple>

namespace pflow {

/// The types of the arguments of `predict`.
template <class... Input>
struct Inputs {
  using Tuple = std::tuple<Input...>;
};

/// Declares a transition's inputs: `pflow::inputs<Eigen::Vector2d, double>`. Filters keep copies of
/// these types until the next update, so an Eigen expression cannot dangle.
template <class... Input>
inline constexpr Inputs<Input...> inputs{};

namespace detail {

/// Gaussian noise whose covariance is a function of the state and inputs.
template <class F>
struct VaryingNoise {
  static constexpr bool has_scale = false;
  Forwarding<F> covariance;

  template <int Size, class T, int N, class Input, std::size_t... I>
  PFLOW_INLINE auto at(const Vector<T, N>& x, [[maybe_unused]] const Input& input,
                       std::index_sequence<I...> /*places*/) const {
    using Checked =
        Call<Size, Size, Forwarding<F>, Vector<T, N>, std::tuple_element_t<I, Input>...>;
    if constexpr (Checked::is_valid()) {
      return local<Size, T>(Size == N ? x.size() : Size, x, std::get<I>(input)...);
    } else {
      static_cast<void>(typename Checked::Fault{});
      return LocalGaussianNoise<T, Size>(Matrix<T, Size>{});
    }
  }

  template <int Size, class T, class... Args>
  PFLOW_INLINE auto local(Index size, const Args&... args) const {
    using S = ScalarOf<T>;
    using Local = LocalGaussianNoise<T, Size>;
    if constexpr (!std::is_arithmetic_v<EntryOf<AsMatrix<decltype(covariance(args...))>>> ||
                  width_of<T> == 1) {
      return Local(conformed_call<Matrix<T, Size>>(covariance, size, size, args...));
    } else {
      // A covariance of plain numbers is factored once, unless a branch on the state chose it.
      const Path<T> path;
      const auto shared = conform<Matrix<S, Size>, Forwarding<F>>(covariance(args...), size, size);
      if constexpr (is_small(Size)) {
        if (path.parted()) return by_slot<Size, T>(args...);
        return Local(LocalGaussianNoise<S, Size>(shared));
      } else {
        require(!path.parted(), "the process covariance", "chosen by a branch on the state",
                "a large or dynamic one must then have the state's number type, or be scalar_only");
        return LocalGaussianNoise<S, Size>(shared);
      }
    }
  }

  template <int Size, class T, class... Args>
  PFLOW_SELDOM LocalGaussianNoise<T, Size> by_slot(const Args&... args) const {
    return LocalGaussianNoise<T, Size>(
        call_on_every_path<Matrix<T, Size>>(covariance, Size, Size, args...));
  }
};

template <class Noise>
inline constexpr bool is_varying = false;
template <class F>
inline constexpr bool is_varying<VaryingNoise<F>> = true;

template <class Noise>
using IsNoise = decltype(Noise::has_scale && Noise::size_at_compile_time != 0);
template <class Noise>
using HasMean = decltype(std::declval<Noise>().mean());

template <class Noise>
auto as_process_noise(const Noise& noise) {
  if constexpr (detected<IsNoise, Noise>) {
    return noise;
  } else if constexpr (is_eigen<Noise> || std::is_arithmetic_v<Noise>) {
    return GaussianNoiseFor<Noise>(as_matrix(noise), "the process covariance");
  } else {
    return VaryingNoise<std::decay_t<Noise>>{Forwarding<std::decay_t<Noise>>(noise)};
  }
}

template <class Noise>
using ProcessNoise = decltype(as_process_noise(std::declval<Noise>()));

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

}  // namespace detail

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
      detail::require_covariance("the process covariance", noise(space, x, input).covariance());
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

  /// The prediction with the noise at its mean.
  template <class Space, class T, int N>
  Vector<T, N> mean(const Space& space, const Vector<T, N>& x, const Input& input) const {
    constexpr int size = detail::tangent_size_of<Space, N>();
    if constexpr (detail::detected<detail::HasMean, Noise>) {
      return space.plus(centre(x, input), detail::convert<T>(noise_.mean()));
    } else {
      return space.plus(centre(x, input),
                        detail::zeros<Vector<T, size>>(size == N ? x.size() : size));
    }
  }

  /// The derivative of the next state by this one, between tangent spaces.
  template <class Space, class T, int N>
  decltype(auto) state_jacobian(const Space& space, const Vector<T, N>& x,
                                const Input& input) const {
    if constexpr (detail::has_constant_jacobian<F> && detail::is_flat<Space>) {
      return function_->map();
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
  auto noise_covariance(const Space& space, const Vector<T, N>& x, const Input& input) const {
    return noise(space, x, input).covariance();
  }

 private:
  detail::Box<F> function_;
  Noise noise_;
};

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
    constexpr int size = detail::tangent_size_of<Space, N>();
    // Adding zero brings angles back into their range.
    return space.plus(call(x, w, input),
                      detail::zeros<Vector<T, size>>(size == N ? x.size() : size));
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
    const auto jacobian =
        in_tangent(space, detail::differentiate<N>(*function_, by_state, x.size(), space, x));
    if constexpr (detail::is_flat<Space>) {
      return jacobian;
    } else {
      return detail::times(jacobian, detail::plus_jacobian(space, x));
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

 private:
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

/// x' = function(x, inputs...) + noise.
///
/// `noise` is a covariance, a variance, a function (x, inputs...) that returns a covariance, or the
/// result of `student_t_noise` or `skewed_t_noise`.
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

}  // namespace pflow
