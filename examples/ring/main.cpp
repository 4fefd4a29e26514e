// Locates a target from ranges to three beacons in turn, and draws what each filter believes.
#include <fmt/format.h>

#include <algorithm>
#include <iostream>

#include "ring/picture.hpp"
#include "support/command_line.hpp"
#include "support/output_file.hpp"
#include "support/results.hpp"
#include "support/statistics.hpp"

namespace ring {
namespace {

constexpr double lost_beyond = 1;

const std::vector<examples::Column> columns{{"target", "target"},
                                            {"filter", "filter"},
                                            {"first_error", "first run (m)"},
                                            {"median_error", "median error (m)"},
                                            {"lost", "lost"},
                                            {"runs", "runs"}};

void add_scores(const Settings& settings, const examples::CommonOptions& common,
                std::vector<examples::Row>& rows) {
  std::vector<std::vector<double>> errors(settings.filters.size());
  for (int i = 0; i < common.runs; ++i) {
    const Run run = run_filters(settings, common.seed + static_cast<std::uint64_t>(i));
    for (std::size_t f = 0; f < errors.size(); ++f) {
      errors[f].push_back(run.outcomes[f].stages.back().error);
    }
  }
  const auto is_lost = [](double error) { return !(error <= lost_beyond); };
  for (std::size_t f = 0; f < errors.size(); ++f) {
    rows.emplace_back()
        .text("target", settings.anywhere ? "from the prior" : "as pictured")
        .text("filter", settings.filters[f])
        .real("first_error", errors[f].front())
        .real("median_error", examples::median(errors[f]))
        .integer("lost", std::count_if(errors[f].begin(), errors[f].end(), is_lost))
        .integer("runs", common.runs);
  }
}

void compare(const examples::Arguments& arguments) {
  Settings settings;
  examples::CommonOptions common;
  common.filters = settings.filters;
  common.particles = settings.particles;
  common.runs = 200;
  std::string path;
  examples::CommandLine line(arguments,
                             "Locates a target from ranges. --particles is the bootstrap's count.",
                             filter_names, common);
  line.add_path("--picture", path, "Draw the first run as SVG");
  line.parse();
  examples::require_memory_for(common.particles, 128);
  settings.filters = common.filters;
  settings.particles = common.particles;
  settings.threads = common.threads;

  examples::Outputs outputs;
  std::ostream* const file = outputs.open(path);
  std::vector<examples::Row> rows;
  add_scores(settings, common, rows);
  if (file != nullptr) *file << picture(run_filters(settings, common.seed));
  settings.anywhere = true;
  add_scores(settings, common, rows);
  outputs.commit();

  examples::print_results(
      std::cout, common.json,
      fmt::format("{}\nA run that ends over {:g} m off is lost.", caption(), lost_beyond), columns,
      rows, {{"The picture is", path}});
}

}  // namespace
}  // namespace ring

int main(int argc, char** argv) { return examples::run_program(argc, argv, ring::compare); }
