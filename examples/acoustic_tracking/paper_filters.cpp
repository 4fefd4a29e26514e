// Clustered PF-PF, PF-APF, NZDDH, GPFIS and the auxiliary particle filter.
#include <pflow/filter/auxiliary.hpp>
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/gpfis.hpp>
#include <pflow/filter/flow/pfapf.hpp>
#include <pflow/filter/flow/pfpf.hpp>
#include <pflow/flow/nzddh.hpp>

#include "acoustic_tracking/tracker.hpp"

namespace tracking {
namespace {

struct PaperFlags {
  std::string hessian = "gauss-newton";
  bool nzddh_diffusion = false;
  std::string cluster_search = "alternate";
  double euclidean_share = pflow::Clustering{}.euclidean_share;
  double proposal_scale = 0;  ///< Zero if it is not given.
  bool without_regularisation = false;
  std::string gpfis_weight = "exact";
  double gpfis_diffusion = 0;
} flags;

void add_flags(examples::CommandLine& line) {
  line.add_choice("--hessian", flags.hessian, "nzddh, pfapf-nzddh: the curvature of the flow",
                  {"gauss-newton", "full"});
  line.add_switch("--nzddh-diffusion", flags.nzddh_diffusion,
                  "nzddh, pfapf-nzddh: add the flow's noise, which the 2015 paper leaves out");
  line.add_choice("--cluster-search", flags.cluster_search,
                  "pfpf-clustered: how the medoids are improved", {"alternate", "swap"});
  line.add_real("--euclidean-share", flags.euclidean_share,
                "pfpf-clustered: 1 clusters by position, and 0 by the flow's direction", 0, 1);
  line.add_real("--proposal-scale", flags.proposal_scale,
                "pfapf-*: propose with this multiple of the 2015 paper's covariance", 1e-9, 1e9);
  line.add_switch("--no-regularisation", flags.without_regularisation,
                  "pfapf-*: leave out the paper's noise after resampling");
  line.add_choice("--gpfis-weight", flags.gpfis_weight, "gpfis: the Jacobian in the weights",
                  {"exact", "frozen"});
  line.add_real("--gpfis-diffusion", flags.gpfis_diffusion, "gpfis: the rate of diffusion", 0, 1e9);
}

/// NZDDH with its Hessian chosen at run time.
class ChosenNzddh : public pflow::Nzddh<> {
 public:
  explicit ChosenNzddh(const Setup& setup)
      : Nzddh(setup.grid, flags.nzddh_diffusion),
        full_(setup.grid, flags.nzddh_diffusion),
        is_full_(flags.hessian == "full") {}

  template <class Problem, class T, int R>
  pflow::FlowPath<T, R> move(const Problem& problem, const pflow::Vector<T, R>& start,
                             pflow::RandomStream<T>& random) const {
    return is_full_ ? full_.move(problem, start, random) : Nzddh::move(problem, start, random);
  }

 private:
  pflow::Nzddh<pflow::Hessian::full> full_;
  bool is_full_;
};

pflow::PfApfOptions pfapf_options(const Setup& setup) {
  pflow::PfApfOptions options = setup.options;
  const bool scaled = flags.proposal_scale > 0;
  if (setup.as_in_paper || scaled) {
    options.proposal_covariance =
        (scaled ? flags.proposal_scale : 1) * acoustic::on_every_axis(1, 0, 0, 0.01);
  }
  if (setup.as_in_paper && !flags.without_regularisation) {
    options.regularisation.covariance = options.proposal_covariance;
  }
  return options;
}

template <class MakeFlow>
void register_pfapf(const std::string& name, MakeFlow make_flow) {
  const auto make = [make_flow](const Model& model, const Setup& setup, const auto& helper) {
    return pflow::PfApf{model, make_flow(setup), pfapf_options(setup), helper};
  };
  register_with_helper(name, 2500, {}, make, chosen_covariance);
}

pflow::ClusteredLedh clustered_flow(const Setup& setup) {
  pflow::Clustering clustering;
  clustering.clusters = setup.clusters;
  clustering.euclidean_share = flags.euclidean_share;
  if (flags.cluster_search == "swap") clustering.search = pflow::MedoidSearch::swap;
  return pflow::ClusteredLedh{clustering, setup.schedule};
}

auto gpfis(const Model& model, const Setup& setup) {
  pflow::GpfisOptions options = setup.options;
  options.steps = setup.grid;
  if (setup.controls_steps) options.steps = pflow::StepControl{};
  options.diffusion = flags.gpfis_diffusion;
  if (flags.gpfis_weight == "frozen") options.weight = pflow::GpfisWeight::frozen;
  pflow::Gpfis filter{model, options};
  // The paper's first update starts from the prior's draws, and not from the prior itself.
  if (setup.as_in_paper) filter.set_particles(filter.particles().states());
  return filter;
}

const AtStart registration([] {
  const auto clustered = [](const Model& model, const Setup& setup, const auto& helper) {
    return pflow::PfPf{model, clustered_flow(setup), setup.options, helper};
  };
  register_with_helper("pfpf-clustered", 6800, {}, clustered, chosen_covariance);
  register_filter("gpfis", 320, {{0.93, 30}}, gpfis);
  register_pfapf("pfapf-edh", [](const Setup& setup) { return pflow::Edh{setup.schedule}; });
  register_pfapf("pfapf-ledh", [](const Setup& setup) { return pflow::Ledh{setup.schedule}; });
  register_pfapf("pfapf-nzddh", [](const Setup& setup) { return ChosenNzddh(setup); });
  register_filter("nzddh", 400, {}, [](const Model& model, const Setup& setup) {
    return pflow::DaumHuang{model, ChosenNzddh(setup), setup.options, setup.covariance};
  });
  register_filter("apf", 360, {}, [](const Model& model, const Setup& setup) {
    return pflow::Auxiliary{model, setup.options};
  });
  flag_adders().emplace_back(add_flags);
});

}  // namespace
}  // namespace tracking
