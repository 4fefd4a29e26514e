#include <pflow/fitting/particle_gibbs.hpp>

#include "fitting/exact_posteriors.hpp"
#include "support/checks.hpp"

namespace gibbs_test {

using namespace checks;
using namespace fitting;
using Eigen::VectorXd;

pflow::ParticleGibbsOptions positive(std::size_t parameters) {
  pflow::ParticleGibbsOptions options;
  options.bounds.assign(parameters, pflow::Bound::above(0));
  options.warm_up = 200;
  return options;
}

TEST_CASE("Particle Gibbs finds the exact posterior under sharp measurements", "[slow]") {
  const Walks model{GENERATE(0.5, 1e-4)};
  const auto data = model.simulated(30, 1);
  pflow::ParticleGibbs sampler(flat_in_logs, model, data, VectorXd::Ones(3), positive(3));
  const pflow::Chain& chain = sampler.run(4000);
  const Moments exact = model.posterior(data);
  for (int j = 0; j < 3; ++j) {
    const pflow::ParameterSummary found = chain.summary(j);
    CHECK(found.ess > 400);
    near({found.mean, found.deviation}, {exact.mean[j], exact.deviation[j]},
         4.5 * exact.deviation[j] / std::sqrt(found.ess));
  }
  CHECK(sampler.renewal() > 0.4);
  CHECK(sampler.particles() == 16);
}

TEST_CASE("Particle Gibbs adds particles to free a path, and refuses one that stays stuck",
          "[slow]") {
  // No guide can steer draws from a prior that has no density.
  const auto sampler = [](double noise) {
    const auto make_model = [=](const VectorXd& p) {
      return pflow::StateSpaceModel{
          pflow::sampled_prior([](auto& random) { return random.uniform(); }),
          pflow::linear_transition(1.0, p[0] * p[0]),
          pflow::gaussian_likelihood(pflow::linear(1.0), noise * noise)};
    };
    auto options = positive(1);
    options.warm_up = 400;
    options.prior_is_measured = true;
    return pflow::ParticleGibbs(flat_in_logs, make_model, std::vector{0.5, 1.5, 0.5, 2.5},
                                VectorXd::Ones(1), options);
  };
  pflow::ParticleGibbs freed = sampler(2e-4);
  freed.run(500);
  CHECK(freed.particles() > 32);
  CHECK(freed.renewal() > 0.02);
  pflow::ParticleGibbs resumed = sampler(2e-4);
  std::istringstream stream(saved(freed));
  resumed.load(stream);
  CHECK(resumed.particles() == freed.particles());

  refused("a path that is stuck", [&] { sampler(1e-8).run(500); });
}

}  // namespace gibbs_test
