#include "support/csv_lines.hpp"

#include <unicode/ucnv.h>

#include <algorithm>
#include <array>
#include <istream>
#include <new>
#include <utility>

#include "support/csv.hpp"
#include "support/program.hpp"
#include "support/text.hpp"

namespace examples::csv {
namespace {

constexpr std::size_t npos = std::string_view::npos;

std::string row_limit() {
  return "the limit of " + std::to_string(csv_limits::row_length) + " characters";
}

std::string read_bytes(std::istream& input, const std::string& name) {
  // The bytes and their text are held together, and each may have room to spare.
  const auto limit =
      static_cast<std::size_t>(std::min(csv_limits::file_bytes, usable_memory() / 6));
  std::string bytes;
  for (std::array<char, 65'536> block{}; input;) {
    input.read(block.data(), block.size());
    bytes.append(block.data(), static_cast<std::size_t>(input.gcount()));
    if (bytes.size() <= limit) continue;
    throw CsvError(name, 0,
                   "the file is larger than the limit of " + std::to_string(limit) + " bytes");
  }
  if (input.bad()) throw CsvError(name, 0, "the file cannot be read");
  return bytes;
}

/// By its byte-order mark, or as UTF-8. Broken sequences become the replacement character.
icu::UnicodeString decode(const std::string& bytes) {
  const auto size = static_cast<std::int32_t>(bytes.size());
  std::int32_t mark = 0;
  UErrorCode error = U_ZERO_ERROR;
  const char* encoding = ucnv_detectUnicodeSignature(bytes.data(), size, &mark, &error);
  return {bytes.data() + mark, size - mark, encoding};
}

/// Moves the text before the closing quote from `rest` to `cell`. False if the line ends first.
bool take_quoted(std::string_view& rest, std::string& cell) {
  for (std::size_t quote = rest.find('"'); quote != npos; quote = rest.find('"')) {
    cell += rest.substr(0, quote);
    rest.remove_prefix(quote + 1);
    if (rest.empty() || rest.front() != '"') return true;
    cell += '"';
    rest.remove_prefix(1);
  }
  cell += rest;
  return false;
}

}  // namespace

std::size_t Record::filled_width() const {
  std::size_t width = cells.size();
  while (width > 0 && cells[width - 1].empty()) --width;
  return width;
}

Lines::Lines(std::istream& input, std::string name)
    : name_(std::move(name)), text_(decode(read_bytes(input, name_))) {
  if (text_.isBogus() != 0) throw std::bad_alloc();
}

bool Lines::has(std::size_t offset) {
  while (window_.size() <= offset) {
    if (!read_line()) return false;
  }
  return true;
}

Record Lines::split(std::size_t offset, char separator) {
  Record record;
  std::string_view rest = window_[offset];
  std::size_t length = rest.size();
  record.blank = trim(rest).empty() && rest.find(separator) == npos;
  for (;;) {
    std::string_view text = trim(rest.substr(0, rest.find(separator)));
    std::string unquoted;
    if (!text.empty() && text.front() == '"') {
      rest.remove_prefix(rest.find('"') + 1);
      while (!take_quoted(rest, unquoted)) {
        if (!has(offset + record.line_count)) {
          record.fault = "a quote is never closed";
          return record;
        }
        rest = window_[offset + record.line_count++];
        unquoted += '\n';
        length += rest.size() + 1;
        if (length > csv_limits::row_length) {
          record.fault = "a quote is not closed within " + row_limit();
          return record;
        }
      }
      if (!trim(rest.substr(0, rest.find(separator))).empty()) {
        record.fault = "a closing quote is followed by " + excerpt(rest);
        return record;
      }
      text = trim(unquoted);
    }
    record.cells.emplace_back(text);
    const std::size_t end = rest.find(separator);
    if (end == npos) return record;
    rest.remove_prefix(end + 1);
  }
}

void Lines::drop(std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) window_.pop_front();
  dropped_ += static_cast<std::int64_t>(count);
}

bool Lines::read_line() {
  const std::u16string_view text(text_.getBuffer(), static_cast<std::size_t>(text_.length()));
  if (position_ >= text.size()) return false;
  if (number(window_.size()) > csv_limits::lines) {
    fail("the file is longer than the limit of " + std::to_string(csv_limits::lines) + " lines");
  }
  const std::size_t end = std::min(text.find_first_of(u"\r\n", position_), text.size());
  const std::u16string_view line = text.substr(position_, end - position_);
  if (line.find(u'\0') != npos) {
    fail("this is not text in UTF-8, or in UTF-16 with a byte-order mark; save it as CSV");
  }
  if (line.size() > csv_limits::row_length) fail("the line is longer than " + row_limit());
  text_.tempSubString(static_cast<std::int32_t>(position_), static_cast<std::int32_t>(line.size()))
      .toUTF8String(window_.emplace_back());
  // CR CR LF is one line end, converted twice on Windows.
  position_ = end + (text.substr(end, 3) == u"\r\r\n" ? 3 : text.substr(end, 2) == u"\r\n" ? 2 : 1);
  return true;
}

void Lines::fail(const std::string& cause) const {
  throw CsvError(name_, number(window_.size()), cause);
}

}  // namespace examples::csv
