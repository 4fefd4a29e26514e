/// @file
/// Gives back the macros that hide_min_max.hpp last removed. It acts each time that it is included.

#pragma pop_macro("max")
#pragma pop_macro("min")
