/// @file
/// Reading numbers from text, and making users' text safe to show.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace examples {

/// A finite decimal number such as "-1.5e3" that fills the whole text.
std::optional<double> parse_real(std::string_view text);

/// Drops spaces, tabs and non-breaking spaces from both ends.
std::string_view trim(std::string_view text);

/// Changes only the letters A to Z.
std::string lower_case(std::string_view text);

/// One line of valid UTF-8: tabs and line ends become spaces, and other control characters and
/// broken sequences become the replacement character.
std::string printable(std::string_view text);

/// The start of `text`, printable and in quotes, for a message.
std::string excerpt(std::string_view text);

/// The number of characters in valid UTF-8.
std::size_t character_count(std::string_view text);

/// Printable text that stays text in HTML or SVG, between tags or in a quoted attribute.
std::string escape_markup(std::string_view text);

}  // namespace examples
