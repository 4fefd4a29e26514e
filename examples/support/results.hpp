/// @file
/// Rows of results, printed as JSON for scripts or as a table for people.
#pragma once

#include <cstdint>
#include <iosfwd>
#include <string>
#include <utility>
#include <variant>
#include <vector>

namespace examples {

/// Named values, in the order in which they were first set.
class Row {
 public:
  using Value = std::variant<std::string, std::int64_t, double>;

  Row& text(const std::string& key, const std::string& value) { return set(key, value); }
  Row& integer(const std::string& key, std::int64_t value) { return set(key, value); }
  Row& real(const std::string& key, double value) { return set(key, value); }

  /// Null if the row has no such value.
  const Value* find(const std::string& key) const;

  const std::vector<std::pair<std::string, Value>>& values() const { return values_; }

 private:
  Row& set(const std::string& key, Value value);

  std::vector<std::pair<std::string, Value>> values_;
};

/// How a table shows one key.
struct Column {
  std::string key;
  std::string title;
  int decimals = 3;
  double scale = 1;  ///< Multiplies real values: 1000 shows seconds as milliseconds.
};

/// One column of a table, as text.
struct FormattedColumn {
  std::string title;
  std::vector<std::string> cells;
  bool numeric = false;
};

/// An absent or NaN value becomes "-", and a column whose key no row has is left out.
std::vector<FormattedColumn> format_table(const std::vector<Column>& columns,
                                          const std::vector<Row>& rows);

void print_table(std::ostream& out, const std::vector<Column>& columns,
                 const std::vector<Row>& rows);

/// One line with every value in full precision. JSON has no NaN or infinity: they become null.
void print_json(std::ostream& out, const Row& row);

/// A file that the program wrote, unless `path` is empty.
struct Written {
  std::string subject;  ///< Such as "The report is".
  std::string path;
};

/// How a program ends: the rows as JSON, or the caption, the table and where the files are.
void print_results(std::ostream& out, bool json, const std::string& caption,
                   const std::vector<Column>& columns, const std::vector<Row>& rows,
                   const std::vector<Written>& files = {});

}  // namespace examples
