/// @file
/// How states and measurements are subtracted and added.
///
/// A space has `minus(a, b)`, the tangent vector from b to a, and `plus(x, tangent)`, both generic
/// in the number type. A space of your own also has `static constexpr int tangent_size`, and
/// `size` if measurements lie in it. quaternion.hpp is an example.
#pragma once

#include <pflow/math/detail/branches.hpp>

namespace pflow {

/// Vectors whose listed components are angles in radians.
template <int... Component>
struct Angles {
  template <class T, int N>
  PFLOW_INLINE Vector<T, N> plus(const Vector<T, N>& x, const Vector<T, N>& tangent) const {
    Vector<T, N> sum = detail::add(x, tangent);
    wrap(sum);
    return sum;
  }

  /// `a` may hold plain numbers beside lanes or dual numbers.
  template <class U, class T, int N>
  PFLOW_INLINE Vector<T, N> minus(const Vector<U, N>& a, const Vector<T, N>& b) const {
    Vector<T, N> difference = detail::subtract(a, b);
    wrap(difference);
    return difference;
  }

  /// @cond INTERNAL
  /// These two reuse a temporary's memory on the heap.
  template <class T>
  PFLOW_INLINE Vector<T, Eigen::Dynamic> plus(Vector<T, Eigen::Dynamic>&& x,
                                              const Vector<T, Eigen::Dynamic>& tangent) const {
    for (Index i = 0; i < x.size(); ++i) x[i] += tangent[i];
    wrap(x);
    return std::move(x);
  }

  template <class U, class T>
  PFLOW_INLINE Vector<T, Eigen::Dynamic> minus(const Vector<U, Eigen::Dynamic>& a,
                                               Vector<T, Eigen::Dynamic>&& b) const {
    for (Index i = 0; i < b.size(); ++i) b[i] = a[i] - b[i];
    wrap(b);
    return std::move(b);
  }
  /// @endcond

 private:
  template <class V>
  PFLOW_INLINE static void wrap([[maybe_unused]] V& x) {
    ((x[Component] = wrap_angle(x[Component])), ...);
  }
};

/// Plain vectors.
using Euclidean = Angles<>;

/// Marks components of a state or measurement as angles: `pflow::angles<2>`.
template <int... Component>
inline constexpr Angles<Component...> angles{};

namespace detail {

template <class Space>
inline constexpr bool is_flat = false;
template <int... Component>
inline constexpr bool is_flat<Angles<Component...>> = true;

template <class Space>
using HasTangentSize = decltype(Space::tangent_size);

template <class Space, int Size>
constexpr int tangent_size_of() {
  if constexpr (is_flat<Space>) {
    return Size;
  } else if constexpr (detected<HasTangentSize, Space>) {
    return Space::tangent_size;
  } else {
    static_assert(never<Space>,
                  "pflow: a space of your own needs `static constexpr int tangent_size`.");
    return Size;
  }
}

template <class Space, class T, int N>
PFLOW_INLINE auto zero_tangent(const Vector<T, N>& x) {
  constexpr int size = tangent_size_of<Space, N>();
  return zeros<Vector<T, size>>(size == N ? x.size() : size);
}

/// Whether this tangent component wraps round: a step of 4 radians then comes back as 4 - 2 pi.
/// Asking the space itself finds the angles inside a space of any type.
template <class Space, class S, int N>
bool is_angle(const Space& space, const Vector<S, N>& x, Index component) {
  S stride = 4;
  for (Index i = 0; i < x.size(); ++i)
    stride = std::max(stride, 4 + 8 * epsilon<S> * std::abs(x[i]));
  auto step = zero_tangent<Space>(x);
  step[component] = stride;
  return space.minus(space.plus(x, step), x)[component] < stride / 2;
}

template <int... Component, class S, int N>
bool is_angle(const Angles<Component...>& /*space*/, const Vector<S, N>& /*x*/,
              [[maybe_unused]] Index component) {
  return ((component == Component) || ...);
}

/// A space of the user's, whose `plus` and `minus` may branch.
template <class Space>
struct BranchingSpace : Space {
  BranchingSpace(Space space) : Space(std::move(space)) {}

  template <class X, class Tangent>
  PFLOW_INLINE auto plus(const X& x, const Tangent& tangent) const {
    return on_every_path<EntryOf<X>>([&] { return Space::plus(x, tangent).eval(); });
  }

  template <class A, class B>
  PFLOW_INLINE auto minus(const A& a, const B& b) const {
    return on_every_path<EntryOf<A>>([&] { return Space::minus(a, b).eval(); });
  }
};

/// The form in which a model or a likelihood keeps its space.
template <class Space>
using KeptSpace =
    std::conditional_t<is_flat<Space> || std::is_final_v<Space>, Space, BranchingSpace<Space>>;

template <class Space, class X, class Tangent>
using HasPlusAndMinus = decltype(std::declval<const Space&>().plus(std::declval<const X&>(),
                                                                   std::declval<const Tangent&>()),
                                 std::declval<const Space&>().minus(std::declval<const X&>(),
                                                                    std::declval<const X&>()));

/// Whether `Space` takes points of `N` numbers of type `T`.
template <class Space, class T, int N>
inline constexpr bool is_space_of =
    detected<HasPlusAndMinus, Space, Vector<T, N>, Vector<T, tangent_size_of<Space, N>()>>;

template <class Space>
using HasPointSize = decltype(Space::size);

template <class Space>
void require_fits(const Space& /*space*/, [[maybe_unused]] Index size) {
  if constexpr (detected<HasPointSize, Space>) {
    require_size("the size of a point of the space", size, Space::size);
  }
}

template <int... Component>
void require_fits(const Angles<Component...>& /*space*/, [[maybe_unused]] Index size) {
  (require(Component >= 0 && Component < size, "an angle's index", Component,
           "it must name a component of the vector"),
   ...);
}

}  // namespace detail
}  // namespace pflow
