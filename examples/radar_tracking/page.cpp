#include <algorithm>
#include <cmath>
#include <map>

#include "scores.hpp"
#include "support/axis.hpp"
#include "support/report.hpp"

namespace radar {
namespace {

using examples::Point;
using examples::Track;

constexpr std::size_t most_dots = 20'000;
constexpr std::size_t most_tracks = 500;

Point on_map(const Place& place) { return {place.east, place.north}; }

std::vector<Track> true_tracks(const Scene& scene) {
  std::vector<Track> tracks(scene.front().truth.size(), {"truth", Track::Kind::truth, {}});
  for (const Scan& scan : scene) {
    for (std::size_t i = 0; i < tracks.size(); ++i) {
      tracks[i].points.push_back(scan.truth[i] ? on_map(*scan.truth[i]) : Point{std::nan(""), 0});
    }
  }
  return tracks;
}

/// The longest ones, if there are more than a map can show.
std::vector<Track> estimated_tracks(const Outcome& outcome) {
  std::map<std::uint64_t, std::vector<Point>> by_label;
  for (const std::vector<Estimate>& estimates : outcome.estimates) {
    for (const Estimate& estimate : estimates) {
      by_label[estimate.label].push_back(on_map(estimate.place));
    }
  }
  std::vector<Track> tracks;
  tracks.reserve(by_label.size());
  for (auto& [label, points] : by_label) {
    tracks.push_back({"tracks", Track::Kind::estimate, std::move(points)});
  }
  std::stable_sort(tracks.begin(), tracks.end(), [](const Track& a, const Track& b) {
    return a.points.size() > b.points.size();
  });
  tracks.resize(std::min(tracks.size(), most_tracks));
  return tracks;
}

/// The detections for which `wanted` holds, thinned evenly if they are too many.
template <class Wanted>
examples::PointSet detections_of(const Scene& scene, const Wanted& wanted) {
  std::vector<Point> all;
  for (const Scan& scan : scene) {
    for (const Detection& detection : scan.detections) {
      const Point point = on_map(scan.place_of(detection));
      if (wanted(point)) all.push_back(point);
    }
  }
  const std::size_t stride = 1 + all.size() / most_dots;
  examples::PointSet set{"detections", {}, true};
  if (stride > 1) set.name += " (one in " + std::to_string(stride) + ")";
  for (std::size_t i = 0; i < all.size(); i += stride) set.points.push_back(all[i]);
  return set;
}

examples::MapPanel overview(const Scene& scene) {
  examples::PointSet radar{"radar", {}};
  for (std::size_t k = 0; k < scene.size(); k += 1 + scene.size() / 16 * 2) {
    radar.points.push_back(on_map(scene[k].radar));
  }
  return {"All that the radar saw",
          "east (m)",
          "north (m)",
          {radar, detections_of(scene, [](const Point& /*point*/) { return true; })},
          true_tracks(scene)};
}

/// Shows only the detections around the tracks.
examples::MapPanel map_of(const Scene& scene, const Scores& scores) {
  std::vector<Track> tracks = true_tracks(scene);
  for (Track& track : estimated_tracks(scores.first_run())) tracks.push_back(std::move(track));
  examples::Extent x;
  examples::Extent y;
  for (const Track& track : tracks) {
    for (const Point& point : track.points) {
      if (std::isnan(point.x)) continue;
      x.include(point.x);
      y.include(point.y);
    }
  }
  const double half = 0.55 * std::max(x.high - x.low, y.high - y.low);
  const auto is_in_view = [&](const Point& point) {
    return half <= 0 || (std::abs(point.x - (x.low + x.high) / 2) <= half &&
                         std::abs(point.y - (y.low + y.high) / 2) <= half);
  };
  return {"Tracks of " + scores.settings().filter,
          "east (m)",
          "north (m)",
          {detections_of(scene, is_in_view)},
          tracks};
}

template <class ValueAt>
examples::Series over_time(const std::string& name, const Scene& scene, const ValueAt& value_at) {
  examples::Series series{name, {}};
  for (std::size_t k = 0; k < scene.size(); ++k) {
    series.points.push_back({scene[k].time - scene[0].time, static_cast<double>(value_at(k))});
  }
  return series;
}

}  // namespace

std::string html_report(const std::string& summary, const Scene& scene,
                        const std::vector<Scores>& scores) {
  const bool has_truth = !scene.front().truth.empty();
  std::vector<examples::Row> rows;
  examples::LineChart errors{"GOSPA", "time (s)", "GOSPA (m)", false, {}};
  examples::LineChart counts{"Number of tracks", "time (s)", "tracks", false, {}};
  for (const Scores& filter : scores) {
    const std::string& name = filter.settings().filter;
    rows.push_back(filter.row());
    counts.series.push_back(over_time(
        name, scene, [&](std::size_t k) { return filter.first_run().estimates[k].size(); }));
    if (!has_truth) continue;
    errors.series.push_back(
        over_time(name, scene, [&](std::size_t k) { return filter.first_gospa()[k]; }));
  }
  if (has_truth) {
    counts.series.push_back(over_time("truth", scene, [&](std::size_t k) {
      return std::count_if(scene[k].truth.begin(), scene[k].truth.end(),
                           [](const std::optional<Place>& target) { return target.has_value(); });
    }));
  }

  examples::Report report("Radar tracking");
  report.add_paragraph(summary);
  report.add_table(columns, rows);
  if (has_truth) {
    report.add_paragraph(
        "GOSPA adds the distances between paired targets and tracks, and half the cutoff for each "
        "that has no partner. A track of an object without a true position counts as false.");
  }
  report.add_heading("The first run, on the map");
  report.add_paragraph(
      "A track is drawn while its target more likely exists than not. A map shows "
      "the longest " +
      std::to_string(most_tracks) + " at most.");
  report.add_map(overview(scene));
  for (const Scores& filter : scores) report.add_map(map_of(scene, filter));
  report.add_heading("The first run, over time");
  report.add_chart(counts);
  if (has_truth) report.add_chart(errors);
  return report.html();
}

}  // namespace radar
