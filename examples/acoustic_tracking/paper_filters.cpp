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
  double proposal_scale = 1;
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
                "pfapf-*: multiplies the 2015 paper's proposal covariance", 1e-9, 1e9);
  line.add_switch("--no-regularisation", flags.without_regularisation,
                  "pfapf-*: add no noise after resampling");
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

template <class Flow>
auto pfapf(const Model& model, const Setup& setup, const Flow& flow) {
  pflow::PfApfOptions options = setup.options;
  options.proposal_covariance = flags.proposal_scale * acoustic::on_every_axis(1, 0, 0, 0.01);
  if (!flags.without_regularisation) {
    options.regularisation.covariance = options.proposal_covariance;
  }
  return pflow::PfApf{model, flow, options, setup.covariance};
}

auto clustered_pfpf(const Model& model, const Setup& setup) {
  pflow::Clustering clustering;
  clustering.clusters = setup.clusters;
  clustering.euclidean_share = flags.euclidean_share;
  if (flags.cluster_search == "swap") clustering.search = pflow::MedoidSearch::swap;
  return pflow::PfPf{model, pflow::ClusteredLedh{clustering, setup.schedule}, setup.options,
                     setup.covariance};
}

auto gpfis(const Model& model, const Setup& setup) {
  pflow::GpfisOptions options = setup.options;
  options.steps = setup.grid;
  if (setup.schedule.method() == pflow::Schedule::Method::adaptive) {
    options.steps = pflow::StepControl{};
  }
  options.diffusion = flags.gpfis_diffusion;
  if (flags.gpfis_weight == "frozen") options.weight = pflow::GpfisWeight::frozen;
  return pflow::Gpfis{model, options};
}

const AtStart registration([] {
  register_filter("pfpf-clustered", 6800, {}, clustered_pfpf);
  register_filter("gpfis", 320, {{0.93, 30}}, gpfis);
  register_filter("pfapf-edh", 500, {}, [](const Model& model, const Setup& setup) {
    return pfapf(model, setup, pflow::Edh{setup.schedule});
  });
  register_filter("pfapf-ledh", 500, {}, [](const Model& model, const Setup& setup) {
    return pfapf(model, setup, pflow::Ledh{setup.schedule});
  });
  register_filter("pfapf-nzddh", 500, {}, [](const Model& model, const Setup& setup) {
    return pfapf(model, setup, ChosenNzddh(setup));
  });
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
