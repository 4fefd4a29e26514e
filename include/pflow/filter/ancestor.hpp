/// @file
/// Another path to `Ancestor`.
#pragma once

#include <pflow/cycle/ancestor.hpp>
