// One target: 1000 runs in clutter, and 1000 with manoeuvres.
#include <pflow/kalman/imm.hpp>

#include "scored.hpp"
#include "tracking/clutter_scenario.hpp"
#include "tracking/manoeuvre_scenario.hpp"

namespace {

constexpr int runs = 1000;

const auto sum_of_100 = [](const auto& model, int seed) {
  pflow::Options options = scored::seeded(seed);
  options.particles = 100;
  return pflow::GaussianSum{model, options};
};
const auto guided_100 = [](const auto& model, int seed) {
  pflow::Options options = scored::seeded(seed);
  options.particles = 100;
  return pflow::Guided{model, options};
};
const auto imm = [](const auto& model, int /*seed*/) { return pflow::Imm{model}; };

void report(const one_target::Score& score, benchmark::UserCounters& counters) {
  counters["lost"] = score.lost;
  counters["lost_with_warning"] = score.lost_with_warning;
  counters["kept_with_warning"] = score.kept_with_warning;
  counters["rmse"] = score.rmse();
  counters["coverage"] = score.coverage();
  counters["step_us"] = 1e6 * score.mean_seconds();
}

template <class Make>
void add_clutter(const std::string& filter, const Make& make) {
  for (const auto& problem : {std::pair{"5 false alarms/", in_clutter::Settings{5}},
                              {"20 false alarms/", {}},
                              {"cued/", in_clutter::cued()},
                              {"sharp/", in_clutter::sharp()}}) {
    scored::add(problem.first + filter, [=](benchmark::UserCounters& counters) {
      report(in_clutter::score(problem.second, runs, make), counters);
    });
  }
}

template <class Make>
void add_manoeuvres(const std::string& filter, const Make& make) {
  scored::add("manoeuvres/" + filter, [=](benchmark::UserCounters& counters) {
    report(manoeuvres::score(runs, make), counters);
  });
}

}  // namespace

int main(int argc, char** argv) {
  add_clutter("ekf", scored::ekf);
  add_clutter("gaussian-sum", sum_of_100);
  add_clutter("guided", guided_100);
  add_manoeuvres("imm", imm);
  add_manoeuvres("guided", guided_100);
  add_manoeuvres("gaussian-sum", sum_of_100);
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
