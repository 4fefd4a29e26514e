#include "time_series/reading.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <ctime>
#include <numeric>
#include <optional>
#include <set>

#include "support/csv.hpp"
#include "support/csv_cell.hpp"
#include "support/text.hpp"

namespace series {
namespace {

using Labels = std::vector<std::string>;

constexpr double day = 86'400;

constexpr const char* date_formats[] = {"%Y-%m-%d", "%Y/%m/%d", "%Y%m%d",    "%Y-%m",    "%Y/%m",
                                        "%Y%m",     "%d/%m/%Y", "%m/%d/%Y",  "%d.%m.%Y", "%d-%m-%Y",
                                        "%m/%Y",    "%d/%m/%y", "%m/%d/%y",  "%d.%m.%y", "%d %b %Y",
                                        "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %Y",    "%b-%y"};

/// A time of day may follow the date.
std::optional<std::tm> read_date(const std::string& text, const char* format) {
  // Digits alone are a date only at their full length: 20001 is a number.
  const bool digits = text.find_first_not_of("0123456789") == std::string::npos;
  if (digits && text.size() != std::string(format).size() + 2) return std::nullopt;
  std::tm date{};
  date.tm_mday = 1;
  const char* const rest = strptime(text.c_str(), format, &date);
  if (rest == nullptr || date.tm_year < 1600 - 1900 || date.tm_year > 2200 - 1900)
    return std::nullopt;
  if (*rest == 0) return date;
  if (*rest != ' ' && *rest != 'T') return std::nullopt;
  for (const char* clock : {"%I:%M:%S %p", "%I:%M %p", "%H:%M:%S", "%H:%M"}) {
    if (strptime(rest + 1, clock, &date) != nullptr) return date;
  }
  return std::nullopt;
}

/// In months if no two share one. Otherwise in seconds, which leave out weekends if the dates do.
std::optional<Values> times_of_dates(const Labels& labels, const char* format) {
  Values months, seconds, working_seconds;
  bool weekends = false;
  for (const std::string& label : labels) {
    std::optional<std::tm> date = read_date(label, format);
    if (!date) return std::nullopt;
    months.push_back(12.0 * date->tm_year + date->tm_mon);
    seconds.push_back(static_cast<double>(timegm(&*date)));
    weekends = weekends || date->tm_wday == 0 || date->tm_wday == 6;
    // 1 January 1970 was a Thursday.
    working_seconds.push_back(seconds.back() -
                              2 * day * std::floor((seconds.back() / day + 3) / 7));
  }
  if (std::set(months.begin(), months.end()).size() == months.size()) return months;
  return weekends ? seconds : working_seconds;
}

std::optional<Values> times_of_numbers(const Labels& labels) {
  Values times;
  for (const std::string& label : labels) {
    const examples::csv::Cell cell = examples::csv::read_cell(label);
    if (cell.kind != examples::csv::Cell::Kind::number) return std::nullopt;
    times.push_back(cell.value);
  }
  return times;
}

/// The step of each time, from 0 for the earliest. Nothing if they repeat or are unevenly spaced.
std::optional<Values> steps_of(const Values& times) {
  std::vector<std::size_t> order(times.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](auto a, auto b) { return times[a] < times[b]; });
  Values gaps;
  for (std::size_t k = 1; k < order.size(); ++k)
    gaps.push_back(times[order[k]] - times[order[k - 1]]);
  const double least = *std::min_element(gaps.begin(), gaps.end());
  // Times may be rounded, as months in years to two decimals are, so the single steps are averaged.
  double sum = 0;
  double singles = 0;
  for (const double gap : gaps) {
    sum += gap < 1.5 * least ? gap : 0;
    singles += gap < 1.5 * least ? 1 : 0;
  }
  if (singles == 0) return std::nullopt;
  Values steps(times.size());
  for (std::size_t k = 0; k < gaps.size(); ++k) {
    const double count = gaps[k] * singles / sum;
    if (!std::isfinite(count) || std::abs(count - std::round(count)) > 0.2) return std::nullopt;
    steps[order[k + 1]] = steps[order[k]] + std::round(count);
  }
  return steps;
}

bool names_a_time(const std::string& name) {
  static const std::set<std::string> names{"year",  "quarter", "month",  "week",      "day",
                                           "date",  "time",    "period", "timestamp", "step",
                                           "index", "t",       "k"};
  return names.count(examples::lower_case(name)) > 0;
}

/// Whether numbers only rise or only fall, and mostly by one step, as another series would not.
bool counts_steps(const Values& steps) {
  std::size_t singles = 0;
  for (std::size_t k = 1; k < steps.size(); ++k) singles += std::abs(steps[k] - steps[k - 1]) == 1;
  return steps.size() > 2 && 2 * singles >= steps.size() &&
         (std::is_sorted(steps.begin(), steps.end()) ||
          std::is_sorted(steps.rbegin(), steps.rend()));
}

/// The step of each row, or nothing if the first column is no time.
std::optional<Values> steps_of_rows(const std::string& path, const std::string& name,
                                    const Labels& labels) {
  const auto refuse = [&](const std::string& cause) {
    throw examples::CsvError(path, 0,
                             fmt::format("the times in the column {} {}; to take each row as the "
                                         "next step, give --rows-are-steps",
                                         examples::excerpt(name), cause));
  };
  if (labels.size() < 2) return std::nullopt;
  const auto span = [](const Values& steps) {
    return *std::max_element(steps.begin(), steps.end());
  };
  std::optional<Values> steps;
  bool are_dates = false;
  bool ambiguous = false;
  for (const char* format : date_formats) {
    const std::optional<Values> times = times_of_dates(labels, format);
    are_dates = are_dates || times;
    const std::optional<Values> own = times ? steps_of(*times) : std::nullopt;
    // Of the day first and the month first, the wrong reading leaves more gaps.
    if (!own || (steps && span(*own) > span(*steps))) continue;
    ambiguous = steps && span(*own) == span(*steps) && *own != *steps;
    steps = own;
  }
  if (ambiguous) refuse("may have the day or the month first, so write the year first");
  if (!are_dates) {
    const std::optional<Values> times = times_of_numbers(labels);
    if (!times) return std::nullopt;
    steps = steps_of(*times);
    if (!names_a_time(name) && !(steps && counts_steps(*steps))) return std::nullopt;
  }
  if (!steps) refuse("repeat, or are not whole steps apart");
  if (span(*steps) >= examples::csv_limits::lines)
    refuse(fmt::format("span more than {} steps", examples::csv_limits::lines));
  return steps;
}

}  // namespace

