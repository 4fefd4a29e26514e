// The macros with ordinary names that Qt and Microsoft's <windows.h> define.
#pragma once

// Eigen and xsimd come first to be precompiled. Microsoft's standard library survives `min` and
// `max`, but these headers of g++'s do not.
#include <Eigen/Core>
#include <chrono>
#include <random>
#include <thread>
#include <xsimd/xsimd.hpp>

// NOLINTBEGIN: the names are theirs.
#define emit
#define slots
#define signals public
#define forever for (;;)
#define foreach(item, items) for (item : items)

#define far
#define near
#define pascal
#define small char
#define hyper long long
#define interface struct
#define min(a, b) (((a) < (b)) ? (a) : (b))
#define max(a, b) (((a) > (b)) ? (a) : (b))
// NOLINTEND
