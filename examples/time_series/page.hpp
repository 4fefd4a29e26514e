/// @file
/// The report's figures: the states with their band, and each parameter's trace and posterior.
#pragma once

#include "support/report.hpp"
#include "time_series/fit.hpp"

namespace series {

/// `kind` says how the estimates were made. Measurements on another scale than the state's get a
/// figure of their own.
void add_states(examples::Report& report, const Series& data,
                const std::vector<Estimate>& estimates, const std::string& kind,
                const std::string& state_name, bool measures_state);

void add_chains(examples::Report& report, const Fit& fit);

}  // namespace series