Values without_gaps(Values values) {
  values.erase(std::remove_if(values.begin(), values.end(), [](double v) { return std::isnan(v); }),
               values.end());
  return values;
}

Series read_series(const std::string& path, const std::string& column, bool rows_are_steps) {
  using examples::CsvColumns;
  examples::CsvReader reader(path,
                             column.empty() ? CsvColumns::last() : CsvColumns::series(column));
  Series read;
  Labels labels;
  Values labelled;
  while (reader.next()) {
    read.measurements.push_back(reader.cells()[0].value_or(std::nan("")));
    if (rows_are_steps || (reader.label().empty() && !reader.cells()[0])) continue;
    labels.push_back(reader.label());
    labelled.push_back(read.measurements.back());
  }
  read.name = reader.names()[0];
  if (without_gaps(read.measurements).empty()) {
    throw examples::CsvError(path, 0,
                             "column " + examples::excerpt(read.name) + " holds no number");
  }
  if (const auto steps = steps_of_rows(path, reader.label_name(), labels)) {
    const double last = *std::max_element(steps->begin(), steps->end());
    read.measurements.assign(static_cast<std::size_t>(last) + 1, std::nan(""));
    for (std::size_t row = 0; row < labelled.size(); ++row)
      read.measurements[static_cast<std::size_t>((*steps)[row])] = labelled[row];
  }
  return read;
}

}  // namespace series
