/// @file
/// A reader for tables of numbers, as people and spreadsheets save them.
///
/// It takes UTF-8 and other supersets of ASCII, or UTF-16 with a byte-order mark; any line ends;
/// commas, semicolons or tabs between cells; quotes; decimal points or decimal commas; blank rows;
/// and title lines above the header, which is required. A cell that is empty, NA, N/A, #N/A, NaN
/// or null, in any letter case, is missing. Everything else is refused with file, line and cause,
/// as are the things that could be read in two ways:
/// - "1,234" (or "1.234" among semicolons), unless another number shows the decimal mark;
/// - a blank line before a value in a file of one column;
/// - a row of bare separators inside a series, unless its first column shows what that is.
#pragma once

#include <cstdint>
#include <iosfwd>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace examples {

namespace csv_limits {

inline constexpr double file_bytes = 1e9;
inline constexpr std::size_t row_length = 65'536;
inline constexpr std::int64_t lines = 10'000'000;
/// The header, and a number that settles a doubtful decimal mark, must be among these first lines.
inline constexpr std::size_t opening_lines = 200;

}  // namespace csv_limits

/// Says "<file>:<line>: <cause>", or "<file>: <cause>" if `line` is 0.
class CsvError : public std::runtime_error {
 public:
  CsvError(const std::string& file, std::int64_t line, const std::string& cause)
      : std::runtime_error(file + (line > 0 ? ':' + std::to_string(line) : "") + ": " + cause) {}
};

/// Which columns to read. The others may hold any text.
///
/// A row of bare separators is how spreadsheets save a blank row, and below the data it is ignored.
/// Above a row of data, it is a step without a measurement with `all` and in a file of one column.
/// With `named` it is ignored, since such rows carry their own keys. In a series it is a missing
/// value if an evenly spaced first column skips a step there, and ignored if that skips none.
struct CsvColumns {
  enum class Kind { named, series, all, last };

  /// These columns in this order, wherever they stand and in any letter case.
  /// After them come any columns that have one of the `numbered` names and then digits, as "x12".
  static CsvColumns named(std::vector<std::string> names, std::vector<std::string> numbered = {}) {
    return {Kind::named, std::move(names), 0, std::move(numbered)};
  }
  /// One column by its name, whose rows are the steps of a series.
  static CsvColumns series(const std::string& name) { return {Kind::series, {name}, 0}; }
  /// Every column, of which there must be `count`. No name may start like a number.
  static CsvColumns all(std::size_t count) { return {Kind::all, {}, count}; }
  /// The last column, as a series. No name may start like a number.
  static CsvColumns last() { return {Kind::last, {}, 0}; }

  Kind kind;
  std::vector<std::string> names;
  std::size_t count;
  std::vector<std::string> numbered = {};
  /// A chosen column in which an infinity is missing too, as a laser's range without a return.
  std::optional<std::size_t> may_be_infinite = {};
};

/// Gives one row at a time. Every failure is a `CsvError`.
class CsvReader {
 public:
  CsvReader(const std::string& path, const CsvColumns& columns);
  /// `name` stands for the stream in messages.
  CsvReader(std::istream& input, const std::string& name, const CsvColumns& columns);
  ~CsvReader();

  /// Moves to the next row, or gives false at the end. A file without any row is refused.
  bool next();

  /// The chosen columns' names, as the file spells them.
  const std::vector<std::string>& names() const;

  /// The chosen columns of the current row. Each is finite, or missing.
  const std::vector<std::optional<double>>& cells() const;

  /// The current row's text in the first column that is not chosen, and that column's name. Both
  /// are empty if there is none.
  const std::string& label() const;
  const std::string& label_name() const;

  /// `cells()[column]`, which must not be missing.
  double number(std::size_t column) const;

  /// `cells()[column]`, which must be a whole number from `least` to `most`.
  int integer(std::size_t column, int least, int most) const;

  /// Refuses the current row for a reason of the caller's.
  [[noreturn]] void fail(const std::string& cause) const;

 private:
  class Table;
  std::unique_ptr<Table> table_;
};

}  // namespace examples
