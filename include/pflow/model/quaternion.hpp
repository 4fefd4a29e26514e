/// @file
/// States and measurements that hold an orientation, and the pattern for a space of your own.
///
/// A quaternion is the vector (x, y, z, w), in the order of `Eigen::Quaternion::coeffs()`. All
/// functions here run on lanes and dual numbers too, so model functions can call them.
#pragma once

#include <pflow/model/space.hpp>

namespace pflow {

/// The rotation `b` followed by the rotation `a`.
template <class T>
Vector<T, 4> quaternion_product(const Vector<T, 4>& a, const Vector<T, 4>& b) {
  return vector(a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
                a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2],
                a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0],
                a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]);
}

/// The opposite rotation of a unit quaternion.
template <class T>
Vector<T, 4> quaternion_inverse(const Vector<T, 4>& q) {
  return vector(-q[0], -q[1], -q[2], q[3]);
}

/// The rotation about `turn` by its length in radians.
template <class T>
Vector<T, 4> quaternion_exp(const Vector<T, 3>& turn) {
  // The length has no derivative at zero, which is where filters differentiate: so use the series.
  const T squared = detail::squared_norm(turn);
  const auto tiny = squared < T(1e-8);
  const T angle = sqrt(select(tiny, T(1), squared));
  const T scale = select(tiny, T((1 - squared / 24) / 2), T(sin(angle / 2) / angle));
  return vector(scale * turn[0], scale * turn[1], scale * turn[2],
                select(tiny, T(1 - squared / 8), T(cos(angle / 2))));
}

/// The shortest turn whose `quaternion_exp` is the rotation `q`. q and -q give the same.
template <class T>
Vector<T, 3> quaternion_log(const Vector<T, 4>& q) {
  const T squared = q[0] * q[0] + q[1] * q[1] + q[2] * q[2];
  const auto tiny = squared < T(1e-8) * q[3] * q[3];
  const T sine = sqrt(select(tiny, T(1), squared));
  const T cosine = abs(q[3]);
  const T size = select(tiny, T((1 - squared / (3 * cosine * cosine)) / cosine),
                        T(atan2(sine, cosine) / sine));
  const T scale = select(q[3] < T(0), T(-2 * size), T(2 * size));
  return vector(scale * q[0], scale * q[1], scale * q[2]);
}

/// The vector `v` after the rotation `q`.
template <class T, class U>
Vector<T, 3> rotated(const Vector<T, 4>& q, const Vector<U, 3>& v) {
  const Vector<T, 4> pure = vector(T(v[0]), T(v[1]), T(v[2]), T(0));
  const Vector<T, 4> result =
      quaternion_product(quaternion_product(q, pure), quaternion_inverse(q));
  return vector(result[0], result[1], result[2]);
}

/// Vectors of `Size` components, of which the four from `First` on are a unit quaternion. In
/// tangent vectors and covariances, a turn about the body's three axes takes their place.
template <int Size = 4, int First = 0>
struct QuaternionSpace {
  static_assert(First >= 0 && First + 4 <= Size,
                "pflow: the quaternion's four components must lie within the vector.");
  static constexpr int size = Size;
  static constexpr int tangent_size = Size - 1;

  template <class T>
  Vector<T, Size> plus(const Vector<T, Size>& x, const Vector<T, tangent_size>& tangent) const {
    const Vector<T, 4> q = quaternion_product(part<4>(x), quaternion_exp(part<3>(tangent)));
    // Rounding would otherwise let the length drift over millions of steps.
    const T inverse_length = 1 / sqrt(detail::squared_norm(q));
    return detail::tabulate<Vector<T, Size>>(Size, [&](Index i) -> T {
      if (i >= First && i < First + 4) return q[i - First] * inverse_length;
      return x[i] + tangent[i < First ? i : i - 1];
    });
  }

  template <class T>
  Vector<T, tangent_size> minus(const Vector<T, Size>& a, const Vector<T, Size>& b) const {
    const Vector<T, 3> turn =
        quaternion_log(quaternion_product(quaternion_inverse(part<4>(b)), part<4>(a)));
    return detail::tabulate<Vector<T, tangent_size>>(tangent_size, [&](Index i) -> T {
      if (i >= First && i < First + 3) return turn[i - First];
      const Index component = i < First ? i : i + 1;
      return a[component] - b[component];
    });
  }

 private:
  template <int Count, class T, int N>
  static Vector<T, Count> part(const Vector<T, N>& x) {
    return detail::tabulate<Vector<T, Count>>(Count, [&](Index i) { return x[First + i]; });
  }
};

}  // namespace pflow
