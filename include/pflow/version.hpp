/// @file
/// The version of these headers. CMake reads it from here.
#pragma once

// Macros, so that `#if` can test them.
// NOLINTBEGIN(modernize-macro-to-enum)
#define PFLOW_VERSION_MAJOR 0
#define PFLOW_VERSION_MINOR 3
#define PFLOW_VERSION_PATCH 0
// NOLINTEND(modernize-macro-to-enum)
