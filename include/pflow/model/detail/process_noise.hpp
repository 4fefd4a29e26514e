/// @file
/// The noises that an additive transition accepts.
#pragma once

#include <pflow/model/detail/jacobian.hpp>
#include <pflow/random/gaussian.hpp>

namespace pflow::detail {

/// A function that returns variances, as one that returns their covariance.
template <class F>
struct OnDiagonal {
  const F* variances;

  template <class... Args>
  PFLOW_INLINE auto operator()(const Args&... args) const {
    const auto given = as_matrix(call(*variances, args...));
    using Given = Plain<decltype(given)>;
    using T = EntryOf<Given>;
    return tabulate<Matrix<T, rows_of<Given>>>(
        given.size(), given.size(), [&](Index i, Index j) { return i == j ? given(i) : T(0); });
  }
};

/// Gaussian noise whose covariance is a function of the state and inputs.
template <class F>
struct VaryingNoise {
  static constexpr bool has_scale = false;
  Forwarding<F> covariance;

  template <int Size, class T, int N, class Input, std::size_t... I>
  PFLOW_INLINE auto at(const Vector<T, N>& x, [[maybe_unused]] const Input& input,
                       [[maybe_unused]] std::index_sequence<I...> places) const {
    using Checked =
        Call<Size, Size, Forwarding<F>, Vector<T, N>, std::tuple_element_t<I, Input>...>;
    if constexpr (Checked::is_valid()) {
      return local<Size, T>(Size == N ? x.size() : Size, x, std::get<I>(input)...);
    } else if constexpr (Call<Size, 1, Forwarding<F>, Vector<T, N>,
                              std::tuple_element_t<I, Input>...>::is_valid()) {
      using Square = OnDiagonal<Forwarding<F>>;
      return VaryingNoise<Square>{Forwarding<Square>(Square{&covariance})}.template at<Size>(
          x, input, places);
    } else {
      static_cast<void>(typename Checked::Fault{});
      return LocalGaussianNoise<T, Size>(Matrix<T, Size>{});
    }
  }

  /// The covariance of `at`. For one state that takes no factor.
  template <int Size, class T, int N, class... U>
  PFLOW_INLINE auto covariance_at(const Vector<T, N>& x, const std::tuple<U...>& input) const {
    if constexpr (std::is_floating_point_v<T> &&
                  Call<Size, Size, Forwarding<F>, Vector<T, N>, U...>::is_valid()) {
      const Index size = Size == N ? x.size() : Size;
      return std::apply(
          [&](const U&... u) {
            return conformed_call<Matrix<T, Size>>(covariance, size, size, x, u...);
          },
          input);
    } else {
      return as_matrix(at<Size>(x, input, std::index_sequence_for<U...>{}).covariance());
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
        if (path.diverged()) return by_slot<Size, T>(args...);
        return Local(LocalGaussianNoise<S, Size>(shared));
      } else {
        require(!path.diverged(), "the process covariance", "chosen by a branch on the state",
                "a large or dynamic one must then have the state's number type, or be scalar_only");
        return LocalGaussianNoise<S, Size>(shared);
      }
    }
  }

  template <int Size, class T, class... Args>
  PFLOW_COLD LocalGaussianNoise<T, Size> by_slot(const Args&... args) const {
    return LocalGaussianNoise<T, Size>(
        call_on_every_path<Matrix<T, Size>>(covariance, Size, Size, args...));
  }
};

template <class Noise>
inline constexpr bool is_varying = false;
template <class F>
inline constexpr bool is_varying<VaryingNoise<F>> = true;

template <class Part>
using GivesCovariances = std::enable_if_t<Part::gives_covariances>;

/// Whether the noise is a ready-made motion's, whose matrices are covariances by construction.
template <class Part>
inline constexpr bool gives_covariances = detected<GivesCovariances, Part>;
template <template <class> class Wrapper, class Part>
inline constexpr bool gives_covariances<Wrapper<Part>> = gives_covariances<Part>;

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

}  // namespace pflow::detail
