/// @file
/// One self-contained HTML page: no scripts, and nothing fetched.
#pragma once

#include <string>
#include <vector>

#include "support/figures.hpp"
#include "support/results.hpp"

namespace examples {

/// Parts appear in the order added, and figures sit side by side where they fit. All text is shown
/// as text, never read as markup.
class Report {
 public:
  explicit Report(std::string title);

  void add_heading(const std::string& text);
  void add_paragraph(const std::string& text);
  void add_table(const std::vector<Column>& columns, const std::vector<Row>& rows);
  void add_map(const MapPanel& map);
  void add_chart(const LineChart& chart);
  /// `svg` comes from `Plot::svg`, which has escaped its text.
  void add_figure(const std::string& svg) { body_ += svg; }

  std::string html() const;

 private:
  std::string title_;
  std::string body_;
  Palette map_palette_;
  Palette chart_palette_;
};

}  // namespace examples
