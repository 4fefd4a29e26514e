/// @file
/// The example's command line.
#pragma once

#include "support/command_line.hpp"
#include "support/threads.hpp"
#include "time_series/fit.hpp"

namespace series {

struct Flags {
  examples::CommonOptions common;
  std::string model = "local-level";
  std::string data;
  std::string column;
  std::string estimates;
  std::string draws_file;
  std::string report;
  Values parameters;
  bool parameters_given = false;
  bool particles_given = false;
  bool rows_are_steps = false;
  bool fit = false;
  FitSettings fitting;
  int steps = 100;
  int lag = -1;

  const ModelKind& kind() const { return model == "volatility" ? volatility() : local_level(); }

  pflow::Options options(const FilterKind& filter, std::uint64_t seed) const {
    pflow::Options options;
    // The twisted likelihood needs far fewer than a filter.
    options.particles = filter.check && !particles_given ? 8 : common.particles;
    options.seed = seed;
    options.executor = examples::executor_for(common.threads);
    return options;
  }
};

/// Throws, naming the cause, unless the flags go together.
Flags read_flags(const examples::Arguments& arguments);

const FilterKind& filter_named(const Flags& flags, const std::string& name);

}  // namespace series
