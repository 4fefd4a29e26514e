/// @file
/// One run as a grid of maps: a row for each filter, and a column for each beacon.
#pragma once

#include "ring/case.hpp"

namespace ring {

/// An `<svg>` element, which is also a whole SVG file.
std::string picture(const Run& run);

/// Says in a few sentences what the filters were given.
std::string caption();

}  // namespace ring
