// Fits an outbreak in a school of 763 to the daily counts of pupils in bed, checks the fit, and
// forecasts the days to come. This file needs only the library.
#include <cstdio>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/fitting/forecast.hpp>
#include <pflow/fitting/iterated_filtering.hpp>
#include <pflow/fitting/log_mean_exp.hpp>
#include <pflow/fitting/residuals.hpp>
#include <pflow/model/likelihood/poisson.hpp>
#include <pflow/posterior/quantiles.hpp>

namespace {

/// Simulated with the parameters 3.5, 1.8, 1/3 and 0.9.
constexpr std::array<double, 14> in_bed{0,   35, 151, 286, 338, 246, 198,
                                        168, 99, 80,  60,  39,  21,  23};

/// Pupils are susceptible, then infectious, then in bed. `theta` holds the daily rates of
/// infection, of going to bed and of recovery, and the share that is reported.
auto make_model(const Eigen::Vector4d& theta) {
  const auto day = [=](auto x, auto& random) {
    for (int k = 0; k < 12; ++k) {
      const auto ill = random.exits(x[0], theta[0] * x[1] / 763, 1.0 / 12);
      const auto abed = random.exits(x[1], theta[1], 1.0 / 12);
      x += pflow::vector(-ill, ill - abed, abed - random.exits(x[2], theta[2], 1.0 / 12));
    }
    return x;
  };
  return pflow::StateSpaceModel{
      pflow::sampled_prior([](auto& /*random*/) { return pflow::vector(762, 1, 0); }),
      pflow::sampled_transition(day),
      pflow::poisson_likelihood<1>([=](const auto& x) { return theta[3] * x[2] + 1e-6; })};
}

void print_fit(const char* label, const Eigen::Vector4d& theta) {
  pflow::Options options;
  options.particles = 5000;
  std::vector<double> logs;
  for (options.seed = 0; options.seed < 10; ++options.seed) {
    pflow::Bootstrap filter{make_model(theta), options};
    for (const double count : in_bed) filter.step(count);
    logs.push_back(filter.log_likelihood());
  }
  const pflow::LogMean fit = pflow::log_mean_exp(logs);
  std::printf("%-6s %9.2f %6.2f %8.2f %8.2f %14.2f %6.2f\n", label, theta[0], theta[1], theta[2],
              theta[3], fit.value, fit.standard_error);
}

}  // namespace

int main() {
  const Eigen::Vector4d start(2, 1, 1, 0.5);
  pflow::IteratedFilteringOptions options;
  options.particles = 1000;
  options.passes = 30;
  const auto positive = pflow::Bound::above(0);
  options.bounds = {positive, positive, positive, {0, 1}};
  const Eigen::Vector4d fitted =
      pflow::iterated_filtering(make_model, in_bed, start, options).parameters;

  std::printf("       infection to bed recovery reported log-likelihood  error\n");
  print_fit("start", start);
  print_fit("fitted", fitted);
  print_fit("truth", {3.5, 1.8, 1.0 / 3, 0.9});

  // If the model is right, these are uniform between 0 and 1.
  std::printf("\nresiduals");
  pflow::Bootstrap filter{make_model(fitted)};
  pflow::RandomStream<> random({});
  for (const double count : in_bed) {
    filter.predict();
    std::printf(" %.2f", pflow::uniform_residuals(filter, count, random)[0]);
    filter.update(count);
  }

  std::printf("\n\nday   mean   5 %%  95 %%\n");
  std::size_t day = in_bed.size();
  for (const pflow::Predictive& count : pflow::forecast_measurements(filter, 3)) {
    const pflow::Quantiles quantile(count.draws);
    std::printf("%3zu %6.1f %5.0f %5.0f\n", ++day, count.mean[0], quantile(0.05), quantile(0.95));
  }
}
