// The filters without a flow that Li and Coates (2017) and Ding and Coates (2012) compare against.
#include <pflow/filter/comparison/esrf.hpp>
#include <pflow/filter/comparison/gsmc.hpp>
#include <pflow/filter/comparison/mcmc_pf.hpp>
#include <pflow/filter/comparison/upf.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "acoustic_tracking/tracker.hpp"

namespace tracking {
namespace {

/// The sigma points are those of the toolbox that the authors call. The library's own, at 4
/// deviations, lie far outside the sensors' field.
struct ComparisonFlags {
  double alpha = 0.5;
  double beta = 2;
  double kappa = 3 - Model::state_size;
  bool esrf_linearised = false;
} flags;

void add_flags(examples::CommandLine& line) {
  line.add_real("--ukf-alpha", flags.alpha, "ukf, the paper's upf: scales the sigma points' spread",
                1e-6, 1e6);
  line.add_real("--ukf-beta", flags.beta,
                "ukf, the paper's upf: adds to the centre's weight in covariances");
  line.add_real("--ukf-kappa", flags.kappa,
                "ukf, the paper's upf: the points lie at alpha sqrt(16 + kappa) deviations");
  line.add_switch("--esrf-linearised", flags.esrf_linearised,
                  "esrf: linearise h at the ensemble's mean, which gives the paper's error");
}

pflow::UkfCovariance sigma_points() { return {flags.alpha, flags.beta, flags.kappa}; }

const AtStart registration([] {
  register_filter("ukf", 0, {{4.91}}, [](const Model& model, const Setup& /*setup*/) {
    return pflow::UnscentedKalmanFilter{model, sigma_points()};
  });
  const auto upf = [](const Model& model, const Setup& setup, const auto& helper) {
    return pflow::Upf{model, setup.options, helper};
  };
  register_with_helper("upf", 4800, {{2.51, 1.48}}, upf,
                       [](const Setup& /*setup*/) { return sigma_points(); });
  register_filter("esrf", 1000, {{5.90}}, [](const Model& model, const Setup& setup) {
    pflow::EsrfOptions options = setup.options;
    options.linearise_at_mean = flags.esrf_linearised;
    return pflow::Esrf{model, options};
  });
  register_filter("gsmc", 320, {{4.87, 3.5}}, [](const Model& model, const Setup& setup) {
    return pflow::Gsmc{model, setup.options};
  });
  register_filter("mcmc-pf", 320, {}, [](const Model& model, const Setup& setup) {
    pflow::McmcPfOptions options = setup.options;
    options.blocks = pflow::consecutive_blocks(model.states(), model.states() / acoustic::targets);
    return pflow::McmcPf{model, options};
  });
  flag_adders().emplace_back(add_flags);
});

}  // namespace
}  // namespace tracking
