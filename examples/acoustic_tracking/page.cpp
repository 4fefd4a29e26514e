#include "acoustic_tracking/page.hpp"

#include <algorithm>
#include <set>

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
  pflow::Assignment<acoustic::targets> labels;
  labels.solve(distances);
  for (int target = 0; target < acoustic::targets && !truth.empty(); ++target) {
    map.tracks.push_back(track_of(truth, target, target, Track::Kind::truth));
  }
  for (int label = 0; label < acoustic::targets; ++label) {
    map.tracks.push_back(
        track_of(entrant.first_track, labels.row_of(label), label, Track::Kind::estimate));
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
          {"estimate", "estimate"},
          {"omat", "OMAT (m)", 2},
          {"omat_se", "+-", 2},
          {"paper_omat", "paper", 2},
          {"omat_median", "median", 2},
          {"lost", "lost"},
          {"ess", "ESS", 1},
          {"paper_ess", "paper", 1},
          {"log_likelihood", "log-lik.", 1},
          {"failed_updates", "left out"},
          {"seconds_per_step", "ms/step", 2, 1000}};
}

std::string caption(const Experiment& experiment, const std::vector<examples::Row>& rows,
                    const std::string& recording) {
  const std::string runs =
      std::to_string(experiment.runs) + (experiment.runs == 1 ? " run" : " runs");
  if (!recording.empty()) return runs + " on " + examples::printable(recording) + ".";
  std::string text = "Four targets among 25 acoustic sensors: " + runs + " of " +
                     std::to_string(experiment.settings.steps) + " steps. A run above 2 m is lost.";
  const auto quotes_paper = [](const examples::Row& row) {
    return row.find("paper_omat") != nullptr;
  };
  if (std::any_of(rows.begin(), rows.end(), quotes_paper)) {
    text += "\n\"paper\" is Li and Coates (2017), Table I. Its ESS needs --flow-covariance compat.";
  }
  std::set<bool> estimates;
  for (const Entrant& entrant : experiment.entrants) {
    if (entrant.kind->has_particles) estimates.insert(entrant.setup.aligned);
  }
  if (estimates.size() > 1)
    text += "\nThe rows' estimates differ. Give --estimate to compare like with like.";
  return text;
}

std::string html_page(const Experiment& experiment, const std::vector<examples::Row>& rows,
                      const std::string& recording) {
  examples::Report page("Acoustic tracking");
  page.add_paragraph(caption(experiment, rows, recording));
  page.add_table(table_columns(), rows);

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
  if (!error.series.empty() || !ess.series.empty()) page.add_heading("Means over the runs");
  if (!error.series.empty()) page.add_chart(error);
  if (!ess.series.empty()) page.add_chart(ess);

  page.add_heading("The first run");
  if (experiment.entrants[0].steps > static_cast<std::int64_t>(drawn_steps) * experiment.runs) {
    page.add_paragraph("The figures show the first " + std::to_string(drawn_steps) + " steps.");
  }
  for (const Entrant& entrant : experiment.entrants) {
    page.add_map(map_of(entrant, experiment.first_truth));
  }
  if (recording.empty()) {
    page.add_heading("Another problem: a ring, then two points, then one");
    page.add_paragraph(ring::caption() + " A sound filter claims about as much error as it has.");
    page.add_figure(ring::picture(ring::run_filters({}, experiment.seed)));
  }
  return page.html();
}

}  // namespace tracking
