/// @file
/// The SVG elements that figures are made of. Lengths are in pixels, and text is escaped.
#pragma once

#include <string>

#include "support/figures.hpp"

namespace examples::svg {

std::string pixels(double value);
std::string position(const Point& point);

/// Nothing if there is no path data. A `style` is SVG attributes.
std::string path(const std::string& data, const std::string& style);
std::string text(const Point& at, const std::string& content, const std::string& style = "");

/// An `<svg>` element with a white ground of its own, so that it is legible on a dark page too.
std::string document(double width, double height, const std::string& title,
                     const std::string& elements);

}  // namespace examples::svg
