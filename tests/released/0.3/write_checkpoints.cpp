// Built against release 0.3, this wrote the new kinds in checkpoints/. The program of 0.2, built
// against 0.3 too, wrote the others, and tells what the files hold.
#include <fstream>

#include "checkpoints.hpp"

using namespace release_0_3;

template <class Saved>
void keep(const std::string& name, const Saved& saved, const Values& values) {
  std::ofstream text(name + ".txt");
  text.precision(17);
  for (const double value : values) text << value << '\n';
  std::ofstream file(name + ".state", std::ios::binary);
  saved.save(file);
}

int main() {
  const auto keep_smoother = [](const std::string& name, auto filter) {
    pflow::RtsSmoother smoother{filter};
    take_data(smoother);
    keep(name, smoother, estimate_of(smoother.filter()));
  };
  keep_smoother("rts_imm", pflow::Imm{switching_model()});
  keep_smoother("rts_gaussian_sum", pflow::GaussianSum{switching_model()});
  keep_smoother("rts_gaussian_sum_bent", pflow::GaussianSum{bent_model()});

  pflow::GaussianSum rings{rings_model()};
  range_from(rings, {0, 0});
  keep("gaussian_sum_rings", rings, estimate_of(rings));

  auto recovery = recovering_sum();
  take_data(recovery);
  keep("gaussian_sum_recovery", recovery, components_of(recovery));

  auto tracks = wary_tracker();
  take_scans(tracks);
  keep("tracker_weak", tracks, tracks_of(tracks));

  pflow::Options options;
  options.particles = release_0_1::particles;
  options.seed = release_0_1::seed;
  auto kld = adapting(options);
  kld.predict();
  kld.predict();
  keep("bootstrap_kld", kld, {kld.log_likelihood()});

  pflow::Pmmh sampler = self_starting(options.seed);
  for (int k = 0; k < warm_up_so_far; ++k) sampler.iterate();
  keep("pmmh_warming", sampler, chain_of(sampler));
}
