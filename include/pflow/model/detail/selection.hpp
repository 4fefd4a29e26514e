/// @file
/// Some of the readings of a repeated or joint measurement, so that a gate can judge each.
#pragma once

#include <algorithm>
#include <pflow/core/types.hpp>

namespace pflow::detail {

/// All readings, by default.
struct Selection {
  Span<const Index> omitted;  ///< In order.
  Index also_omitted = -1;
  Index only = -1;

  bool has(Index place) const {
    if (only >= 0) return place == only;
    return place != also_omitted &&
           (omitted.size() == 0 || !std::binary_search(omitted.begin(), omitted.end(), place));
  }
};

template <class Sensor, class Z>
using HasReadings = decltype(Sensor::readings(std::declval<const Z&>()));

/// A repeated or joint likelihood that sees only the selected readings.
template <class Sensor>
struct Selected {
  const Sensor& sensor;
  Selection selection;

  template <class Z>
  auto observe(const Z& z) const {
    return sensor.observe(z, selection);
  }
};

}  // namespace pflow::detail
