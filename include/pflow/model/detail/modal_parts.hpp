/// @file
/// The prior, space and likelihood of a state that has a mode's number appended.
#pragma once

#include <pflow/model/components.hpp>
#include <pflow/model/space.hpp>
#include <pflow/random/stream.hpp>

namespace pflow::detail {

/// The first `Size` entries, with zeros if `x` has fewer.
template <int Size, class T, int N>
PFLOW_INLINE Vector<T, Size> leading(const Vector<T, N>& x) {
  return tabulate<Vector<T, Size>>(Size, [&](Index i) { return i < N ? x[i] : T(0); });
}

template <class T, int N>
PFLOW_INLINE Vector<T, N + 1> with_mode(const Vector<T, N>& x, const T& mode) {
  return tabulate<Vector<T, N + 1>>(N + 1, [&](Index i) { return i < N ? x[i] : mode; });
}

/// The alternative in whose share of [0, 1) `u` lies. One without a chance is never given.
template <class T, class ChanceOf>
T pick_by_chance(const T& u, int count, const ChanceOf& chance_of) {
  T picked(0);
  T sum(0);
  for (int k = 0; k < count; ++k) {
    const T chance = chance_of(k);
    picked = select(sum <= u && chance > T(0), T(k), picked);
    sum += chance;
  }
  return picked;
}

template <int... Component>
Components<Component...> as_components(std::integer_sequence<int, Component...>);

/// An observation of the whole state, as one of its first `N` components.
template <class Observation, int N>
struct BlindObservation : Observation {
  using Read = decltype(as_components(std::make_integer_sequence<int, N>{}));
};

/// The mode has no tangent, so that means, flows and regularisation leave it alone.
template <class Inner, int N>
struct ModalSpace final {
  static constexpr int size = N + 1;
  static constexpr int tangent_size = tangent_size_of<Inner, N>();

  KeptSpace<Inner> inner;

  template <class T>
  PFLOW_INLINE Vector<T, size> plus(const Vector<T, size>& x,
                                    const Vector<T, tangent_size>& tangent) const {
    return with_mode(Vector<T, N>(inner.plus(leading<N>(x), tangent)), x[N]);
  }

  template <class T>
  PFLOW_INLINE Vector<T, tangent_size> minus(const Vector<T, size>& a,
                                             const Vector<T, size>& b) const {
    return inner.minus(leading<N>(a), leading<N>(b));
  }

  template <class Observation>
  static auto blind_to_mode(Observation observation) {
    if constexpr (Observation::Read::whole) {
      return BlindObservation<Observation, N>{std::move(observation)};
    } else {
      Observation::Read::require_fits(N);
      return observation;
    }
  }
};

/// Whether component i of a tangent vector is added to component i of the state.
template <class Space>
inline constexpr bool adds_by_component = is_flat<Space>;
template <class Inner, int N>
inline constexpr bool adds_by_component<ModalSpace<Inner, N>> = is_flat<Inner>;

template <class Inner, int Modes>
struct ModalPrior {
  using Scalar = typename Inner::Scalar;
  static constexpr int size_at_compile_time = Inner::size_at_compile_time + 1;
  static constexpr bool is_gaussian = false;

  Inner inner;
  Vector<double, Modes> chances;

  static Index size() { return size_at_compile_time; }

  template <class T, class Space>
  Vector<T, size_at_compile_time> sample(const Space& space, const RandomKey& key,
                                         Index first) const {
    // This round is one that no filter reaches, so the mode is independent of the rest.
    const T u = RandomStream<T>(key.in_round(std::uint64_t{1} << 40U), first).uniform();
    return with_mode(inner.template sample<T>(space.inner, key, first),
                     pick_by_chance(u, Modes, [&](int k) { return T(chances[k]); }));
  }
};

template <class Inner, int N>
struct BlindLikelihood : Inner {
  /// The model for one mode has checked the sizes.
  static void require_fits(Index /*state_size*/) {}

  template <class S, class... Context>
  auto sample(const Vector<S, N + 1>& x, RandomStream<S>& random, const Context&... context) const {
    return Inner::sample(leading<N>(x), random, context...);
  }
};

}  // namespace pflow::detail
