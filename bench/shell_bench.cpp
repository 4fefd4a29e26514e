// Error against time: every shell on a range-and-bearing track, and the main ones on two models
// where a linearisation helps little. An iteration is one simulated run.
#include <pflow/pflow.hpp>

#include "support/scalar_scenarios.hpp"
#include "timing.hpp"

namespace {

using pflow::Index;
using pflow::Options;

/// A target in the plane under a sharp radar, scored by the position's squared error.
struct RangeAndBearing {
  static auto model() {
    Eigen::Matrix4d motion = Eigen::Matrix4d::Identity();
    motion(0, 2) = motion(1, 3) = 1;
    const auto sense = [](const auto& p) {
      return pflow::vector(p.norm(), pflow::atan2(p[1], p[0]));
    };
    return pflow::StateSpaceModel{
        pflow::Gaussian<4>{Eigen::Vector4d(100, 50, 1, 0),
                           Eigen::Vector4d(25, 25, 1, 1).asDiagonal()},
        pflow::linear_transition(motion, 0.01 * Eigen::Matrix4d::Identity()),
        pflow::gaussian_likelihood(pflow::on_components<0, 1>(sense),
                                   Eigen::Vector2d(0.01, 1e-6).asDiagonal(), pflow::angles<1>)};
  }

  static auto simulate(std::uint64_t seed) {
    return pflow::simulate(model(), scenarios::length, seed);
  }

  template <class Filter, class Trajectory>
  static double squared_error(Filter& filter, const Trajectory& path) {
    double sum = 0;
    for (Index k = 0; k < scenarios::length; ++k) {
      filter.step(path.measurements[k]);
      sum += (filter.mean() - path.states[k]).head(2).squaredNorm();
    }
    return sum / scenarios::length;
  }
};

template <class Scenario, class Make>
void add(const std::string& name, Scenario scenario, const std::vector<Index>& counts, int runs,
         Make make) {
  const auto run = [=](benchmark::State& state) {
    Options options;
    options.particles = state.range(0);
    timing::Laps laps;
    std::vector<double> errors;
    for ([[maybe_unused]] auto iteration : state) {
      const auto path = scenario.simulate(++options.seed);
      auto filter = make(scenario.model(), options);
      laps.measure([&] { errors.push_back(scenario.squared_error(filter, path)); });
    }
    std::sort(errors.begin(), errors.end());
    state.counters["rmse"] = std::sqrt(std::accumulate(errors.begin(), errors.end(), 0.0) / runs);
    state.counters["median_rmse"] = std::sqrt(errors[errors.size() / 2]);
    state.counters["step_us"] = 1e6 * laps.mean() / scenarios::length;
  };
  for (const Index count : counts) {
    benchmark::RegisterBenchmark(name.c_str(), run)
        ->Arg(count)
        ->Iterations(runs)
        ->Unit(benchmark::kMillisecond);
  }
}

const auto bootstrap = [](const auto& model, const Options& o) {
  return pflow::Bootstrap{model, o};
};
const auto guided = [](const auto& model, const Options& o) { return pflow::Guided{model, o}; };
const auto gaussian_sum = [](const auto& model, const Options& o) {
  return pflow::GaussianSum{model, o};
};
const auto ekf = [](const auto& model, const Options& /*options*/) {
  return pflow::ExtendedKalmanFilter{model};
};

void add_every_shell() {
  using Model = decltype(RangeAndBearing::model());
  const auto shell = [](const std::string& name, const std::vector<Index>& counts, auto make) {
    add("range_and_bearing/" + name, RangeAndBearing{}, counts, 40, make);
  };
  shell("ekf", {1}, ekf);
  shell("gaussian-sum", {1000}, gaussian_sum);
  shell("bpf", {100, 1000, 10'000}, bootstrap);
  shell("guided", {10, 100, 1000}, guided);
  const auto with_100 = [&](const std::string& name, auto make) { shell(name, {100}, make); };
  with_100("ukf", [](const Model& m, const Options&) { return pflow::UnscentedKalmanFilter{m}; });
  with_100("esrf", [](const Model& m, const Options& o) { return pflow::Esrf{m, o}; });
  with_100("apf", [](const Model& m, const Options& o) { return pflow::Auxiliary{m, o}; });
  with_100("mis-apf", [](const Model& m, const Options& o) {
    return pflow::MisAuxiliary{
        m, std::tuple{pflow::TransitionProposal{}, pflow::FlowProposal<pflow::Edh>{}}, o};
  });
  with_100("edh", [](const Model& m, const Options& o) {
    return pflow::DaumHuang{m, pflow::Edh{}, o};
  });
  with_100("pfpf-edh", [](const Model& m, const Options& o) {
    return pflow::PfPf{m, pflow::Edh{}, o};
  });
  with_100("pfpf-ledh", [](const Model& m, const Options& o) {
    return pflow::PfPf{m, pflow::Ledh{}, o};
  });
  with_100("pfapf-ledh", [](const Model& m, const Options& o) {
    return pflow::PfApf{m, pflow::Ledh{}, o};
  });
  with_100("gpfis", [](const Model& m, const Options& o) { return pflow::Gpfis{m, o}; });
  with_100("upf", [](const Model& m, const Options& o) { return pflow::Upf{m, o}; });
  with_100("gsmc", [](const Model& m, const Options& o) { return pflow::Gsmc{m, o}; });
  with_100("mcmc-pf", [](const Model& m, const Options& o) { return pflow::McmcPf{m, o}; });
}

template <class Scenario>
void add_main_shells(const std::string& name, const Scenario& scenario) {
  add(name + "/ekf", scenario, {1}, 600, ekf);
  add(name + "/bpf", scenario, {100}, 600, bootstrap);
  add(name + "/guided", scenario, {100}, 600, guided);
  add(name + "/gaussian-sum", scenario, {100}, 600, gaussian_sum);
}

}  // namespace

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  add_every_shell();
  add_main_shells("volatility", scenarios::Volatility{});
  for (const int b : {1, 10, 20, 30}) {
    add_main_shells("growth_" + std::to_string(b), scenarios::Growth{static_cast<double>(b)});
  }
  benchmark::RunSpecifiedBenchmarks();
}
