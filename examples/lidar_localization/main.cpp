// Localises a robot on an occupancy map from odometry and laser scans. localise.cpp holds all the
// filtering.
#include <fmt/format.h>

#include <iostream>
#include <numeric>

#include "page.hpp"
#include "simulation.hpp"
#include "support/command_line.hpp"
#include "support/output_file.hpp"
#include "support/progress.hpp"
#include "support/statistics.hpp"

namespace lidar {
namespace {

constexpr std::size_t scans_to_start = 30;
constexpr std::size_t scans_to_recover = 60;
constexpr std::size_t scans_scored = 10;
constexpr double found_within = 0.5;

struct Request {
  examples::CommonOptions common;
  std::string task = "global";
  std::string data;
  std::string report;
  std::string estimates;
  std::vector<double> mounting{0, 0, 0};
  bool upside_down = false;
  double max_range = 30;
  double worth = 2;
  bool has_particles = false;
};

Request parse(const examples::Arguments& arguments) {
  Request request;
  request.common.filters = {"bpf", "guided"};
  request.common.particles = 50'000;
  examples::CommandLine flags(
      arguments,
      "Localises a robot on a map from odometry and laser scans. A step is one scan. When "
      "tracking, "
      "--particles is the count, by default 1000 for bpf and 30 for the others. Otherwise it is "
      "the "
      "most, and the number of draws that recovery adds. gaussian-sum only tracks.",
      {"bpf", "guided", "gaussian-sum"}, request.common);
  flags.add_choice(
      "--task", request.task,
      "track: the whole drive from a known pose. global: 30 scans from an unknown one. "
      "kidnap: 30 scans from a known pose, then 60 from elsewhere. Each run of the last "
      "two starts at another place",
      {"track", "global", "kidnap"});
  flags.add_path(
      "--data", request.data,
      "A folder with map.yaml and its image, as ROS's map server saves them (25 million "
      "cells at most), odometry.csv (k, x, y, theta; 100,000 rows at most), scans.csv (k, "
      "angle, range; 4096 beams a scan at most) and perhaps truth.csv (k, x, y, theta), in "
      "metres and radians. Without truth.csv the task is global, over the whole drive. "
      "Without --data, drives are simulated");
  flags.add_numbers("--mounting", request.mounting,
                    "The recorded laser's x, y and heading in the robot's frame", 3);
  flags.add_switch("--upside-down", request.upside_down,
                   "The recorded laser hangs upside down, so that its angles run clockwise");
  flags.add_real("--max-range", request.max_range, "Ranges from this on are left out", 0.01, 1e4);
  flags.add_real("--worth", request.worth,
                 "How many independent beams a scan counts as; 16 when tracking", 0.01, 1000);
  flags.add_path("--report", request.report, "Draws the particles on the map in this HTML file");
  flags.add_path("--estimates", request.estimates,
                 "Writes k, x, y and theta of the first filter's first run to this CSV file");
  flags.parse();
  request.has_particles = flags.given("--particles");
  auto& filters = request.common.filters;
  if (request.task == "track") {
    if (!flags.given("--worth")) request.worth = full_worth;
    if (!flags.given("--filter")) filters.emplace_back("gaussian-sum");
  } else if (std::count(filters.begin(), filters.end(), "gaussian-sum") > 0) {
    throw std::runtime_error("gaussian-sum has no recovery, so it takes only --task track");
  }
  for (const std::string flag : {"--mounting", "--upside-down"}) {
    if (flags.given(flag) && request.data.empty())
      throw std::runtime_error(flag + " describes a recording, so it needs --data");
  }
  return request;
}

Drive drive_of_run(const Request& request, int run) {
  Drive drive =
      request.data.empty() ? simulate_drive(request.common.seed + run) : read_drive(request.data);
  drive.laser.max_range = request.max_range;
  drive.laser.upside_down = request.upside_down;
  std::copy(request.mounting.begin(), request.mounting.end(), drive.laser.mounting.begin());
  const auto returned = [&](float range) { return range > 0 && range < request.max_range; };
  if (std::none_of(drive.moments.begin(), drive.moments.end(), [&](const Moment& moment) {
        return std::any_of(moment.scan.ranges.begin(), moment.scan.ranges.end(), returned);
      })) {
    throw std::runtime_error("no range lies between 0 and --max-range; ranges must be in metres");
  }
  if (request.task != "global" && !drive.moments[0].truth)
    throw std::runtime_error("--task " + request.task + " starts from truth.csv, which is absent");
  return drive;
}

/// The scans that a run sees.
std::vector<std::size_t> moments_of_run(const Request& request, const Drive& drive, int run) {
  const std::size_t size = drive.moments.size();
  const bool whole = request.task == "track" || !drive.moments[0].truth;
  std::vector<std::size_t> moments(whole ? size : std::min(size, scans_to_start));
  const std::size_t first = (size - moments.size()) * run / request.common.runs;
  std::iota(moments.begin(), moments.end(), first);
  if (request.task != "kidnap") return moments;

  const Pose& left_at = *drive.moments[moments.back()].truth;
  const std::size_t places = size > scans_to_recover ? size - scans_to_recover : 0;
  for (std::size_t tried = 0; tried < places; ++tried) {
    const std::size_t next = 1 + (first + places / 2 + tried) % places;
    if ((*drive.moments[next].truth - left_at).head<2>().norm() < 3) continue;
    for (std::size_t k = next; k < next + scans_to_recover; ++k) moments.push_back(k);
    return moments;
  }
  throw std::runtime_error("--task kidnap needs 60 scans that start 3 m from where the robot is");
}

Settings settings_of(const Request& request, const std::string& filter) {
  const bool tracks = request.task == "track";
  std::int64_t particles = request.common.particles;
  if (tracks && !request.has_particles) particles = filter == "bpf" ? 1000 : 30;
  examples::require_memory_for(particles, filter == "gaussian-sum" ? 2000 : 1200);
  return {filter, particles, 0, request.common.threads, request.worth, request.task != "global",
          !tracks};
}

/// The results of one filter over all runs.
class Scores {
 public:
  explicit Scores(Settings chosen) : settings(std::move(chosen)) {}

