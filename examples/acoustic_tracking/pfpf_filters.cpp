// PF-PF, and the unweighted flows that it corrects.
#include <pflow/filter/flow/daum_huang.hpp>
#include <pflow/filter/flow/pfpf.hpp>

#include "acoustic_tracking/tracker.hpp"

namespace tracking {
namespace {

bool without_feedback = false;
bool without_redraw = false;

template <class Flow>
void register_pfpf(const std::string& name, double bytes_per_particle, const Published& published) {
  const auto make = [](const Model& model, const Setup& setup, const auto& helper) {
    return pflow::PfPf{model, Flow{setup.schedule}, setup.options, helper};
  };
  register_with_helper(name, bytes_per_particle, {published}, make, chosen_covariance);
}

template <class Flow>
auto daum_huang(const Model& model, const Setup& setup) {
  pflow::DaumHuangOptions options = setup.options;
  options.feedback = !without_feedback;
  options.redraw = !without_redraw;
  return pflow::DaumHuang{model, Flow{setup.schedule}, options, setup.covariance};
}

const AtStart registration([] {
  register_pfpf<pflow::Ledh>("pfpf-ledh", 6500, {0.79, 45});
  register_pfpf<pflow::Edh>("pfpf-edh", 400, {2.71, 34});
  register_filter("ledh", 400, {{2.19}}, daum_huang<pflow::Ledh>);
  register_filter("edh", 400, {{2.81}}, daum_huang<pflow::Edh>);
  flag_adders().emplace_back([](examples::CommandLine& flags) {
    flags.add_switch("--no-feedback", without_feedback, "edh, ledh: the EKF keeps its own mean");
    flags.add_switch("--no-redraw", without_redraw, "edh, ledh: keep the particles between steps");
  });
});

}  // namespace
}  // namespace tracking
