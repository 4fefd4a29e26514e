/// @file
/// Removes the macros `min` and `max` of Microsoft's <windows.h>, until restore_min_max.hpp.
/// It also hides warnings.
/// It acts each time that it is included.

#include <pflow/core/detail/hide_warnings.hpp>

#pragma push_macro("min")
#pragma push_macro("max")
#undef min
#undef max
