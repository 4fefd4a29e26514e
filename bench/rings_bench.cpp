// GaussianSum on several rings in one state, and on a recorded drive through a city.
#include "gaussian_sum/rings.hpp"
#include "gaussian_sum/urban_gnss.hpp"
#include "scored.hpp"

namespace {

/// `make(seed)` gives the problem.
template <class Make>
void add_rings(const std::string& name, const Make& make) {
  scored::add(name + "/gaussian-sum", [=](benchmark::UserCounters& counters) {
    hard::Score score;
    for (int seed = 1; seed <= 50; ++seed) {
      const auto problem = make(seed);
      auto filter = scored::gaussian_sum(problem.model, seed);
      rings::run(problem, seed, filter, score);
    }
    scored::report(score, counters);
    counters["likelihood_error"] = hard::median(score.log_likelihoods);
  });
}

void follow_drive(benchmark::State& state) {
  const urban::Drive drive = urban::read_drive(PFLOW_DATA_DIR "/smartloc");
  if (drive.empty()) return state.SkipWithError("smartloc is not in " PFLOW_DATA_DIR);
  for ([[maybe_unused]] auto iteration : state) {
    pflow::GaussianSum filter{urban::model(drive)};
    const hard::Score score = urban::score(drive, filter);
    scored::report(score, state.counters);
    state.counters["rmse"] = score.rmse();
  }
}

}  // namespace

int main(int argc, char** argv) {
  for (const int bias : {0, 2, 10}) {
    const std::string name = " beacons, bias " + std::to_string(bias);
    add_rings("4" + name, [=](int /*seed*/) { return rings::beacons<4>(bias); });
    if (bias < 10) add_rings("8" + name, [=](int /*seed*/) { return rings::beacons<8>(bias); });
  }
  add_rings("5 targets", [](int /*seed*/) { return rings::targets(); });
  add_rings("slam", [](int seed) { return rings::slam(seed % 3 * 20); });
  benchmark::RegisterBenchmark("urban gnss/gaussian-sum", follow_drive)->Iterations(1);
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
