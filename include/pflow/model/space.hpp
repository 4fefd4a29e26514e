/// @file
/// How states and measurements are subtracted and added.
///
/// A space has `minus(a, b)`, the tangent vector from b to a, and `plus(x, tangent)`, both generic
/// in the number type. A space of your own also has `static constexpr int tangent_size`, and
/// `size` if measurements lie in it. quaternion.hpp is an example.
#pragma once

#include <pflow/math/detail/products.hpp>

namespace pflow {

/// Vectors whose listed components are angles in radians.
template <int... Component>
struct Angles {
  template <class T, int N>
  PFLOW_INLINE Vector<T, N> plus(const Vector<T, N>& x, const Vector<T, N>& tangent) const {
    return wrapped(detail::add(x, tangent));
  }

  template <class T, int N>
  PFLOW_INLINE Vector<T, N> minus(const Vector<T, N>& a, const Vector<T, N>& b) const {
    return wrapped(detail::subtract(a, b));
  }

 private:
  template <class T, int N>
  PFLOW_INLINE static Vector<T, N> wrapped(Vector<T, N> x) {
    ((x[Component] = wrap_angle(x[Component])), ...);
    return x;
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

template <class Space, int Size>
constexpr int tangent_size_of() {
  if constexpr (is_flat<Space>) {
    return Size;
  } else {
    return Space::tangent_size;
  }
}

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
