// Filters, smooths and fits a series of numbers.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <iostream>
#include <optional>

#include "support/command_line.hpp"
#include "support/csv.hpp"
#include "support/output_file.hpp"
#include "support/progress.hpp"
#include "support/results.hpp"
#include "support/statistics.hpp"
#include "support/text.hpp"
#include "support/threads.hpp"
#include "time_series/fit.hpp"

namespace series {
namespace {

using examples::Row;

struct Flags {
  examples::CommonOptions common;
  std::string model = "local-level";
  std::string data;
  std::string column;
  std::string estimates;
  Values parameters;
  bool parameters_given = false;
  bool fit = false;
  FitSettings fitting;
  int steps = 100;
  int lag = -1;

  const ModelKind& kind() const { return model == "volatility" ? volatility() : local_level(); }

  pflow::Options options(std::uint64_t seed) const {
    pflow::Options options;
    options.particles = common.particles;
    options.seed = seed;
    options.executor = examples::executor_for(common.threads);
    return options;
  }
};

const FilterKind& filter_named(const Flags& flags, const std::string& name) {
  for (const FilterKind& filter : flags.kind().filters) {
    if (filter.name == name) return filter;
  }
  throw std::runtime_error("--filter " + name + " does not apply to --model " + flags.model);
}

void check_filter(const Flags& flags, const FilterKind& filter) {
  if (flags.fit && !filter.likelihood) {
    throw std::runtime_error("--fit needs an unbiased likelihood, which " + filter.name + " lacks");
  }
  if (flags.lag >= 0 && !(filter.has_particles && filter.smooth)) {
    throw std::runtime_error("--lag follows particles' ancestors, which " + filter.name + " lacks");
  }
  if (filter.has_particles) examples::require_memory_for(flags.common.particles, 200);
}

Flags read_flags(const examples::Arguments& arguments) {
  Flags flags;
  std::vector<std::string> names;
  for (const FilterKind& filter : local_level().filters) names.push_back(filter.name);
  examples::CommandLine line(arguments, "Filters, smooths and fits a series of numbers.", names,
                             flags.common);
  line.add_choice("--model", flags.model, "A noisy random walk, or stochastic volatility",
                  {"local-level", "volatility"});
  line.add_path("--data", flags.data,
                "A CSV file with a header; without it, each run simulates a series");
  line.add_text("--column", flags.column, "The name of the column to read, if not the last");
  line.add_integer("--steps", flags.steps, "The length of a simulated series", 1, 10'000'000);
  line.add_numbers("--parameters", flags.parameters,
                   "local-level: prior mean, prior variance, state variance, noise variance; "
                   "volatility: mu, rho, sigma");
  line.add_switch("--fit", flags.fit,
                  "Estimate the two variances, or mu, rho and sigma, with a chain for each run");
  line.add_integer("--warm-up", flags.fitting.warm_up, "--fit: iterations that adapt the proposal",
                   0);
  line.add_integer("--draws", flags.fitting.draws, "--fit: iterations that are kept", 4,
                   10'000'000);
  line.add_path("--estimates", flags.estimates,
                "Write one filter's filtered and smoothed means and variances as CSV");
  int lag = 0;
  line.add_integer("--lag", lag, "--estimates: smooth by only so many later values, not by all", 0,
                   10'000'000);
  line.parse();

  const auto require_with = [&](const std::string& flag, bool holds, const std::string& needed) {
    if (line.given(flag) && !holds) throw std::runtime_error(flag + " needs " + needed);
  };
  require_with("--warm-up", flags.fit, "--fit");
  require_with("--draws", flags.fit, "--fit");
  require_with("--column", !flags.data.empty(), "--data");
  require_with("--lag", !flags.estimates.empty(), "--estimates");
  require_with("--steps", flags.data.empty(), "a simulated series: leave out --data");
  require_with("--estimates", flags.common.filters.size() <= 1, "--filter at most once");
  if (line.given("--lag")) flags.lag = lag;
  if (flags.common.filters.empty()) {
    const bool single = flags.fit || !flags.estimates.empty();
    flags.common.filters =
        single ? std::vector<std::string>{"guided"} : flags.kind().default_filters;
  }
  // Every chain's draws are kept, and their summary takes several copies and a Fourier transform.
  const double draw_bytes = (100.0 * flags.common.runs + 200) * flags.fitting.draws;
  if (flags.fit && draw_bytes > examples::usable_memory()) {
    throw std::runtime_error(fmt::format(
        "--runs {} with --draws {} needs {:.1f} GB of memory, which is more than there is",
        flags.common.runs, flags.fitting.draws, draw_bytes / 1e9));
  }
  flags.fitting.chains = flags.common.runs;
  flags.fitting.seed = flags.common.seed;

  const ModelKind& kind = flags.kind();
  flags.parameters_given = line.given("--parameters");
  if (!flags.parameters_given) flags.parameters = kind.default_parameters;
  if (flags.parameters.size() != kind.parameter_names.size()) {
    throw std::runtime_error(fmt::format("--parameters has {} numbers, but {} takes {}",
                                         flags.parameters.size(), flags.model,
                                         fmt::join(kind.parameter_names, ", ")));
  }
  kind.check(flags.parameters);
  for (const std::string& name : flags.common.filters)
    check_filter(flags, filter_named(flags, name));
  return flags;
}

Values without_gaps(Values values) {
  values.erase(std::remove_if(values.begin(), values.end(), [](double v) { return std::isnan(v); }),
               values.end());
  return values;
}

Series read_series(const std::string& path, const std::string& column) {
  using examples::CsvColumns;
  examples::CsvReader reader(path,
                             column.empty() ? CsvColumns::last() : CsvColumns::series(column));
  Series read;
  while (reader.next()) read.measurements.push_back(reader.cells()[0].value_or(std::nan("")));
  read.name = reader.names()[0];
  if (without_gaps(read.measurements).empty()) {
    throw examples::CsvError(path, 0,
                             "column " + examples::excerpt(read.name) + " holds no number");
  }
  return read;
}

/// Adds the fit to `row`, and a row for each unknown to `table`. Gives the posterior medians.
Values fit_into(Row& row, std::vector<Row>& table, const Flags& flags, const FilterKind& filter,
                const Values& measurements) {
  const Values measured = without_gaps(measurements);
  if (std::adjacent_find(measured.begin(), measured.end(), std::not_equal_to<>()) ==
      measured.end()) {
    throw std::runtime_error("--fit needs a series with at least two different values");
  }
  const Values guess = flags.kind().guess(measured);
  const std::vector<Unknown> unknowns = flags.kind().unknowns(guess);
  const auto options_for = [&](std::uint64_t seed) { return flags.options(seed); };
  const Fit found =
      fit(filter.likelihood(options_for, measurements), unknowns,
          flags.parameters_given ? flags.parameters : guess, flags.fitting, filter.name);
  row.real("acceptance", found.acceptance).real("likelihood_noise", found.likelihood_noise);
  for (std::size_t j = 0; j < unknowns.size(); ++j) {
    const pflow::ParameterSummary& s = found.summaries[j];
    Row& line =
        table.emplace_back().text("filter", filter.name).text("parameter", unknowns[j].name);
    for (const auto& [key, value] : {std::pair{"mean", s.mean},
                                     {"sd", s.deviation},
                                     {"lower", s.lower},
                                     {"median", s.median},
                                     {"upper", s.upper},
                                     {"ess", s.ess},
                                     {"r_hat", s.r_hat}}) {
      row.real(unknowns[j].name + '_' + key, value);
      const bool diagnostic = key == std::string("ess") || key == std::string("r_hat");
      diagnostic ? line.real(key, value) : line.text(key, fmt::format("{:.4g}", value));
    }
  }
  return found.parameters;
}

double squared_error(const Pass& pass, const Values& states) {
  Values errors;
  for (std::size_t k = 0; k < states.size(); ++k) {
    errors.push_back(std::pow(pass.estimates[k].mean - states[k], 2));
  }
  return examples::mean(errors);
}

/// Adds the means over all runs to `row`.
void score_into(Row& row, const Flags& flags, const FilterKind& filter, const Values& parameters,
                Series data) {
  Values log_likelihoods, sizes, seconds, errors, means, variances;
  examples::ProgressBar progress(filter.name, flags.common.runs);
  for (int run = 0; run < flags.common.runs; ++run) {
    const std::uint64_t seed = flags.common.seed + run;
    if (flags.data.empty() && !flags.fit)
      data = flags.kind().simulate(parameters, flags.steps, seed);
    const Pass pass = filter.filter(parameters, flags.options(seed), data.measurements);
    log_likelihoods.push_back(pass.log_likelihood);
    sizes.push_back(pass.ess);
    seconds.push_back(pass.seconds / static_cast<double>(pass.estimates.size()));
    errors.push_back(squared_error(pass, data.states));
    means.push_back(pass.estimates.back().mean);
    variances.push_back(pass.estimates.back().variance);
    progress.advance();
  }
  row.real("seconds_per_step", examples::mean(seconds));
  if (filter.has_particles && filter.is_weighted) row.real("ess", examples::mean(sizes));
  if (!filter.has_particles || filter.is_weighted || filter.name == "gaussian-sum") {
    row.real("log_likelihood", examples::mean(log_likelihoods));
    if (flags.common.runs > 1)
      row.real("log_likelihood_se", examples::standard_error(log_likelihoods));
  }
  if (flags.data.empty()) row.real("rmse", std::sqrt(examples::mean(errors)));
  row.real("last_mean", examples::mean(means)).real("last_variance", examples::mean(variances));
}

void write_estimates(std::ostream& out, const Flags& flags, const FilterKind& filter,
                     const Values& parameters, const Values& measurements) {
  const auto steps = static_cast<double>(measurements.size());
  if (filter.has_particles && filter.smooth) {
    const double kept = flags.lag < 0 ? 2 * steps : std::min(steps, flags.lag + 1.0);
    examples::require_memory_for(flags.common.particles, 200 + 32 * kept);
  }
  const pflow::Options options = flags.options(flags.common.seed);
  const std::vector<Estimate> filtered = filter.filter(parameters, options, measurements).estimates;
  std::vector<Estimate> smoothed;
  if (filter.smooth) smoothed = filter.smooth(parameters, options, measurements, flags.lag);
  out << "measurement,filtered_mean,filtered_variance"
      << (filter.smooth ? ",smoothed_mean,smoothed_variance\n" : "\n");
  for (std::size_t k = 0; k < measurements.size(); ++k) {
    if (!std::isnan(measurements[k])) out << measurements[k];
    out << ',' << filtered[k].mean << ',' << filtered[k].variance;
    if (filter.smooth) out << ',' << smoothed[k].mean << ',' << smoothed[k].variance;
    out << '\n';
  }
}

void print_tables(const Flags& flags, const Series& data, const std::vector<Row>& rows,
                  const std::vector<Row>& fits) {
  const Values& measurements = data.measurements;
  std::cout << "The " << flags.model << " model on " << measurements.size()
            << (flags.data.empty() ? " simulated values"
                                   : " values of " + examples::excerpt(data.name) + " in " +
                                         examples::printable(flags.data))
            << " (" << measurements.size() - without_gaps(measurements).size() << " missing).\n";
  if (!flags.fit || flags.data.empty()) {
    std::vector<std::string> parts;
    for (std::size_t j = 0; j < flags.parameters.size(); ++j) {
      parts.push_back(fmt::format("{} {:g}", flags.kind().parameter_names[j], flags.parameters[j]));
    }
    std::cout << fmt::format("{} {}.\n",
                             flags.fit ? "Simulated with" : "Parameters:", fmt::join(parts, ", "));
  }
  if (flags.fit) {
    std::cout << '\n';
    examples::print_table(std::cout,
                          {{"filter", "filter"},
                           {"parameter", "parameter"},
                           {"mean", "mean"},
                           {"sd", "deviation"},
                           {"lower", "2.5 %"},
                           {"median", "median"},
                           {"upper", "97.5 %"},
                           {"ess", "effective draws", 0},
                           {"r_hat", "R-hat"}},
                          fits);
    std::cout << "\nAt the posterior medians:\n";
  }
  std::cout << '\n';
  examples::print_table(std::cout,
                        {{"filter", "filter"},
                         {"particles", "particles"},
                         {"log_likelihood", "log-likelihood", 4},
                         {"log_likelihood_se", "+-", 4},
                         {"ess", "ESS", 0},
                         {"rmse", "RMSE"},
                         {"last_mean", "last mean"},
                         {"acceptance", "accepted", 2},
                         {"likelihood_noise", "likelihood noise", 2},
                         {"seconds_per_step", "us/step", 2, 1e6}},
                        rows);
}

void run(const examples::Arguments& arguments) {
  const Flags flags = read_flags(arguments);
  std::optional<examples::OutputFile> estimates;
  if (!flags.estimates.empty()) estimates.emplace(flags.estimates);
  if (estimates && !flags.data.empty()) estimates->require_distinct_from(flags.data);
  const Series data = flags.data.empty()
                          ? flags.kind().simulate(flags.parameters, flags.steps, flags.common.seed)
                          : read_series(flags.data, flags.column);

  std::vector<Row> rows;
  std::vector<Row> fits;
  for (const std::string& name : flags.common.filters) {
    const FilterKind& filter = filter_named(flags, name);
    Row& row = rows.emplace_back().text("filter", name);
    row.integer("particles", filter.has_particles ? flags.common.particles : 0);
    row.integer("runs", flags.common.runs);
    if (!flags.data.empty()) row.text("column", examples::printable(data.name));
    const Values parameters =
        flags.fit ? fit_into(row, fits, flags, filter, data.measurements) : flags.parameters;
    score_into(row, flags, filter, parameters, data);
    if (estimates)
      write_estimates(estimates->stream(), flags, filter, parameters, data.measurements);
  }
  if (estimates) estimates->commit();
  if (!flags.common.json) return print_tables(flags, data, rows, fits);
  for (const Row& row : rows) examples::print_json(std::cout, row);
}

}  // namespace
}  // namespace series

int main(int argc, char** argv) { return examples::run_program(argc, argv, series::run); }
