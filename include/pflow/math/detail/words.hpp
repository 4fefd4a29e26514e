/// @file
/// Lanes of 64-bit integers, and the bits of numbers.
#pragma once

#include <cstdint>
#include <cstring>
#include <pflow/math/lane.hpp>

namespace pflow::detail {

/// The same bits as another number or register of that size.
template <class To, class From>
PFLOW_INLINE To with_bits_of(const From& from) {
  if constexpr (is_register_pair<To>) {
    using Half = decltype(To::low);
    return {with_bits_of<Half>(from.low), with_bits_of<Half>(from.high)};
  } else if constexpr (std::is_class_v<To>) {
    typename To::register_type to;
    std::memcpy(&to, &from.data, sizeof to);
    return to;
  } else {
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
  }
}

/// A register, or a pair, of the size of `R` that holds numbers of type `S`.
template <class S, class R>
struct Retyped {
  using Type = S;
};

template <class S, class R>
struct Retyped<S, RegisterPair<R>> {
  using Type = RegisterPair<typename Retyped<S, R>::Type>;
};

#if PFLOW_HAS_XSIMD
template <class S, class Other, class Arch>
struct Retyped<S, xsimd::batch<Other, Arch>> {
  using Type = xsimd::batch<S, Arch>;
};

template <class S, class Other, int Width>
struct Retyped<S, Lane<Other, Width>> : Retyped<S, Register<Other, Width>> {};
#endif

/// An integer for each `double` in `T`.
template <class T>
using WordsOf = typename Retyped<std::uint64_t, T>::Type;

template <class T>
PFLOW_INLINE WordsOf<T> bits_of(const T& x) {
  if constexpr (width_of<T> == 1) {
    return with_bits_of<WordsOf<T>>(x);
  } else {
    return with_bits_of<WordsOf<T>>(x.batch());
  }
}

template <class T>
PFLOW_INLINE T from_bits(const WordsOf<T>& bits) {
  if constexpr (width_of<T> == 1) {
    return with_bits_of<T>(bits);
  } else {
    return T(with_bits_of<typename T::Batch>(bits));
  }
}

template <class Words>
PFLOW_INLINE Words load_words(const std::uint64_t* from) {
  if constexpr (std::is_class_v<Words>) {
    return Words::load_unaligned(from);
  } else {
    return *from;
  }
}

template <class Words>
PFLOW_INLINE void store_words(const Words& words, std::uint64_t* to) {
  if constexpr (std::is_class_v<Words>) {
    words.store_unaligned(to);
  } else {
    *to = words;
  }
}

}  // namespace pflow::detail
