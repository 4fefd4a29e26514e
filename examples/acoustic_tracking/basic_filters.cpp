// The Gaussian sum, the guided filter, and the usual filters that a flow has to beat.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/guided.hpp>
#include <pflow/gaussian_sum/gaussian_sum.hpp>
#include <pflow/kalman/kalman_filter.hpp>

#include "acoustic_tracking/tracker.hpp"

namespace tracking {
namespace {

bool without_deferring = false;

const AtStart registration([] {
  // It keeps about seven components here, whatever its ceiling.
  register_filter("gaussian-sum", 0, {}, [](const Model& model, const Setup& setup) {
    pflow::Options options = setup.options;
    options.resampler = pflow::Options{}.resampler;
    return pflow::GaussianSum{model, options};
  });
  register_filter("guided", 1400, {}, [](const Model& model, const Setup& setup) {
    pflow::GuidedOptions options = setup.options;
    options.resampler = pflow::Options{}.resampler;
    options.defer_unread_noise = !without_deferring;
    return pflow::Guided{model, options};
  });
  register_filter("bpf", 320, {{2.18, 2.1, 100'000}, {1.10, 6.3, 1'000'000}},
                  [](const Model& model, const Setup& setup) {
                    return pflow::Bootstrap{model, setup.options};
                  });
  register_filter("ekf", 0, {{5.74}}, [](const Model& model, const Setup& setup) {
    return pflow::ExtendedKalmanFilter{model, setup.covariance};
  });
  flag_adders().emplace_back([](examples::CommandLine& flags) {
    flags.add_switch("--no-defer", without_deferring, "guided: draw the velocities' noise at once");
  });
});

}  // namespace
}  // namespace tracking
