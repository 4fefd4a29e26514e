/// @file
/// Where a measurement lies in its distribution. An observation's `chances(p)` says so of each
/// entry.
#pragma once

#include <pflow/math/special.hpp>
#include <pflow/model/measurement.hpp>
#include <pflow/model/observation.hpp>

namespace pflow::detail {

/// P(Z <= z), and P(Z = z), which only counts have.
struct EntryCdf {
  double at_most = 0;
  double equal = 0;
};

template <class Z>
bool is_missing(const Z& z, [[maybe_unused]] Index i) {
  if constexpr (is_reading<Z> || has_own_noise<Z>) {
    return is_missing(z.value, i);
  } else if constexpr (is_incomplete<Z>) {
    return is_nan(z.value(i));
  } else {
    return false;
  }
}

/// Gives a likelihood its distribution function.
template <class Likelihood>
struct WithCdf {
  /// For each entry of the measurement, the probability at the state `x` that it is at most that of
  /// `z`, or NaN if `z` leaves it out. `z` is what `update` takes.
  template <class Z, class S, int N>
  auto cdf(const Z& z, const Vector<S, N>& x) const {
    const auto& likelihood = static_cast<const Likelihood&>(*this);
    likelihood.require_fits(x.size());
    const auto observation = likelihood.observe(z);
    require_density(observation);
    const auto each = observation.chances(as_matrix(Likelihood::Read::read(x)));
    return tabulate<Vector<double, rows_of<decltype(each)>>>(each.size(), [&](Index i) {
      return is_missing(z, i) ? std::numeric_limits<double>::quiet_NaN() : each[i].at_most;
    });
  }
};

}  // namespace pflow::detail
