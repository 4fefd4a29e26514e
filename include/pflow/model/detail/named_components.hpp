/// @file
/// A sensor's function of components that are named at run time.
///
/// To a filter it is a function of the whole state, so every filter takes it. Only the named
/// components are differentiated, and kalman/detail/narrowed.hpp finds them out.
#pragma once

#include <iterator>
#include <pflow/model/function.hpp>

namespace pflow::detail {

template <class List>
using HasLength = decltype(std::tuple_size<List>::value);

template <class List>
constexpr int length_of() {
  if constexpr (is_eigen<List>) {
    return List::SizeAtCompileTime;
  } else if constexpr (detected<HasLength, List>) {
    return static_cast<int>(std::tuple_size_v<List>);
  } else {
    return Eigen::Dynamic;
  }
}

template <class List>
using IndexIn =
    std::enable_if_t<std::is_integral_v<Plain<decltype(std::declval<const List&>()[0])>>,
                     decltype(std::declval<const List&>().size())>;

/// The entries of `x` at `places`.
template <class X, int K>
Vector<EntryOf<X>, K> entries_at(const X& x, const Vector<Index, K>& places) {
  return tabulate<Vector<EntryOf<X>, K>>(places.size(), [&](Index i) { return x[places[i]]; });
}

/// See `on_components`.
template <class Which, class F>
class NamedComponents {
 public:
  NamedComponents(Which which, F function)
      : which_(std::move(which)), function_(std::move(function)) {}

  const F& function() const { return *function_; }

  /// Throws `InvalidArgument` unless they are components of a state of this size.
  template <class... Context>
  auto places(Index state_size, [[maybe_unused]] const Context&... context) const {
    if constexpr (std::is_invocable_v<const Which&, const Context&...> && !is_eigen<Which>) {
      return checked(call(*which_, context...), state_size);
    } else {
      return checked(*which_, state_size);
    }
  }

  template <class T, int N, class... Context>
  auto operator()(const Vector<T, N>& x, const Context&... context) const
      -> Called<F, decltype(entries_at(x, places(0, context...))), Context...> {
    return call(*function_, entries_at(x, places(x.size(), context...)), context...);
  }

 private:
  template <class List>
  static auto checked([[maybe_unused]] const List& list, [[maybe_unused]] Index state_size) {
    static_assert(detected<IndexIn, List>,
                  "pflow: on_components(which, h) needs an array or vector of integers as `which`, "
                  "or a function that makes one of the further arguments of a pflow::Reading.");
    if constexpr (detected<IndexIn, List>) {
      const auto count = static_cast<Index>(list.size());
      require(count > 0, "the list of on_components", "empty", "it needs at least one index");
      return tabulate<Vector<Index, length_of<List>()>>(count, [&](Index i) {
        const auto place = static_cast<Index>(list[i]);
        require(place >= 0 && place < state_size, "an index of on_components", place,
                "it must name a component of the state");
        return place;
      });
    } else {
      return Vector<Index, Eigen::Dynamic>();
    }
  }

  Box<Which> which_;
  Box<F> function_;
};

template <class F>
inline constexpr bool is_named = false;
template <class Which, class F>
inline constexpr bool is_named<NamedComponents<Which, F>> = true;

}  // namespace pflow::detail
