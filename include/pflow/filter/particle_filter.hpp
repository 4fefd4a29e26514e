/// @file
/// Another path to `ParticleFilter`.
#pragma once

#include <pflow/cycle/particle_filter.hpp>
