/// @file
/// Another path to `Options`.
#pragma once

#include <pflow/cycle/options.hpp>
