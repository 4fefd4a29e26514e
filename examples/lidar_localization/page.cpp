#include "page.hpp"

#include <fmt/format.h>

#include <set>

#include "support/plot.hpp"
#include "support/report.hpp"

namespace lidar {
namespace {

using examples::Point;
using pflow::Index;
using pflow::Occupancy;

constexpr double frame_width = 400;
constexpr const char* dot = "h0.01";
constexpr const char* ring = "m-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0z";
constexpr const char* cross = "m-5-5l10 10m0-10l-10 10";

/// The map, drawn as strokes along its rows at about the screen's resolution.
examples::Plot floor_plan(const pflow::OccupancyGrid& grid) {
  const auto& layout = grid.layout();
  examples::Extent x;
  examples::Extent y;
  for (Index place = 0; place < layout.cells(); ++place) {
    if (grid.values()[place] == Occupancy::unknown) continue;
    const auto centre = layout.centre(layout.cell(place));
    x.include(centre[0]);
    y.include(centre[1]);
  }
  examples::Axis x_axis(x, false);
  examples::Axis y_axis(y, false);
  const double height = frame_width * std::clamp(y_axis.span() / x_axis.span(), 0.4, 1.1);
  const double pixel = std::max(x_axis.span() / frame_width, y_axis.span() / height);
  x_axis.set_span(pixel * frame_width);
  y_axis.set_span(pixel * height);
  examples::Plot plot(x_axis, y_axis, frame_width, height);

  const double cell = layout.spacing[0];
  const Index block = std::max<Index>(1, std::lround(pixel / cell));
  const auto block_has = [&](Index i, Index j, Occupancy kind) {
    for (Index b = j; b < std::min(j + block, layout.sizes[1]); ++b) {
      for (Index a = i; a < std::min(i + block, layout.sizes[0]); ++a) {
        if (grid.at({a, b}) == kind) return true;
      }
    }
    return false;
  };
  const auto point_at = [&](Index i, Index j) {
    const auto centre = layout.centre({i + block / 2, j + block / 2});
    return Point{centre[0], centre[1]};
  };
  for (const Occupancy kind : {Occupancy::free, Occupancy::occupied}) {
    const std::string style =
        fmt::format(R"(stroke="{}" stroke-width="{:.1f}" stroke-linecap="square")",
                    kind == Occupancy::free ? "#edf1f4" : "#444",
                    static_cast<double>(block) * cell / pixel + 0.4);
    for (Index j = 0; j < layout.sizes[1]; j += block) {
      std::vector<Point> runs;
      for (Index i = 0; i < layout.sizes[0]; i += block) {
        if (!block_has(i, j, kind)) continue;
        const Point start = point_at(i, j);
        while (block_has(i + block, j, kind)) i += block;
        runs.insert(runs.end(), {start, point_at(i, j), {std::nan(""), 0}});
      }
      plot.add_line(runs, style);
    }
  }
  return plot;
}

Point point_of(const Pose& pose) { return {pose.x(), pose.y()}; }

void mark(examples::Plot& plot, const std::string& name, const std::vector<Point>& points,
          const char* shape, const char* style) {
  plot.add_marks(points, shape, style);
  plot.add_key(name, shape, style);
}

std::string cloud_figure(examples::Plot plot, const Drive& drive, const Fix& fix,
                         const std::string& title) {
  std::vector<Point> cloud;
  for (const Pose& pose : fix.cloud) cloud.push_back(point_of(pose));
  mark(plot, "posterior", cloud, dot,
       R"(stroke="#0072b2" stroke-width="2.5" stroke-opacity="0.7")");
  if (const auto& truth = drive.moments[fix.moment].truth)
    mark(plot, "robot", {point_of(*truth)}, ring,
         R"(fill="none" stroke="#009e73" stroke-width="2.5")");
  mark(plot, "estimate", {point_of(fix.pose)}, cross, R"(stroke="#d55e00" stroke-width="1.8")");
  return plot.svg(title, "x (m)", "y (m)");
}

std::string track_figure(examples::Plot plot, const Drive& drive, const Outcome& outcome) {
  std::vector<Point> truth;
  std::vector<Point> estimates;
  for (const Fix& fix : outcome.fixes) {
    estimates.push_back(point_of(fix.pose));
    if (const auto& pose = drive.moments[fix.moment].truth) truth.push_back(point_of(*pose));
  }
  if (!truth.empty())
    mark(plot, "robot", truth, dot, R"(stroke="#009e73" stroke-width="6" stroke-opacity="0.4")");
  mark(plot, "estimate", estimates, dot, R"(stroke="#d55e00" stroke-width="2.5")");
  return plot.svg("All scans", "x (m)", "y (m)");
}

/// The scans after which the cloud changes most: those that follow the start or a kidnapping.
std::set<std::size_t> telling_scans(const std::vector<Fix>& fixes) {
  std::size_t leap = 0;
  for (std::size_t i = 1; i < fixes.size(); ++i) {
    if (fixes[i].moment != fixes[i - 1].moment + 1) leap = i;
  }
  std::set<std::size_t> scans{leap > 0 ? leap - 1 : 0, fixes.size() - 1};
  for (const std::size_t after : {1, 3, 7}) scans.insert(std::min(leap + after, fixes.size() - 1));
  return scans;
}

}  // namespace

std::string html_report(const std::string& summary, const std::vector<examples::Column>& columns,
                        const std::vector<examples::Row>& rows, const Drive& drive,
                        const std::vector<Shown>& shown) {
  examples::Report report("Localisation on a map");
  report.add_paragraph(summary);
  report.add_table(columns, rows);
  examples::LineChart errors{"Error in the first run", "scan", "distance (m)", true, {}};
  examples::LineChart counts{"Particles in the first run", "scan", "count", true, {}};
  for (const auto& [filter, outcome] : shown) {
    errors.series.push_back({filter, {}});
    counts.series.push_back({filter, {}});
    double scan = 0;
    for (const Fix& fix : outcome.fixes) {
      counts.series.back().points.push_back({++scan, static_cast<double>(fix.particles)});
      if (const auto& truth = drive.moments[fix.moment].truth)
        errors.series.back().points.push_back({scan, (fix.pose - *truth).head<2>().norm()});
    }
  }
  if (drive.moments[0].truth) report.add_chart(errors);
  report.add_chart(counts);

  if (drive.map.frame.z() != 0)
    report.add_paragraph("The axes below are those of the map's image, which its yaw turns.");
  const examples::Plot plan = floor_plan(drive.map.grid);
  for (const auto& [filter, outcome] : shown) {
    report.add_heading("The first run of " + filter);
    for (const std::size_t scan : telling_scans(outcome.fixes)) {
      const Fix& fix = outcome.fixes[scan];
      report.add_figure(cloud_figure(plan, drive, fix,
                                     fmt::format("Scan {}: {} particles{}", scan + 1, fix.particles,
                                                 fix.recovered ? ", with recovery" : "")));
    }
    report.add_figure(track_figure(plan, drive, outcome));
  }
  return report.html();
}

}  // namespace lidar
