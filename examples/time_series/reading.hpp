/// @file
/// Reads a series from a CSV file, in the order and with the gaps that its time column gives.
#pragma once

#include "time_series/series.hpp"

namespace series {

/// An empty `column` is the last. With `rows_are_steps` the first column is not looked at.
Series read_series(const std::string& path, const std::string& column, bool rows_are_steps);

Values without_gaps(Values values);

}  // namespace series
