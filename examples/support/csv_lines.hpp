/// @file
/// The CSV reader's lowest layer: bytes to lines, and lines to cells.
#pragma once

#include <unicode/unistr.h>

#include <cstdint>
#include <deque>
#include <iosfwd>
#include <string>
#include <vector>

namespace examples::csv {

/// The separator of a file with one column. No line holds it.
inline constexpr char no_separator = '\n';

struct Record {
  std::vector<std::string> cells;  ///< Unquoted and trimmed.
  std::size_t line_count = 1;      ///< More where a quoted cell holds line ends.
  std::string fault;               ///< Why the cells could not be told apart, if so.
  bool blank = false;              ///< No separators or quotes either.

  /// The number of cells up to the last that is not empty.
  std::size_t filled_width() const;
};

/// A window on a text's lines. `offset` counts from the first line not yet dropped.
class Lines {
 public:
  Lines(std::istream& input, std::string name);

  bool has(std::size_t offset);

  /// The record that starts at a line that `has` has found.
  Record split(std::size_t offset, char separator);

  void drop(std::size_t count);

  /// The line's number in the file, from 1.
  std::int64_t number(std::size_t offset) const {
    return dropped_ + static_cast<std::int64_t>(offset) + 1;
  }

  const std::string& name() const { return name_; }

 private:
  bool read_line();
  [[noreturn]] void fail(const std::string& cause) const;

  std::string name_;
  icu::UnicodeString text_;
  std::size_t position_ = 0;  ///< In `text_`, of the first line not yet in the window.
  std::deque<std::string> window_;
  std::int64_t dropped_ = 0;
};

}  // namespace examples::csv
