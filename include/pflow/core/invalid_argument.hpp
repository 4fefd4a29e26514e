/// @file
/// The exception for bad set-up.
#pragma once

#include <stdexcept>
#include <string>

// One copy of a function, and not one in every caller. A cold one seldom runs, so it is kept short.
#if defined(__GNUC__)
#define PFLOW_NOINLINE [[gnu::noinline]]
#define PFLOW_COLD [[gnu::cold, gnu::noinline]]
#elif defined(_MSC_VER)
#define PFLOW_NOINLINE __declspec(noinline)
#define PFLOW_COLD __declspec(noinline)
#else
#define PFLOW_NOINLINE
#define PFLOW_COLD
#endif

namespace pflow {

/// A wrong option, covariance or input. `what()` names the field, its value and the broken rule.
class InvalidArgument : public std::invalid_argument {
 public:
  PFLOW_COLD InvalidArgument(const std::string& field, const std::string& value,
                             const std::string& rule)
      : std::invalid_argument("pflow: " + field + " is " + value + ", but " + rule) {}
};

}  // namespace pflow
