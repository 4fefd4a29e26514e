// GaussianSum against the zoo's exact posteriors. Each case is a section, so `-c name` runs one.
#include "reference/filters.hpp"
#include "reference/score.hpp"
#include "reference/zoo.hpp"
#include "support/catch.hpp"

namespace {

using namespace reference;

struct Row {
  const char* name;
  int runs;
  /// About three times what it is over many runs.
  double most_log_likelihood_error;
  /// Moving cases are off in one run of ten, and their reference has a noise of its own.
  int most_off = 0;
};

const std::vector<Row> rows{
    {"linear", 5, 1e-4},
    {"growth", 5, 0.7},
    {"sine", 10, 0.5},
    {"dead_zone", 5, 0.5},
    {"hinge", 100, 0.05},
    {"saturation", 3, 0.5},
    {"quantiser", 2, 1},
    {"bump", 20, 0.7},
    {"battery", 20, 0.5},
    {"i_and_q", 10, 0.3},
    {"code_and_carrier", 5, 0.5},
    {"three_carriers", 2, 0.9},
    {"double_well", 10, 1.4, 1},
    {"logistic_map", 10, 2, 1},
    {"switched_on", 10, 0.15},
    {"end_stop", 10, 0.1},
    {"pendulum", 3, 0.8, 2},
    {"bouncing_ball", 2, 0.6, 1},
    {"lorenz", 2, 1.3, 1},
    {"start_5_sd_off", 20, 0.6},
    {"start_7_sd_off", 20, 0.9},
    {"six_saturating", 1, 0},
    {"triple_product", 5, 0},
    {"six_squares", 2, 0},
    {"noiseless_lorenz", 1, 0},
};

/// Fixed sizes run many times faster.
std::unique_ptr<AnyFilter> make(const Case& c, const pflow::Options& options) {
  if (c.states() == 3) return erased(pflow::GaussianSum{general_model<3, 1>(c), options}, c);
  if (c.states() > 1 || c.readings() > 1)
    return erased(pflow::GaussianSum{general_model(c), options}, c);
  return erased(pflow::GaussianSum{general_model<1, 1>(c), options}, c);
}

}  // namespace

TEST_CASE("GaussianSum keeps close to the exact posterior", "[zoo]") {
  for (const Row& row : rows) {
    DYNAMIC_SECTION(row.name) {
      const Case& c = case_named(row.name);
      const Score found = score(make, c, trials_of(c, row.runs, 0, 20'000));
      INFO(table_head << '\n' << table_row(c, "gaussian-sum", found));
      CHECK(found.bad + found.lost == 0);
      CHECK(found.off <= row.most_off);
      CHECK(found.log_likelihood_error <= row.most_log_likelihood_error);
    }
  }
}

TEST_CASE("GaussianSum's gate passes sound readings in a dead zone", "[gate]") {
  const Case& c = case_named("dead_zone");
  int rejected = 0;
  for (int run = 0; run < 20; ++run) {
    pflow::GaussianSum filter{general_model<1, 1>(c)};
    const Series series = simulate(c, run);
    for (int k = 1; k <= c.updates; ++k) {
      filter.predict(k);
      rejected +=
          filter.update(pflow::Reading{series.measurements[k - 1], k}, pflow::Gate{0.999}).ok() ? 0
                                                                                                : 1;
    }
  }
  // Of 2,000, where 2 are expected.
  CHECK(rejected <= 6);
}
