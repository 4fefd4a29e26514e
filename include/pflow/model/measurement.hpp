/// @file
/// What `update` accepts besides a plain vector or number.
#pragma once

#include <optional>
#include <pflow/model/detail/call.hpp>
#include <pflow/random/gaussian.hpp>
#include <tuple>

namespace pflow {

template <class Value, class... Context>
struct Reading;

namespace detail {

template <class Z>
inline constexpr bool is_reading = false;
template <class Value, class... Context>
inline constexpr bool is_reading<Reading<Value, Context...>> = true;

}  // namespace detail

/// @cond INTERNAL
/// See `nan_as_missing`.
template <class Value>
struct Incomplete {
  Value value;
};
/// @endcond

/// Declares that the NaN entries of `z` were not measured. Without it, a NaN is refused.
template <class Z, std::enable_if_t<!detail::is_reading<Z>, int> = 0>
Incomplete<detail::AsMatrix<Z>> nan_as_missing(const Z& z) {
  return {detail::as_matrix(z)};
}

/// A measurement with more arguments for the measurement function, such as the position of the
/// landmark that was seen: h(x, context...). `Value` is a vector, a number or an `Incomplete`.
template <class Value, class... Context>
struct Reading {
  Reading() = default;
  /// Not explicit, so that `scan.push_back({z, place})` compiles.
  Reading(Value measured, Context... known)
      : value(std::move(measured)), context(std::move(known)...) {}

  Value value{};
  std::tuple<Context...> context;
};

/// A reading keeps copies, and never a view such as `row.head<2>()`.
template <class Value, class... Context>
Reading(Value, Context...) -> Reading<detail::Evaluated<Value>, detail::Evaluated<Context>...>;

/// The same as `Reading(nan_as_missing(value), context...)`.
template <class Value, class... Context>
Reading<Incomplete<detail::AsMatrix<Value>>, Context...> nan_as_missing(
    const Reading<Value, Context...>& reading) {
  return std::apply(
      [&](const Context&... known) {
        return Reading<Incomplete<detail::AsMatrix<Value>>, Context...>(
            nan_as_missing(reading.value), known...);
      },
      reading.context);
}

namespace detail {

template <class Z>
inline constexpr bool is_optional = false;
template <class Value>
inline constexpr bool is_optional<std::optional<Value>> = true;

template <class Z>
inline constexpr bool is_incomplete = false;
template <class Value>
inline constexpr bool is_incomplete<Incomplete<Value>> = true;

template <class Z>
struct EntriesOf {
  using Type = AsMatrix<Z>;
};
template <class Value>
struct EntriesOf<Incomplete<Value>> {
  using Type = Value;
};

template <class Value, class... Context>
struct EntriesOf<Reading<Value, Context...>> : EntriesOf<Value> {};

template <class Z, class Entries = typename EntriesOf<Z>::Type>
using SquareFor = Matrix<EntryOf<Entries>, rows_of<Entries>>;

template <class Noise>
const Noise& require_regular(const Noise& noise, const char* field) {
  require(noise.regular(), field, "singular", "measurement noise must be positive definite");
  return noise;
}

}  // namespace detail

/// See `with_noise`. `Value` is a vector, a number or an `Incomplete`.
template <class Value, class Covariance = detail::SquareFor<Value>>
struct WithNoise {
  Value value;
  detail::GaussianNoiseFor<Covariance> noise;
};

/// @cond INTERNAL
/// Another way to spell the type that `with_noise` makes of a `Reading`.
template <class Value, class... Context, class Covariance>
struct WithNoise<Reading<Value, Context...>, Covariance>
    : Reading<WithNoise<Value, Covariance>, Context...> {
  WithNoise() = default;
  WithNoise(Reading<WithNoise<Value, Covariance>, Context...> reading)
      : Reading<WithNoise<Value, Covariance>, Context...>(std::move(reading)) {}
};
/// @endcond

/// A measurement with its own covariance, or variance, which replaces the likelihood's for this
/// measurement alone. For Student-t noise it is the scale matrix. For a mixture it is the
/// covariance of the heaviest component, and the others widen with it. The rows and columns of
/// missing entries may hold anything. Throws `InvalidArgument` unless the rest is a
/// covariance.
template <class Z, class M>
WithNoise<detail::Evaluated<Z>, detail::AsMatrix<M>> with_noise(const Z& z, const M& covariance) {
  const char* const field = "the measurement's covariance";
  auto matrix = detail::as_matrix(covariance);
  if constexpr (detail::is_incomplete<Z>) {
    const Index size = std::min({z.value.size(), matrix.rows(), matrix.cols()});
    for (Index i = 0; i < size; ++i) {
      if (!detail::is_nan(z.value(i))) continue;
      for (Index j = 0; j < size; ++j) matrix(i, j) = matrix(j, i) = i == j ? 1 : 0;
    }
  }
  return {z, detail::GaussianNoiseFor<M>(matrix, field)};
}

/// The same as `Reading(with_noise(value, covariance), context...)`.
template <class Value, class... Context, class M>
Reading<WithNoise<Value, detail::AsMatrix<M>>, Context...> with_noise(
    const Reading<Value, Context...>& reading, const M& covariance) {
  return std::apply(
      [&](const Context&... known) {
        return Reading<WithNoise<Value, detail::AsMatrix<M>>, Context...>(
            with_noise(reading.value, covariance), known...);
      },
      reading.context);
}

namespace detail {

template <class Z>
inline constexpr bool has_own_noise = false;
template <class Value, class Covariance>
inline constexpr bool has_own_noise<WithNoise<Value, Covariance>> = true;

template <class Value, class... Context, class Covariance>
inline constexpr bool is_reading<WithNoise<Reading<Value, Context...>, Covariance>> = true;

template <class Value, class Covariance>
struct EntriesOf<WithNoise<Value, Covariance>> : EntriesOf<Value> {};

template <class Z>
void refuse_own_noise() {
  static_assert(!has_own_noise<Z>,
                "pflow: with_noise needs a gaussian_likelihood with a constant covariance, a "
                "student_t_likelihood or a mixture_likelihood, so give any other its noise through "
                "a Reading.");
}

inline constexpr const char* finite_or_missing = "it must be finite, or NaN if it was not measured";
inline constexpr const char* finite_or_wrapped =
    "it must be finite; wrap it in nan_as_missing to leave entries out";

}  // namespace detail
}  // namespace pflow
