#pragma once

// Only the namespace's name matters, and Eigen itself would take long to compile.
namespace Eigen {  // NOLINT(readability-identifier-naming)
struct Anything {};
}  // namespace Eigen

void take(const Eigen::Anything& argument);
