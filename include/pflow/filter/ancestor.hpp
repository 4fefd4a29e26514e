/// @file
/// Another path to `Ancestor`, and what comes with it.
#pragma once

#include <pflow/cycle/step.hpp>
