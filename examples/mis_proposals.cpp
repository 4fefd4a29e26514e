// Mixes the transition with a proposal drawn from the measurement, on the three scalar models of
// Kronander and Schön (2014), and sets the errors beside their Tables 1 to 3.
#include <iostream>
#include <pflow/filter/bootstrap.hpp>
#include <pflow/filter/flow/mis_auxiliary.hpp>
#include <pflow/kalman/kalman_filter.hpp>
#include <pflow/model/likelihood/robust.hpp>
#include <pflow/model/simulate.hpp>

#include "support/command_line.hpp"
#include "support/progress.hpp"
#include "support/results.hpp"
#include "support/statistics.hpp"
#include "support/threads.hpp"

namespace {

using pflow::Index;

/// The paper has figures for the first four.
const std::vector<std::string> filter_names{"transition", "observation", "balance",
                                            "uniform",    "power",       "random-mixture"};

struct Setting {
  double first;
  double second;
  std::array<double, 4> published;
};

struct PaperTable {
  const char* caption;
  std::int64_t particles;
  Index steps;
  std::vector<Setting> rows;
};

const std::array<PaperTable, 3> tables{{
    {"A Gaussian random walk. The settings are the variances of the process and measurement "
     "noises,\nand the error is from the Kalman filter's mean.",
     100,
     200,
     {{1, 1, {0.016, 0.016, 0.008, 0.014}},
      {0.5, 2, {0.019, 0.055, 0.019, 0.031}},
      {0.2, 5, {0.028, 0.327, 0.041, 0.124}},
      {2, 0.5, {0.018, 0.006, 0.005, 0.008}},
      {5, 0.2, {0.033, 0.002, 0.003, 0.005}}}},
    {"A random walk with Student-t noises. The settings are the degrees of freedom of the process "
     "and\nmeasurement noises. Single outliers set the mean error, so compare the medians.",
     200,
     400,
     {{2, 2, {56.1, 9.1, 5.7, 5.9}}, {2, 3, {135.4, 2.3, 2.1, 2.1}}, {3, 2, {4.8, 8.8, 2.4, 2.5}}}},
    {"A nonlinear growth model, measured through its square. The settings are the nonlinear term's "
     "factor\nand the process noise's variance.",
     100,
     100,
     {{1, 10, {4.3, 4.6, 4.3, 4.3}},
      {10, 10, {7.3, 7.7, 7.3, 7.4}},
      {20, 10, {19.0, 18.8, 17.7, 18.5}},
      {30, 10, {36.6, 34.4, 32.6, 36.5}}}},
}};

const pflow::Gaussian<1> prior{0, 0.1};

/// For z = x + noise, the likelihood is also the density of z - noise.
template <class Noise>
auto around_measurement(const Noise& noise) {
  return pflow::proposal(
      [noise](const auto& from, auto& random) {
        return from.measured()[0] - noise.sample(random)[0];
      },
      [](const auto& from, const auto& x) { return from.log_likelihood(x); });
}

/// For z = x^2 / 20 + N(0, 1): a positive x^2 / 20 from N(z, 1), and either sign for x.
auto around_roots() {
  return pflow::scalar_proposal(
      [](const auto& from, auto& random) {
        const double z = from.measured()[0];
        const double below = std::exp(pflow::log_normal_cdf(z));
        const double square = std::max(0.0, z - pflow::normal_quantile(below * random.uniform()));
        return std::copysign(std::sqrt(20 * square), random.uniform() - 0.5);
      },
      [](const auto& from, const auto& x) {
        return from.log_likelihood(x) + std::log(std::abs(x[0]) / 20) -
               pflow::log_normal_cdf(from.measured()[0]);
      });
}

/// Measurements, and what the estimates are compared with.
struct Series {
  std::vector<double> measured;
  std::vector<double> wanted;
};

/// The inputs of the prediction into step k, which the paper counts from 1.
template <class Model>
typename Model::Input inputs_at([[maybe_unused]] std::size_t k) {
  if constexpr (std::tuple_size_v<typename Model::Input> == 0) {
    return {};
  } else {
    return {8 * std::cos(1.2 * static_cast<double>(k + 1))};
  }
}

/// The first measurement is of the prior's own draw.
template <class Filter>
pflow::Report take(Filter& filter, const Series& series, std::size_t k) {
  if (k > 0) {
    std::apply([&](auto... u) { filter.predict(u...); }, inputs_at<typename Filter::Model>(k));
  }
  const pflow::Report report = filter.update(series.measured[k]);
  if (!report.ok()) throw std::runtime_error(report.message());
  return report;
}

template <class Model>
Series simulate_series(const Model& model, Index steps, std::uint64_t seed) {
  const auto path = pflow::simulate(model, steps - 1, seed, [](Index k) {
    return inputs_at<Model>(static_cast<std::size_t>(k + 1));
  });
  pflow::RandomStream<double> random({seed, 0, pflow::Purpose::simulated_measurement});
  Series series{{model.likelihood().sample(path.start, random)[0]}, {path.start[0]}};
  for (std::size_t k = 0; k < path.states.size(); ++k) {
    series.measured.push_back(path.measurements[k][0]);
    series.wanted.push_back(path.states[k][0]);
  }
  if constexpr (Model::Likelihood::is_linear) {
    pflow::KalmanFilter exact{model};
    for (std::size_t k = 0; k < series.wanted.size(); ++k) {
      take(exact, series, k);
      series.wanted[k] = exact.mean()[0];
    }
  }
  return series;
}

class Study {
 public:
  Study(const examples::CommonOptions& flags, int table)
      : flags_(flags),
        number_(table),
        table_(tables[static_cast<std::size_t>(table - 1)]),
        progress_(
            "Filtering",
            static_cast<std::int64_t>(table_.rows.size() * flags.filters.size()) * flags.runs) {}

