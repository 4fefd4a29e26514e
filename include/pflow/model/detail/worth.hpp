/// @file
/// How many independent numbers an observation counts as, which puts its log-likelihood to scale.
#pragma once

#include <pflow/model/observation.hpp>

namespace pflow::detail {

template <class Observation>
using HasWorth = decltype(std::declval<const Observation&>().worth());

template <class Observation>
double worth_of(const Observation& observation) {
  if constexpr (detected<HasWorth, Observation>) {
    return observation.worth();
  } else {
    return static_cast<double>(std::max<Index>(observation.count(), 1));
  }
}

}  // namespace pflow::detail
