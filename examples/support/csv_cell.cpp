#include "support/csv_cell.hpp"

#include <algorithm>
#include <string>

#include "support/text.hpp"

namespace examples::csv {
namespace {

constexpr std::string_view minus_sign = "\u2212";

bool is_digit(char c) { return c >= '0' && c <= '9'; }

bool means_missing(std::string_view text) {
  const std::string word = lower_case(text);
  // C's printf writes "-nan" for a NaN with its sign bit set.
  for (const char* marker : {"", "na", "n/a", "#n/a", "nan", "-nan", "null"}) {
    if (word == marker) return true;
  }
  return false;
}

std::string_view without_sign(std::string_view text) {
  for (const std::string_view sign : {std::string_view("+"), std::string_view("-"), minus_sign}) {
    if (text.substr(0, sign.size()) == sign) return text.substr(sign.size());
  }
  return text;
}

bool may_be_grouped(std::string_view digits) {
  const std::size_t mark = digits.find_first_of(".,");
  return mark >= 1 && mark <= 3 && digits.front() != '0' && digits.size() == mark + 4 &&
         digits.find_first_of("eE") == std::string_view::npos;
}

}  // namespace

Cell read_cell(std::string_view text) {
  std::string plain(text);
  if (text.substr(0, minus_sign.size()) == minus_sign) plain.replace(0, minus_sign.size(), "-");
  std::replace(plain.begin(), plain.end(), ',', '.');
  const std::optional<double> value = parse_real(plain);
  if (!value) return {means_missing(text) ? Cell::Kind::missing : Cell::Kind::text};

  const std::size_t mark = text.find_first_of(".,");
  return {Cell::Kind::number, *value, mark == std::string_view::npos ? '\0' : text[mark],
          may_be_grouped(without_sign(text))};
}

bool starts_like_number(std::string_view text) {
  text = without_sign(text);
  if (!text.empty() && (text.front() == '.' || text.front() == ',')) text.remove_prefix(1);
  const std::string_view first = text.substr(0, 3);
  const bool full_width_digit = first >= "\uff10" && first <= "\uff19";
  return full_width_digit || (!text.empty() && is_digit(text.front()));
}

bool is_infinity(std::string_view text) {
  const std::string word = lower_case(without_sign(text));
  return word == "inf" || word == "infinity";
}

bool resembles_value(std::string_view text) {
  const std::string_view word = without_sign(text);
  if (word.empty() || is_infinity(text)) return true;
  const bool spreadsheet_error = word.front() == '#' && (word.back() == '!' || word.back() == '?');
  return spreadsheet_error || starts_like_number(text.substr(text.find_last_of(" <>~") + 1));
}

}  // namespace examples::csv
