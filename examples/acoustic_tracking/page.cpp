#include "acoustic_tracking/page.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "ring/picture.hpp"
#include "support/report.hpp"
#include "support/text.hpp"

namespace tracking {
namespace {

using examples::Track;
using States = std::vector<acoustic::State>;

Track track_of(const States& states, pflow::Index target, pflow::Index label, Track::Kind kind) {
  Track track{"target " + std::to_string(label + 1), kind, {}};
  for (const acoustic::State& x : states)
    track.points.push_back({x[4 * target], x[4 * target + 1]});
  return track;
}

examples::MapPanel map_of(const Entrant& entrant, const States& truth) {
  examples::MapPanel map;
  map.title = entrant.kind->name;
  map.point_sets.push_back({"sensors", {}});
  for (int s = 0; s < acoustic::sensors; ++s) {
    map.point_sets[0].points.push_back({acoustic::sensor_x(s), acoustic::sensor_y(s)});
  }
  // The sensors cannot tell targets apart, so each estimate takes the colour of its nearest truth.
  Eigen::Matrix4d distances = Eigen::Matrix4d::Ones() - Eigen::Matrix4d::Identity();
  for (std::size_t k = 0; k < truth.size(); ++k) {
    for (pflow::Index i = 0; i < distances.size(); ++i) {
      distances(i) +=
          (entrant.first_track[k].segment<2>(i % 4 * 4) - truth[k].segment<2>(i / 4 * 4)).norm();
    }
  }
  // Which target each of the filter's labels follows. Four targets have only 24 pairings.
  std::array<int, acoustic::targets> pairing{};
  std::iota(pairing.begin(), pairing.end(), 0);
  auto best = pairing;
  const auto cost = [&](const auto& target_of) {
    double sum = 0;
    for (int label = 0; label < acoustic::targets; ++label)
      sum += distances(target_of[label], label);
    return sum;
  };
  while (std::next_permutation(pairing.begin(), pairing.end())) {
    if (cost(pairing) < cost(best)) best = pairing;
  }
  for (int target = 0; target < acoustic::targets && !truth.empty(); ++target) {
    map.tracks.push_back(track_of(truth, target, target, Track::Kind::truth));
  }
  for (int label = 0; label < acoustic::targets; ++label) {
    map.tracks.push_back(track_of(entrant.first_track, best[label], label, Track::Kind::estimate));
  }
  return map;
}

examples::Series mean_over_runs(const Entrant& entrant, const std::vector<double>& sums, int runs) {
  examples::Series series{entrant.kind->name, {}};
  for (std::size_t k = 0; k < sums.size(); ++k) {
    series.points.push_back({static_cast<double>(k + 1), sums[k] / runs});
  }
  return series;
}

}  // namespace

std::vector<examples::Column> table_columns() {
  return {{"filter", "filter"},
          {"particles", "particles"},
          {"omat", "OMAT (m)", 2},
          {"omat_se", "+-", 2},
          {"paper_omat", "paper's OMAT", 2},
          {"omat_median", "median", 2},
          {"lost", "lost"},
          {"ess", "ESS", 1},
          {"paper_ess", "paper's ESS", 1},
          {"log_likelihood", "log-lik.", 1},
          {"failed_updates", "left out"},
          {"seconds_per_step", "ms/step", 3, 1000}};
}

Results results_of(const Experiment& experiment, const std::string& recording) {
  const Setup& setup = experiment.entrants[0].setup;
  const std::string runs =
      std::to_string(experiment.runs) + (experiment.runs == 1 ? " run" : " runs");
  Results results{experiment.as_published ? "As published, beside Table I of Li and Coates (2017)"
                  : setup.as_in_paper     ? "With the papers' settings"
                                          : "With the library's defaults",
                  runs + " on " + examples::printable(recording) + ".", experiment.summaries()};
  if (!recording.empty()) return results;
  results.caption =
      "Four targets among 25 acoustic sensors: " + runs + " of " +
      std::to_string(experiment.settings.steps) + " steps. A run above 2 m is lost.\n" +
      "OMAT is the distance from the targets to " +
      (setup.aligned ? "the mean, taken after matching their labels." : "the plain mean.") +
      " ESS is the effective sample size.";
  return results;
}

std::vector<examples::Row> ranked(std::vector<examples::Row> rows) {
  const auto error_of = [](const examples::Row& row) {
    const examples::Row::Value* value = row.find("omat");
    return value == nullptr ? 0 : std::get<double>(*value);
  };
  std::stable_sort(rows.begin(), rows.end(),
                   [&](const auto& a, const auto& b) { return error_of(a) < error_of(b); });
  return rows;
}

std::string html_page(const Experiment& experiment, const std::vector<Results>& tables) {
  examples::Report page("Acoustic tracking");
  for (const Results& table : tables) {
    page.add_heading(table.heading);
    page.add_paragraph(table.caption);
    page.add_table(table_columns(), ranked(table.rows));
  }
  const std::string whose = tables.size() > 1 ? ", with the library's defaults" : "";

  examples::LineChart error{"Position error", "step", "OMAT (m)", true, {}};
  examples::LineChart ess{"Effective sample size", "step", "particles", true, {}};
  for (const Entrant& entrant : experiment.entrants) {
    if (!entrant.error_at.empty()) {
      error.series.push_back(mean_over_runs(entrant, entrant.error_at, experiment.runs));
    }
    if (entrant.kind->weighted) {
      ess.series.push_back(mean_over_runs(entrant, entrant.ess_at, experiment.runs));
    }
  }
  if (!error.series.empty() || !ess.series.empty()) page.add_heading("Means over the runs" + whose);
  if (!error.series.empty()) page.add_chart(error);
  if (!ess.series.empty()) page.add_chart(ess);

  page.add_heading("The first run" + whose);
  if (experiment.entrants[0].steps > static_cast<std::int64_t>(drawn_steps) * experiment.runs) {
    page.add_paragraph("The figures show the first " + std::to_string(drawn_steps) + " steps.");
  }
  for (const Entrant& entrant : experiment.entrants) {
    page.add_map(map_of(entrant, experiment.first_truth));
  }
  if (!experiment.first_truth.empty()) {
    page.add_heading("Another problem: a ring, then two points, then one");
    page.add_paragraph(ring::caption() + " A sound filter claims about as much error as it has.");
    page.add_figure(ring::picture(ring::run_filters({}, experiment.seed)));
  }
  return page.html();
}

}  // namespace tracking
