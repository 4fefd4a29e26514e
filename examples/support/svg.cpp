#include "support/svg.hpp"

#include <fmt/format.h>

#include "support/text.hpp"

namespace examples::svg {

std::string pixels(double value) { return fmt::format("{:.1f}", value); }

std::string position(const Point& point) { return pixels(point.x) + ' ' + pixels(point.y); }

std::string path(const std::string& data, const std::string& style) {
  return data.empty() ? "" : "<path " + style + " d=\"" + data + "\"/>\n";
}

std::string text(const Point& at, const std::string& content, const std::string& style) {
  return "<text x=\"" + pixels(at.x) + "\" y=\"" + pixels(at.y) + "\" " + style + '>' +
         escape_markup(content) + "</text>\n";
}

std::string document(double width, double height, const std::string& title,
                     const std::string& elements) {
  return "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"" + pixels(width) +
         "\" height=\"" + pixels(height) + "\" viewBox=\"0 0 " + position({width, height}) +
         "\" font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#222\" "
         "stroke-linecap=\"round\" stroke-linejoin=\"round\">\n<title>" +
         escape_markup(title) + "</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n" +
         elements + "</svg>\n";
}

}  // namespace examples::svg
