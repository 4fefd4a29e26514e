/// @file
/// The components of the state that a likelihood reads, or a transition moves. Flows and Kalman
/// steps work in those alone.
#pragma once

#include <array>
#include <pflow/model/detail/named_components.hpp>

namespace pflow {

/// The listed components, in that order. An empty list means the whole state.
template <int... Component>
struct Components {
  static constexpr bool whole = sizeof...(Component) == 0;

  template <int StateSize>
  static constexpr int size = whole ? StateSize : static_cast<int>(sizeof...(Component));

  /// The state's index of the i-th component read.
  static constexpr Index index(Index i) {
    if constexpr (whole) {
      return i;
    } else {
      constexpr std::array<int, sizeof...(Component)> listed{Component...};
      return listed[i];
    }
  }

  /// The rows of `a` that are read.
  template <class M>
  PFLOW_INLINE static decltype(auto) read(const M& a) {
    if constexpr (whole) {
      return a;
    } else {
      using Result = Matrix<detail::EntryOf<M>, sizeof...(Component), detail::cols_of<M>>;
      auto result = detail::sized<Result>(sizeof...(Component), a.cols());
      for (Index j = 0; j < a.cols(); ++j) {
        Index i = 0;
        ((result(i++, j) = a(Component, j)), ...);
      }
      return result;
    }
  }

  /// @cond INTERNAL
  static constexpr Index count(Index state_size) {
    return whole ? state_size : Index{sizeof...(Component)};
  }

  static void require_fits([[maybe_unused]] Index state_size) {
    (detail::require(Component >= 0 && Component < state_size, "an index of on_components",
                     Component, "it must name a component of the state"),
     ...);
  }
  /// @endcond
};

/// @cond INTERNAL
/// See `on_components`.
template <class Read, class F>
struct OnComponents {
  F function;
};
/// @endcond

/// Gives a likelihood's function only the listed components of the state. This must be the
/// outermost wrapper. Around a transition, it has that move those components, and no others.
template <int... Component, class F>
OnComponents<Components<Component...>, F> on_components(F function) {
  static_assert(sizeof...(Component) > 0, "pflow: on_components needs at least one index.");
  return {std::move(function)};
}

/// The same for a likelihood whose components are known only at run time. `which` is an array or
/// vector of indices, or a function that makes one of a `Reading`'s further arguments. An index
/// outside the state makes the update throw `InvalidArgument`.
template <class Which, class F>
detail::NamedComponents<detail::Evaluated<Which>, detail::Generic<F>> on_components(Which which,
                                                                                    F function) {
  return {std::move(which), detail::Generic<F>(std::move(function))};
}

namespace detail {

template <class Observation>
using HasOwnRead = decltype(std::declval<const Observation&>().listed());

/// An observation's `Read` as an object, for those whose list is known only at run time.
template <class Observation>
typename Observation::Read read_of([[maybe_unused]] const Observation& observation) {
  if constexpr (detected<HasOwnRead, Observation>) {
    return observation.listed();
  } else {
    return {};
  }
}

/// Splits a likelihood's function into what it reads and the function of those components.
template <class F>
struct Reader {
  using Read = Components<>;
  using Function = Generic<F>;
  static Function unwrap(F function) { return Function(std::move(function)); }
};

template <class Listed, class F>
struct Reader<OnComponents<Listed, F>> {
  using Read = Listed;
  using Function = Generic<F>;
  static Function unwrap(OnComponents<Listed, F> wrapped) {
    return Function(std::move(wrapped.function));
  }
};

}  // namespace detail
}  // namespace pflow