  void add(const Drive& drive, const Outcome& outcome) {
    seconds_ += outcome.seconds;
    log_likelihoods_.push_back(outcome.log_likelihood);
    lost_runs_ += outcome.fixes.back().lost ? 1 : 0;
    std::vector<double> errors;
    for (const Fix& fix : outcome.fixes) {
      ess_.push_back(fix.ess);
      recoveries_ += fix.recovered ? 1 : 0;
      lost_scans_ += fix.lost ? 1 : 0;
      const auto& truth = drive.moments[fix.moment].truth;
      if (!truth) continue;
      errors.push_back((fix.pose - *truth).head<2>().norm());
      if (fix.split) split_found_.push_back(errors.back() < found_within ? 1 : 0);
    }
    if (errors.empty()) return;
    const bool found = errors.back() < found_within;
    found_ = found_.value_or(0) + (found ? 1 : 0);
    // A search is scored by where it ends, and only if that is the right place.
    const std::size_t scored = !settings.searches ? errors.size() : found ? scans_scored : 0;
    for (std::size_t i = errors.size() - std::min(scored, errors.size()); i < errors.size(); ++i) {
      squares_.push_back(errors[i] * errors[i]);
    }
  }

  examples::Row row() const {
    examples::Row row;
    row.text("filter", settings.filter)
        .integer("particles", settings.particles)
        .integer("runs", static_cast<std::int64_t>(log_likelihoods_.size()))
        .real("seconds_per_step", seconds_ / static_cast<double>(ess_.size()))
        .real("ess", examples::mean(ess_))
        .real("log_likelihood", examples::mean(log_likelihoods_))
        .integer("lost_scans", lost_scans_);
    if (found_) row.real("rmse", std::sqrt(examples::mean(squares_))).integer("found", *found_);
    if (settings.searches) row.integer("recoveries", recoveries_);
    if (settings.searches && found_) {
      row.integer("split_scans", static_cast<std::int64_t>(split_found_.size()))
          .real("split_found", examples::mean(split_found_));
    }
    return row;
  }

