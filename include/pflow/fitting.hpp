/// @file
/// pflow.hpp, and all that fits a model to data, checks it and forecasts. See docs/fitting.md.
#pragma once

#include <pflow/core/detail/hide_warnings.hpp>

#include <pflow/fitting/bounds.hpp>
#include <pflow/fitting/chain_set.hpp>
#include <pflow/fitting/forecast.hpp>
#include <pflow/fitting/iterated_filtering.hpp>
#include <pflow/fitting/log_mean_exp.hpp>
#include <pflow/fitting/maximum_likelihood.hpp>
#include <pflow/fitting/particle_gibbs.hpp>
#include <pflow/fitting/path_likelihood.hpp>
#include <pflow/fitting/residuals.hpp>
#include <pflow/fitting/twisted_likelihood.hpp>
#include <pflow/pflow.hpp>

#include <pflow/core/detail/restore_warnings.hpp>
