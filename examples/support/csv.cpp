#include "support/csv.hpp"

#include <fmt/format.h>

#include <cerrno>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "support/csv_cell.hpp"
#include "support/csv_header.hpp"
#include "support/csv_lines.hpp"
#include "support/text.hpp"

namespace examples {
namespace {

std::string mark_name(char mark) { return mark == ',' ? "comma" : "point"; }

/// Follows a column that may count the steps of a series, as years do.
class EvenSteps {
 public:
  /// How many steps `text` lies after the last value: from 1 to 1 + `may_skip`. Nothing unless all
  /// earlier values were evenly spaced numbers, and at least two.
  std::optional<std::int64_t> advance(const std::string& text, std::int64_t may_skip) {
    const csv::Cell cell = csv::read_cell(text);
    even_ = even_ && cell.kind == csv::Cell::Kind::number;
    const double change = cell.value - std::exchange(last_, cell.value);
    if (++count_ == 2) spacing_ = change;
    if (!even_ || count_ <= 2) return std::nullopt;
    // The slack is for rounded times, such as months in years to two decimals.
    const double steps = std::round(change / spacing_);
    even_ = std::abs(change / spacing_ - steps) < 0.2 && steps >= 1 &&
            steps <= static_cast<double>(1 + may_skip);
    if (!even_) return std::nullopt;
    return static_cast<std::int64_t>(steps);
  }

 private:
  std::int64_t count_ = 0;
  double last_ = 0;
  double spacing_ = 0;
  bool even_ = true;
};

}  // namespace

class CsvReader::Table {
 public:
  Table(std::istream& input, const std::string& name, const CsvColumns& columns)
      : lines_(input, name),
        header_(csv::take_header(lines_, columns)),
        kind_(columns.kind),
        may_be_infinite_(columns.may_be_infinite),
        line_(lines_.number(0) - 1),
        decimal_mark_(find_decimal_mark()) {}

  bool next() {
    if (!upcoming_ && !find_row()) {
      if (cells.empty()) fail("no rows follow the header");
      return false;
    }
    if (missing_steps_ > 0) {
      --missing_steps_;
      label.clear();
      cells.assign(header_.chosen.size(), std::nullopt);
    } else {
      read_row(*upcoming_);
      if (header_.label < header_.width) label = upcoming_->cells[header_.label];
      upcoming_.reset();
    }
    return true;
  }

  const std::vector<std::string>& names() const { return header_.names; }

  [[noreturn]] void fail(const std::string& cause) const {
    throw CsvError(lines_.name(), line_, cause);
  }

  [[noreturn]] void fail(std::size_t column, const std::string& cause) const {
    fail(fmt::format("column {} ({}) {}", header_.chosen.at(column) + 1,
                     excerpt(header_.names[column]), cause));
  }

  const std::string& label_name() const { return header_.label_name; }

  std::vector<std::optional<double>> cells;
  std::string label;

 private:
  /// Finds the next row that holds something, and the steps that empty rows before it stand for.
  bool find_row() {
    std::int64_t first_blank_line = 0;
    std::int64_t first_empty_row = 0;
    std::int64_t empty_rows = 0;
    while (!upcoming_) {
      if (!lines_.has(0)) return false;
      line_ = lines_.number(0);
      csv::Record record = lines_.split(0, header_.separator);
      if (!record.fault.empty()) fail(record.fault);
      lines_.drop(record.line_count);
      // In a file of one column, "" is how programs write a missing value.
      const bool quoted_gap = header_.width == 1 && record.cells.size() == 1;
      if (record.blank) {
        if (first_blank_line == 0) first_blank_line = line_;
      } else if (record.filled_width() > 0 || quoted_gap) {
        upcoming_ = std::move(record);
      } else if (empty_rows++ == 0) {
        first_empty_row = line_;
      }
    }
    if (first_blank_line != 0 && header_.width == 1) {
      throw CsvError(lines_.name(), first_blank_line,
                     "with one column, a blank line may or may not be a missing value; write NA "
                     "there, or delete the line");
    }
    missing_steps_ = steps_among(empty_rows, first_empty_row);
    return true;
  }

  std::int64_t steps_among(std::int64_t empty_rows, std::int64_t first_line) {
    if (kind_ == CsvColumns::Kind::all || header_.width == 1) return empty_rows;
    if (kind_ == CsvColumns::Kind::named) return 0;
    const std::optional<std::int64_t> steps =
        first_column_.advance(upcoming_->cells.front(), empty_rows);
    if (empty_rows == 0 || cells.empty()) return 0;
    if (steps && header_.chosen.front() != 0) return *steps - 1;
    throw CsvError(lines_.name(), first_line,
                   "a row of empty cells may or may not be a missing value; write NA in the "
                   "column " +
                       excerpt(header_.names.front()) + ", or delete the row");
  }

