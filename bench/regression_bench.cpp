// The default Pmmh on Poisson regressions with an autoregressive error, of 8 and 12 parameters.
#include <pflow/fitting/chain_set.hpp>
#include <pflow/fitting/pmmh.hpp>
#include <pflow/fitting/twisted_likelihood.hpp>
#include <pflow/model/likelihood/counts.hpp>

#include "recorded_series.hpp"
#include "timing.hpp"

namespace {

using Eigen::ArrayXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;
using pflow::Index;

/// The parameters are the error's memory, deviation and mean, and then the coefficients. Four
/// chains make 5000 draws each. The figures are the worst parameter's, with the warm-up's time.
void sample(benchmark::State& state, const ArrayXd& counts, const MatrixXd& regressors) {
  const Index size = 3 + regressors.cols();
  const auto make_model = [&](const VectorXd& p) {
    const auto revert = [memory = p[0], mean = p[2]](const auto& x) {
      return mean + memory * (x[0] - mean);
    };
    const auto rate = [effects = VectorXd(regressors * p.tail(size - 3))](const auto& x, Index k) {
      return pflow::exp(x[0] + effects[k]);
    };
    return pflow::StateSpaceModel{pflow::Gaussian<1>{p[2], p[1] * p[1] / (1 - p[0] * p[0])},
                                  pflow::additive_transition(revert, p[1] * p[1]),
                                  pflow::poisson_likelihood<1>(rate)};
  };
  std::vector<pflow::Reading<double, Index>> readings;
  for (Index k = 0; k < counts.size(); ++k) readings.emplace_back(counts[k], k);
  const auto likelihood = pflow::twisted_likelihood(make_model, readings, {16, true});
  const auto log_prior = [=](const VectorXd& p) {
    return -p[1] * p[1] / 2 - p.tail(size - 2).squaredNorm() / 200;
  };
  VectorXd start = VectorXd::Zero(size);
  start.head<3>() << 0.5, 0.3, std::log(counts.mean());
  pflow::PmmhOptions options;
  options.bounds = {{-1, 1}, pflow::Bound::above(0)};
  options.bounds.resize(static_cast<std::size_t>(size));

  double ess = 0;
  double& r_hat = state.counters["r_hat"];
  const double began = timing::thread_seconds();
  for ([[maybe_unused]] auto iteration : state) {
    pflow::ChainSet chains(4, [&](Index /*c*/) {
      ++options.seed;
      return pflow::Pmmh(log_prior, likelihood, start, options);
    });
    chains.run(5000);
    double fewest = std::numeric_limits<double>::infinity();
    std::ostringstream means;
    means.precision(3);
    for (Index j = 0; j < size; ++j) {
      const pflow::ParameterSummary found = chains.summary(j);
      fewest = std::min(fewest, found.ess);
      r_hat = std::max(r_hat, found.r_hat);
      means << found.mean << ' ';
    }
    ess += fewest;
    state.SetLabel(means.str());
  }
  state.counters["effective_draws_per_second"] = ess / (timing::thread_seconds() - began);
}

/// A trend and two harmonics.
void polio(benchmark::State& state) {
  const ArrayXd counts = recorded::column("Polio", "Cases");
  if (counts.size() == 0) return state.SkipWithError(recorded::absent);
  MatrixXd regressors(counts.size(), 5);
  Index j = 0;
  for (const char* name : {"Trend", "CosAnnual", "SinAnnual", "CosSemiAnnual", "SinSemiAnnual"})
    regressors.col(j++) = recorded::column("Polio", name);
  sample(state, counts, regressors);
}
BENCHMARK(polio)->Iterations(10)->Unit(benchmark::kSecond);

/// The law, the logs of the petrol price and the distance driven, and three harmonics.
void drivers(benchmark::State& state) {
  const ArrayXd counts = recorded::column("Seatbelts", "DriversKilled");
  if (counts.size() == 0) return state.SkipWithError(recorded::absent);
  MatrixXd regressors(counts.size(), 9);
  regressors.col(0) = recorded::column("Seatbelts", "law");
  regressors.col(1) = recorded::column("Seatbelts", "PetrolPrice").log();
  regressors.col(2) = recorded::column("Seatbelts", "kms").log();
  const ArrayXd months = ArrayXd::LinSpaced(counts.size(), 1, static_cast<double>(counts.size()));
  for (int j = 1; j <= 3; ++j) {
    regressors.col(2 * j + 1) = (pflow::detail::pi * j / 6 * months).cos();
    regressors.col(2 * j + 2) = (pflow::detail::pi * j / 6 * months).sin();
  }
  sample(state, counts, regressors);
}
BENCHMARK(drivers)->Iterations(10)->Unit(benchmark::kSecond);

}  // namespace
