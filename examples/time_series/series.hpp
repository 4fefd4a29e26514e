/// @file
/// What the example's parts share: a series, the models for it, and one filter's pass over it.
#pragma once

#include <functional>
#include <pflow/cycle/options.hpp>
#include <pflow/fitting/filter_likelihood.hpp>
#include <pflow/fitting/log_mean_exp.hpp>
#include <string>
#include <vector>

namespace series {

using Values = std::vector<double>;

inline Eigen::VectorXd as_vector(const Values& values) {
  return Eigen::VectorXd::Map(values.data(), static_cast<pflow::Index>(values.size()));
}

struct Series {
  std::string name;     ///< Of the column that was read.
  Values measurements;  ///< NaN where one is missing.
  Values states;        ///< Empty unless it was simulated.
};

struct Estimate {
  double mean = 0;
  double variance = 0;
};

struct Pass {
  std::vector<Estimate> estimates;  ///< Empty for the twisted likelihood, which is no filter.
  double log_likelihood = 0;
  double ess = 0;  ///< The mean over the steps with a measurement.
  double seconds = 0;
};

/// The twisted likelihood beside a bootstrap filter's.
struct Check {
  std::string verdict;
  pflow::LogMean twisted;
  pflow::LogMean bootstrap;
};

/// Builds a filter's options for a seed.
using OptionsFor = std::function<pflow::Options(std::uint64_t seed)>;

/// One filter on one model. What it cannot do is empty.
struct FilterKind {
  std::string name;
  bool has_particles = true;
  bool is_weighted = true;
  std::function<Pass(const Values& parameters, const pflow::Options&, const Values& measurements)>
      filter;
  /// A negative lag uses all measurements.
  std::function<std::vector<Estimate>(const Values& parameters, const pflow::Options&,
                                      const Values& measurements, int lag)>
      smooth;
  std::function<pflow::LikelihoodEstimate(const OptionsFor&, const Values& measurements)>
      likelihood;
  /// Only the twisted likelihood has one.
  std::function<Check(const Values& parameters, const pflow::Options&, const Values& measurements)>
      check = {};
};

/// A parameter that `--fit` estimates. The chain walks on a scale with no bounds, on which the
/// prior is normal.
struct Unknown {
  enum class Scale : std::uint8_t { plain, log, atanh };

  std::string name;
  std::size_t index;
  Scale scale;
  double prior_mean;
  double prior_deviation;
};

struct ModelKind {
  std::vector<std::string> parameter_names;
  Values default_parameters;
  std::vector<std::string> default_filters;
  std::vector<FilterKind> filters;
  /// Throws, naming the parameter, unless the values make a model.
  void (*check)(const Values& parameters);
  Series (*simulate)(const Values& parameters, int steps, std::uint64_t seed);
  /// Parameters of the right scale for these measurements, none of which is missing.
  Values (*guess)(const Values& measured);
  std::vector<Unknown> (*unknowns)(const Values& guess);
};

const ModelKind& local_level();
const ModelKind& volatility();

}  // namespace series
