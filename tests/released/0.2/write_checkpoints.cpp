// Built against release 0.2, this wrote each <name>.state in checkpoints/. Beside it, <name>.txt
// holds the values that the object gave, before any predictions that are pending.
#include <fstream>

#include "checkpoints.hpp"

using namespace release_0_2;

template <class Saved>
void keep(const std::string& name, const Saved& saved, const Values& values) {
  std::ofstream text(name + ".txt");
  text.precision(17);
  for (const double value : values) text << value << '\n';
  std::ofstream file(name + ".state", std::ios::binary);
  saved.save(file);
}

int main() {
  pflow::Options options;
  options.particles = release_0_1::particles;
  options.seed = release_0_1::seed;
  const auto keep_pending = [](const std::string& name, auto filter, int pending) {
    take_data(filter);
    const Values values = estimate_of(filter);
    for (int k = 0; k < pending; ++k) filter.predict();
    keep(name, filter, values);
  };
  release_0_1::for_each_filter(options, keep_pending);
  keep_pending("guided_backlog", short_queue(options), backlog_steps);
  keep_pending("custom", pflow::CustomFilter{model(), Counting{}, options}, 0);

  pflow::KalmanFilter kalman{model()};
  start_diffuse(kalman);
  keep("kalman_diffuse", kalman, estimate_of(kalman));
  kalman.reset();
  lose_track(kalman);
  keep("kalman_lost", kalman, estimate_of(kalman));

  auto recovery = recovering(options);
  take_data(recovery);
  pflow::add_draws(recovery, model().prior(), 0.01, added_draws);
  keep("recovery", recovery, estimate_of(recovery));

  pflow::Guided in_clutter{clutter_model(), options};
  in_clutter.step(Values{5.2});
  keep("guided_scan", in_clutter, estimate_of(in_clutter));

  pflow::GaussianSum sum{model(), options};
  start_apart(sum);
  keep("gaussian_sum", sum, components_of(sum));
  sum.reset(options.seed);
  start_diffuse(sum);
  keep("gaussian_sum_diffuse", sum, components_of(sum));

  pflow::GaussianSum switching{switching_model(), options};
  take_data(switching);
  keep("gaussian_sum_modes", switching, components_of(switching));

  pflow::Imm imm{switching_model()};
  take_data(imm);
  keep("imm", imm, modes_of(imm));

  auto tracks = tracker();
  take_scans(tracks);
  keep("tracker", tracks, tracks_of(tracks));

  pflow::RtsSmoother rts{pflow::KalmanFilter{model()}};
  take_data(rts);
  keep("rts", rts, beliefs_of(rts));

  pflow::FixedLagSmoother lagged{pflow::Bootstrap{model(), options}, 2};
  take_data(lagged);
  keep("fixed_lag", lagged, lagged_of(lagged));

  pflow::BackwardSmoother backward{pflow::Bootstrap{model(), options}};
  take_data(backward);
  keep("backward", backward, estimate_of(backward.filter()));

  const auto keep_chain = [](const std::string& name, auto sampler) {
    sampler.run(chain_draws);
    keep(name, sampler, chain_of(sampler));
  };
  keep_chain("pmmh", pmmh(options.seed));
  keep_chain("particle_gibbs", gibbs(options.seed));
  keep_chain("chain_set", chain_set(options.seed));
}