  std::vector<examples::Row> run() {
    for (row_ = 0; row_ < table_.rows.size(); ++row_) run_row(table_.rows[row_]);
    return results_;
  }

 private:
  void run_row(const Setting& setting) {
    const auto same = pflow::linear(1.0);
    if (number_ == 1) {
      compare(pflow::StateSpaceModel{prior, pflow::linear_transition(1.0, setting.first),
                                     pflow::gaussian_likelihood(same, setting.second)},
              around_measurement(pflow::GaussianNoise<double, 1>(pflow::vector(setting.second))));
    } else if (number_ == 2) {
      compare(
          pflow::StateSpaceModel{
              prior, pflow::linear_transition(1.0, pflow::student_t_noise(1.0, setting.first)),
              pflow::student_t_likelihood(same, 1.0, setting.second)},
          around_measurement(pflow::student_t_noise(1.0, setting.second)));
    } else {
      const auto growth = [factor = setting.first](const auto& x, double forcing) {
        return x[0] / 2 + factor * x[0] / (1 + x[0] * x[0]) + forcing;
      };
      compare(
          pflow::StateSpaceModel{
              prior, pflow::additive_transition(growth, setting.second, pflow::inputs<double>),
              pflow::gaussian_likelihood([](const auto& x) { return x[0] * x[0] / 20; }, 1.0)},
          around_roots());
    }
  }

  template <class Model, class Proposal>
  void compare(const Model& model, const Proposal& observation) {
    for (const std::string& name : flags_.filters) {
      pflow::MisAuxiliaryOptions options;
      options.particles = flags_.particles;
      options.resample_below = 1;
      options.executor = examples::executor_for(flags_.threads);
      if (name == "uniform") options.weights = pflow::MisWeights::uniform;
      if (name == "power") options.weights = pflow::MisWeights::power;
      if (name == "random-mixture") options.weights = pflow::MisWeights::random_mixture;
      if (name == "transition") {
        score(name, pflow::Bootstrap{model, options});
      } else if (name == "observation") {
        score(name, pflow::MisAuxiliary{model, std::tuple{observation}, options});
      } else {
        const std::tuple both{pflow::TransitionProposal{}, observation};
        score(name, pflow::MisAuxiliary{model, both, options});
      }
    }
  }