  /// A search is lost for a while by design, so only its end counts.
  void warn_if_lost(std::ostream& out) const {
    if (settings.searches ? lost_runs_ == 0 : lost_scans_ == 0) return;
    out << fmt::format(
        "warning: {} is inconsistent with the map in {} of {} scans, and at the end of {} of {} "
        "runs. The robot is lost, or the map or the laser is wrong: check that --mounting is in "
        "metres and radians, and whether the laser is --upside-down\n",
        settings.filter, lost_scans_, ess_.size(), lost_runs_, log_likelihoods_.size());
  }

  Settings settings;

 private:
  double seconds_ = 0;
  std::optional<int> found_;
  std::int64_t recoveries_ = 0;
  std::int64_t lost_scans_ = 0;
  int lost_runs_ = 0;
  std::vector<double> log_likelihoods_;
  std::vector<double> ess_;
  std::vector<double> squares_;
  std::vector<double> split_found_;
};

const std::vector<examples::Column> columns{{"filter", "filter"},
                                            {"particles", "particles"},
                                            {"found", "runs that end within 0.5 m"},
                                            {"rmse", "RMSE (m)"},
                                            {"recoveries", "scans with recovery"},
                                            {"seconds_per_step", "ms a scan", 3, 1000}};

std::vector<Scores> compare(const Request& request, Drive drive, std::vector<Shown>& shown) {
  const examples::CommonOptions& common = request.common;
  std::vector<Scores> scores;
  for (const std::string& filter : common.filters)
    scores.emplace_back(settings_of(request, filter));
  const pflow::LikelihoodField field(drive.map.grid, drive.laser);
  std::vector<std::size_t> moments;
  const auto prepare = [&](int run) {
    if (run > 0 && request.data.empty()) drive = drive_of_run(request, run);
    moments = moments_of_run(request, drive, run);
  };
  examples::for_each_run(common.runs, scores, prepare, [&](Scores& filter, int run) {
    const bool drawn = run == 0 && !request.report.empty();
    const int cloud_size =
        drawn ? static_cast<int>(std::min<std::size_t>(1500, 3'000'000 / moments.size())) : 0;
    filter.settings.seed = common.seed + run;
    Outcome outcome = localise(drive, field, moments, filter.settings, cloud_size);
    filter.add(drive, outcome);
    if (run == 0) shown.push_back({filter.settings.filter, std::move(outcome)});
  });
  return scores;
}

std::string summary(const Request& request, const Drive& drive) {
  const auto& layout = drive.map.grid.layout();
  return fmt::format(
      "A {} drive with {} scans of {} beams, on a map of {} by {} cells. Task: {}. Runs: {}.{}",
      request.data.empty() ? "simulated" : "recorded", drive.moments.size(), drive.laser.beams,
      layout.sizes[0], layout.sizes[1], request.task, request.common.runs,
      request.task == "track" || !drive.moments[0].truth
          ? ""
          : " The RMSE is over the last 10 scans of the runs that end within 0.5 m.");
}

void write_estimates(std::ostream& out, const Drive& drive, const Outcome& outcome) {
  out << "k,x,y,theta\n";
  for (const Fix& fix : outcome.fixes) {
    const Pose pose = pflow::compose_poses(drive.map.frame, fix.pose);
    out << fix.moment << ',' << pose.x() << ',' << pose.y() << ',' << pose.z() << '\n';
  }
}

void run(const examples::Arguments& arguments) {
  const Request request = parse(arguments);
  examples::Outputs outputs;
  std::ostream* const report = outputs.open(request.report);
  std::ostream* const estimates = outputs.open(request.estimates);
  const Drive drive = drive_of_run(request, 0);
  outputs.protect(drive.map.files);

  std::vector<Shown> shown;
  std::vector<examples::Row> rows;
  for (const Scores& filter : compare(request, drive, shown)) {
    filter.warn_if_lost(std::cerr);
    rows.push_back(filter.row());
  }
  if (report != nullptr)
    *report << html_report(summary(request, drive), columns, rows, drive, shown);
  if (estimates != nullptr) write_estimates(*estimates, drive, shown.front().outcome);
  outputs.commit();
  examples::print_results(std::cout, request.common.json, summary(request, drive), columns, rows,
                          {{"The report is", request.report}});
}

}  // namespace
}  // namespace lidar

int main(int argc, char** argv) { return examples::run_program(argc, argv, lidar::run); }
