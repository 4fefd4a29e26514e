#include "time_series/page.hpp"

#include <algorithm>
#include <cmath>

#include "support/plot.hpp"
#include "support/text.hpp"

namespace series {
namespace {

using examples::Axis;
using examples::Extent;
using examples::Plot;
using examples::Point;
using Points = std::vector<Point>;

constexpr double wide = 900;
constexpr const char* blue = "stroke=\"#0072b2\" stroke-width=\"1.6\"";
constexpr const char* orange = "stroke=\"#d55e00\" stroke-width=\"1\"";
constexpr const char* grey = "stroke=\"#666\" stroke-width=\"0.7\"";
constexpr const char* pale = "style=\"fill:#c3deee\"";
constexpr const char* dot = "m-1.6 0a1.6 1.6 0 1 0 3.2 0a1.6 1.6 0 1 0-3.2 0z";
constexpr const char* patch = "m-9-5h18v10h-18z";

/// Entry k stands at k + 1. What no axis can show leaves a gap.
Points numbered(const Values& values) {
  Points points;
  for (const double value : values) {
    points.push_back({static_cast<double>(points.size() + 1),
                      Axis::can_show(value, false) ? value : std::nan("")});
  }
  return points;
}

Plot plot_around(const std::vector<Points>& lines, double width, double height) {
  Extent x;
  Extent y;
  for (const Points& line : lines) {
    for (const Point& point : line) {
      if (std::isnan(point.y)) continue;
      x.include(point.x);
      y.include(point.y);
    }
  }
  return {Axis(x, false), Axis(y, false), width, height};
}

/// The outline of a histogram of the draws between `low` and `high`, as a density.
Points histogram(const Values& draws, double low, double high) {
  const int bins = std::clamp(static_cast<int>(std::sqrt(draws.size()) / 2), 4, 40);
  const double width = (high - low) / bins;
  Values heights(bins);
  for (const double draw : draws) {
    if (draw < low || draw > high) continue;
    heights[std::min(bins - 1, static_cast<int>((draw - low) / width))] +=
        1 / (width * static_cast<double>(draws.size()));
  }
  Points outline{{low, 0}};
  for (int b = 0; b < bins; ++b) {
    outline.push_back({low + b * width, heights[b]});
    outline.push_back({low + (b + 1) * width, heights[b]});
  }
  outline.push_back({high, 0});
  return outline;
}

void add_trace(examples::Report& report, const Fit& fit, std::size_t j) {
  std::vector<Points> traces;
  // More would hide each other.
  for (std::size_t c = 0; c < std::min<std::size_t>(fit.chains.size(), 7); ++c) {
    traces.push_back(numbered(fit.chains[c].draws[j]));
  }
  Plot plot = plot_around(traces, 400, 180);
  examples::Palette palette;
  for (std::size_t c = 0; c < traces.size(); ++c) {
    const std::string name = "chain " + std::to_string(c + 1);
    const std::string stroke = palette.stroke(name);
    plot.add_line(traces[c], stroke + " stroke-width=\"0.6\" stroke-opacity=\"0.6\"");
    plot.add_key(name, "", stroke + " stroke-width=\"2\"");
  }
  report.add_figure(plot.svg("Trace of " + fit.names[j], "draw", fit.names[j]));
}

void add_posterior(examples::Report& report, const Fit& fit, std::size_t j) {
  const pflow::ParameterSummary& summary = fit.summaries[j];
  const Values draws = fit.pooled(j);
  const auto [least, most] = std::minmax_element(draws.begin(), draws.end());
  // A long tail would squeeze the rest into one bin.
  const double margin = (summary.upper - summary.lower) / 2;
  const double low = std::max(*least, summary.lower - margin);
  const double high = std::min(*most, summary.upper + margin);
  if (!(high > low)) return report.add_paragraph("The draws of " + fit.names[j] + " hardly moved.");
  const Points outline = histogram(draws, low, high);
  Plot plot = plot_around({outline}, 400, 180);
  plot.add_line(outline, std::string(pale) + ' ' + blue);
  const std::string interval = "stroke=\"#d55e00\" stroke-width=\"4\"";
  plot.add_line({{summary.lower, 0}, {summary.upper, 0}}, interval);
  plot.add_key("95 % interval", "", interval);
  report.add_figure(plot.svg("Posterior of " + fit.names[j], fit.names[j], "density"));
}

}  // namespace

void add_states(examples::Report& report, const Series& data,
                const std::vector<Estimate>& estimates, const std::string& kind,
                const std::string& state_name, bool measures_state) {
  const auto curve = [&](double deviations) {
    Values values;
    for (const Estimate& e : estimates)
      values.push_back(e.mean + deviations * std::sqrt(e.variance));
    return numbered(values);
  };
  const Points measured = numbered(data.measurements);
  const Points truth = numbered(data.states);
  const std::string name = data.name.empty() ? "measurement" : examples::excerpt(data.name);
  if (!measures_state) {
    Plot plot = plot_around({measured}, wide, 160);
    plot.add_line(measured, grey);
    report.add_figure(plot.svg("The series", "step", name));
  }

  Points band = curve(1.96);
  const Points lower = curve(-1.96);
  band.insert(band.end(), lower.rbegin(), lower.rend());
  Plot plot = plot_around({band, truth, measures_state ? measured : Points{}}, wide, 260);
  plot.add_line(band, pale);
  if (measures_state) {
    // Thousands of dots would hide the band, and swell the page.
    const bool few = measured.size() <= 2000;
    few ? plot.add_marks(measured, dot, "fill=\"#555\"") : plot.add_line(measured, grey);
    plot.add_key(name, few ? dot : "", few ? "fill=\"#555\"" : grey);
  }
  if (!truth.empty()) {
    plot.add_line(truth, orange);
    plot.add_key("true state", "", orange);
  }
  plot.add_line(curve(0), blue);
  plot.add_key(kind + " mean", "", blue);
  plot.add_key("\u00b1 1.96 deviations", patch, pale);
  report.add_figure(plot.svg("The " + kind + ' ' + state_name, "step", state_name));
}

void add_chains(examples::Report& report, const Fit& fit) {
  for (std::size_t j = 0; j < fit.names.size(); ++j) {
    add_trace(report, fit, j);
    add_posterior(report, fit, j);
  }
}

}  // namespace series
