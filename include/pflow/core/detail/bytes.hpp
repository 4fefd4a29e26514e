/// @file
/// An integer, `float` or `double` as its bytes, least significant first.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <type_traits>

namespace pflow::detail {

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
inline constexpr bool is_big_endian = true;
#else
inline constexpr bool is_big_endian = false;
#endif

/// Whether every pattern of its bytes is a value, and means the same on every platform.
template <class T>
inline constexpr bool is_raw_number =
    std::is_arithmetic_v<T> && !std::is_same_v<T, bool> && !std::is_same_v<T, long double>;

template <class T>
void to_bytes(const T& value, char* bytes) {
  std::memcpy(bytes, &value, sizeof value);
  if constexpr (is_big_endian) std::reverse(bytes, bytes + sizeof value);
}

template <class T>
T from_bytes(const char* bytes) {
  std::array<char, sizeof(T)> own = {};
  std::memcpy(own.data(), bytes, sizeof(T));
  if constexpr (is_big_endian) std::reverse(own.begin(), own.end());
  T value = 0;
  std::memcpy(&value, own.data(), sizeof value);
  return value;
}

}  // namespace pflow::detail