  template <class Filter>
  void score(const std::string& name, Filter filter) {
    std::vector<double> errors;
    examples::Stopwatch clock;
    double ess = 0;
    double log_likelihood = 0;
    for (int run = 0; run < flags_.runs; ++run) {
      const std::uint64_t seed =
          flags_.seed * 0x9E3779B97F4A7C15ULL + static_cast<std::uint64_t>(run);
      const Series series = simulate_series(filter.model(), table_.steps, seed);
      filter.reset(seed);
      double squares = 0;
      clock.start();
      for (std::size_t k = 0; k < series.measured.size(); ++k) {
        ess += take(filter, series, k).ess;
        squares += pflow::square(filter.mean()[0] - series.wanted[k]);
      }
      clock.stop();
      errors.push_back(squares / static_cast<double>(table_.steps));
      log_likelihood += filter.log_likelihood();
      progress_.advance();
    }
    const double steps = static_cast<double>(table_.steps) * flags_.runs;
    describe(name, errors)
        .real("ess", ess / steps)
        .real("log_likelihood", log_likelihood / flags_.runs)
        .real("seconds_per_step", clock.seconds() / steps);
  }

  examples::Row& describe(const std::string& name, const std::vector<double>& errors) {
    const Setting& setting = table_.rows[row_];
    std::ostringstream label;
    label << setting.first << ", " << setting.second;
    examples::Row& row = results_.emplace_back();
    row.text("filter", name)
        .integer("row", static_cast<std::int64_t>(row_ + 1))
        .text("setting", label.str())
        .integer("particles", flags_.particles)
        .integer("runs", flags_.runs)
        .real("mse", examples::mean(errors))
        .real("mse_se", examples::standard_error(errors))
        .real("mse_median", examples::median(errors));
    for (std::size_t k = 0; k < setting.published.size(); ++k) {
      if (name == filter_names[k] && flags_.particles == table_.particles) {
        row.real("paper_mse", setting.published[k]);
      }
    }
    return row;
  }

  const examples::CommonOptions& flags_;
  int number_;
  const PaperTable& table_;
  examples::ProgressBar progress_;
  std::size_t row_ = 0;
  std::vector<examples::Row> results_;
};

void run(const examples::Arguments& arguments) {
  examples::CommonOptions flags;
  flags.filters = filter_names;
  flags.particles = tables[0].particles;
  flags.runs = 50;
  int number = 1;
  examples::CommandLine line(
      arguments, "Compares ways to mix two proposals in one particle filter.", filter_names, flags);
  line.add_integer("--table", number, "The paper's table. Table 2 uses 200 particles", 1, 3);
  line.parse();
  const PaperTable& table = tables[static_cast<std::size_t>(number - 1)];
  if (!line.given("--particles")) flags.particles = table.particles;
  examples::require_memory_for(flags.particles, 64);

  const std::vector<examples::Row> rows = Study(flags, number).run();
  if (flags.json) {
    for (const examples::Row& row : rows) examples::print_json(std::cout, row);
    return;
  }
  const int decimals = number == 1 ? 4 : 2;
  std::cout << "Table " << number << " of Kronander and Schön (2014): mean squared errors with "
            << flags.particles << " particles, over " << flags.runs << " runs.\n"
            << table.caption << "\n\n";
  examples::print_table(std::cout,
                        {{"setting", "setting"},
                         {"filter", "filter"},
                         {"mse", "MSE", decimals},
                         {"mse_se", "s.e.", decimals},
                         {"mse_median", "median", decimals},
                         {"paper_mse", "paper", decimals - 1},
                         {"ess", "ESS", 1},
                         {"seconds_per_step", "us/step", 1, 1e6}},
                        rows);
}

}  // namespace

int main(int argc, char** argv) { return examples::run_program(argc, argv, run); }
