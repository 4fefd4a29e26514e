/// @file
/// What the text of one CSV cell means.
#pragma once

#include <string_view>

namespace examples::csv {

struct Cell {
  enum class Kind { missing, number, text };

  Kind kind = Kind::text;
  double value = 0;
  char decimal_mark = 0;        ///< '.' or ',', or 0 if it has none.
  bool may_be_grouped = false;  ///< As in "1,234", the mark could also separate thousands.
};

Cell read_cell(std::string_view text);

/// True also of dates and mistyped numbers, which are data rather than the names of columns.
bool starts_like_number(std::string_view text);

/// "inf" or "infinity", with any sign and in any letter case.
bool is_infinity(std::string_view text);

/// True of what stands where a number went wrong: "inf", "#DIV/0!" or "about 12".
bool resembles_value(std::string_view text);

}  // namespace examples::csv
