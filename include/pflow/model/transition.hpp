/// @file
/// Transitions: the next state as a function of the state, standard normal noise and inputs.
#pragma once

#include <pflow/model/additive_transition.hpp>
#include <pflow/model/noise_driven_transition.hpp>
#include <pflow/model/sampled_transition.hpp>
