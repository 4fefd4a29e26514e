/// @file
/// pflow.hpp, and all that fits a model to data, checks it and forecasts. See docs/fitting.md.
#pragma once

#include <pflow/inference/bounds.hpp>
#include <pflow/inference/chain_set.hpp>
#include <pflow/inference/forecast.hpp>
#include <pflow/inference/iterated_filtering.hpp>
#include <pflow/inference/log_mean_exp.hpp>
#include <pflow/inference/particle_gibbs.hpp>
#include <pflow/inference/path_likelihood.hpp>
#include <pflow/inference/residuals.hpp>
#include <pflow/inference/twisted_likelihood.hpp>
#include <pflow/pflow.hpp>
