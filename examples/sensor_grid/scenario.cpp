// Both models share this file, because most of what they compile is the same.
#include "sensor_grid/scenario.hpp"

#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/comparison/block_pf.hpp>
#include <pflow/filter/comparison/esrf.hpp>
#include <pflow/filter/comparison/gsmc.hpp>
#include <pflow/filter/comparison/mcmc_pf.hpp>
#include <pflow/filter/comparison/smhmc.hpp>
#include <pflow/filter/comparison/upf.hpp>
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/scenarios/sensor_grid.hpp>

#include "sensor_grid/perturbed_covariance.hpp"

namespace grid {
namespace {

namespace sensor_grid = pflow::sensor_grid;

template <class Filter>
Tracker track(Filter filter) {
  return [running = std::make_shared<Filter>(std::move(filter))](const Eigen::VectorXd& z,
                                                                 Eigen::VectorXd& estimate) {
    const pflow::Report report = running->step(z);
    estimate = running->mean();
    return report;
  };
}

Tracker reference(const sensor_grid::LinearModel& model) {
  return track(pflow::KalmanFilter{model});
}

Tracker reference(const sensor_grid::SkewedTModel& model) {
  return track(sensor_grid::LaplaceFilter{model});
}

template <class Model>
Tracker make(const Model& model, const std::string& name, const Setup& setup) {
  const pflow::Options& options = setup.options;
  const pflow::Edh edh{setup.schedule};
  const pflow::Ledh ledh{setup.schedule};
  const PerturbedCovariance covariance{setup.sigma_p};
  const pflow::Partition tiles = sensor_grid::tiles(model.states(), setup.tile);

  if (name == "guided") {
    pflow::GuidedOptions guided = options;
    guided.moves = setup.moves;
    return track(pflow::Guided{model, pflow::Edh{}, guided});
  }
  if (name == "mcmc-pf") {
    pflow::McmcPfOptions chain = options;
    chain.blocks = tiles;
    return track(pflow::McmcPf{model, chain});
  }
  if (name == "gaussian-sum") return track(pflow::GaussianSum{model, options});
  if (setup.with_recursion) {
    if (name == "pfpf-edh") return track(pflow::PfPf{model, edh, options, covariance});
    if (name == "pfpf-ledh") return track(pflow::PfPf{model, ledh, options, covariance});
    if (name == "upf") return track(pflow::Upf{model, options, pflow::UkfCovariance{}});
  }
  if (name == "pfpf-edh") return track(pflow::PfPf{model, edh, options});
  if (name == "pfpf-ledh") return track(pflow::PfPf{model, ledh, options});
  if (name == "edh") return track(pflow::DaumHuang{model, edh, options, covariance});
  if (name == "ledh") return track(pflow::DaumHuang{model, ledh, options, covariance});
  if (name == "smhmc") return track(pflow::SmHmc{model, options});
  if (name == "block-pf") return track(pflow::BlockPf{model, tiles, options});
  if (name == "upf") return track(pflow::Upf{model, options});
  if (name == "esrf") return track(pflow::Esrf{model, options});
  if (name == "gsmc") return track(pflow::Gsmc{model, options});
  if (name == "bpf") return track(pflow::Bootstrap{model, options});
  if (name == "ekf") return track(pflow::ExtendedKalmanFilter{model});
  if (name == "ukf") return track(pflow::UnscentedKalmanFilter{model});
  return reference(model);
}

template <class Model>
Scenario scenario_of(Model given) {
  const auto model = std::make_shared<const Model>(std::move(given));
  return {
      [model](std::uint64_t seed) {
        auto path = pflow::simulate(*model, sensor_grid::steps, seed);
        return Recording{std::move(path.states), std::move(path.measurements)};
      },
      [model](const std::string& name, const Setup& setup) { return make(*model, name, setup); }};
}

}  // namespace

Scenario linear_scenario(pflow::Index dimension, double sigma_z) {
  return scenario_of(sensor_grid::linear_model(dimension, sigma_z));
}

Scenario skewed_t_scenario(pflow::Index dimension) {
  return scenario_of(sensor_grid::skewed_t_model(dimension));
}

}  // namespace grid
