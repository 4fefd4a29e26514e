/// @file
/// The exception for bad set-up.
#pragma once

#include <stdexcept>
#include <string>

// For the code of error paths: one small copy, and not an optimised one in every caller.
#if defined(__GNUC__)
#define PFLOW_COLD [[gnu::cold, gnu::noinline]]
#else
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
