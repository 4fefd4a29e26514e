/// @file
/// Finds a CSV file's header among any title lines, and with it the separator.
#pragma once

#include <string>
#include <vector>

#include "support/csv.hpp"
#include "support/csv_lines.hpp"

namespace examples::csv {

struct Header {
  char separator = no_separator;
  std::size_t width = 0;            ///< Without the empty cells that trailing separators make.
  std::vector<std::size_t> chosen;  ///< The positions of the columns to read.
  std::vector<std::string> names;   ///< Their names.
  std::size_t label = 0;            ///< The position of the first column that is not chosen.
  std::string label_name{};
};

/// Drops the header and all above it from `lines`.
Header take_header(Lines& lines, const CsvColumns& columns);

}  // namespace examples::csv
