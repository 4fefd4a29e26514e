/// @file
/// Switches off, until restore_warnings.hpp, the warnings that a user's flags would wrongly give
/// for pflow's own lines. It acts each time that it is included.

#if defined(__GNUC__)
#pragma GCC diagnostic push
// Indices are signed, as Eigen's are, and also serve for the standard containers.
#pragma GCC diagnostic ignored "-Wsign-conversion"
#endif
#if defined(__GNUC__) && !defined(__clang__)
// g++ unrolls a triangular loop past its end, and then warns about those copies, which never run.
#pragma GCC diagnostic ignored "-Waggressive-loop-optimizations"
#endif
