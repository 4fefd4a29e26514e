/// @file
/// How large a measurement's noise would be at a given state, on the scale of a chi-squared number.
#pragma once

#include <pflow/core/report.hpp>
#include <pflow/model/observation.hpp>

namespace pflow::detail {

template <class Observation>
using HasMisfit = std::enable_if_t<Observation::has_misfit>;
template <class Observation, class Visit>
using HasParts = decltype(std::declval<const Observation&>().for_each_part(std::declval<Visit>()));

/// Whether any part knows the law of its noise. A log-density does not.
template <class Observation>
inline constexpr bool has_misfit = detected<HasMisfit, Plain<Observation>>;

/// Calls `visit(part, read)` for each independent part; `read(p)` gives the part's components.
template <class Observation, class Visit>
void for_each_part(const Observation& observation, const Visit& visit) {
  if constexpr (detected<HasParts, Observation, Visit>) {
    observation.for_each_part(visit);
  } else {
    visit(observation, [](const auto& p) { return p; });
  }
}

/// The sum over the parts that know their law, which is about chi-squared if `p` is read from the
/// true state. It takes no derivatives.
template <class Observation, class P>
Innovation misfit_at(const Observation& observation, const P& p) {
  Innovation sum;
  detail::for_each_part(observation, [&](const auto& part, [[maybe_unused]] const auto& read) {
    if constexpr (has_misfit<decltype(part)>) {
      sum.squared_distance += part.misfit(read(p));
      sum.degrees_of_freedom += part.count();
    }
  });
  return sum;
}

}  // namespace pflow::detail
