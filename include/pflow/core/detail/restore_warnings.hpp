/// @file
/// Undoes the last hide_warnings.hpp. It acts each time that it is included.

#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif
