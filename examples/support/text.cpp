#include "support/text.hpp"

#include <unicode/uchar.h>
#include <unicode/unistr.h>

#include <cmath>
#include <cstdlib>

namespace examples {
namespace {

icu::UnicodeString decoded(std::string_view text) { return icu::UnicodeString::fromUTF8(text); }

std::string shown(const icu::UnicodeString& text) {
  icu::UnicodeString safe;
  for (std::int32_t i = 0; i < text.length(); i = text.moveIndex32(i, 1)) {
    const UChar32 c = text.char32At(i);
    const bool hidden = u_charType(c) == U_CONTROL_CHAR || U_IS_UNICODE_NONCHAR(c);
    safe += c == '\t' || c == '\n' || c == '\r' ? ' ' : hidden ? 0xfffd : c;
  }
  std::string result;
  return safe.toUTF8String(result);
}

}  // namespace

std::optional<double> parse_real(std::string_view text) {
  // strtod alone would also take "inf", "nan", hexadecimal and leading spaces.
  if (text.empty() || text.find_first_not_of("0123456789+-.eE") != std::string_view::npos) {
    return std::nullopt;
  }
  const std::string terminated(text);
  char* end = nullptr;
  const double value = std::strtod(terminated.c_str(), &end);
  if (*end != '\0' || !std::isfinite(value)) return std::nullopt;
  return value;
}

std::string_view trim(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : {" ", "\t", "\u00a0"}) {
      const std::size_t size = space.size();
      if (text.substr(0, size) == space) text.remove_prefix(size);
      if (text.size() >= size && text.substr(text.size() - size) == space) text.remove_suffix(size);
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

std::string printable(std::string_view text) { return shown(decoded(text)); }

std::string excerpt(std::string_view text) {
  icu::UnicodeString start = decoded(text);
  const bool cut = start.truncate(start.moveIndex32(0, 40)) != 0;
  return '"' + shown(start) + (cut ? "...\"" : "\"");
}

std::size_t character_count(std::string_view text) { return decoded(text).countChar32(); }

std::string escape_markup(std::string_view text) {
  std::string result;
  for (const char c : printable(text)) {
    if (std::string_view("&<>\"'").find(c) == std::string_view::npos) {
      result += c;
    } else {
      result += "&#" + std::to_string(static_cast<int>(c)) + ';';
    }
  }
  return result;
}

}  // namespace examples