  /// The mark of the first number in the opening rows that leaves no doubt, or 0.
  char find_decimal_mark() {
    for (std::size_t offset = 0; offset < csv_limits::opening_lines && lines_.has(offset);) {
      const csv::Record record = lines_.split(offset, header_.separator);
      if (!record.fault.empty()) break;
      offset += record.line_count;
      for (const std::size_t position : header_.chosen) {
        if (position >= record.cells.size()) continue;
        const csv::Cell cell = csv::read_cell(record.cells[position]);
        if (cell.decimal_mark != 0 && !cell.may_be_grouped) return cell.decimal_mark;
      }
    }
    return 0;
  }

  void read_row(const csv::Record& record) {
    if (record.cells.size() < header_.width || record.filled_width() > header_.width) {
      fail("the row must have as many cells as the header, " + std::to_string(header_.width) +
           ", but has " + std::to_string(record.cells.size()));
    }
    const std::string first = lower_case(record.cells.front());
    if (first == "total" || first == "totals" || first == "sum") {
      fail("a row of totals is not data; delete it");
    }
    cells.clear();
    for (std::size_t column = 0; column < header_.chosen.size(); ++column) {
      cells.push_back(read_value(column, record.cells[header_.chosen[column]]));
    }
  }

  std::optional<double> read_value(std::size_t column, const std::string& text) {
    const csv::Cell cell = csv::read_cell(text);
    if (cell.kind == csv::Cell::Kind::missing) return std::nullopt;
    if (cell.kind == csv::Cell::Kind::text) {
      if (column == may_be_infinite_ && csv::is_infinity(text)) return std::nullopt;
      fail(column, "holds " + excerpt(text) + ", which is not a finite number or NA");
    }
    if (cell.decimal_mark == 0 || cell.decimal_mark == decimal_mark_) return cell.value;

    if (decimal_mark_ != 0) {
      fail(column, "holds " + excerpt(text) + ", but other numbers have a decimal " +
                       mark_name(decimal_mark_));
    }
    const char usual_mark = header_.separator == ';' ? ',' : '.';
    if (cell.may_be_grouped && cell.decimal_mark != usual_mark) {
      fail(column, "holds " + excerpt(text) + ", whose " + mark_name(cell.decimal_mark) +
                       " could mark decimals or thousands; write numbers with a decimal " +
                       mark_name(usual_mark) + " and no thousands separator");
    }
    decimal_mark_ = cell.decimal_mark;
    return cell.value;
  }

  csv::Lines lines_;
  csv::Header header_;
  CsvColumns::Kind kind_;
  std::optional<std::size_t> may_be_infinite_;
  std::int64_t line_;
  char decimal_mark_;
  std::optional<csv::Record> upcoming_;
  std::int64_t missing_steps_ = 0;  ///< Still to give before `upcoming_`.
  EvenSteps first_column_;
};

CsvReader::CsvReader(const std::string& path, const CsvColumns& columns) {
  std::error_code ignored;
  if (std::filesystem::is_directory(path, ignored)) throw CsvError(path, 0, std::strerror(EISDIR));
  std::ifstream file(path, std::ios::binary);
  if (!file) throw CsvError(path, 0, std::strerror(errno));
  table_ = std::make_unique<Table>(file, path, columns);
}

CsvReader::CsvReader(std::istream& input, const std::string& name, const CsvColumns& columns)
    : table_(std::make_unique<Table>(input, name, columns)) {}

CsvReader::~CsvReader() = default;

bool CsvReader::next() { return table_->next(); }

const std::vector<std::string>& CsvReader::names() const { return table_->names(); }

const std::vector<std::optional<double>>& CsvReader::cells() const { return table_->cells; }

const std::string& CsvReader::label() const { return table_->label; }

const std::string& CsvReader::label_name() const { return table_->label_name(); }

double CsvReader::number(std::size_t column) const {
  const std::optional<double>& cell = cells().at(column);
  if (!cell) table_->fail(column, "must have a value");
  return *cell;
}

int CsvReader::integer(std::size_t column, int least, int most) const {
  const double value = number(column);
  if (value != std::floor(value) || value < least || value > most) {
    table_->fail(column, fmt::format("is {}, but it must be a whole number from {} to {}", value,
                                     least, most));
  }
  return static_cast<int>(value);
}

void CsvReader::fail(const std::string& cause) const { table_->fail(cause); }

}  // namespace examples
