/// @file
/// Gives back the macros and warnings that hide_min_max.hpp last removed. It acts each time that it
/// is included.

#include <pflow/core/detail/restore_warnings.hpp>

#pragma pop_macro("max")
#pragma pop_macro("min")
