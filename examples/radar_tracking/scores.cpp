#include "scores.hpp"

#include <fmt/format.h>

#include <ostream>
#include <pflow/metrics/gospa.hpp>
#include <set>

#include "support/statistics.hpp"

namespace radar {
namespace {

Eigen::Matrix2Xd columns_of(const std::vector<Place>& places) {
  Eigen::Matrix2Xd matrix(2, places.size());
  for (Eigen::Index i = 0; i < matrix.cols(); ++i) {
    matrix(0, i) = places[i].north;
    matrix(1, i) = places[i].east;
  }
  return matrix;
}

}  // namespace

void Scores::add(const Scene& scene, Outcome outcome) {
  std::set<std::uint64_t> labels;
  std::vector<double> distances;
  for (std::size_t k = 0; k < scene.size(); ++k) {
    std::vector<Place> estimated;
    for (const Estimate& estimate : outcome.estimates[k]) {
      labels.insert(estimate.label);
      estimated.push_back(estimate.place);
    }
    if (scene[k].truth.empty()) continue;
    std::vector<Place> truth;
    for (const std::optional<Place>& target : scene[k].truth) {
      if (target) truth.push_back(*target);
    }
    const pflow::Gospa score = pflow::gospa(columns_of(truth), columns_of(estimated), cutoff_);
    distances.push_back(score.distance);
    truths_ += static_cast<double>(truth.size());
    estimates_ += static_cast<double>(estimated.size());
    pairs_ += static_cast<double>(score.pairs);
    distances_ += score.localisation;
  }
  if (!distances.empty()) gospa_.push_back(examples::mean(distances));
  labels_.push_back(static_cast<double>(labels.size()));
  ess_.push_back(outcome.ess);
  log_likelihood_.push_back(outcome.log_likelihood);
  seconds_ += outcome.seconds;
  scans_ += static_cast<double>(scene.size());
  failed_ += outcome.failed;
  crowded_out_ += outcome.crowded_out;
  if (labels_.size() > 1) return;
  first_run_ = std::move(outcome);
  first_gospa_ = std::move(distances);
}

examples::Row Scores::row() const {
  const bool weighted = has_particles(settings_.filter);
  examples::Row row;
  row.text("filter", settings_.filter)
      .integer("particles", weighted ? settings_.particles : 0)
      .integer("runs", static_cast<std::int64_t>(labels_.size()))
      .real("seconds_per_step", seconds_ / scans_)
      .real("labels", examples::mean(labels_))
      .real("log_likelihood", examples::mean(log_likelihood_))
      .integer("failed_updates", failed_)
      .integer("crowded_out", crowded_out_);
  if (!gospa_.empty()) {
    row.real("gospa", examples::mean(gospa_))
        .real("paired", pairs_ / truths_)
        .real("distance", distances_ / pairs_)
        .real("missed", (truths_ - pairs_) / scans_)
        .real("false_tracks", (estimates_ - pairs_) / scans_);
  }
  if (gospa_.size() > 1) row.real("gospa_se", examples::standard_error(gospa_));
  if (weighted) row.real("ess", examples::mean(ess_));
  return row;
}

void write_tracks(std::ostream& out, const Scene& scene, const std::vector<Scores>& scores) {
  out << "filter,scan,t,label,existence,north,east,v_north,v_east\n";
  for (const Scores& filter : scores) {
    for (std::size_t k = 0; k < scene.size(); ++k) {
      for (const auto& [label, existence, place, velocity] : filter.first_run().estimates[k]) {
        out << fmt::format("{},{},{},{},{},{},{},{},{}\n", filter.settings().filter,
                           scene[k].number, scene[k].time, label, existence, place.north,
                           place.east, velocity.north, velocity.east);
      }
    }
  }
}

}  // namespace radar
