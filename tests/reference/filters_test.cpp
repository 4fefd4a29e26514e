// The rows of bench/reference_bench.cpp that CI holds. A row costs no compiling, but a filter does.
#include "reference/filters.hpp"

#include <map>

#include "reference/score.hpp"
#include "reference/zoo.hpp"
#include "support/catch.hpp"

namespace {

using namespace reference;

/// No run may be bad or lost.
struct GapRow {
  const char* filter;
  const char* name;
  int runs;
  int most_off;
  double most_log_likelihood_error;
};

/// Over all of a radar's runs, where the coverage has a standard error of about 0.01.
struct RadarRow {
  const char* filter;
  const char* name;
  double least_coverage;
  double most_shortfall;
};

const std::vector<GapRow> gap_rows{{"ekf", "linear", 5, 0, 1e-4}, {"bootstrap", "linear", 5, 0, 1}};

const std::vector<RadarRow> radar_rows{
    {"bootstrap", "radar_plain", 0.9, 2.5},
    {"bootstrap", "radar_agile", 0.9, 2.5},
};

/// Their aims are a coverage of 0.92, or 0.85 on the last radar, and a shortfall of 2.5. Each bound
/// allows two standard errors, which are 0.01 and 0.4, or twice that on the last.
std::vector<RadarRow> with_flow_filters(std::vector<RadarRow> rows) {
  for (const char* filter : {"pfpf-ledh", "pfpf-edh", "pfapf", "upf"}) {
    for (const char* name : {"radar_plain", "radar_agile", "radar_sharp", "radar_sharp_wide"}) {
      rows.push_back({filter, name, 0.9, 3.3});
    }
    rows.push_back({filter, "radar_vague_wide", 0.81, 4.1});
  }
  return rows;
}

}  // namespace

TEST_CASE("filters keep close to the exact posterior") {
  const std::map<std::string, Maker> makers{{"ekf", on_general_models(filters::ekf)},
                                            {"bootstrap", on_general_models(filters::bootstrap)}};
  for (const GapRow& row : gap_rows) {
    const Case& c = case_named(row.name);
    const Score found = score(makers.at(row.filter), c, trials_of(c, row.runs, 0, 20'000));
    INFO(table_head << '\n' << table_row(c, row.filter, found));
    CHECK(found.bad + found.lost == 0);
    CHECK(found.off <= row.most_off);
    CHECK(found.log_likelihood_error <= row.most_log_likelihood_error);
  }
  // The score must be able to fail: one Gaussian cannot follow two peaks.
  const Case& growth = case_named("growth");
  CHECK(score(makers.at("ekf"), growth, trials_of(growth, 2)).bad == 2);
}

TEST_CASE("particle filters cover a radar's target, and find its likelihood") {
  const std::map<std::string, Maker> makers{{"bootstrap", on_radars(filters::bootstrap)},
                                            {"pfpf-ledh", on_radars(filters::pfpf_ledh)},
                                            {"pfpf-edh", on_radars(filters::pfpf_edh)},
                                            {"pfapf", on_radars(filters::pfapf)},
                                            {"upf", on_radars(filters::upf)}};
  for (const RadarRow& row : with_flow_filters(radar_rows)) {
    const Case& c = case_named(row.name);
    const Score found = score(makers.at(row.filter), c, trials_of(c, c.runs));
    INFO(table_head << '\n' << table_row(c, row.filter, found));
    CHECK(found.coverage >= row.least_coverage);
    CHECK(found.shortfall <= row.most_shortfall);
  }
}
