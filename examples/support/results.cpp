#include "support/results.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <ostream>

#include "support/text.hpp"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The examples find their gaps with std::isnan. Build them without -ffast-math."
#endif

namespace examples {
namespace {

std::string format_cell(const Row::Value* value, const Column& column) {
  if (value == nullptr) return "-";
  if (const auto* text = std::get_if<std::string>(value)) return printable(*text);
  if (const auto* integer = std::get_if<std::int64_t>(value)) return std::to_string(*integer);
  const double real = std::get<double>(*value) * column.scale;
  if (std::isnan(real)) return "-";
  return std::abs(real) < 1e9 ? fmt::format("{:.{}f}", real, column.decimals)
                              : fmt::format("{:.2e}", real);
}

}  // namespace

const Row::Value* Row::find(const std::string& key) const {
  for (const auto& [name, value] : values_) {
    if (name == key) return &value;
  }
  return nullptr;
}

Row& Row::set(const std::string& key, Value value) {
  for (auto& [name, old_value] : values_) {
    if (name != key) continue;
    old_value = std::move(value);
    return *this;
  }
  values_.emplace_back(key, std::move(value));
  return *this;
}

std::vector<FormattedColumn> format_table(const std::vector<Column>& columns,
                                          const std::vector<Row>& rows) {
  std::vector<FormattedColumn> table;
  for (const Column& column : columns) {
    FormattedColumn formatted{printable(column.title), {}};
    bool used = false;
    for (const Row& row : rows) {
      const Row::Value* value = row.find(column.key);
      formatted.cells.push_back(format_cell(value, column));
      if (value == nullptr) continue;
      used = true;
      if (!std::holds_alternative<std::string>(*value)) formatted.numeric = true;
    }
    if (used) table.push_back(std::move(formatted));
  }
  return table;
}

void print_table(std::ostream& out, const std::vector<Column>& columns,
                 const std::vector<Row>& rows) {
  std::vector<std::string> lines(rows.size() + 2);
  for (const FormattedColumn& column : format_table(columns, rows)) {
    std::size_t width = character_count(column.title);
    for (const std::string& cell : column.cells) width = std::max(width, character_count(cell));
    const auto append = [&](std::string& line, const std::string& cell) {
      line += column.numeric ? fmt::format("{:>{}}  ", cell, width)
                             : fmt::format("{:<{}}  ", cell, width);
    };
    append(lines[0], column.title);
    append(lines[1], std::string(width, '-'));
    for (std::size_t i = 0; i < rows.size(); ++i) append(lines[i + 2], column.cells[i]);
  }
  for (const std::string& line : lines) {
    out << line.substr(0, line.find_last_not_of(' ') + 1) << '\n';
  }
}

void print_json(std::ostream& out, const Row& row) {
  using Json = nlohmann::ordered_json;
  Json object = Json::object();
  for (const auto& entry : row.values()) {
    std::visit([&](const auto& value) { object[entry.first] = value; }, entry.second);
  }
  out << object.dump(-1, ' ', false, Json::error_handler_t::replace) << '\n' << std::flush;
}

void print_results(std::ostream& out, bool json, const std::string& caption,
                   const std::vector<Column>& columns, const std::vector<Row>& rows,
                   const std::vector<Written>& files) {
  if (json) {
    for (const Row& row : rows) print_json(out, row);
    return;
  }
  out << caption << "\n\n";
  print_table(out, columns, rows);
  for (const Written& file : files) {
    if (!file.path.empty()) out << '\n' << file.subject << " in " << printable(file.path) << '\n';
  }
}

}  // namespace examples
