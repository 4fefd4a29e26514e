/// @file
/// The components that several likelihoods read together, worked out at compile time.
#pragma once

#include <algorithm>
#include <limits>
#include <pflow/model/components.hpp>

namespace pflow::detail {

/// The sorted list of the components that any of the lists has.
template <class... Lists>
struct UnionOf;

template <int... A, int... B, class... Rest>
struct UnionOf<Components<A...>, Components<B...>, Rest...>
    : UnionOf<Components<A..., B...>, Rest...> {};

template <int... Listed>
struct UnionOf<Components<Listed...>> {
  static constexpr int none = std::numeric_limits<int>::max();

  /// The k-th smallest, or `none`.
  static constexpr int at(int k) {
    int least = std::min({none, Listed...});
    for (; k > 0; --k) least = std::min({none, (Listed > least ? Listed : none)...});
    return least;
  }

  static constexpr int count_below(int component) {
    int k = 0;
    while (at(k) < component) ++k;
    return k;
  }

  template <int... K>
  static Components<at(K)...> listed(std::integer_sequence<int, K...>);

  template <int Count>
  using First = decltype(listed(std::make_integer_sequence<int, Count>{}));
};

/// What several likelihoods read together.
template <class First, class... Rest>
auto joint_components() {
  if constexpr ((std::is_same_v<First, Rest> && ...)) {
    return First{};
  } else if constexpr ((First::whole || ... || Rest::whole)) {
    return Components<>{};
  } else {
    using Union = UnionOf<First, Rest...>;
    return typename Union::template First<Union::count_below(Union::none)>{};
  }
}

/// Where the components `Part` lie among `Joint`, which `joint_components` made with them.
template <int... Part, int... Joint>
auto places_in(Components<Part...> part, Components<Joint...> joint) {
  if constexpr (std::is_same_v<decltype(part), decltype(joint)>) {
    return Components<>{};
  } else if constexpr (sizeof...(Joint) == 0) {
    return part;
  } else {
    return Components<UnionOf<decltype(joint)>::count_below(Part)...>{};
  }
}

}  // namespace pflow::detail
