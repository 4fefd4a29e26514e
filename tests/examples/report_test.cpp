#include "support/report.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <sstream>

#include "support/axis.hpp"
#include "support/catch.hpp"
#include "support/text.hpp"

namespace {

using examples::Point;
using Pieces = std::vector<std::vector<Point>>;

/// The unbroken pieces, in pixels, of the first line drawn.
Pieces first_line(const std::string& svg) {
  const std::size_t start = svg.find(" d=\"", svg.find("stroke=\"#0072b2\"")) + 4;
  std::istringstream data(svg.substr(start, svg.find('"', start) - start));
  Pieces pieces;
  for (char command = 0; data >> command;) {
    if (command == 'M') pieces.emplace_back();
    Point point;
    if ((command == 'M' || command == 'L') && data >> point.x >> point.y) {
      pieces.back().push_back(point);
    }
  }
  return pieces;
}

std::string chart_of(const std::vector<Point>& points, bool log_y = false) {
  examples::Palette palette;
  return to_svg(examples::LineChart{"Error", "step", "m", log_y, {{"ekf", points}}}, palette);
}

std::string map_of(const std::vector<Point>& points) {
  examples::MapPanel map;
  map.tracks = {{"robot", examples::Track::Kind::truth, points}};
  return to_svg(map);
}

std::string tick_labels(double low, double high, bool logarithmic) {
  std::vector<std::string> labels;
  for (const examples::Tick& tick : examples::Axis({low, high}, logarithmic).ticks(7)) {
    labels.push_back(tick.label);
  }
  return fmt::format("{}", fmt::join(labels, " "));
}

}  // namespace

TEST_CASE("users' text stays text everywhere in a report") {
  const std::string name = "<script>\"&'";
  examples::Report report(name);
  report.add_heading(name);
  report.add_paragraph(name);
  report.add_table({{"file", name}}, {examples::Row().text("file", name)});
  report.add_map({name, name, name, {{name + '1', {{0, 0}}}}, {{name, {}, {{1, 1}}}}});
  report.add_chart({name, name, name, false, {{name, {{0, 0}}}}});
  const std::string html = report.html();
  CHECK_THAT(html, !ContainsSubstring("<script"));
  CHECK_THAT(html, ContainsSubstring("<h1>&#60;script&#62;&#34;&#38;&#39;</h1>"));
  CHECK_THAT(html, ContainsSubstring("<td>&#60;script"));
}

TEST_CASE("broken text becomes valid UTF-8") {
  CHECK(examples::escape_markup("\u00e9\u20ac\U0001f4c8") == "\u00e9\u20ac\U0001f4c8");
  CHECK(examples::escape_markup("a\xfc\x01\n\xe2\x82") == "a\ufffd\ufffd \ufffd");
  CHECK(examples::escape_markup("\xed\xa0\x80") == "\ufffd\ufffd\ufffd");
}

TEST_CASE("a map has one scale for both axes") {
  const double height = GENERATE(1.0, 10.0, 50.0);
  const std::vector<Point> line = first_line(map_of({{0, 0}, {10, height}})).at(0);
  CHECK_THAT((line[0].y - line[1].y) / (line[1].x - line[0].x), WithinRel(height / 10, 0.01));
}

TEST_CASE("a value that cannot be drawn leaves a gap") {
  const double bad = GENERATE(std::nan(""), std::numeric_limits<double>::infinity(), 0.0, -1.0);
  const Pieces pieces = first_line(chart_of({{0, 1}, {1, 10}, {2, 100}, {3, bad}, {4, 5}}, true));
  REQUIRE(pieces.size() == 2);
  REQUIRE(pieces[0].size() == 3);
  CHECK(pieces[1].size() == 1);
  CHECK_THAT(pieces[0][1].y, WithinAbs((pieces[0][0].y + pieces[0][2].y) / 2, 0.1));
}

TEST_CASE("a very long series is thinned, but keeps a spike and a long gap") {
  std::vector<Point> points;
  for (int k = 0; k < 100'000; ++k) {
    const bool absent = k % 10 == 0 || (k > 70'000 && k < 80'000);
    points.push_back({1.0 * k, absent ? std::nan("") : k == 12'345 ? 100 : std::sin(k)});
  }
  const std::string svg = chart_of(points);
  CHECK(svg.size() < 60'000);
  const Pieces pieces = first_line(svg);
  REQUIRE(pieces.size() == 2);
  const auto is_high = [](const Point& point) { return point.y < 100; };
  CHECK(std::count_if(pieces[0].begin(), pieces[0].end(), is_high) == 1);
}

TEST_CASE("empty, flat and extreme data give figures with finite coordinates") {
  const std::vector<Point> points =
      GENERATE(values<std::vector<Point>>({{},
                                           {{0, 0}},
                                           {{1e200, 5}, {1e200, 6}},
                                           {{-1e308, 1e-320}, {1e308, 1e249}},
                                           {{0, 1e-249}, {1e-320, 1e249}},
                                           {{1, 1}, {1 + 1e-15, 1 + 1e-15}}}));
  for (const std::string& svg : {chart_of(points), chart_of(points, true), map_of(points)}) {
    CHECK_THAT(svg, !ContainsSubstring("nan") && !ContainsSubstring("inf"));
    CHECK(svg.size() < 10'000);
  }
}

TEST_CASE("ticks are round and distinct") {
  CHECK(tick_labels(0, 40, false) == "0 10 20 30 40");
  CHECK(tick_labels(-0.3, 0.3, false) == "-0.3 -0.2 -0.1 0 0.1 0.2 0.3");
  CHECK(tick_labels(5000000, 5000001, false) ==
        "5000000 5000000.2 5000000.4 5000000.6 5000000.8 5000001");
  CHECK(tick_labels(0.5, 20, true) == "0.5 1 2 5 10 20");
  CHECK(tick_labels(0.001, 100, true) == "0.001 0.01 0.1 1 10 100");
}

TEST_CASE("a name keeps its colour, and names beyond the palette stay distinct") {
  examples::Palette palette;
  std::vector<std::string> strokes(21);
  for (std::size_t i = 0; i < strokes.size(); ++i) strokes[i] = palette.stroke(std::to_string(i));
  CHECK(palette.stroke("3") == strokes[3]);
  std::sort(strokes.begin(), strokes.end());
  CHECK(std::adjacent_find(strokes.begin(), strokes.end()) == strokes.end());
}
