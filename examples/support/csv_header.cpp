#include "support/csv_header.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "support/csv_cell.hpp"
#include "support/text.hpp"

namespace examples::csv {
namespace {

/// A line that might be the header, split at a separator that it holds.
struct Candidate {
  std::size_t offset;
  char separator;
  Record record;
};

bool in_opening(Lines& lines, std::size_t offset) {
  return offset < csv_limits::opening_lines && lines.has(offset);
}

/// The ways to split a line, with the comma last because it is also a decimal mark.
std::vector<Candidate> candidates_at(Lines& lines, std::size_t offset) {
  std::vector<Candidate> candidates;
  for (const char separator : {'\t', ';', ',', no_separator}) {
    if (separator == no_separator && !candidates.empty()) break;
    Record record = lines.split(offset, separator);
    if (!record.fault.empty() || (record.cells.size() < 2 && separator != no_separator)) continue;
    record.cells.resize(record.filled_width());
    candidates.push_back({offset, separator, std::move(record)});
  }
  // A stray tab after "a,b" does not make the tab the separator.
  std::stable_partition(candidates.begin(), candidates.end(),
                        [](const Candidate& each) { return each.record.cells.size() > 1; });
  return candidates;
}

Header accept(Lines& lines, const Candidate& candidate, const std::vector<std::size_t>& chosen) {
  Header header{candidate.separator, candidate.record.cells.size(), chosen, {}};
  while (std::count(chosen.begin(), chosen.end(), header.label) > 0) ++header.label;
  if (header.label < header.width) header.label_name = candidate.record.cells[header.label];
  for (const std::size_t position : chosen)
    header.names.push_back(candidate.record.cells[position]);
  lines.drop(candidate.offset + candidate.record.line_count);
  return header;
}

/// NumPy writes its header behind a "#". A name in Latin-1 is broken alike in a flag and a file.
std::string comparable(std::string_view name) {
  if (!name.empty() && name.front() == '#') name = trim(name.substr(1));
  return lower_case(printable(name));
}

bool is_numbered(const std::string& name, const std::vector<std::string>& stems) {
  const std::size_t length = name.find_last_not_of("0123456789") + 1;
  return length < name.size() && std::count(stems.begin(), stems.end(), name.substr(0, length)) > 0;
}

Header take_named(Lines& lines, const CsvColumns& columns) {
  const std::vector<std::string>& names = columns.names;
  std::vector<std::string> fewest_absent = names;
  std::size_t nearest = 0;
  for (std::size_t offset = 0; in_opening(lines, offset); ++offset) {
    for (const Candidate& candidate : candidates_at(lines, offset)) {
      std::vector<std::string> cells;
      for (const std::string& cell : candidate.record.cells) cells.push_back(comparable(cell));
      std::vector<std::size_t> chosen;
      std::vector<std::string> absent;
      for (const std::string& name : names) {
        const auto found = std::find(cells.begin(), cells.end(), comparable(name));
        chosen.push_back(static_cast<std::size_t>(found - cells.begin()));
        if (found == cells.end()) absent.push_back(name);
      }
      if (absent.size() < fewest_absent.size()) {
        fewest_absent = absent;
        nearest = offset;
      }
      if (!absent.empty()) continue;
      std::vector<std::string> wanted = names;
      for (std::size_t position = 0; position < cells.size(); ++position) {
        if (!is_numbered(cells[position], columns.numbered)) continue;
        chosen.push_back(position);
        wanted.push_back(cells[position]);
      }
      for (const std::string& name : wanted) {
        if (std::count(cells.begin(), cells.end(), comparable(name)) == 1) continue;
        throw CsvError(lines.name(), lines.number(offset),
                       "two columns are named " + excerpt(name));
      }
      return accept(lines, candidate, chosen);
    }
  }
  throw CsvError(
      lines.name(), lines.number(nearest),
      fewest_absent.size() < names.size()
          ? fmt::format("the header has no column named {}", fmt::join(fewest_absent, " or "))
          : fmt::format("no header with the columns {} is in the first {} lines (with commas, "
                        "semicolons or tabs between them)",
                        fmt::join(names, ", "), csv_limits::opening_lines));
}

bool is_text(const std::string& cell) { return read_cell(cell).kind == Cell::Kind::text; }

bool holds_names(const Record& record) {
  return !record.cells.empty() && is_text(record.cells.back()) &&
         std::none_of(record.cells.begin(), record.cells.end(), starts_like_number);
}

bool holds_only_numbers(const Record& record) {
  return !record.cells.empty() && std::none_of(record.cells.begin(), record.cells.end(), is_text);
}

/// How much the first row below a candidate looks like its data.
enum class Fit { none, faulty_data, data };

Fit fit_below(Lines& lines, const Candidate& candidate) {
  const std::size_t width = candidate.record.cells.size();
  for (std::size_t offset = candidate.offset + candidate.record.line_count;
       in_opening(lines, offset); ++offset) {
    const Record row = lines.split(offset, candidate.separator);
    if (row.fault.empty() && row.filled_width() == 0) continue;
    if (row.fault.empty() && row.cells.size() >= width && row.filled_width() <= width &&
        !is_text(row.cells[width - 1])) {
      return Fit::data;
    }
    const bool has_number = std::any_of(row.cells.begin(), row.cells.end(), starts_like_number);
    return has_number || !row.fault.empty() ? Fit::faulty_data : Fit::none;
  }
  return Fit::faulty_data;
}

/// A faulty first value must not pass for the header, with the real header as its title.
bool is_faulty_row_of(const Candidate& row, const Candidate& header) {
  return row.offset == header.offset + header.record.line_count &&
         row.record.cells.size() == header.record.cells.size() &&
         resembles_value(row.record.cells.back());
}

/// Without names to look for, the header is the first row of names that has data below it. If
/// there is none, one with faulty data below it lets the reader say what the fault is.
Candidate find_unnamed(Lines& lines) {
  std::optional<Candidate> fallback;
  std::optional<Candidate> above;
  std::size_t offset = 0;
  for (; in_opening(lines, offset); ++offset) {
    bool reached_data = false;
    for (const Candidate& candidate : candidates_at(lines, offset)) {
      reached_data = reached_data || holds_only_numbers(candidate.record);
      if (!holds_names(candidate.record)) continue;
      const Fit fit = fit_below(lines, candidate);
      if (fit == Fit::data)
        return above && is_faulty_row_of(candidate, *above) ? *above : candidate;
      above = candidate;
      const bool widest =
          !fallback || candidate.record.cells.size() > fallback->record.cells.size();
      if (fit == Fit::faulty_data && widest) fallback = candidate;
    }
    if (reached_data) break;
  }
  if (fallback) return *fallback;
  if (in_opening(lines, offset)) {
    throw CsvError(lines.name(), lines.number(offset),
                   "these numbers need a header above them, with a name for each column that does "
                   "not start with a digit");
  }
  throw CsvError(lines.name(), 1,
                 "no header with numbers below it is in the first " +
                     std::to_string(csv_limits::opening_lines) + " lines");
}

}  // namespace

Header take_header(Lines& lines, const CsvColumns& columns) {
  if (!lines.has(0)) throw CsvError(lines.name(), 0, "the file is empty");
  if (!columns.names.empty()) return take_named(lines, columns);

  const Candidate candidate = find_unnamed(lines);
  const std::size_t width = candidate.record.cells.size();
  if (columns.kind == CsvColumns::Kind::last) return accept(lines, candidate, {width - 1});
  if (width != columns.count) {
    throw CsvError(lines.name(), lines.number(candidate.offset),
                   "the header must have " + std::to_string(columns.count) + " columns, but has " +
                       std::to_string(width));
  }
  std::vector<std::size_t> chosen;
  for (std::size_t position = 0; position < width; ++position) chosen.push_back(position);
  return accept(lines, candidate, chosen);
}

}  // namespace examples::csv
