// The twisted likelihood against Bootstrap's, and the samplers' effective draws a second, on
// stochastic volatility. The methods of one benchmark take turns.
#include <pflow/filter/bootstrap.hpp>
#include <pflow/fitting/chain_set.hpp>
#include <pflow/fitting/particle_gibbs.hpp>
#include <pflow/fitting/pmmh.hpp>
#include <pflow/fitting/twisted_likelihood.hpp>

#include "fitting/fitting_series.hpp"
#include "timing.hpp"

namespace {

using namespace fitting;
using Eigen::VectorXd;
using pflow::Index;
using Posterior = VolatilityPosterior;

template <class Returns, class Kind = Volatility<Returns::value_type::RowsAtCompileTime>>
pflow::LikelihoodEstimate bootstrap(const Returns& returns, Index particles) {
  const auto make = [=](const VectorXd& parameters, std::uint64_t seed) {
    pflow::Options options;
    options.particles = particles;
    options.seed = seed;
    return pflow::Bootstrap{Kind{}(parameters), options};
  };
  return pflow::filter_likelihood(
      make, static_cast<Index>(returns.size()), [=](auto& filter, Index k) {
        return k == 0 ? filter.update(returns[k]) : filter.step(returns[k]);
      });
}

template <class Returns, class Kind = Volatility<Returns::value_type::RowsAtCompileTime>>
pflow::LikelihoodEstimate twisted(const Returns& returns, Index particles) {
  return pflow::twisted_likelihood(Kind{}, returns, {particles, true});
}

/// `gain` is Bootstrap's variance times time, over the twisted likelihood's with 32 particles.
template <class Returns>
void estimates(benchmark::State& state, const Returns& returns, const VectorXd& parameters,
               double exact, Index bootstrap_particles) {
  const std::array likelihoods{bootstrap(returns, bootstrap_particles), twisted(returns, 32)};
  std::array<timing::Laps, 2> laps;
  std::array<Values, 2> errors;
  for ([[maybe_unused]] auto iteration : state) {
    for (int m = 0; m < 2; ++m) {
      laps[m].measure(
          [&] { errors[m].push_back(likelihoods[m](parameters, errors[m].size()) - exact); });
    }
  }
  std::array<double, 2> costs{};
  for (int m = 0; m < 2; ++m) {
    const std::string name = m == 0 ? "bootstrap" : "twisted";
    const pflow::ParameterSummary error = pflow::summarise(errors[m]);
    state.counters[name + "_ms"] = 1e3 * laps[m].mean();
    state.counters[name + "_bias"] = error.mean;
    state.counters[name + "_sd"] = error.deviation;
    costs[m] = pflow::square(error.deviation) * laps[m].mean();
  }
  state.counters["gain"] = costs[0] / costs[1];
}

/// Adds the worst parameter's effective draws a second, warm-up included, and the posterior's worst
/// error against the grid's, in its deviations. Gives that rate.
template <class Make>
double sample(benchmark::State& state, const std::string& name, const Make& make) {
  const double start = timing::thread_seconds();
  pflow::ChainSet chains(4, make);
  chains.run(state.range(0));
  const double seconds = timing::thread_seconds() - start;
  double ess = std::numeric_limits<double>::infinity();
  double error = 0;
  for (int j = 0; j < 3; ++j) {
    const pflow::ParameterSummary found = chains.summary(j);
    ess = std::min(ess, found.ess);
    error = std::max({error, std::abs(found.mean - Posterior::means[j]) / Posterior::deviations[j],
                      std::abs(found.deviation / Posterior::deviations[j] - 1)});
  }
  state.counters[name + "_error"] = error;
  return state.counters[name + "_per_second"] = ess / seconds;
}

/// The argument is the number of draws in each of four chains.
void samplers(benchmark::State& state) {
  const auto returns = Volatility<1>::returns();
  const auto pmmh = [&](const std::string& name, const pflow::LikelihoodEstimate& likelihood,
                        bool fitted) {
    const auto of_free = [&](const VectorXd& free, std::uint64_t seed) {
      return likelihood(Posterior::natural(free), seed);
    };
    return sample(state, name, [&](std::uint64_t c) {
      return pflow::Pmmh(Posterior::log_prior, of_free, Posterior::start(),
                         {1000, {}, c, {}, fitted});
    });
  };
  for ([[maybe_unused]] auto iteration : state) {
    const double plain = pmmh("bootstrap_walk", bootstrap(returns, 160), false);
    pmmh("bootstrap_fitted", bootstrap(returns, 160), true);
    pmmh("twisted_walk", twisted(returns, 8), false);
    state.counters["gain"] = pmmh("twisted_fitted", twisted(returns, 8), true) / plain;
    sample(state, "gibbs", [&](std::uint64_t c) {
      const auto make_model = [](const VectorXd& free) {
        return Volatility<1>{}(Posterior::natural(free));
      };
      return pflow::ParticleGibbs(Posterior::log_prior, make_model, returns, Posterior::start(),
                                  {8, 1000, 3, {}, c, {}, 0, true});
    });
  }
}

}  // namespace

BENCHMARK_CAPTURE(estimates, volatility, Volatility<1>::returns(), usual, usual_log_likelihood, 128)
    ->Iterations(1000);
BENCHMARK_CAPTURE(estimates, crash, crash(), usual, crash_log_likelihood, 1000)->Iterations(200);
BENCHMARK_CAPTURE(estimates, rough, Volatility<1>::returns(), rough, rough_log_likelihood, 1000)
    ->Iterations(200);
BENCHMARK_CAPTURE(estimates, four, Volatility<4>::returns(), usual, four_log_likelihood, 2000)
    ->Iterations(100);
BENCHMARK(samplers)->Arg(5000)->Iterations(1)->Unit(benchmark::kSecond);
